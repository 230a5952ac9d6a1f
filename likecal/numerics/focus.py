"""A normal distribution round some points, by which others are whitened and weighted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array

MOST_CROSSED = 8  # inputs, beyond which a regression on all their products needs too many runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Focus:
    centre: Array
    covariance: Array

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariance + np.diag(1e-6 * self.covariance.diagonal() + 1e-14))).T

    def whitened(self, x: Array) -> Array:
        return (x - self.centre) @ self._whitener

    def ratio(self, x: Array) -> Array:
        """The squared distance from the centre, over one that few draws exceed."""
        return (self.whitened(x) ** 2).sum(1) / (len(self.centre) + 6)

    def widened_ratio(self, x: Array, share: float, widening: float = 1.0) -> Array:
        """The same with the covariance so many times as large, or larger if need be to hold this share of x."""
        ratio = self.ratio(x)
        return ratio / max(float(np.quantile(ratio, share)), widening)

    def terms(self, x: Array) -> Array:
        """Of a quadratic regression. With many inputs, it has their squares but not their products."""
        z = self.whitened(x)
        first, second = np.triu_indices(z.shape[1]) if z.shape[1] <= MOST_CROSSED else np.diag_indices(z.shape[1])
        return np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])


def focus_on(x: Array, weights: Array | None = None) -> Focus:
    return Focus(centre=np.average(x, 0, weights), covariance=np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0)))
