"""A sparse Gaussian process for several outputs that share one kernel.

Output k is N(mean, σₖ² (Q + gₖ W⁻¹)), where Q = K_nm K_mm⁻¹ K_mn is the kernel seen through m inducing runs and W holds
the runs' weights. One eigendecomposition serves every output, each with its own signal σₖ² and noise ratio gₖ. The cost
is linear in the number of runs, and a prediction costs m kernel values however many outputs there are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, eigh, lapack
from scipy.optimize import minimize

from likecal.arrays import Array
from likecal.numerics.kernels import KERNELS, TrendKernel, blocks, squared_distances, warp, warp_slope
from likecal.numerics.pivots import pivoted_cholesky

KERNEL = KERNELS["rational_quadratic"]
JITTER = 1e-9
NOISE_RATIOS = np.exp(np.arange(-20, 10, 0.25))
LENGTH_SD, WARP_SD, TREND_SD = 1.5, 2.0, 2.0  # of the normal priors on the logarithms


@dataclass(frozen=True, eq=False)
class Shape:
    """A `TrendKernel` in z, the warped input over its length scale."""

    parameters: Array  # log lengths, warps, log trend

    @classmethod
    def default(cls, dim: int) -> "Shape":
        return cls(np.r_[np.full(dim, 0.5 * np.log(dim)), np.zeros(dim), -1.0])

    @property
    def lengths(self) -> Array:
        return np.exp(self.parameters[: len(self.parameters) // 2])

    @property
    def warps(self) -> Array:
        return self.parameters[len(self.parameters) // 2 : -1]

    @property
    def trend(self) -> float:
        return float(np.exp(self.parameters[-1]))

    def place(self, x: Array) -> Array:
        return warp(x, self.warps) / self.lengths

    @property
    def kernel(self) -> TrendKernel:
        return TrendKernel(KERNEL, self.trend)


@dataclass(frozen=True, eq=False)
class _Solution:
    """The model in the basis that makes the weighted features orthogonal."""

    basis: Array  # (m, m): kernel values to features
    features: Array  # (n, m), weighted
    spectrum: Array  # (m,): their squared norms
    noise_ratio: Array  # (k,)
    signal: Array  # (k,)
    coefficients: Array  # (m, k)
    errors: Array  # (n, k), weighted
    loss: float


def _solve(cross: Array, inner: Array, y: Array) -> _Solution:
    """Minimise ½ [n log σ² + log |Q + g I|] over each output's σ² and g. `cross` and `y` are already weighted."""
    n, m = cross.shape
    jitter = JITTER * np.trace(inner) / len(inner)
    whiten = lapack.dtrtri(cholesky(inner + jitter * np.eye(m), check_finite=False))[0]
    features = cross @ whiten
    spectrum, rotation = eigh(features.T @ features, driver="evd", check_finite=False)
    spectrum = np.maximum(spectrum, 1e-14 * spectrum[-1])
    features = features @ rotation
    projected = features.T @ y
    explained = projected**2 / spectrum[:, None]
    total = np.einsum("ij,ij->j", y, y)
    unexplained = np.maximum(total - explained.sum(0), 1e-13 * total + 1e-30)
    totals = spectrum + NOISE_RATIOS[:, None]
    signals = (unexplained / NOISE_RATIOS[:, None] + (1 / totals) @ explained) / n
    losses = 0.5 * (n * np.log(signals) + (np.log(totals).sum(1) + (n - m) * np.log(NOISE_RATIOS))[:, None])
    best = losses.argmin(0)
    outputs = np.arange(y.shape[1])
    coefficients = projected / totals[best].T
    return _Solution(
        basis=whiten @ rotation,
        features=features,
        spectrum=spectrum,
        noise_ratio=NOISE_RATIOS[best],
        signal=signals[best, outputs],
        coefficients=coefficients,
        errors=y - features @ coefficients,
        loss=float(losses[best, outputs].sum()),
    )


