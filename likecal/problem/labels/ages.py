"""Single ages or fine age bands, joined into the data's bands."""

import re

import numpy as np
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.labels.keys import Texts, as_number, shown
from likecal.problem.suppressed import count_range

WORDS = re.compile(r"\b(ages?d?|old)\b|(?<![a-z])(years?|yrs?|y)\b")
AND_OVER = re.compile(r"(and|or|&) (over|older|above)|plus")
BRACKETS = re.compile(r"[\[(]\s*([\d.]+)\s*,\s*([\d.]+|inf)\s*[\])]")


def sums_over_bands(wanted: Texts, needed: Array, given: Texts) -> sparse.csr_array | None:
    """Weights (wanted, given) of 1 where an output's band lies in one of the data's. None unless those are bands."""
    if all(as_number(text) is not None for text in wanted) or (coarse := _bands(wanted, lone=1.0)) is None:
        return None
    if (fine := _bands(given, lone=np.nan)) is None:
        return None
    low, high = coarse[:, :1], coarse[:, 1:]
    within = (fine[:, 0] >= low) & (fine[:, 1] <= high)
    across = (fine[:, 0] < high) & (fine[:, 1] > low) & ~within
    covered = np.where(within, np.minimum(fine[:, 1], fine[:, 0].max() + 1e6) - fine[:, 0], 0).sum(1)
    end = np.where(np.isinf(high[:, 0]), np.minimum(fine[:, 1].max(), fine[:, 0].max() + 1e6), high[:, 0])
    whole = within.any(1) & ~across.any(1) & np.isclose(covered, end - low[:, 0], rtol=1e-12)
    for cell in np.flatnonzero(needed & ~whole)[:1]:
        raise OutputError(f"its bands, {shown(given)}, do not add up to the data's band {wanted[cell]!r}")
    return sparse.csr_array(1.0 * (within & whole[:, None]))


def _bands(texts: Texts, lone: float) -> Array | None:
    """Rows of [from, to). "0-4" ends at 5, unless another band starts at 4.

    One age is a band as wide as `lone`, or if that is NaN, one that reaches the next.
    """
    rows = []
    for text in texts:
        text = AND_OVER.sub("+", WORDS.sub("", text.casefold())).strip()
        if bounds := BRACKETS.fullmatch(text):
            rows.append([as_number(bounds[1]), as_number(bounds[2]), False])
        elif (age := as_number(text)) is not None:
            rows.append([age, age + lone, False])
        elif (within := count_range(text)) and within.low <= within.high:
            rows.append([within.low, within.high + 1, text[0].isdecimal() and within.high > within.low])
        else:
            return None
    low, high, inclusive = np.array(rows, float).T
    if not np.isfinite(low).all():
        return None
    high = high - inclusive * np.isin(high - 1, low)[inclusive > 0].any()
    starts = np.unique(low)
    following = np.r_[starts[1:], starts[-1] + (np.diff(starts)[-1] if len(starts) > 1 else 1)]
    return np.column_stack([low, np.where(np.isnan(high), following[np.searchsorted(starts, low)], high)])
