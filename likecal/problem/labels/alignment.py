"""A labelled output, put in the order of a target's cells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import permutations

import numpy as np
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.labels.ages import sums_over_bands
from likecal.problem.labels.headings import doubt_of_weeks, how_to_say, meaning_of, unit_of
from likecal.problem.labels.keys import Texts, as_number, key_readings, places, positional, same_labels, shown
from likecal.problem.labels.labelled import Labelled, Level
from likecal.problem.labels.links import Axis, Link
from likecal.problem.labels.order import doubt_of_position
from likecal.problem.labels.over_time import interpolation, steps_between, sums_over_time
from likecal.problem.labels.parts import parts_of
from likecal.problem.labels.periods import DAY, MMWR_WEEKS, WEEK, as_weeks
from likecal.problem.labels.sources import source_of
from likecal.problem.labels.times import times_of

ALIGNMENTS = "match", "interpolate", "sum"
MOST_BANDS = 1_000_000  # the data's times the output's


@dataclass(frozen=True)
class Cells:
    """What a target wants of an output."""

    labels: Texts | None
    needed: tuple[bool, ...]
    align: str = "match"
    adds: bool | None = None  # whether age bands add up. If None, only when `align` says so
    flows: bool = False  # whether they are events, which are usually totals over an interval
    heading: str = ""  # of the labels
    meaning: str = ""  # what that says they are
    unnamed: bool = False  # whether they are an index that has no name


@dataclass(frozen=True, eq=False)
class Aligned:
    values: Array  # (R, K), or as they came if they go by position
    remarks: Texts = ()  # what the user should know of how they were read
    joined: bool = False  # whether age bands were added up
    source: Callable[[int], str] | None = None  # of a cell, in words, unless they go by position


def aligned(data: Labelled, cells: Cells) -> Aligned:
    """By label if the labels match; otherwise by position, if the lengths do."""
    if cells.labels is None:
        return _unlabelled(data, len(cells.needed))
    if len(set(cells.labels)) < len(cells.labels):
        return _by_position(data, cells)
    size, shape = len(cells.labels), data.values.shape
    fits = cells.align == "match" and (shape[-1] == size and len(shape) < 3)
    complaint = None
    for counters in (False, True)[: 1 if fits else 2]:
        try:
            if found := by_label(data, cells, counters):
                return found
        except OutputError as error:
            complaint = complaint or error
    if cells.align == "match" and (fits or (size == 1 and len(shape) == 1)):
        return _by_position(data, cells)
    if complaint:
        raise complaint
    if all(level.counter for level in data.levels) and shape[-1] == size:
        return by_position(data.values, cells)
    raise OutputError(
        f"its labels, {_labels_of(data)}, do not include the data's, {shown(cells.labels)}. "
        + _mend(cells.labels, cells)
    )


def by_position(values: Array, cells: Cells) -> Aligned:
    """An output that has no labels."""
    doubt = doubt_of_position(cells.labels, cells.unnamed) if cells.labels else ""
    return Aligned(values, (doubt,) if doubt else ())


def _mend(labels: Texts, cells: Cells) -> str:
    every = "Return every cell, with 0 for an empty one"
    if cells.align == "match":
        return f'{every}. For a series at other times than the data, give the target align="interpolate" or "sum"'
    if times_of(labels, cells.meaning):
        return "Label the output by its times, as in 2020-01-08"
    if all(WEEK.fullmatch(key) for key in as_weeks(key_readings(labels)[0], said=False)):
        return f"One of those weeks is not in its year, which may be so if they are MMWR's. {how_to_say(MMWR_WEEKS)}"
    return f"{every}; or write both as times, such as 2020-01-08, 2020-W09 or 2019-04-01/2020-03-31, or as age bands"


def by_label(data: Labelled, cells: Cells, counters: bool = True) -> Aligned | None:
    """From the first levels that have the labels. An index that nobody set is tried only with `counters`."""
    assert cells.labels is not None
    levels = [level for level in reversed(data.levels) if counters or not level.counter]
    levels.sort(key=lambda level: level.replicates)
    levels = [level for level in levels if level.row_numbers or not level.replicates or len(levels) == 1]
    complaint = None
    for parts in _splits(cells.labels, cells.needed):
        for chosen in permutations(levels, len(parts)):
            try:
                if found := _through(data, cells, parts, chosen):
                    return found
            except OutputError as error:
                complaint = complaint or error
    if complaint:
        raise complaint
    return None


@dataclass(frozen=True, eq=False)
class _Part:
    """One part of a target's labels, such as the ages in "0-4, 2010"."""

    labels: Texts  # distinct
    needed: tuple[bool, ...]
    codes: Array  # each cell's place among them