def shape_loss(parameters: Array, x: Array, y: Array, root_weights: Array, inducing: Array) -> tuple[float, Array]:
    """The negative log posterior of a shape, and its gradient.

    With G = ½ Σₖ (Cₖ⁻¹ − Cₖ⁻¹ y y′ Cₖ⁻¹ / σₖ²) and P = K_nm K_mm⁻¹, the slopes are 2 G P for K_nm and −P′ G P for K_mm.
    """
    shape = Shape(parameters)
    z = shape.place(x)
    distances = squared_distances(z, z[inducing])
    cross = shape.kernel(z, z[inducing], distances)
    fit = _solve(cross * root_weights[:, None], cross[inducing], y)
    shrink = (1 / (fit.spectrum[:, None] + fit.noise_ratio)).sum(1)
    dual = fit.basis @ fit.coefficients
    slopes = fit.features @ (fit.basis * shrink).T - (fit.errors / (fit.noise_ratio * fit.signal)) @ dual.T
    slopes *= root_weights[:, None]
    slopes[inducing] -= 0.5 * ((fit.basis * (fit.spectrum * shrink)) @ fit.basis.T - (dual / fit.signal) @ dual.T)
    by_z, by_trend = _chain_to_points(slopes, distances, z, inducing, shape.trend)
    by_warp = (warp(x, shape.warps + 1e-4) - warp(x, shape.warps - 1e-4)) / (2e-4 * shape.lengths)
    gradient = np.r_[-(by_z * z).sum(0), (by_z * by_warp).sum(0), by_trend]
    spread = np.r_[np.full(x.shape[1], LENGTH_SD), np.full(x.shape[1], WARP_SD), TREND_SD]
    departure = (parameters - Shape.default(x.shape[1]).parameters) / spread
    return fit.loss + 0.5 * departure @ departure, gradient + departure / spread


def _chain_to_points(slopes: Array, distances: Array, z: Array, inducing: Array, trend: float) -> tuple[Array, float]:
    """From slopes in the kernel's values to slopes in the placed points, and in the log trend."""
    anchors = z[inducing]
    pull = slopes * KERNEL.slope(distances)
    linear = slopes @ anchors
    by_z = 2 * (z * pull.sum(1)[:, None] - pull @ anchors) + trend * linear
    by_z[inducing] += 2 * (anchors * pull.sum(0)[:, None] - pull.T @ z) + trend * (slopes.T @ z)
    return by_z, trend * float((linear * z).sum())


def _centred(y: Array, weights: Array) -> tuple[Array, Array]:
    centre = weights @ y / weights.sum()
    return centre, (y - centre) * np.sqrt(weights)[:, None]


