"""The runs that a wave's emulators learn from."""

from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.matching.emulators.fitting import Data
from likecal.matching.emulators.variance import Replicates, replicates_of
from likecal.matching.space.space import Space, levels
from likecal.problem.priors.prior import Prior

MOST_POINTS = 2500
LEAST_POINTS = 5  # with fewer, nothing is emulated
NEAR = 1.5  # the level up to which a run outside the region still helps


@dataclass(frozen=True, eq=False)
class WaveTraining:
    """Distinct points: the `focus` that are in the region, shuffled; up to `local`, those just outside; and others."""

    x: Array
    runs: Replicates  # `first` is a position in the history
    focus: int
    local: int
    values: Array  # of the single runs at these points
    point: Array  # the row of x for each of them

    def data(self, y: Array, noise: Array) -> Data:
        return Data(self.x, y, noise, self.focus, self.local)

    def only(self, kept: Array) -> "WaveTraining":
        """With some of the single runs, and the points that have any."""
        rows, point = np.unique(self.point[kept], return_inverse=True)
        runs = _by_point(point, self.values[kept], self.runs.first[rows])
        focus, local = np.searchsorted(rows, [self.focus, self.local]).tolist()
        return WaveTraining(self.x[rows], runs, focus, local, self.values[kept], point)


def training_set(space: Space, history: History, values: Array, rng: np.random.Generator) -> WaveTraining | None:
    """`values` has a row for each run. Where the region holds too few points, the nearest make up the number.

    The points of a search crowd together and would flatter an emulator, so they help to fit it but not to validate it.
    """
    done = np.flatnonzero(_usable(history))
    if len(done) < LEAST_POINTS:
        return None
    points = done[np.sort(np.unique(space.prior.coordinates(history.cube[done]), axis=0, return_index=True)[1])]
    if len(points) < 2:
        return None
    heights = levels(space.prior, (check for check, _ in space.checks), history.cube[points])
    heights = np.maximum(heights, np.where(searched(history)[points], np.nextafter(1, 2), 1))
    points = points[np.lexsort([rng.random(len(points)), heights])]
    focus = min(max(int(np.sum(heights <= 1)), 20, 3 * space.prior.dim), len(points), MOST_POINTS)
    local = int(np.clip(np.sum(heights <= NEAR), focus, min(3 * focus // 2, MOST_POINTS)))
    return _arranged(space.prior, history, values, points, focus, local, rng)


def training_around(
    prior: Prior, history: History, values: Array, ranked: Array, size: int, rng: np.random.Generator
) -> WaveTraining:
    """With its focus on the first `size` of `ranked`, which has one run for each point."""
    focus = min(size, len(ranked), MOST_POINTS)
    points = np.concatenate([rng.permutation(ranked[:focus]), ranked[focus:]])
    return _arranged(prior, history, values, points, focus, focus, rng)


def _arranged(
    prior: Prior, history: History, values: Array, points: Array, focus: int, local: int, rng: np.random.Generator
) -> WaveTraining:
    """`points` has a run for each point, in order. Of those past `local`, some are taken at random."""
    points = np.concatenate([points[:local], rng.permutation(points[local:])[: min(local, MOST_POINTS // 3)]])
    done = np.flatnonzero(_usable(history))
    x = prior.coordinates(history.cube[done])
    group, places = np.unique(x, axis=0, return_inverse=True)[1].ravel(), np.searchsorted(done, points)
    row_of = np.full(len(done), -1)
    row_of[group[places]] = np.arange(len(points))
    used = row_of[group] >= 0
    values, point = values[done[used]], row_of[group[used]]
    return WaveTraining(x[places], _by_point(point, values, points), focus, local, values, point)


def _by_point(point: Array, values: Array, first: Array) -> Replicates:
    runs = replicates_of(point[:, None], values)
    return replace(runs[np.argsort(point[runs.first])], first=first)


def _usable(history: History) -> Array:
    return ~history.failed & np.isfinite(history.cube).all(1)


def searched(history: History) -> Array:
    """Which runs were made by a search for matches."""
    marks = [np.arange(len(batch.runs))[::-1] < batch.plan.notes.get("searched", 0) for batch in history.batches]
    return np.concatenate([np.empty(0, bool), *marks])


def nearest(distances: Array) -> Array:
    """The half of the points that come closest to a target, or at least 40: their errors are the ones that matter."""
    return np.argsort(distances, kind="stable")[: max(len(distances) // 2, 40)]
