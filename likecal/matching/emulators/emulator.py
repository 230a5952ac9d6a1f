"""An emulator of one output: a polynomial trend, perhaps a correlated residual, and a nugget."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.blas import dtrmm

from likecal.arrays import Array
from likecal.matching.emulators.regression import basis, basis_slope
from likecal.matching.emulators.residual import Covariance
from likecal.numerics.kernels import KERNELS

BLOCK = 65_536  # numbers in a block of work, which then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Trend:
    """Polynomial terms in the active inputs, which are standardised first."""

    active: Array
    centre: Array
    scale: Array
    table: Array  # the terms, as from `as_table`

    def place(self, x: Array) -> Array:
        return (x[:, self.active] - self.centre) / self.scale


@dataclass(frozen=True, eq=False)
class Residual:
    covariance: Covariance
    points: Array  # the training points, placed
    noise: Array  # their outputs' known variances
    weights: Array  # σ² K⁻¹ (y − Hβ)

    def correlations(self, z: Array) -> Array:
        """With the training points. This is the inner loop of every sampler, so their half of the sum is kept."""
        placed = z @ self.covariance.projection
        left = np.empty((len(z), placed.shape[1] + 2))
        left[:, :-2] = placed
        left[:, -2] = _squares(placed)
        left[:, -1] = 1
        product = left @ self._right
        if self.covariance.kernel == "squared_exponential":
            return np.exp(product, out=product)
        return KERNELS[self.covariance.kernel].value(np.abs(product, out=product))

    @cached_property
    def _right(self) -> Array:
        placed = self.points @ self.covariance.projection
        right = np.vstack([-2 * placed.T, np.ones(len(placed)), _squares(placed)])
        return np.ascontiguousarray(-right / 2 if self.covariance.kernel == "squared_exponential" else right)


@dataclass(frozen=True, eq=False)
class Emulator:
    """f(x) = h(x)ᵀβ + u(x) + ε, with β integrated out. The nugget ε is what neither part explains, noise aside."""

    trend: Trend
    coefficients: Array
    root: Array  # F, where FFᵀ = (HᵀK⁻¹H)⁻¹ is the covariance of β
    nugget: float
    residual: Residual | None = None

    @property
    def kind(self) -> str:
        return self.residual.covariance.kernel if self.residual else "regression"

    @property
    def cost(self) -> int:
        """The work of one prediction, in rough units."""
        return 20 + self.trend.table.size + (len(self.residual.points) if self.residual else 0)

    def mean(self, x: Array) -> Array:
        """h(x)ᵀβ + k(x)ᵀK⁻¹ (y − Hβ)."""
        z = self.trend.place(x)
        mean = _in_blocks(lambda z: basis(self.trend.table, z) @ self.coefficients, z, len(self.coefficients))
        if part := self.residual:
            mean += _in_blocks(lambda z: part.correlations(z) @ part.weights, z, len(part.points))
        return mean

    def variance(self, x: Array) -> Array:
        """σ² − kᵀK⁻¹k + |(h − HᵀK⁻¹k)ᵀ F|² + nugget."""

        def block(z: Array) -> Array:
            links = self.residual.correlations(z) if self.residual else None
            return self._adjusted(basis(self.trend.table, z), links, 1.0)

        return _in_blocks(block, self.trend.place(x), self.cost // 2) + self.nugget

    def derivative(self, x: Array, direction: Array) -> tuple[Array, Array]:
        """Mean and variance of the derivative along each point's direction: as above, with h and k differentiated."""
        z = self.trend.place(x)
        step = direction[:, self.trend.active] / self.trend.scale
        terms = basis_slope(self.trend.table, z, step)
        if not (part := self.residual):
            return terms @ self.coefficients, self._adjusted(terms, None, 0.0)
        links = part.covariance.slope(z, part.points, step)
        mean = terms @ self.coefficients + links @ part.weights
        return mean, self._adjusted(terms, links, part.covariance.slope_variance(step))

    def gradient(self, x: Array) -> Array:
        """The gradient of the mean: (n, dim)."""
        z = self.trend.place(x)
        gradient = np.zeros(x.shape)
        for column, axis in enumerate(self.trend.active):
            step = np.zeros(z.shape)
            step[:, column] = 1 / self.trend.scale[column]
            gradient[:, axis] = basis_slope(self.trend.table, z, step) @ self.coefficients
        if part := self.residual:
            gradient[:, self.trend.active] += part.covariance.gradient(z, part.points, part.weights) / self.trend.scale
        return gradient

    def _adjusted(self, terms: Array, links: Array | None, prior: Array | float) -> Array:
        if self.residual is None or links is None:
            return _squares(terms @ self.root)
        if not len(links):
            return np.empty(0)
        whitener, white_terms = self._factors
        variance = self.residual.covariance.variance
        white = dtrmm(variance, whitener, links.T, lower=1, overwrite_b=1).T
        return np.maximum(variance * prior - _squares(white), 0) + _squares((terms - white @ white_terms) @ self.root)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """L⁻¹ and L⁻¹H, which are too large to store."""
        assert self.residual
        whitener = self.residual.covariance.whitener(self.residual.points, self.residual.noise)
        return whitener, whitener @ basis(self.trend.table, self.residual.points)


def condition(
    trend: Trend, covariance: Covariance | float, x: Array, y: Array, noise: Array
) -> tuple[Emulator, Array, Array]:
    """The emulator given the outputs y, and each point's leave-one-out mean and variance, its noise included.

    `covariance` is a number, the nugget, for a regression alone. With P as in the restricted likelihood, leaving out
    point i gives the error (Py)ᵢ / Pᵢᵢ and the variance 1 / Pᵢᵢ.
    """
    z = trend.place(x)
    terms = basis(trend.table, z)
    if isinstance(covariance, Covariance):
        whitener = covariance.whitener(z, noise)
        q, r = qr(whitener @ terms, mode="economic", check_finite=False)
        white = whitener @ y
        taken = whitener.T @ q
        precision = _squares(whitener.T)
        alpha = whitener.T @ (white - q @ (q.T @ white))
        nugget = covariance.nugget
        residual = Residual(covariance=covariance, points=z.copy(), noise=noise, weights=covariance.variance * alpha)
    else:
        scales = 1 / np.sqrt(covariance + noise)
        q, r = qr(scales[:, None] * terms, mode="economic", check_finite=False)
        white = scales * y
        taken = scales[:, None] * q
        precision = scales**2
        alpha = scales * (white - q @ (q.T @ white))
        nugget = covariance
        residual = None
    root = np.ascontiguousarray(solve_triangular(r, np.eye(len(r)), check_finite=False))
    precision = np.maximum(precision - _squares(taken), 1e-9 * precision)
    return (
        Emulator(trend=trend, coefficients=root @ (q.T @ white), root=root, nugget=nugget, residual=residual),
        y - alpha / precision,
        1 / precision,
    )


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _in_blocks(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    step = max(BLOCK // width, 64)
    if len(rows) <= step:
        return function(rows)
    return np.concatenate([function(rows[start : start + step]) for start in range(0, len(rows), step)])
