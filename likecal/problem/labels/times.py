"""A simulated time series at the data's times: its value at each, or its sum over the interval up to each."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.labels.keys import DAY, Texts, as_number, as_periods, key_readings, shown

YEARS = 1700, 2300  # the numbers that are years when the other side has dates
SLACK = 1e-6  # of the output's shortest step, for times that differ by rounding
EPOCH = pd.Timestamp("2000-01-01")


@dataclass(frozen=True)
class Times:
    """Numbers as they are, and dates in days. A period, such as a month, runs from after its start to its end."""

    ends: Array
    starts: Array | None = None
    dated: bool = False

    @property
    def points(self) -> Array:
        return self.ends if self.starts is None else (self.starts + 1 + self.ends) / 2

    def intervals(self, unbounded: float) -> tuple[Array, Array]:
        """Each starts at the time before it. The first is as long as the second, and a lone one starts `unbounded`."""
        if self.starts is not None:
            return self.starts, self.ends
        order = np.argsort(self.ends)
        ends, starts = self.ends[order], np.empty(len(order))
        starts[order] = np.r_[_before(ends, self.dated) if len(ends) > 1 else unbounded, ends[:-1]]
        return starts, self.ends


def interpolation(wanted: Texts, needed: Array, given: Texts) -> sparse.csr_array | None:
    """Weights (wanted, given) for straight lines between the output's times. None if the labels are not times."""
    if not (both := _on_one_axis(wanted, given, summing=False)):
        return None
    at, order = both[0].points, np.argsort(both[1].points)
    grid = both[1].points[order]
    slack = SLACK * np.diff(grid).min(initial=1)
    inside = (at >= grid[0] - slack) & (at <= grid[-1] + slack)
    _refuse_beyond(wanted, needed & ~inside, given)
    place, rows = np.round(np.interp(at, grid, np.arange(len(grid))), 9)[inside], np.flatnonzero(inside)
    below, share = np.floor(place).astype(int), place % 1
    columns = order[np.r_[below, np.minimum(below + 1, len(grid) - 1)]]
    return _weights(np.r_[1 - share, share], np.r_[rows, rows], columns, (len(wanted), len(given)))


def sums_over_time(wanted: Texts, needed: Array, given: Texts) -> sparse.csr_array | None:
    """Weights (wanted, given): the share of each simulated step that lies in each of the data's intervals.

    The first interval may start before the simulation does.
    """
    if not (both := _on_one_axis(wanted, given, summing=True)):
        return None
    opens, closes = both[1].intervals(both[1].ends[0] - 1)
    starts, ends = both[0].intervals(opens.min())
    order, slack = np.argsort(closes), SLACK * (closes - opens).min()
    opens, closes = opens[order], closes[order]
    begun = (starts >= opens[0] - slack) | ((ends == ends.min()) & (ends > opens[0] + slack))
    inside = begun & (ends <= closes[-1] + slack)
    _refuse_beyond(wanted, needed & ~inside, given)
    first, last = np.searchsorted(closes, starts + slack), np.searchsorted(opens, ends - slack)
    rows = np.repeat(np.flatnonzero(inside), np.maximum(last - first, 0)[inside])
    steps = first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    overlap = np.minimum(ends[rows], closes[steps]) - np.maximum(starts[rows], opens[steps])
    return _weights(np.round(overlap / (closes - opens)[steps], 9), rows, order[steps], (len(wanted), len(given)))


def steps_between(wanted: Texts, given: Texts) -> int:
    """How many of the output's steps a typical gap in the data spans. 0 unless both are series of times."""
    data, output = times_of(wanted), times_of(given)
    if data is None or output is None or data.dated != output.dated or min(len(wanted), len(given)) < 2:
        return 0
    gap, step = (np.median(np.diff(np.sort(times.ends))) for times in (data, output))
    return int(gap / step + SLACK)


