"""A target with every cell that the simulator returns: those with data, those left blank, and those to come."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.errors import FailedRunError, LikecalError
from likecal.problem.counts import CountTarget
from likecal.problem.kinds import Multinomial
from likecal.problem.labels.alignment import has_cells
from likecal.problem.labels.keys import JOIN, Texts, key_readings
from likecal.problem.labels.labelled import Labelled
from likecal.problem.labels.next_times import next_times
from likecal.problem.limits import MAX_CELLS
from likecal.problem.outputs.whole import parts_of_whole, whole_output
from likecal.problem.row_order import series_and_times, sorted_rows, time_part
from likecal.problem.target import Target, cell_names

OBSERVATIONS = "observed", "events", "low", "high"


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon:
    """The target's own cells come first, and then any that are beyond its table."""

    name: str
    own: Target
    longer: Target  # with stand-in observations, so that it reads all its cells and can draw reports for them
    assumed: Texts = ()  # its arguments, such as trials, that differ between cells and had to be guessed for some

    @property
    def size(self) -> int:
        return len(self.own.labels)

    @cached_property
    def seen(self) -> Array:
        return np.r_[self.own.present, np.zeros(len(self.longer.labels) - self.size, bool)]

    @cached_property
    def names(self) -> list[str]:
        """As a table's columns."""
        return cell_names(self.name, (), self.longer.labels)

    @cached_property
    def order(self) -> Array:
        """In which to show the cells: by time, if any were added."""
        return sorted_rows(self.longer) if len(self.seen) > self.size else np.arange(self.size)

    def read(self, outputs: Outputs, replicate: int) -> Array:
        """One replicate of a run, in the `simulated` form of the longer target. What the run lacks is NaN."""
        own = self.own.simulated(outputs[self.name])
        own = own[..., [replicate % own.shape[-2]], :]
        later = np.full((*own.shape[:-1], len(self.seen) - self.size), np.nan)
        if later.size and (whole := whole_output(outputs, self.name)):
            with suppress(LikecalError, FailedRunError):
                read = self.longer.simulated(self.longer.read(whole))
                later = read[..., [replicate % read.shape[-2]], self.size :]
        return np.concatenate([own, later], axis=-1)

    def values(self, outputs: Array) -> Array:
        """Proportions, rates or numbers, as a summary has them: (runs, cells)."""
        blank = np.isnan(self.longer.simulated(outputs)).reshape(len(outputs), -1, len(self.seen)).any(1)
        return np.where(blank, np.nan, self.longer.values(outputs)[:, 0])

    def reports(self, outputs: Array, fitted: Array, rng: np.random.Generator) -> Array:
        """New data, whose correlated errors go on from those of `fitted`. Running totals go on from the last seen."""
        blank = np.isnan(self.values(outputs))
        known = np.nan_to_num(outputs)
        with np.errstate(all="ignore"):
            reports = self.longer.informed(self.seen, np.nan_to_num(fitted)).replicate(known, rng)[:, 0]
        if self.own.cumulative:
            last = np.flatnonzero(self.seen)[-1]
            reports[:, last + 1 :] += self.own.observed[last] - reports[:, [last]]
            reports = np.minimum(reports, getattr(self.longer, "trials", np.inf))
        return np.where(blank, np.nan, reports)


def horizon_of(name: str, target: Target, outputs: Outputs) -> Horizon:
    """By one run's outputs."""
    if not target.present.any() or isinstance(target, Multinomial):
        return Horizon(name=name, own=target, longer=target)
    simulated = target.simulated(outputs[name])
    filled = np.isfinite(simulated).reshape(-1, len(target.labels)).all(0) & ~target.present
    if target.cumulative:
        filled[: np.flatnonzero(target.present)[-1]] = False
    whole = whole_output(outputs, name) if target.labelled else None
    parts = [part for part in parts_of_whole(whole) if isinstance(part, Labelled)] if whole else []
    for added in _added_labels(target, parts), ():
        with suppress(LikecalError):
            return _lengthened(name, target, added, filled)
    return Horizon(name=name, own=target, longer=target)


