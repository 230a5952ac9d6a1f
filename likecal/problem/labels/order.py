"""Labels that have an order of their own: times, numbers and age bands."""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.problem.dates import YEARS, month_named
from likecal.problem.labels.ages import bands_of
from likecal.problem.labels.keys import Texts, as_number, positional, shown
from likecal.problem.labels.times import times_of


class InCellOrder(list[Any]):
    """Values that likecal has itself put in the order of a target's cells."""


@lru_cache(64)
def doubt_of_position(labels: Texts, unnamed: bool) -> str:
    """A model's array runs from early to late and from young to old, and a table need not.

    The numbers of an `unnamed` index may be no more than the rows of a table that was sorted.
    """
    if not _out_of_order(labels, unnamed):
        return ""
    return (
        f"the output has no labels, so it goes by position, but the data's, {shown(labels)}, are not in rising order. "
        "Sort the data, or give the output labels"
    )


def _out_of_order(labels: Texts, unnamed: bool) -> bool:
    if (times := times_of(labels)) is None:
        bands = bands_of(labels) if any(as_number(label) is None for label in labels) else None
        return bands is not None and len(set(labels)) == len(labels) and bool((np.diff(bands[:, 0]) < 0).any())
    falls = np.diff(times.ends) < 0
    years = ((times.ends >= YEARS[0]) & (times.ends < YEARS[1])).all()
    if times.dated or years:
        return bool(falls.any())
    if sorted(labels) == sorted(positional(len(labels))):
        return not unnamed and bool(falls.any())
    return not unnamed and len(falls) > 1 and bool(falls.all())  # other numbers may be codes, in any order


def is_sequence(labels: Texts) -> bool:
    """Whether each label is one more time or age band, so that none of them stands for all the rest."""
    if (times := times_of(labels)) and times.dated:
        return times.starts is None or _are_apart(np.column_stack([times.starts, times.ends]))
    if not times and (bands := bands_of(labels)) is not None:
        return _are_apart(bands)
    if all(map(month_named, labels)):
        return True
    if len({re.sub(r"\d+", "0", label) for label in labels}) > 1 or not re.search(r"\d", labels[0]):
        return False
    steps = np.diff([float(re.findall(r"\d+", label[:100] + " 0")[0]) for label in labels])  # as in "week 3"
    return bool(steps[0] and (steps == steps[0]).all())


def _are_apart(spans: Array) -> bool:
    low, high = spans[np.argsort(spans[:, 0])].T
    return bool((low[1:] >= high[:-1]).all())
