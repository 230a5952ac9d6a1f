"""A stochastic simulator's noise: statistics of replicates, and an emulator of the log variance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from likecal.arrays import Array
from likecal.matching.emulators.emulator import Emulator
from likecal.matching.emulators.fitting import Data, Effort, fit_emulator

LEAST_POINTS = 15  # with replicates, before the variance is allowed to depend on the inputs
EFFORT = Effort(points=200, tuning_points=150, steps=15, kernels=("matern52",), highest_order=2)


@dataclass(frozen=True, eq=False)
class Replicates:
    """Runs at the same inputs, taken together. Each array has a row for each distinct point."""

    first: Array  # the index of the point's first run
    counts: Array
    means: Array
    variances: Array  # of single runs; 0 where there is only one

    def __getitem__(self, rows: Array) -> "Replicates":
        return Replicates(
            first=self.first[rows], counts=self.counts[rows], means=self.means[rows], variances=self.variances[rows]
        )


def replicates_of(x: Array, values: Array) -> Replicates:
    """Group the rows of `values` by the rows of x, in the order in which points first appear."""
    _, first, group, counts = np.unique(x, axis=0, return_index=True, return_inverse=True, return_counts=True)
    group = group.ravel()
    values = np.clip(values, -1e150, 1e150)  # whose squares do not overflow
    offsets = values - values[first][group]  # so that equal runs have a variance of exactly 0
    sums, squares = np.zeros((2, len(first), values.shape[1]))
    np.add.at(sums, group, offsets)
    np.add.at(squares, group, (offsets - (sums / counts[:, None])[group]) ** 2)
    variances = squares / np.maximum(counts - 1, 1)[:, None]
    return Replicates(first=first, counts=counts, means=values[first] + sums / counts[:, None], variances=variances)[
        np.argsort(first)
    ]


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of single runs: level × exp(E[ξ(x)]), where ξ is the log variance, kept to the range seen."""

    level: float
    emulator: Emulator | None = None
    low: float = 0.0
    high: float = 0.0

    def at(self, x: Array) -> Array:
        if self.emulator is None:
            return np.full(len(x), self.level)
        return self.level * np.exp(np.clip(self.emulator.mean(x), self.low, self.high))


def emulated_noise(x: Array, variances: Array, counts: Array) -> Noise:
    """Emulate ξ = log s² − ψ(ν/2) + log(ν/2), which is unbiased for normal runs, with the known variance ψ′(ν/2).

    ν is one less than the number of replicates. With too few replicated points, the variance is pooled.
    """
    repeated = counts > 1
    if not variances.any() or repeated.sum() < LEAST_POINTS:
        return pooled_noise(variances, counts)
    x = x[repeated]
    variances = variances[repeated]
    freedom = counts[repeated] - 1
    least = 1e-3 * np.median(variances[variances > 0])
    logs = np.log(np.maximum(variances, least)) - digamma(freedom / 2) + np.log(freedom / 2)
    emulator = fit_emulator(
        Data(x=x, y=logs, noise=polygamma(1, freedom / 2), focus=len(x), local=len(x)), EFFORT
    ).emulator
    fitted = emulator.mean(x)
    # Runs with heavy tails have a mean s² above exp(E[ξ]).
    level = np.clip(np.average(variances / np.exp(fitted), weights=freedom), 0.5, 3)
    return Noise(level=float(level), emulator=emulator, low=float(fitted.min()), high=float(fitted.max()))


def pooled_noise(variances: Array, counts: Array) -> Noise:
    """The mean of the points' variances, everywhere."""
    repeated = counts > 1
    return Noise(float(np.average(variances[repeated], weights=counts[repeated] - 1)) if repeated.any() else 0.0)


def fixed_noise(variances: Array, counts: Array) -> Noise:
    """The 90th percentile of the points' variances, everywhere."""
    return Noise(float(np.quantile(variances[counts > 1], 0.9)) if (counts > 1).any() else 0.0)


def noise_of_means(predicted: Array, variances: Array, counts: Array) -> Array:
    """The variance of each point's mean: (ν s² + 8 v) / (ν + 8) / K, where v is the predicted variance.

    It is shrunk when there are few replicates in all, since too much noise would hide the emulator's own error.
    """
    freedom = counts - 1
    return (freedom * variances + 8 * predicted) / (freedom + 8) / counts * freedom.sum() / (freedom.sum() + 2)
