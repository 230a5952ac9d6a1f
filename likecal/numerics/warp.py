"""Logarithms for those inputs that they bring nearer to normal (Box and Cox, 1964).

Data often fix a product of rates, such as R₀, or reports per infection. The posterior then lies along a hyperbola,
which is a straight line in logarithms.
"""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array

OFFSETS = 0.1, 0.5, 2.0, np.inf  # added to an input, in its medians: from all but the logarithm to no change
PASSES = 2  # over the inputs, as each one's best offset depends on the others'


@dataclass(frozen=True, eq=False, kw_only=True)
class Warp:
    """y = log(x + shift), or x itself where the shift is infinite."""

    shifts: Array

    def __call__(self, x: Array) -> Array:
        logged = np.isfinite(self.shifts)
        y = np.array(x, float)
        y[:, logged] = np.log(x[:, logged] + self.shifts[logged])
        return y

    def log_likelihood(self, x: Array) -> float:
        """Of one point, up to a constant, if y is normal: −½ log |Cov y| + E[log |dy / dx|]."""
        y = self(x)
        covariance = np.atleast_2d(np.cov(y.T))
        covariance += np.diag(1e-6 * covariance.diagonal() + 1e-300)
        return float(-0.5 * np.linalg.slogdet(covariance)[1] - y[:, np.isfinite(self.shifts)].mean(0).sum())


def fit_warp(x: Array, zeros: Array) -> Warp:
    """`zeros` has the x at which each input is 0, or −∞ for one that is to stay as it is."""
    best = Warp(shifts=np.full(len(zeros), np.inf))
    axes = np.flatnonzero(np.isfinite(zeros)).tolist()
    for axis in axes * PASSES:
        median = np.median(x[:, axis]) - zeros[axis]
        chosen = np.arange(len(zeros)) == axis
        tried = [Warp(shifts=np.where(chosen, offset * median - zeros[axis], best.shifts)) for offset in OFFSETS]
        best = max(tried, key=lambda warp: warp.log_likelihood(x))
    return best
