"""Single ages or fine age bands, joined into the data's bands."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.cells.suppressed import count_range
from likecal.problem.labels.keys import Texts, as_number, shown
from likecal.problem.labels.links import Link

WORDS = re.compile(r"\b(ages?d?|old)\b|(?<![a-z])(years?|yrs?|y)\b")
AND_OVER = re.compile(r"(and|or|&) (over|older|above)|plus")
BRACKETS = re.compile(r"([\[(])\s*([\d.]+)\s*,\s*([\d.]+|inf)\s*([\])])")
OPEN_END = 1e6  # years that stand for "and over" where widths are added up
MEND = "If that is not meant, label each band with the age at which it starts and the next one does, as in [0, 5)"


class _Written(NamedTuple):
    low: float
    high: float  # NaN for a single age
    doubtful: bool = False  # whether `high` may be in the band or not, as the 4 of "0-4"


def sums_over_bands(wanted: Texts, needed: Array, given: Texts) -> Link | None:
    """Weights of 1 where an output's band lies in one of the data's. None unless those are bands."""
    if all(as_number(text) is not None for text in wanted) or (coarse := bands_of(wanted, lone=1.0)) is None:
        return None
    if (fine := bands_of(given, lone=np.nan)) is None:
        return None
    low, high = coarse[:, :1], coarse[:, 1:]
    within = (fine[:, 0] >= low) & (fine[:, 1] <= high)
    across = (fine[:, 0] < high) & (fine[:, 1] > low) & ~within
    top = fine[:, 0].max() + OPEN_END
    covered = np.where(within, np.minimum(fine[:, 1], top) - fine[:, 0], 0).sum(1)
    end = np.where(np.isinf(high[:, 0]), np.minimum(fine[:, 1].max(), top), high[:, 0])
    whole = within.any(1) & ~across.any(1) & np.isclose(covered, end - low[:, 0], rtol=1e-12)
    for cell in np.flatnonzero(needed & ~whole)[:1]:
        raise OutputError(f"its bands, {shown(given)}, do not add up to the data's band {wanted[cell]!r}")
    weights = sparse.csr_array(1.0 * (within & whole[:, None]))
    joined = bool(np.diff(weights.indptr).max() > 1)
    return Link(weights=weights, remarks=tuple(_doubts(wanted, coarse))[:1] if joined else (), joined=joined)


def bands_of(texts: Texts, lone: float = 1.0) -> Array | None:
    """Rows of [from, to). One age is a band as wide as `lone`, or if that is NaN, one that reaches the next."""
    if (written := _all_written(texts)) is None:
        return None
    low, high, _ = written.T
    shared, apart = _joins(written)
    telling = shared & ~_before_one_to_four(written)
    included = apart | ((written[:, 2] > 0) & ~shared & (apart.any() or not telling.any()))
    high = np.where(np.isnan(high), low + lone, high + included)
    starts = np.unique(low)
    following = np.r_[starts[1:], starts[-1] + (np.diff(starts)[-1] if len(starts) > 1 else 1)]
    return np.column_stack([low, np.where(np.isnan(high), following[np.searchsorted(starts, low)], high)])


def _joins(written: Array) -> tuple[Array, Array]:
    """Which bands end at the next one's start, as "0-5" before "5-9", and which a year short of it, as "0-4"."""
    low, high, doubtful = written.T
    shared = (doubtful > 0) & np.isin(high, low)
    return shared, (doubtful > 0) & np.isin(high + 1, low) & ~shared


def _before_one_to_four(written: Array) -> Array:
    """Life tables write infants as "0-1", whatever they do with the other bands."""
    low, high, _ = written.T
    return (low == 0) & (high == 1) & ((low == 1) & (high > 2)).any()


def _all_written(texts: Texts) -> Array | None:
    rows = []
    for text in texts:
        if (row := _written(text)) is None or not np.isfinite(row.low):
            return None
        rows.append(row)
    return np.array(rows, float)


def _written(text: str) -> _Written | None:
    text = re.sub(r"(?<=\d)_(?=\d)", "-", text.casefold()).replace("_", " ")
    text = AND_OVER.sub("+", WORDS.sub("", text)).strip()
    if bounds := BRACKETS.fullmatch(text):
        low, high = np.array([as_number(bounds[2]), as_number(bounds[3])], float)
        return _Written(low=low, high=high, doubtful=bounds[1] + bounds[4] == "[]" and high.is_integer())
    if (age := as_number(text)) is not None:
        return _Written(low=age, high=np.nan)
    if not (within := count_range(text)) or within.low > within.high:
        return None
    doubtful = text[0].isdecimal() and within.low < within.high < np.inf
    return _Written(low=within.low, high=within.high + (not doubtful), doubtful=doubtful)


def _doubts(texts: Texts, bands: Array) -> Iterator[str]:
    """Bands that do not tile. Data may skip ages or nest their bands, but not by a single year."""
    written = _all_written(texts)
    assert written is not None
    shared, apart = _joins(written)
    mixed = shared & ~_before_one_to_four(written) & apart.any()
    right_closed = np.array([bool(re.fullmatch(r"\(.*\d\s*\]", text)) for text in texts])
    for cell in np.flatnonzero(mixed | right_closed):
        yield f"the band {texts[cell]!r} was read as from {bands[cell, 0]:g} to under {bands[cell, 1]:g}. {MEND}"
    low, high = bands.T
    for end in high[np.isin(high + 1, low) & (high - low > 1)]:
        if not ((low <= end) & (end < high)).any():
            yield f"age {end:g} is in none of the bands {shown(texts)}. {MEND}"
    for end in high[np.isin(high - 1, low)]:
        holding = (low <= end - 1) & (end - 1 < high)
        if holding.sum() > 1 and (high[holding] > end).any() and not np.isin(end, low):
            yield f"age {end - 1:g} is in two of the bands {shown(texts)}. {MEND}"
