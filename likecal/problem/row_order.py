"""An order for a target's cells that does not depend on the order of the rows in the user's file."""

import re

import numpy as np

from likecal.arrays import Array
from likecal.problem.labels.keys import JOIN
from likecal.problem.labels.times import Times, times_of
from likecal.problem.target import Target


def sorted_rows(target: Target) -> Array:
    """By time, or else by label. Cells with no labels, or whose likelihood depends on their order, stay as they are."""
    if not (target.labelled and target.can_reorder):
        return np.arange(len(target.labels))
    series, times = series_and_times(target)
    return np.lexsort((series, times.ends)) if times else _by_label(target)


def series_and_times(target: Target) -> tuple[Array, Times | None]:
    """Labels such as "north, 2024-01-07" make a series for each place. A date is preferred, and then the last part."""
    labels = target.labels
    one = np.zeros(len(labels), int)
    if not target.labelled or len(labels) == 1:
        return one, None
    if times := times_of(labels, target.cells.meaning):
        return one, times
    parts = [label.split(JOIN) for label in labels]
    place = time_part(parts)
    return (place is not None and _split_at(parts, place)) or (one, None)


def time_part(parts: list[list[str]]) -> int | None:
    """Which part of such labels is the time."""
    if len({len(each) for each in parts}) > 1 or len(parts[0]) == 1:
        return None
    dated = {place: split[1].dated for place in reversed(range(len(parts[0]))) if (split := _split_at(parts, place))}
    return max(dated, key=dated.__getitem__, default=None)


def _split_at(parts: list[list[str]], place: int) -> tuple[Array, Times] | None:
    texts, which = np.unique([each[place] for each in parts], return_inverse=True)
    times = times_of(tuple(texts.tolist()))
    if not times:
        return None
    series = np.unique([JOIN.join(each[:place] + each[place + 1 :]) for each in parts], return_inverse=True)[1]
    return series, Times(ends=times.ends[which], dated=times.dated)


def _by_label(target: Target) -> Array:
    """By the numbers in the labels, as for age bands, and then by their text."""

    def key(row: int) -> tuple[list[float], str]:
        return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", target.labels[row])], target.labels[row]

    return np.array(sorted(range(len(target.labels)), key=key))
