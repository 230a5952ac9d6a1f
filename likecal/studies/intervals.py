"""A column of estimates with their intervals, such as 3.0 [1.2 - 7.5], of which a target reads only the bounds."""

import numpy as np

from likecal.errors import LikecalError
from likecal.tables.grids import caution
from likecal.tables.table import Table

OFF_CENTRE = 0.4  # standard deviations, which is a tenth of the interval and more than rounding usually explains


def check_centres(table: Table, column: str, logarithmic: bool) -> None:
    """Warn if an estimate is not where the target will put it: midway between its bounds, or between their logs."""
    try:
        estimates = table.numbers(column)
    except LikecalError:  # the cells are bare intervals
        return
    numbers = np.array([estimates, *table.intervals(column)])
    with np.errstate(all="ignore"):
        plain = _off_centre(numbers)
        logged = _off_centre(np.log(numbers))
    for row in np.flatnonzero((logged if logarithmic else plain) > OFF_CENTRE)[:1]:
        other = "normal" if logarithmic else "lognormal"
        fits = (plain if logarithmic else logged)[row] <= OFF_CENTRE
        centre = np.sqrt(numbers[1:, row].prod()) if logarithmic else numbers[1:, row].mean()
        mend = f'Use likelihood = "{other}"' if fits else "Give the counts behind it, or `observed` and `sd`"
        caution(table.about(row, column, f"is read as centred on {centre:.3g}, which its estimate is not. {mend}"))


def _off_centre(numbers: np.ndarray) -> np.ndarray:
    estimate, low, high = numbers
    return np.abs(estimate - (low + high) / 2) / ((high - low) / 4)
