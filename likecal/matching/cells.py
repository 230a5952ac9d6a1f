"""The targets as one row of cells: their simulated values, each run's implausibility, and the values that match."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.matching.emulators.links import FARTHEST
from likecal.problem.definition import Definition, map_runs
from likecal.problem.target import Target, cell_names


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
        cell
        for name, target in problem.targets.items()
        for cell in compress(cell_names(name, target.observed.shape, target.labels), _used(target))
    ]


def hard_cells(problem: Definition) -> Array:
    return np.concatenate([np.full(_used(target).sum(), target.hard) for target in problem.targets.values()])


def cell_values(problem: Definition, runs: Sequence[Outputs | None]) -> Array:
    """Each run's proportions, rates or numbers, pooled over its replicates: (runs, cells). NaN if it failed."""
    return by_cell(problem, runs, lambda target, output: target.values(_pooled(output))[:, 0, _used(target)])


def run_scores(problem: Definition, runs: Sequence[Outputs | None], cutoff: float) -> Array:
    """Each run's signed implausibility, with no emulator: (runs, cells). NaN if it failed."""

    def score(target: Target, output: Array) -> Array:
        return target.scores(_pooled(output), cutoff)[:, 0, _used(target)]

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
        rows = target.bands(map_runs(_pooled, [run[name] for run in runs]), cutoff).T[_used(target)]
        found += [Band(*row) for row in rows.tolist()]
    return found


def _used(target: Target) -> Array:
    """A proportion of no trials says nothing."""
    return ~np.isnan(target.estimate)


def _pooled(output: Array) -> Array:
    return output.mean(-2, keepdims=True)
