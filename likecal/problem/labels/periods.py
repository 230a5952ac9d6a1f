"""Weeks, months and quarters: the days that each holds, and the one that a day is in."""

import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import date, timedelta

Texts = tuple[str, ...]
ISO_WEEKS, MMWR_WEEKS = "ISO weeks", "MMWR weeks"
DAY = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")
WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
YEAR_AND_NUMBER = re.compile(r"(\d{4})-(\d\d?)")  # a month, a week, or a season such as 2010-11
SERIAL = re.compile(r"\d{5}")  # a spreadsheet's count of days, from 1927 to 2173
SERIAL_ZERO = date(1899, 12, 30)


def are_seasons(keys: Texts) -> bool:
    """Whether each is a year and the next, as 2010-11 and 2011-12 are."""
    found = [YEAR_AND_NUMBER.fullmatch(key) for key in keys]
    return len(keys) > 1 and all(one and int(one[2]) == (int(one[1]) + 1) % 100 for one in found)


def as_weeks(keys: Texts, said: bool) -> Texts:
    """2021-05 as 2021-w05, if they are `said` to be weeks or one of them is past 12. All else stays as it is."""
    found = [one for key in keys if (one := YEAR_AND_NUMBER.fullmatch(key))]
    if len(found) < len(keys) or are_seasons(keys) or not (said or any(int(one[2]) > 12 for one in found)):
        return keys
    return tuple(f"{one[1]}-w{int(one[2]):02}" for one in found)


def as_days(keys: Texts) -> Texts:
    """A spreadsheet's serial numbers as dates. All else stays as it is."""
    if not all(SERIAL.fullmatch(key) for key in keys):
        return keys
    return tuple((SERIAL_ZERO + timedelta(int(key))).isoformat() for key in keys)


def as_periods(keys: Texts, weeks: str) -> Iterator[Texts]:
    """Dates as the years, quarters, months, weeks or days that they stand for, where there is one in each."""
    if not all(DAY.fullmatch(key) for key in keys):
        return
    for periods in zip(*(periods_of(date.fromisoformat(key[:10]), weeks) for key in keys), strict=True):
        if len(set(periods)) == len(keys):
            yield periods


def periods_of(day: date, weeks: str) -> Texts:
    middle = _start_of_week(day, weeks) + timedelta(3)
    week = f"{middle.year}-w{(middle.timetuple().tm_yday + 6) // 7:02}"
    return f"{day.year}", f"{day.year}q{(day.month + 2) // 3}", day.isoformat()[:7], week, day.isoformat()


def _start_of_week(day: date, weeks: str) -> date:
    """ISO's weeks start on Monday and MMWR's on Sunday. In both, a week belongs to the year of its middle day."""
    return day - timedelta((day.weekday() + (weeks == MMWR_WEEKS)) % 7)


def days_of(key: str, weeks: str) -> tuple[date, date]:
    """The first and last days of a week, a month, a quarter or 2020-01-06/2020-01-12. Otherwise, a ValueError."""
    if week := WEEK.fullmatch(key):
        first = _start_of_week(date(int(week[1]), 1, 4), weeks) + timedelta(weeks=int(week[2]) - 1)
        if (first + timedelta(3)).year != int(week[1]):
            raise ValueError(key)
        return first, first + timedelta(6)
    if month := re.fullmatch(r"(\d{4})-(\d\d)", key):
        return _months(int(month[1]), int(month[2]), int(month[2]))
    if quarter := re.fullmatch(r"(\d{4})q(\d)", key):
        return _months(int(quarter[1]), 3 * int(quarter[2]) - 2, 3 * int(quarter[2]))
    start, end = key.split("/")
    return date.fromisoformat(start), date.fromisoformat(end)


def _months(year: int, first: int, last: int) -> tuple[date, date]:
    return date(year, first, 1), date(year, last, monthrange(year, last)[1])


def are_month_starts(keys: Texts) -> bool:
    return all(DAY.fullmatch(key) and key[8:10] == "01" for key in keys)