def _added_labels(target: Target, parts: list[Labelled]) -> Texts:
    """The output's other labels, if it has the data's own; or else the data's times, continued."""

    def covered(labels: Texts) -> bool:
        every = (*target.labels, *labels)
        cells = replace(target.cells, labels=every, needed=(*target.cells.needed, *[True] * len(labels)), adds=True)
        return len(every) <= MAX_CELLS and all(has_cells(part, cells) for part in parts)

    if not parts:
        return ()
    unused = _unused_labels(target, parts[0])
    return unused if unused and covered(unused) else _longest(_steps_to_come(target), covered, parts[0].values.size)


def _unused_labels(target: Target, output: Labelled) -> Texts:
    """Cells between the data's would change what a correlation or a running total means."""
    if target.align != "match" or not target.can_reorder or getattr(target, "correlation", None) is not None:
        return ()
    used = set(key_readings(target.labels)[0])
    for level in reversed(output.levels):
        keys = key_readings(level.labels)[0]
        if used <= set(keys):
            return tuple(label for label, key in zip(level.labels, keys, strict=True) if key not in used)
    return ()


def _steps_to_come(target: Target) -> Iterator[Texts]:
    """For each time after the data's last, a label for each of its series."""
    times = series_and_times(target)[1]
    if times is None or not (target.can_reorder or (np.diff(times.ends) > 0).all()):
        return
    parts = [label.split(JOIN) for label in target.labels]
    if (place := time_part(parts)) is None:
        yield from ((time,) for time in next_times(target.labels, target.cells.meaning))
        return
    series = dict.fromkeys((tuple(each[:place]), tuple(each[place + 1 :])) for each in parts)
    for time in next_times(tuple(dict.fromkeys(each[place] for each in parts)), target.cells.meaning):
        yield tuple(JOIN.join([*before, time, *after]) for before, after in series)


def _longest(steps: Iterator[Texts], covered: Callable[[Texts], bool], most: int) -> Texts:
    """The labels of as many of the first steps as are covered, by bisection."""
    candidates = list(islice(steps, most))
    low, high = 0, len(candidates)
    while low < high:
        middle = min((low + high + 1) // 2, 2 * low + 1)
        if covered(tuple(label for step in candidates[:middle] for label in step)):
            low = middle
        else:
            high = middle - 1
    return tuple(label for step in candidates[:low] for label in step)


def _lengthened(name: str, target: Target, added: Texts, filled: Array) -> Horizon:
    """A cell with no data takes its trials, λ and the like from the latest that has data in its series."""
    if not added and not filled.any():
        return Horizon(name=name, own=target, longer=target)
    labels = (*target.labels, *added)
    new = np.r_[filled, np.ones(len(added), bool)]
    sources = _latest_seen(target, labels)
    by_cell = {}
    assumed = []
    for argument, value in target.arguments().items():
        if np.ndim(value) != 1:
            continue
        given = np.concatenate([value, np.full(len(added), np.nan)])
        guessed = new if argument in OBSERVATIONS else new & np.isnan(given)
        by_cell[argument] = np.where(guessed, given[sources], given)
        if argument not in OBSERVATIONS and guessed.any() and _varies(value, target):
            assumed.append(argument)
    if isinstance(target, CountTarget) and not target.cumulative:
        by_cell[target.counted[0]][new] = 0
    return Horizon(name=name, own=target, longer=target.relaid(labels, **by_cell), assumed=tuple(assumed))


def _varies(values: Array, target: Target) -> bool:
    """Within a series."""
    series = series_and_times(target)[0][target.present]
    return len(set(zip(series, values[target.present], strict=True))) > len(set(series))


def _latest_seen(target: Target, labels: Texts) -> Array:
    """For each label, the last cell with data in its series, or in the whole target."""
    parts = [label.split(JOIN) for label in labels]
    place = time_part(parts)
    series = [() if place is None else (*each[:place], *each[place + 1 :]) for each in parts]
    seen = [row for row in sorted_rows(target).tolist() if target.present[row]]
    latest = {series[row]: row for row in seen}
    return np.array([latest.get(each, seen[-1]) for each in series])
