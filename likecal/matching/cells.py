"""The targets as one row of cells: their simulated values, each run's implausibility, and the values that match."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.emulators.links import FARTHEST
from likecal.problem.counts import Binomial, CountTarget, Multinomial, Poisson
from likecal.problem.definition import Definition, map_runs
from likecal.problem.target import Target


@dataclass(frozen=True)
class Band:
    """The simulated values that match one cell. A side is infinite if no possible value lies beyond it."""

    observed: float
    low: float
    high: float
    sampling_variance: float  # the simulator's own, where the band allows for it already

    @property
    def tolerance(self) -> float:
        """The distance to the nearer side."""
        return min(self.observed - self.low, self.high - self.observed)


def output_names(problem: Definition) -> list[str]:
    """`target`, or `target[label]`, for each cell that has an observation."""
    return [
        name if len(target.labels) == 1 else f"{name}[{target.labels[cell]}]"
        for name, target in problem.targets.items()
        for cell in np.flatnonzero(_used(target))
    ]


def hard_cells(problem: Definition) -> Array:
    return np.concatenate([np.full(_used(target).sum(), target.hard) for target in problem.targets.values()])


def cell_values(problem: Definition, runs: Sequence[Outputs | None]) -> Array:
    """Each run's proportions, rates or numbers, pooled over its randomisations: (runs, cells). NaN if it failed."""
    return by_cell(problem, runs, lambda target, output: target.values(_pooled(output))[:, 0, _used(target)])


def run_scores(problem: Definition, runs: Sequence[Outputs | None], cutoff: float) -> Array:
    """Each run's signed implausibility, with no emulator: (runs, cells). NaN if it failed.

    It is (y − z) / sd for a Normal; the signed root deviance of the smoothed likelihood for a count, which takes in
    the variances of the data, the simulator and λ; and for an Interval, the distance that has the bounds at ±cutoff.
    """

    def score(target: Target, output: Array) -> Array:
        output = _pooled(output)
        if isinstance(target, CountTarget):
            return _count_scores(target, *target.counts(output))
        scores = target.residuals(output)[:, 0]
        if target.hard:  # rounding must not move a value on a bound to its other side
            inside = (output >= target.low) & (output <= target.high)  # type: ignore[attr-defined]
            return cutoff * np.where(inside[:, 0, target.present], np.clip(scores, -1, 1), scores)
        return scores

    with np.errstate(over="ignore"):
        return np.clip(by_cell(problem, runs, score), -FARTHEST, FARTHEST)


def by_cell(problem: Definition, runs: Sequence[Outputs | None], function: Callable[[Target, Array], Array]) -> Array:
    """`function(target, stacked outputs)` for every target, side by side, with a row of NaN for a failed run."""
    done = [run for run in runs if run is not None]
    if not done:
        return np.full((len(runs), len(output_names(problem))), np.nan)
    parts = [
        map_runs(lambda output, target=target: function(target, output), [run[name] for run in done])  # type: ignore[misc]
        for name, target in problem.targets.items()
    ]
    table = np.full((len(runs), sum(part.shape[1] for part in parts)), np.nan)
    table[[run is not None for run in runs]] = np.hstack(parts)
    return table


def bands(problem: Definition, runs: Sequence[Outputs], cutoff: float) -> list[Band]:
    """The values at which each cell's score is within ±cutoff. For counts, that is for a small cohort among `runs`."""
    found = []
    for name, target in problem.targets.items():
        observed, sampling = target.estimate[_used(target)], np.zeros(_used(target).sum())
        if isinstance(target, CountTarget):
            sizes = map_runs(lambda output, t=target: t.counts(_pooled(output))[1][:, 0], [run[name] for run in runs])  # type: ignore[misc]
            small = np.quantile(np.nan_to_num(sizes), 0.05, axis=0)
            low, high = (_count_edge(target, small, score) for score in (-cutoff, cutoff))
            sampling = target.unit_variance(observed) / np.maximum(small[_used(target)], 1e-300)
        else:
            sd = np.sqrt(target.variances(target.observed).sum(0))[_used(target)]
            low, high = (observed + side * sd * (2 if target.hard else cutoff) for side in (-1, 1))
        found += [Band(*map(float, row)) for row in zip(observed, low, high, sampling, strict=True)]
    return found


def _used(target: Target) -> Array:
    """A proportion of no trials says nothing."""
    return ~np.isnan(target.estimate)


def _pooled(output: Array) -> Array:
    return output.mean(-2, keepdims=True)


def _count_scores(target: CountTarget, y: Array, n: Array) -> Array:
    """For y and n of shape (runs, 1, K). Each class of a multinomial is scored against all the others together."""
    paired = Binomial(target.observed, target.size, target.lam) if isinstance(target, Multinomial) else target
    return paired.residuals(np.stack([y, n], axis=1))[:, 0, _used(target)[target.present]]


def _count_edge(target: CountTarget, sizes: Array, score: float) -> Array:
    """The proportion or rate at which a cohort of these sizes has this score, by bisection."""
    used = _used(target)

    def value(t: Array) -> Array:
        return t / (1 - t) * (target.observed[used] + 1) / target.size[used] if isinstance(target, Poisson) else t

    def scores(t: Array) -> Array:
        y = np.zeros(len(sizes))
        y[used] = value(t) * sizes[used]
        return _count_scores(target, y[None, None], sizes[None, None])[0]

    low, high = np.zeros(used.sum()), np.full(used.sum(), 1 - 1e-12)
    open_side = scores(low) > score if score < 0 else scores(high) < score
    for _ in range(44):
        middle = (low + high) / 2
        above = scores(middle) > score
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    # The smoothing moves the best value a little off the observed one, which must still lie within the band.
    observed, least = target.estimate[used], 1e-3 / target.size[used]
    edge = np.minimum(value(low), observed - least) if score < 0 else np.maximum(value(high), observed + least)
    return np.where(open_side, np.sign(score) * np.inf, edge)
