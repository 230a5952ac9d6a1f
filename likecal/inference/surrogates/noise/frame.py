"""The part of the inputs' space in which the noise is emulated, and the terms in the inputs that all cells share."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.numerics.kernels import flat_top, squared_distances
from likecal.numerics.pivots import pivoted_cholesky

ACTIVE = 7  # directions, at most, that have products and bumps
REACH = 6.0  # a run's weight halves at a squared distance of this plus one for each input, in standard deviations
EDGE = 1.5  # of that squared distance, where the runs' weight is all but gone
BUMPS = 24
SOFTENING = 5.0  # residuals grow only as their logarithm beyond this, wherever a few wild ones would mislead


def softened(residuals: Array) -> Array:
    return SOFTENING * np.arcsinh(residuals / SOFTENING)


@dataclass(frozen=True, eq=False)
class Frame:
    centre: Array
    axes: Array  # whitens the inputs, and puts first the directions in which the residuals change most
    bumps: Array  # the centres of Gaussian bumps, in the active directions

    @property
    def dim(self) -> int:
        return len(self.centre)

    @property
    def active(self) -> int:
        return self.bumps.shape[1]

    def ratio(self, x: Array) -> Array:
        """The squared distance from the centre, over that at which a run's weight halves."""
        return (((x - self.centre) @ self.axes) ** 2).sum(1) / (self.dim + REACH)

    def wall(self, x: Array) -> Array:
        """A drop in log-likelihood beyond the edge, where nothing has been learnt."""
        return np.maximum(self.ratio(x) - EDGE, 0) * (self.dim + REACH)

    def terms(self, x: Array) -> Array:
        """1, the whitened inputs, products of the active ones, and bumps. Points beyond the edge are drawn in to it."""
        z = (x - self.centre) @ self.axes / np.sqrt(np.maximum(self.ratio(x) / EDGE, 1))[:, None]
        active, (first, second) = z[:, : self.active], np.triu_indices(self.active)
        products = active[:, first] * active[:, second]
        return np.column_stack([np.ones(len(z)), z, products, z[:, self.active :] ** 2, _bumps(active, self.bumps)])

    @property
    def groups(self) -> Array:
        """Which terms share a prior."""
        products = self.active * (self.active + 1) // 2
        return np.repeat([0, 1, 2, 3], [1 + self.dim, products, self.dim - self.active, len(self.bumps)])


def _bumps(points: Array, centres: Array) -> Array:
    return np.exp(squared_distances(points, centres) / (-2 * points.shape[1]))


def fit_frame(x: Array, residuals: Array, centre: Array, covariance: Array, least: int) -> Frame:
    """A frame round a normal distribution, widened if need be to hold `least` of the points x."""
    dim = x.shape[1]
    axes = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-4 * covariance.diagonal() + 1e-16))).T
    ratios = (((x - centre) @ axes) ** 2).sum(1) / (dim + REACH)
    widening = max(float(np.sort(ratios)[min(least, len(x) - 1)]), 1.0)
    axes, weights = axes / np.sqrt(widening), flat_top(ratios / widening)
    soft = softened(residuals)
    axes = axes @ np.linalg.svd((((x - centre) @ axes).T * weights) @ (soft - weights @ soft / weights.sum()))[0]
    active = ((x - centre) @ axes)[weights >= 0.5, :ACTIVE]
    chosen = pivoted_cholesky(np.ones(len(active)), lambda row: _bumps(active, active[[row]])[:, 0], BUMPS, 0.03)[0]
    return Frame(centre, axes, active[chosen])