@lru_cache(64)
def _splits(labels: Texts, needed: tuple[bool, ...]) -> list[list[_Part]]:
    splits = [[_Part(labels, needed, np.arange(len(labels)))]]
    for split in parts_of(labels):
        columns = [np.unique(column, return_inverse=True) for column in split]
        splits.append([_Part(tuple(t.tolist()), tuple(np.bincount(at, needed) > 0), at) for t, at in columns])
    return splits


def _through(data: Labelled, cells: Cells, parts: Sequence[_Part], chosen: Sequence[Level]) -> Aligned | None:
    links = []
    adds = None if chosen[0].counter and len(cells.needed) == 1 else cells.adds  # those are likelier to be replicates
    for part, level in zip(parts, chosen, strict=True):
        wanted = replace(cells, labels=part.labels, needed=part.needed, adds=adds)
        if (link := _link(wanted, level.labels, level.name)) is None:
            return None
        links.append(link)
    table, remark = _table(data, chosen)
    for axis, weights in enumerate((link.weights for link in links), 1):
        moved = np.moveaxis(table, axis, 0)
        rows = np.where(np.diff(weights.indptr)[:, None] > 0, weights @ moved.reshape(len(moved), -1), np.nan)
        table = np.moveaxis(rows.reshape(-1, *moved.shape[1:]), 0, axis)
    if chosen[0].counter and len(cells.needed) == 1 and cells.align == "match" and data.values.size > 1:
        remark = f"row {parts[0].labels[0]} was picked from a Series with no index. For replicates, use an array"
    if cells.flows and cells.align == "match" and len(parts) == 1:
        remark = remark or _skipping(parts[0].labels, chosen[0].labels, cells.meaning)
    cell = np.ravel_multi_index([part.codes for part in parts], table.shape[1:])
    return Aligned(
        values=table.reshape(len(table), -1)[:, cell],
        remarks=tuple(filter(None, [remark, *(text for link in links for text in link.remarks)])),
        joined=any(link.joined for link in links),
        source=partial(_source, links, parts, chosen),
    )


def _source(links: Sequence[Link], parts: Sequence[_Part], chosen: Sequence[Level], cell: int) -> str:
    each = zip(links, parts, chosen, strict=True)
    return " by ".join(source_of(link, part.codes[cell], level.labels) for link, part, level in each)


@lru_cache(64)
def _skipping(wanted: Texts, given: Texts, meaning: str) -> str:
    """A week's cases, held against those of its last day, can fit well at quite the wrong inputs."""
    if (steps := steps_between(wanted, given, meaning)) < 2:
        return ""
    return (
        f"the output has about {steps} steps from each of the data's labels to the next, and only one of them is "
        'used. If the data are totals over those steps, such as weekly cases, give the target align="sum". If each is '
        'of one step alone, align="interpolate" says so'
    )


@lru_cache(64)
def _link(cells: Cells, labels: Texts, heading: str) -> Link | None:
    """From one axis of the output to one part of the data's labels."""
    wanted = Axis(labels=cells.labels or (), meaning=cells.meaning)
    given = Axis(labels=labels, meaning=meaning_of(heading, labels))
    over_time = {"sum": sums_over_time, "interpolate": interpolation}.get(cells.align)
    link = over_time(wanted, np.array(cells.needed), given) if over_time else None
    link = link or _picks(wanted, cells.needed, given) or _bands(cells, labels)
    return link and replace(link, remarks=(*link.remarks, *_doubts_of_headings(cells, labels, heading)))


def _picks(wanted: Axis, needed: tuple[bool, ...], given: Axis) -> Link | None:
    if not (where := places(wanted.labels, needed, given.labels, wanted.meaning, given.meaning)):
        return None
    rows = np.flatnonzero(np.array(where) >= 0)
    shape = len(wanted.labels), len(given.labels)
    return Link(weights=sparse.csr_array((np.ones(len(rows)), (rows, np.array(where)[rows])), shape))


def _bands(cells: Cells, given: Texts) -> Link | None:
    wanted = cells.labels or ()
    if len(wanted) * len(given) > MOST_BANDS or not (link := sums_over_bands(wanted, np.array(cells.needed), given)):
        return None
    if link.joined and cells.adds is False:
        raise OutputError("proportions and rates do not add up over age bands. Return a pair (counts, denominators)")
    if link.joined and not cells.adds and cells.align != "sum":
        raise OutputError(f'its bands, {shown(given)}, are finer than the data\'s. If they add up, give align="sum"')
    return link


