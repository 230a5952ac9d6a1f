"""The runs that a wave's emulators learn from."""

from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.emulators.fitting import Data
from likecal.emulators.variance import Replicates, replicates_of
from likecal.history import History
from likecal.matching.space.space import Space, levels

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
        runs = replicates_of(point[:, None], self.values[kept])
        runs = replace(runs[np.argsort(point[runs.first])], first=self.runs.first[rows])
        focus, local = np.searchsorted(rows, [self.focus, self.local]).tolist()
        return WaveTraining(self.x[rows], runs, focus, local, self.values[kept], point)


def training_set(space: Space, history: History, values: Array, rng: np.random.Generator) -> WaveTraining | None:
    """`values` has a row for each run. Where the region holds too few points, the nearest make up the number."""
    done = np.flatnonzero(~history.failed & np.isfinite(history.cube).all(1))
    if len(done) < LEAST_POINTS:
        return None
    all_x = space.prior.coordinates(history.cube[done])
    runs = replicates_of(all_x, values[done])
    if len(runs.first) < 2:
        return None
    cube = history.cube[done[runs.first]]
    heights = np.maximum(levels(space.prior, (check for check, _ in space.checks), cube), 1)
    order = np.lexsort([rng.random(len(cube)), heights])
    focus = min(max(int(np.sum(heights <= 1)), 20, 3 * space.prior.dim), len(order), MOST_POINTS)
    local = int(np.clip(np.sum(heights <= NEAR), focus, min(3 * focus // 2, MOST_POINTS)))
    runs = runs[np.concatenate([order[:local], rng.permutation(order[local:])[: min(local, MOST_POINTS // 3)]])]
    group = np.unique(all_x, axis=0, return_inverse=True)[1].ravel()
    row_of = np.full(len(cube), -1)
    row_of[group[runs.first]] = np.arange(len(runs.first))
    used = row_of[group] >= 0
    placed = replace(runs, first=done[runs.first])
    return WaveTraining(all_x[runs.first], placed, focus, local, values[done[used]], row_of[group[used]])


def nearest(distances: Array) -> Array:
    """The half of the points that come closest to a target, or at least 40: their errors are the ones that matter."""
    return np.argsort(distances, kind="stable")[: max(len(distances) // 2, 40)]
