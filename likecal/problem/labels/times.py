"""Labels as times on one axis. Dates are counted with `datetime`, since pandas 2 has none before 1677."""

from calendar import monthrange
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from likecal.arrays import Array
from likecal.problem.labels.keys import Texts, as_number, key_readings
from likecal.problem.labels.periods import DAY, ISO_WEEKS, MMWR_WEEKS, are_seasons, as_weeks, days_of

EPOCH = datetime(2000, 1, 1)


@dataclass(frozen=True)
class Times:
    """Numbers as they are, and dates in days. A period, such as a month, runs from after its start to its end."""

    ends: Array
    starts: Array | None = None
    dated: bool = False

    @property
    def points(self) -> Array:
        return self.ends if self.starts is None else (self.starts + 1 + self.ends) / 2

    def as_last(self, lone: float) -> "Times":
        """Periods that end at these times. The first is as long as the second, and a `lone` one starts there."""
        if self.starts is not None:
            return self
        times = np.sort(self.ends)
        edges = np.r_[beyond(times[0], times[1], self.dated) if len(times) > 1 else lone, times]
        return Times(ends=self.ends, starts=edges[np.searchsorted(times, self.ends)], dated=self.dated)

    def as_first(self, lone: float) -> "Times":
        """Periods that begin at these times. The last is as long as the one before, and a `lone` one ends there."""
        if self.starts is not None:
            return self
        times = np.sort(self.ends)
        shift = 1.0 if self.dated else 0.0  # a day runs from after the day before
        last = beyond(times[-1], times[-2], self.dated) - shift if len(times) > 1 else lone
        edges = np.r_[times[1:] - shift, last]
        return Times(ends=edges[np.searchsorted(times, self.ends)], starts=self.ends - shift, dated=self.dated)


def times_of(labels: Texts, meaning: str = "") -> Times | None:
    """None unless the labels are distinct times that can be read in only one way."""
    keys, *others = key_readings(labels)
    return None if others else times_of_keys(keys, meaning)


def times_of_keys(keys: Texts, meaning: str) -> Times | None:
    if len(set(keys)) < len(keys) or are_seasons(keys):
        return None
    numbers = np.array([as_number(key) for key in keys], float)
    if np.isfinite(numbers).all():
        return Times(ends=numbers)
    with suppress(ValueError, OverflowError):
        if all(DAY.fullmatch(key) for key in keys):
            return Times(ends=np.array([_day(datetime.fromisoformat(key)) for key in keys]), dated=True)
        periods = as_weeks(keys, said=meaning in (ISO_WEEKS, MMWR_WEEKS))
        firsts, lasts = zip(*(days_of(key, meaning) for key in periods), strict=True)
        return Times(ends=_days(lasts), starts=_days(firsts) - 1, dated=True)
    return None


def dated_years(years: Array, whole_periods: bool) -> Times:
    """Whole years may be calendar years. Otherwise 2010 is 1 January, and 2010.5 the middle of that year."""
    whole = np.floor(years).astype(int)
    opens = _days(date(year, 1, 1) for year in whole)
    closes = _days(date(year + 1, 1, 1) for year in whole)
    if whole_periods and (whole == years).all():
        return Times(ends=closes - 1, starts=opens - 1, dated=True)
    return Times(ends=opens + (years - whole) * (closes - opens), dated=True)


def moment(day: float) -> datetime:
    return EPOCH + timedelta(days=day)


def _day(when: datetime) -> float:
    return (when - EPOCH) / timedelta(days=1)


def _days(dates: Iterable[date]) -> Array:
    return np.array([one.toordinal() - EPOCH.toordinal() for one in dates], float)


def beyond(outer: float, inner: float, dated: bool) -> float:
    """The time one more step past `outer`, where months count as equal."""
    if dated:
        near, far = moment(outer), moment(inner)
        months = 12 * (near.year - far.year) + near.month - far.month
        year, month = divmod(12 * near.year + near.month - 1 + months, 12)
        month_ends = all((when + timedelta(1)).day == 1 for when in (near, far))
        if months and year > 0 and (month_ends or near.day == far.day):
            day = min(31 if month_ends else near.day, monthrange(year, month + 1)[1])
            return _day(near.replace(year=year, month=month + 1, day=day))
    return float(2 * outer - inner)