def _doubts_of_headings(cells: Cells, given: Texts, heading: str) -> Iterator[str]:
    keys = key_readings(given)[0]
    if (doubt := doubt_of_weeks(cells.heading, cells.meaning)) and all(DAY.fullmatch(key) for key in keys):
        yield doubt
    ours, theirs = unit_of(cells.heading), unit_of(heading)
    if ours and theirs and ours != theirs and all(as_number(key) is not None for key in (*keys, *(cells.labels or ()))):
        yield (
            f"the data are numbered by {cells.heading!r} and the output by {heading!r}, but each number was taken to "
            "be the same time in both. Number both in one unit, or use dates"
        )


def _table(data: Labelled, chosen: Sequence[Level]) -> tuple[Array, str]:
    """(replicates, *chosen levels). The other levels tell replicates apart, unless they only restate the cell."""
    sizes = [len(level.labels) for level in chosen]
    cell = np.ravel_multi_index([level.codes for level in chosen], sizes)
    distinct, remark = len(np.unique(cell)), ""
    others = [level for level in data.levels if level not in chosen]
    others = [level for level in others if len(np.unique(cell * len(level.labels) + level.codes)) > distinct]
    marked = [level for level in others if level.replicates]
    rows = _rows(marked, len(cell))
    if len(np.unique(rows * np.prod(sizes) + cell)) < len(cell):
        other = next((level for level in others if level not in marked), None)
        what = f"for each of {other.name} {shown(other.labels)}".replace("  ", " ") if other else "more than once"
        remark = f"it has each cell {what}. Add them up or choose one; or if they are replicates, name them 'replicate'"
        if not (data.values.ndim == len(data.levels) == 2 and other is data.levels[0]):
            raise OutputError(remark)
        rows, remark = _rows(others, len(cell)), f"its rows were read as replicates: {remark}"
    table = np.full((rows.max() + 1, np.prod(sizes)), np.nan)
    table[rows, cell] = data.values.ravel()
    return table.reshape(-1, *sizes), remark


def _rows(levels: Sequence[Level], size: int) -> Array:
    codes = np.array([np.zeros(size, int), *(level.codes for level in levels)])
    return np.unique(np.ravel_multi_index(tuple(codes), tuple(codes.max(1) + 1)), return_inverse=True)[1]


def _labels_of(data: Labelled) -> str:
    return " by ".join(shown(level.labels) for level in data.levels)


def _by_position(data: Labelled, cells: Cells) -> Aligned:
    labels = cells.labels or ()
    given = data.last_labels
    replicates = len(labels) == 1 and data.values.ndim == 1 and len(given) > 1
    unset = replicates and data.levels[-1].replicates and not data.levels[-1].row_numbers
    if data.levels[-1].counter:
        return by_position(data.values, cells)
    if unset or same_labels(tuple(dict.fromkeys(given)) if replicates else given, labels):
        return Aligned(data.values)
    how = "its values were read as replicates" if replicates else "its cells were matched by position"
    remark = (
        f"the output's labels, {shown(given)}, are not the data's, {shown(labels)}, so {how}. If that is right, give "
        "both the same labels, or return a plain array"
    )
    return Aligned(data.values, (remark,))


def _unlabelled(data: Labelled, size: int) -> Aligned:
    if data.values.ndim == 2 and data.values.shape[0] == size > 1:
        named = [level.replicates and not level.row_numbers for level in (data.levels[0], data.levels[-1])]
        if data.values.shape[1] == 1 or named == [False, True]:
            return Aligned(data.values.T)
    given, level = data.last_labels, data.levels[-1]
    if size == 1 and data.values.ndim == 1 and not level.replicates and len(np.unique(data.values)) > 1:
        advice = "To pick one, give the target its label, as in labels=[...]"
        return Aligned(data.values, (f"the values for {shown(given)} were read as replicates of one number. {advice}",))
    if given != positional(size) and sorted(given) == sorted(positional(size)):
        advice = "Give the target labels, or return a plain array"
        return Aligned(data.values, (f"the output's cells, {shown(given)}, were matched by position. {advice}",))
    return Aligned(data.values)


def has_cells(data: Labelled, cells: Cells) -> bool:
    """Whether the output's labels give every cell that is needed."""
    with suppress(OutputError):
        return cells.labels is not None and by_label(data, cells) is not None
    return False
