"""A labelled output, put in the order of a target's cells."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.labels.ages import sums_over_bands
from likecal.problem.labels.keys import PARTS, Texts, places, positional, same_labels, shown
from likecal.problem.labels.labelled import Labelled, Level
from likecal.problem.labels.times import interpolation, steps_between, sums_over_time

ALIGNMENTS = "match", "interpolate", "sum"
MOST_PARTS = 4  # of a label, beyond which it is matched whole
MOST_BANDS = 1_000_000  # the data's times the output's


@dataclass(frozen=True)
class Cells:
    """What a target wants of an output."""

    labels: Texts | None
    needed: tuple[bool, ...]
    align: str = "match"
    adds: bool | None = None  # whether age bands add up. If None, only when `align` says so
    flows: bool = False  # whether they are events, which are usually totals over an interval


@dataclass(frozen=True, eq=False)
class Aligned:
    values: Array  # (R, K), or as they came if they go by position
    remark: str = ""  # what the user should know of how they were read
    joined: bool = False  # whether age bands were added up


def aligned(data: Labelled, cells: Cells) -> Aligned:
    """By label if the labels match; otherwise by position, if the lengths do."""
    if cells.labels is None:
        return _unlabelled(data, len(cells.needed))
    if len(set(cells.labels)) < len(cells.labels):
        return _by_position(data, cells.labels)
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
        return _by_position(data, cells.labels)
    if complaint:
        raise complaint
    if all(level.counter for level in data.levels) and shape[-1] == size:
        return Aligned(data.values)
    raise OutputError(
        f"its labels, {_labels_of(data)}, do not include the data's, {shown(cells.labels)}. Return every cell, with 0 "
        'for an empty one. For a series at other times than the data, give the target align="interpolate" or "sum"'
    )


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
    pieces = [PARTS.split(label) for label in labels]
    if len({len(piece) for piece in pieces}) == 1 and 1 < len(pieces[0]) <= MOST_PARTS:
        columns = [np.unique(column, return_inverse=True) for column in zip(*pieces, strict=True)]
        splits.append([_Part(tuple(t.tolist()), tuple(np.bincount(at, needed) > 0), at) for t, at in columns])
    return splits


def _through(data: Labelled, cells: Cells, parts: Sequence[_Part], chosen: Sequence[Level]) -> Aligned | None:
    maps = []
    for part, level in zip(parts, chosen, strict=True):
        adds = None if level.counter and len(cells.needed) == 1 else cells.adds  # those are likelier to be replicates
        if (found := _map(Cells(part.labels, part.needed, cells.align, adds), level.labels)) is None:
            return None
        maps.append(found)
    table, remark = _table(data, chosen)
    for axis, (weights, _) in enumerate(maps, 1):
        moved = np.moveaxis(table, axis, 0)
        rows = np.where(np.diff(weights.indptr)[:, None] > 0, weights @ moved.reshape(len(moved), -1), np.nan)
        table = np.moveaxis(rows.reshape(-1, *moved.shape[1:]), 0, axis)
    if chosen[0].counter and len(cells.needed) == 1 and cells.align == "match" and data.values.size > 1:
        remark = f"row {parts[0].labels[0]} was picked from a Series with no index. For replicates, use an array"
    if cells.flows and cells.align == "match" and len(parts) == 1:
        remark = remark or _skipping(parts[0].labels, chosen[0].labels)
    cell = np.ravel_multi_index([part.codes for part in parts], table.shape[1:])
    return Aligned(table.reshape(len(table), -1)[:, cell], remark, any(joined for _, joined in maps))


@lru_cache(64)
def _skipping(wanted: Texts, given: Texts) -> str:
    """A week's cases, held against those of its last day, can fit well at quite the wrong inputs."""
    if (steps := steps_between(wanted, given)) < 2:
        return ""
    return (
        f"the output has about {steps} steps from each of the data's labels to the next, and only one of them is "
        'used. If the data are totals over those steps, such as weekly cases, give the target align="sum". If each is '
        'of one step alone, align="interpolate" says so'
    )


@lru_cache(64)
def _map(cells: Cells, given: Texts) -> tuple[sparse.csr_array, bool] | None:
    """Weights (wanted, given), and whether they add up age bands."""
    wanted, needed = cells.labels or (), np.array(cells.needed)
    over_time = {"sum": sums_over_time, "interpolate": interpolation}.get(cells.align)
    if over_time and (weights := over_time(wanted, needed, given)) is not None:
        return weights, False
    if where := places(wanted, cells.needed, given):
        rows = np.flatnonzero(np.array(where) >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, np.array(where)[rows])), (len(wanted), len(given))), False
    if len(wanted) * len(given) > MOST_BANDS or (weights := sums_over_bands(wanted, needed, given)) is None:
        return None
    joined = bool(np.diff(weights.indptr).max() > 1)
    if joined and cells.adds is False:
        raise OutputError("proportions and rates do not add up over age bands. Return a pair (counts, denominators)")
    if joined and not cells.adds and cells.align != "sum":
        raise OutputError(f'its bands, {shown(given)}, are finer than the data\'s. If they add up, give align="sum"')
    return weights, joined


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


def _by_position(data: Labelled, labels: Texts) -> Aligned:
    given = data.last_labels
    replicates = len(labels) == 1 and data.values.ndim == 1 and len(given) > 1
    unset = data.levels[-1].counter or (replicates and data.levels[-1].replicates and not data.levels[-1].row_numbers)
    if unset or same_labels(tuple(dict.fromkeys(given)) if replicates else given, labels):
        return Aligned(data.values)
    how = "its values were read as replicates" if replicates else "its cells were matched by position"
    return Aligned(
        data.values,
        f"the output's labels, {shown(given)}, are not the data's, {shown(labels)}, so {how}. If that is right, give "
        "both the same labels, or return a plain array",
    )


def _unlabelled(data: Labelled, size: int) -> Aligned:
    if data.values.ndim == 2 and data.values.shape[0] == size > 1:
        named = [level.replicates and not level.row_numbers for level in (data.levels[0], data.levels[-1])]
        if data.values.shape[1] == 1 or named == [False, True]:
            return Aligned(data.values.T)
    given, level = data.last_labels, data.levels[-1]
    if size == 1 and data.values.ndim == 1 and not level.replicates and len(np.unique(data.values)) > 1:
        advice = "To pick one, give the target its label, as in labels=[...]"
        return Aligned(data.values, f"the values for {shown(given)} were read as replicates of one number. {advice}")
    if given != positional(size) and sorted(given) == sorted(positional(size)):
        advice = "Give the target labels, or return a plain array"
        return Aligned(data.values, f"the output's cells, {shown(given)}, were matched by position. {advice}")
    return Aligned(data.values)


def has_cells(data: Labelled, cells: Cells) -> bool:
    """Whether the output's labels give every cell that is needed."""
    with suppress(OutputError):
        return cells.labels is not None and by_label(data, cells) is not None
    return False