def fit_shape(x: Array, y: Array, weights: Array, inducing: Array, start: Shape, steps: int) -> Shape:
    """The shape at its posterior mode, or as near as `steps` evaluations of L-BFGS get from `start`."""
    dim = x.shape[1]
    scale = 1 / np.sqrt(len(x) * y.shape[1])  # keeps the first step short
    arguments = (x, _centred(y, weights)[1], np.sqrt(weights), inducing)

    def scaled(parameters: Array) -> tuple[float, Array]:
        loss, gradient = shape_loss(parameters, *arguments)
        return loss * scale, gradient * scale

    bounds = [(-4.0, 6.0)] * dim + [(-6.0, 6.0)] * dim + [(-9.0, 5.0)]
    options = {"maxfun": steps, "maxls": 4, "ftol": 0.0, "gtol": 0.5 * scale}
    return Shape(minimize(scaled, start.parameters, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


@dataclass(frozen=True, eq=False)
class JointEmulator:
    """The fitted process. Predictions are of the outputs' means, without the simulator's noise."""

    shape: Shape
    anchors: Array  # (m, dim): the inducing runs, placed
    centre: Array  # (k,)
    dual: Array  # (m, k): the mean is centre + K dual
    basis: Array
    signal: Array
    noise_ratio: Array
    spectrum: Array
    errors: Array  # (n, k): observed minus fitted
    left_out_errors: Array  # (n, k): observed minus predicted from the other runs

    @classmethod
    def condition(cls, shape: Shape, x: Array, y: Array, weights: Array, inducing: Array) -> "JointEmulator":
        z = shape.place(x)
        root = np.sqrt(weights)[:, None]
        centre, centred = _centred(y, weights)
        cross = shape.kernel(z, z[inducing])
        fit = _solve(cross * root, cross[inducing], centred)
        totals = fit.spectrum[:, None] + fit.noise_ratio
        errors = fit.errors / root
        leverage = np.minimum(fit.features**2 @ (1 / totals), 1 - 1e-7)
        return cls(
            shape=shape,
            anchors=z[inducing],
            centre=centre,
            dual=fit.basis @ fit.coefficients,
            basis=fit.basis,
            signal=fit.signal,
            noise_ratio=fit.noise_ratio,
            spectrum=fit.spectrum,
            errors=errors,
            left_out_errors=errors / (1 - leverage),
        )

    @cached_property
    def learnt(self) -> Array:
        """(m, k): the share of each feature's prior variance that the runs have removed."""
        return self.spectrum[:, None] / (self.spectrum[:, None] + self.noise_ratio)

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        return self.centre + self.dual.sum(0), self.shape.trend * self.anchors.T @ self.dual

    def mean(self, x: Array) -> Array:
        z = self.shape.place(x)
        intercept, slope = self._line
        curved = [KERNEL.value(squared_distances(part, self.anchors)) @ self.dual for part in blocks(z, self.anchors)]
        return np.concatenate(curved) + z @ slope + intercept

    def linearised(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The means, and the chain rule: a function from slopes in the means to slopes in x."""
        z = self.shape.place(x)
        intercept, slope = self._line
        distances = squared_distances(z, self.anchors)
        values = KERNEL.value(distances)

        def pull_back(slopes: Array) -> Array:
            pull = slopes @ self.dual.T
            pull *= values
            pull /= distances + 4  # the rational quadratic's slope is −2c / (s + 4)
            by_z = 4 * (pull @ self.anchors - z * pull.sum(1)[:, None]) + slopes @ slope.T
            return by_z * warp_slope(x, self.shape.warps) / self.shape.lengths

        return values @ self.dual + z @ slope + intercept, pull_back

    def covariance(self, x: Array) -> "JointCovariance":
        z = self.shape.place(x)
        return JointCovariance(emulator=self, z=z, features=self.shape.kernel(z, self.anchors) @ self.basis)


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """Each output's posterior covariance among some points, σₖ² (K − Φ diag(learntₖ) Φ′), a piece at a time."""

    emulator: JointEmulator
    z: Array
    features: Array

    def diagonal(self) -> Array:
        prior = self.emulator.shape.kernel.variance(self.z)[:, None]
        return self.emulator.signal * np.maximum(prior - self.features**2 @ self.emulator.learnt, 0)

    def times(self, loads: Array) -> Array:
        """Each output's covariance matrix times its own (points, j) matrix: (k, points, j)."""
        emulator = self.emulator
        removed = self.features @ (emulator.learnt.T[:, :, None] * (self.features.T @ loads))
        return emulator.signal[:, None, None] * (emulator.shape.kernel(self.z, self.z) @ loads - removed)

    def column(self, index: int) -> Array:
        prior = self.emulator.shape.kernel(self.z, self.z[[index]])
        removed = self.features @ (self.features[index, :, None] * self.emulator.learnt)
        return self.emulator.signal * (prior - removed)


def inducing_runs(shape: Shape, x: Array, weights: Array, most: int) -> Array:
    """The runs that best span the weighted kernel matrix, by pivoted Cholesky."""
    if len(x) <= min(most, 100):
        return np.arange(len(x))
    z = shape.place(x)
    root = weights**0.25
    linear = shape.trend * z

    def column(index: int) -> Array:
        difference = z - z[index]
        distances = np.einsum("ij,ij->i", difference, difference)
        return (KERNEL.value(distances) + linear @ z[index] + 1) * root * root[index]

    return pivoted_cholesky((2 + (linear * z).sum(1)) * root**2, column, most, 1e-4)[0]
