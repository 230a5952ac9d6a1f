"""Runs in a state that cannot match: an outbreak that died out, a floor, or the far side of a jump.

Every matching run is on the target's side of a cut that lies outside the band. So an emulator may learn from those
runs alone, wherever the cut is: a badly placed one wastes runs, but rules out no match.
"""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.matching.cells import Band
from likecal.matching.emulators.fitting import standardised
from likecal.matching.emulators.links import FARTHEST
from likecal.matching.training import WaveTraining

LEAST_GAIN = 0.1  # in log-likelihood a run, of two groups over one
FINEST = 0.02  # the least sd of a group, as a share of that of all the runs
SHARED = 0.3  # the correlation between an output's errors and another's state at which they share that state
CHANCE, MANY_SEEN = 1e-3, 100
LEAST_BEYOND = 6  # points of the other state that a boundary leaves inside, and at least as many outside


@dataclass(frozen=True)
class Cut:
    """The target's state is that of the runs whose value of `cell` is above `value`, or else below it."""

    cell: int
    value: float
    above: bool

    def keeps(self, values: Array) -> Array:
        return (values[:, self.cell] > self.value) == self.above


def find_cut(cell: int, values: Array, band: Band) -> Cut | None:
    """A cut between two groups of one cell's values, if two normal groups describe them better than one.

    By Kittler and Illingworth's criterion, groups with shares p and standard deviations s gain
    log s₀ − Σ p log(s / p) a run. That hugs a tight group and misses its stragglers, so the cut moves to the widest
    gap within half the way to the band; or, if it fell within the band, to the widest a little way outside.
    """
    ordered = np.sort(np.clip((values - band.observed) / band.tolerance, -FARTHEST, FARTHEST))
    size, spread = len(ordered), float(ordered.std())
    if spread < 0.5:
        return None
    least = (FINEST * spread) ** 2
    cost = _group_costs(ordered, least) + _group_costs(ordered[::-1], least)[::-1]
    gains = np.where(np.diff(ordered) > 0, 0.5 * np.log(spread**2 + least) - cost, -np.inf)
    best = int(gains.argmax())
    if gains[best] < LEAST_GAIN + 3 / size:
        return None
    ordered = band.observed + band.tolerance * ordered
    start = ordered[best : best + 2].mean()
    above = bool(start < band.observed)
    edge = band.low if above else band.high
    if not np.isfinite(edge):
        return None
    reach = edge - band.observed
    ends = (start, (start + edge) / 2) if (start - edge) * reach > 0 else (edge + reach / 3, edge + 2 * reach)
    middles = np.clip((ordered[:-1] + ordered[1:]) / 2, min(ends), max(ends))
    value = middles[np.minimum(middles - ordered[:-1], ordered[1:] - middles).argmax()]
    kept = (values > value) == above
    return Cut(cell, float(value), above) if 0 < kept.sum() < size else None


def _group_costs(ordered: Array, least: float) -> Array:
    """p log(s / p) for the first value, the first two, and so on to all but one."""
    offsets, counts = ordered[:-1] - ordered[0], np.arange(1, len(ordered))
    variances = np.maximum(np.cumsum(offsets**2) / counts - (np.cumsum(offsets) / counts) ** 2, 0)
    shares = counts / len(ordered)
    return shares * (0.5 * np.log(variances + least) - np.log(shares))


def cuts_for(cell: int, band: Band, cuts: list[Cut], values: Array, predicted: Array, errors: Array) -> list[Cut]:
    """Another cell's cut, if that state goes best with the emulator's errors; and the cell's own, if it is needed.

    A state may shift the errors, or tilt them against what is predicted.
    """
    own = [cut for cut in cuts if cut.cell == cell]
    if len(own) == len(cuts):
        return own
    states = standardised(np.column_stack([cut.keeps(values) for cut in cuts]).astype(float))
    tilts = standardised(states * standardised(predicted)[:, None])
    correlations = np.hypot(standardised(errors) @ states, standardised(errors) @ tilts) / len(errors)
    best = cuts[int(correlations.argmax())]
    if best.cell == cell or correlations.max() < max(SHARED, 4 / np.sqrt(len(errors))):
        return own
    return [best, *own] if own and find_cut(cell, values[best.keeps(values), cell], band) else [best]


def by_chance(cell: int, training: WaveTraining, kept: Array) -> bool:
    """Whether the state accounts for most of the variance between runs at the same inputs."""
    rows = training.point < training.focus
    values, point = training.values[rows, cell], training.point[rows]

    def within(groups: Array) -> tuple[float, int]:
        _, first, group, counts = np.unique(groups, return_index=True, return_inverse=True, return_counts=True)
        offsets = np.clip(values - values[first][group], -FARTHEST, FARTHEST)
        return float(np.sum((offsets - (np.bincount(group, offsets) / counts)[group]) ** 2)), len(values) - len(counts)

    (total, freedom), (rest, left) = within(point), within(2 * point + kept[rows])
    return left > 0 and rest / left < 0.25 * total / freedom


def boundary(scores: Array, seen: Array) -> float:
    """The score beyond which the target's state does not occur; infinite if there is no telling.

    `seen` marks the points where it did. The last of them only hints at the boundary, so this lies a quarter of the way
    into the points beyond, which must be too many for chance. It can miss about 1 / n of a state seen at n points.
    So where those are few, and the state has a share q of the last points, it lies k points in, for (1 − q)ᵏ = CHANCE.
    """
    edge = scores[seen].max()
    tail, least = np.sort(scores[scores > edge]), LEAST_BEYOND
    if seen.sum() < MANY_SEEN:
        last = seen[scores <= edge][np.argsort(scores[scores <= edge])][-2 * LEAST_BEYOND :]
        least = max(least, int(np.log(CHANCE) / np.log1p(-last.sum() / (len(last) + 1))))
    if len(tail) < least + LEAST_BEYOND or np.mean(~seen) ** len(tail) > CHANCE:
        return np.inf
    return float(tail[max(len(tail) // 4, least)])
