"""What the network is told before each cell: where it is, and the earlier data of its own series and the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from likecal.arrays import Array
from likecal.inference.surrogates.noise.data import Cells, Data
from likecal.inference.surrogates.noise.mixtures import Mixtures, softened
from likecal.numerics.networks.recurrent import Layout

MOST_SERIES = 24  # that have features of their own; further ones share
LONGEST_SEQUENCE = 128  # cells, after which the network's state starts afresh, so that long series are read in parallel
RECENT = 0.6  # the weight of each datum in a recent mean, beside that of the next
WAVES, SERIES_WAVES = 12, 3  # cosines in time, by which all series' dynamics may change, and those of each
LEAST_SPREAD = 0.3  # of log counts and logits, as a unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Features:
    """Arrays are by cell. `order` lists the cells as the network's layout has them."""

    cells: Cells
    series: list[Array]  # each one's cells, in order
    typical: Array  # of `on_link_scale` among the runs, or for a number the observation
    spread: Array  # of `on_link_scale` among the runs
    level: Array  # the series' mean, and
    unit: Array  # its spread over time
    typical_total: Array  # of the series so far, among the runs
    total_spread: Array  # the mean, over the series, of the spread of that

    @cached_property
    def mixtures(self) -> Mixtures:
        cells = self.cells
        centre = self.typical + np.where(cells.family == "events", np.log(_exposures(cells)), 0)
        return Mixtures(cells=cells, centre=centre, scale=np.where(cells.family == "number", self.spread, self.unit))

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """Each cell's series, and its place in that."""
        owner, step = np.zeros((2, len(self.typical)), int)
        for number, members in enumerate(self.series):
            owner[members] = number
            step[members] = np.arange(len(members))
        return owner, step

    @cached_property
    def order(self) -> Array:
        owner, step = self._steps
        sequence = np.unique(owner + len(self.series) * (step // LONGEST_SEQUENCE), return_inverse=True)[1]
        return np.lexsort((sequence, -np.bincount(sequence)[sequence], step % LONGEST_SEQUENCE))

    @cached_property
    def layout(self) -> Layout:
        owner, step = self._steps
        counts = np.arange(1, WAVES + 1)
        waves = np.cos(np.pi * self.cells.times[:, None] * counts) / np.sqrt(counts)
        parts = [0.5 * waves, self._membership]
        if len(self.series) > 1:
            long = [number for number, members in enumerate(self.series) if len(members) > SERIES_WAVES]
            parts += [0.3 * waves[:, :SERIES_WAVES] * (owner == number)[:, None] for number in long]
        smooth = np.hstack(parts, dtype=np.float32)[self.order]
        return Layout(counts=np.bincount(step % LONGEST_SEQUENCE), smooth=smooth)

    @cached_property
    def _membership(self) -> Array:
        count = len(self.series)
        return self._steps[0][:, None] == np.arange(count if count > 1 else 0)

    @cached_property
    def _constants(self) -> Array:
        step = self._steps[1]
        level = np.arcsinh((self.typical - self.level) / self.unit)
        columns = [level, step == 0, step == 1, 2 * self.cells.times - 1, self._membership, np.ones(len(step))]
        return np.column_stack(columns).astype(np.float32)[self.order, None]

    @cached_property
    def _seen(self) -> Array:
        """How many of each series' cells come before each cell in the chain: (series, cells)."""
        rank = np.argsort(np.argsort(self.cells.times, kind="stable"))
        return np.array([np.searchsorted(rank[members], rank[self.order]) for members in self.series])

    def __call__(self, data: Data) -> Array:
        """(cells in the layout's order, sets, features)."""
        cells = self.cells
        data = Data(values=np.where(cells.within(data), cells.real.values, data.values), sizes=data.sizes)
        summaries = [self._summaries(data, members) for members in self.series]
        owner = self._steps[0][self.order]
        own = np.zeros((len(owner), *summaries[0].shape[1:]), np.float32)
        parts = [own]
        for number, (summary, seen) in enumerate(zip(summaries, self._seen, strict=True)):
            mine = owner == number
            own[mine] = summary[seen[mine]]
            if len(self.series) > 1:
                kept = summary if len(summary) > 2 else summary[:, :, -1:]  # those of one cell are all alike
                parts.append(kept[np.where(mine, 0, seen)])
        parts.append(np.broadcast_to(self._constants, (*own.shape[:2], self._constants.shape[2])))
        return np.concatenate(parts, axis=2)

    def _summaries(self, data: Data, members: Array) -> Array:
        """After 0, 1, 2, ... of a series' cells: the last datum, a recent mean, the mean of all so far, and how far the
        total and the last datum are from their typical ones. The shape is (cells + 1, sets, 5).

        The total is not on the link's scale, since those still at risk fall in a straight line with it.
        """
        values, sizes = data.values[members], data.sizes[members]
        family = self.cells.family[members, None]
        numbers = family == "number"
        exposures = _exposures(self.cells)[members, None]
        level, unit = self.level[members, None], self.unit[members, None]
        linked = on_link_scale(family, values / exposures, sizes)
        counts = np.arange(1, len(members) + 1)[:, None]
        pooled = on_link_scale(family, (values / exposures).cumsum(0) / counts, sizes.cumsum(0) / counts)

        def standard(each: Array) -> Array:
            plain = (each - level) / unit
            return np.where(numbers, softened(each, level, unit), plain) if numbers.any() else plain

        last = standard(linked)
        recent = lfilter([1 - RECENT], [1, -RECENT], last, axis=0) / (1 - RECENT**counts)
        surprise = softened(linked, self.typical[members, None], self.spread[members, None])
        total = softened(values.cumsum(0), self.typical_total[members, None], self.total_spread[members, None]) / 2
        summaries = np.zeros((len(members) + 1, values.shape[1], 5), np.float32)
        for place, summary in enumerate([last, recent, standard(pooled), total, surprise]):
            summaries[1:, :, place] = summary
        return summaries


def _exposures(cells: Cells) -> Array:
    """Over the median of their target, so that a rate can be linked as if it were a count. Others have 1."""
    sizes = np.where(cells.family == "events", cells.real.sizes[:, 0], 1.0)
    return (
        sizes / np.array([np.median(sizes[cells.source == each]) for each in range(len(cells.sources))])[cells.source]
    )


def on_link_scale(family: Array, values: Array, sizes: Array) -> Array:
    """The logarithm of events and the logit of successes, each with half a count added; and numbers as they are."""
    if (family == "number").all():
        return values
    rest = np.where(family == "successes", np.maximum(sizes - values, 0) + 0.5, 1.0)
    return np.where(family == "number", values, np.log((np.abs(values) + 0.5) / rest))


def features_for(cells: Cells, near: Data) -> Features:
    """`near` holds data sets from runs round the posterior, which set the scales."""
    numbers = cells.family == "number"
    linked, real = (
        on_link_scale(cells.family[:, None], data.values / _exposures(cells)[:, None], data.sizes)
        for data in (near, cells.real)
    )
    real = real[:, 0]
    typical = np.where(numbers, real, linked.mean(1))
    distances = np.abs(linked - typical[:, None])
    spread = np.where(numbers, np.median(distances, axis=1) / 0.675, linked.std(1) + 0.1)
    spread = np.where(spread > 0, spread, distances.mean(1) + 1e-9 * np.abs(real) + 1e-100)
    owners = cells.series % MOST_SERIES
    by_time = np.argsort(cells.times, kind="stable")
    series = [by_time[owners[by_time] == number] for number in np.unique(owners)]
    level, unit = np.zeros((2, len(real)))
    for number in np.unique(cells.series):
        members = cells.series == number
        level[members] = typical[members].mean()
        least = np.median(spread[members]) if numbers[members].any() else LEAST_SPREAD
        unit[members] = max(np.concatenate([real[members], typical[members]]).std(), least)
    typical_total, total_spread = _totals(near, series)
    return Features(
        cells=cells,
        series=series,
        typical=typical,
        spread=spread,
        level=level,
        unit=unit,
        typical_total=typical_total,
        total_spread=total_spread + np.where(numbers, spread, 1),
    )


def _totals(near: Data, series: list[Array]) -> tuple[Array, Array]:
    """The median of each series' running total, and its spread, from the quartiles."""
    typical, spread = np.zeros((2, len(near.values)))
    for members in series:
        low, typical[members], high = np.quantile(near.values[members].cumsum(0), [0.25, 0.5, 0.75], axis=1)
        spread[members] = (high - low).mean() / 1.35
    return typical, spread
