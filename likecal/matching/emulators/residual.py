"""The correlated residual round a regression: a Gaussian process, which is also the Bayes linear adjustment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.linalg.lapack import dlauum, dtrtri
from scipy.optimize import minimize

from likecal.arrays import Array
from likecal.numerics.kernels import KERNELS, squared_distances

LEAST_NUGGET = 1e-9  # as a share of the variance; it keeps the covariance positive definite
TYPICAL_RATE = 0.5  # of inverse lengths, over √inputs, for standardised inputs


@dataclass(frozen=True, eq=False)
class Covariance:
    """variance × c(|(x − x′) A|²), and an uncorrelated nugget.

    A = [diag(1 / lengths), v]: a length for each input, and one free direction v. Outputs often turn on one
    combination of many inputs, such as a reproduction number, and lengths alone cannot follow that.
    """

    kernel: str
    projection: Array
    variance: float
    nugget: float

    def between(self, a: Array, b: Array) -> Array:
        """The correlations."""
        return KERNELS[self.kernel].value(squared_distances(a @ self.projection, b @ self.projection))

    def slope(self, a: Array, b: Array, direction: Array) -> Array:
        """The derivative of `between` as each row of `a` moves along its direction."""
        a = a @ self.projection
        b = b @ self.projection
        direction = direction @ self.projection
        along = np.einsum("ij,ij->i", a, direction)[:, None] - direction @ b.T
        return 2 * along * KERNELS[self.kernel].slope(squared_distances(a, b))

    def gradient(self, a: Array, b: Array, weights: Array) -> Array:
        """The gradient of `between` @ weights at each row of `a`."""
        a = a @ self.projection
        b = b @ self.projection
        pull = KERNELS[self.kernel].slope(squared_distances(a, b)) * weights
        return 2 * (pull.sum(1)[:, None] * a - pull @ b) @ self.projection.T

    def slope_variance(self, direction: Array) -> Array:
        """The prior variance of a derivative over that of the process: −2 c′(0) |direction A|²."""
        return -2 * KERNELS[self.kernel].slope(np.zeros(1)) * ((direction @ self.projection) ** 2).sum(1)

    def whitener(self, x: Array, noise: Array) -> Array:
        """L⁻¹, where LLᵀ is the covariance of noisy outputs at x."""
        return _whitener(self.variance * self.between(x, x), self.nugget + noise)


def _whitener(covariance: Array, diagonal: Array) -> Array:
    lower = cholesky(covariance + np.diag(diagonal), lower=True, overwrite_a=True, check_finite=False)
    return dtrtri(lower, lower=1, overwrite_c=1)[0]


def fit_covariance(x: Array, trend: Array, y: Array, noise: Array, kernels: Sequence[str], steps: int) -> Covariance:
    """Maximise the restricted likelihood with the first kernel; then try later, rougher ones while they fit better.

    x is standardised, `trend` holds the regression's terms, and `noise` is each output's known variance.
    """
    size, dim = x.shape
    spread = max(float(np.std(y - trend @ np.linalg.lstsq(trend, y)[0])), 1e-12)
    data = (x, np.linalg.qr(trend)[0], y / spread, noise / spread**2)
    rate = TYPICAL_RATE / np.sqrt(dim)
    slope = np.linalg.lstsq(np.column_stack([np.ones(size), x]), y)[0][1:]
    direction = 0.3 * slope / max(float(np.std(x @ slope)), 1e-12)
    start = np.concatenate([[1.0, -4.0], np.full(dim, np.log(rate)), np.clip(direction, -1, 1)])
    bounds = [(-8.0, 16.0), (np.log(LEAST_NUGGET), 5.0), *[(-9.0, 2.5)] * dim, *[(-8.0, 8.0)] * dim]

    def climb(kernel: str, start: Array, steps: int) -> tuple[float, str, Array]:
        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-5}
        found = minimize(_cost, start, (kernel, *data), "L-BFGS-B", jac=True, bounds=bounds, options=options)
        return found.fun, kernel, found.x

    best = climb(kernels[0], start, steps)
    others = list(kernels[1:])
    while others:
        # Each kernel needs lengths and a nugget of its own, so a rival is judged after a few steps.
        rival = min((climb(kernel, _start_for(kernel, best[2]), 3) for kernel in others), key=lambda found: found[0])
        if rival[0] > best[0] + 2 or (rival := climb(rival[1], rival[2], steps // 2))[0] >= best[0]:
            break
        best = rival
        others = others[others.index(rival[1]) + 1 :]
    variance = float(np.exp(best[2][0])) * spread**2
    return Covariance(
        kernel=best[1], projection=_projection(best[2]), variance=variance, nugget=variance * float(np.exp(best[2][1]))
    )


def _start_for(kernel: str, parameters: Array) -> Array:
    """The exponential falls at once, so it needs about seven times a smooth kernel's lengths, and less nugget."""
    if kernel != "exponential":
        return parameters
    log_rates, direction = np.split(parameters[2:], 2)
    return np.concatenate([[parameters[0] + 1, parameters[1] - 3], log_rates - 2, direction * np.exp(-2)])


def _projection(parameters: Array) -> Array:
    log_rates, direction = np.split(parameters[2:], 2)
    return np.column_stack([np.diag(np.exp(log_rates)), direction])


def _cost(parameters: Array, kernel: str, x: Array, trend: Array, y: Array, noise: Array) -> tuple[float, Array]:
    """Minus the restricted log-likelihood, ½ (log |K| + log |HᵀK⁻¹H| + yᵀPy), and its gradient ½ tr((P − ααᵀ) ∂K).

    P = K⁻¹ − K⁻¹H (HᵀK⁻¹H)⁻¹ HᵀK⁻¹ and α = Py. The parameters are the logarithms of the variance, the nugget's share
    and the inverse lengths, and then the free direction. A weak prior, ½ |A|², prefers smooth residuals.
    """
    variance = np.exp(parameters[0])
    nugget = np.exp(parameters[0] + parameters[1])
    projection = _projection(parameters)
    placed = x @ projection
    distances = squared_distances(placed, placed)
    np.fill_diagonal(distances, 0)
    covariance = variance * KERNELS[kernel].value(distances)
    try:
        whitener = _whitener(covariance, nugget + noise)
        white = whitener @ trend
        root = cholesky(white.T @ white, lower=True, check_finite=False)
    except LinAlgError:
        return 1e10, np.zeros(len(parameters))
    taken = solve_triangular(root, white.T @ whitener, lower=True, check_finite=False)
    log_determinant = np.log(np.diag(root)).sum() - np.log(np.diag(whitener)).sum()
    half = dlauum(whitener, lower=1, overwrite_c=1)[0]
    weight = half + half.T - taken.T @ taken
    weight[np.diag_indices(len(y))] -= np.diag(half)
    alpha = weight @ y
    weight -= np.outer(alpha, alpha)
    by_nugget = 0.5 * nugget * np.trace(weight)
    by_variance = 0.5 * np.vdot(weight, covariance) + by_nugget
    weight *= KERNELS[kernel].slope(distances)
    np.fill_diagonal(weight, 0)
    by_projection = 2 * variance * x.T @ (weight.sum(1)[:, None] * placed - weight @ placed) + projection
    gradient = [[by_variance, by_nugget], np.diag(by_projection) * np.diag(projection), by_projection[:, -1]]
    return log_determinant + 0.5 * (y @ alpha + np.sum(projection**2)), np.concatenate(gradient)