def _weights(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    used = values > 0
    return sparse.csr_array((values[used], (rows[used], columns[used])), shape)


def _refuse_beyond(wanted: Texts, beyond: Array, given: Texts) -> None:
    for cell in np.flatnonzero(beyond)[:1]:
        raise OutputError(f"its times, {shown(given)}, do not cover cell {wanted[cell]!r}. Simulate for longer")


def _on_one_axis(wanted: Texts, given: Texts, summing: bool) -> tuple[Times, Times] | None:
    keys = [_sure_keys(texts) for texts in (wanted, given)]
    first, second = map(_times, keys)
    if first is None or second is None or any(len(set(side)) < len(side) for side in keys):
        return None
    if first.dated != second.dated:
        years = (second if first.dated else first).ends
        if not (YEARS[0] <= years.min() and years.max() < YEARS[1]):
            raise OutputError(f"its times, {shown(given)}, and the data's, {shown(wanted)}, must both be dates or not")
        first, second = (side if side.dated else _dated(side.ends, summing) for side in (first, second))
    if summing and first.starts is not None and all(key.endswith("-01") and DAY.fullmatch(key) for key in keys[1]):
        second = _times(next(as_periods(keys[1]))) or second  # months or years that are named by their first days
        second = second if second.dated else _dated(second.ends, summing)
    return first, second


def times_of(labels: Texts) -> Times | None:
    """None unless the labels are distinct times that can be read in only one way."""
    keys, *others = key_readings(labels)
    return None if others or len(set(keys)) < len(keys) else _times(keys)


def _sure_keys(texts: Texts) -> Texts:
    if len(each := key_readings(texts)) > 1:
        raise OutputError(f"the dates {shown(texts)} could have their days or their months first. Write 2020-01-08")
    return each[0]


def _times(keys: Texts) -> Times | None:
    numbers = np.array([as_number(key) for key in keys], float)
    if np.isfinite(numbers).all():
        return Times(numbers)
    if all(DAY.fullmatch(key) for key in keys):
        return Times(_days(pd.to_datetime(list(keys), format="ISO8601")), dated=True)
    with suppress(ValueError):
        firsts, lasts = zip(*map(_period, keys), strict=True)
        return Times(_days(pd.to_datetime(lasts)), _days(pd.to_datetime(firsts)) - 1, dated=True)
    return None


def _period(key: str) -> tuple[date, date]:
    """The first and last days of an ISO week, a month, a quarter, or a span such as 2020-01-06/2020-01-12."""
    if week := re.fullmatch(r"(\d{4})-w(\d\d)", key):
        monday = date.fromisocalendar(int(week[1]), int(week[2]), 1)
        return monday, monday + timedelta(6)
    if re.fullmatch(r"\d{4}(-\d\d|q\d)", key):
        period = pd.Period(key.upper())
        return period.start_time.date(), period.end_time.date()
    first, last = key.split("/")
    return date.fromisoformat(first), date.fromisoformat(last)


def _days(dates: pd.DatetimeIndex) -> Array:
    return np.asarray((dates - EPOCH) / pd.Timedelta(days=1))


def _dated(years: Array, summing: bool) -> Times:
    """Whole years are summed as calendar years. Otherwise 2010 is 1 January, and 2010.5 the middle of that year."""
    whole = np.floor(years).astype(int)
    opens, closes = (_days(pd.to_datetime([date(year, 1, 1) for year in whole + ahead])) for ahead in (0, 1))
    if summing and (whole == years).all():
        return Times(closes - 1, opens - 1, dated=True)
    return Times(opens + (years - whole) * (closes - opens), dated=True)


def _before(ends: Array, dated: bool) -> float:
    """The time before the first, where months count as equal."""
    if dated:
        first, second = (EPOCH + pd.Timedelta(days=end) for end in ends[:2])
        months = 12 * (second.year - first.year) + second.month - first.month
        if months and first.is_month_end and second.is_month_end:
            return (first - pd.offsets.MonthEnd(months) - EPOCH) / pd.Timedelta(days=1)
        if months and first.day == second.day:
            return (first - pd.DateOffset(months=months) - EPOCH) / pd.Timedelta(days=1)
    return float(2 * ends[0] - ends[1])
