"""The labels that would follow a series of times, at its usual step and in its own style."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from likecal.problem.labels.keys import Texts, key_readings, label_text
from likecal.problem.labels.periods import WEEK, YEAR_AND_NUMBER, as_weeks, days_of, periods_of
from likecal.problem.labels.times import Times, beyond, moment, times_of

SHORTEST_MONTH = 28


def next_times(labels: Texts, meaning: str = "") -> Iterator[str]:
    """Without end, until the calendar's. There are none unless the labels are two times or more."""
    times = times_of(labels, meaning)
    if times is None or len(labels) < 2:
        return
    last = int(times.ends.argmax())
    try:
        if times.starts is None:
            yield from _instants(times)
        else:
            yield from _periods(labels[last], key_readings(labels)[0][last], times, meaning)
    except (OverflowError, ValueError):
        return


def _instants(times: Times) -> Iterator[str]:
    """Dates that are months apart go on by months."""
    ends = np.sort(times.ends).tolist()
    step = float(np.sort(np.diff(ends))[(len(ends) - 2) // 2])
    before, now = ends[-2:]
    monthly = times.dated and step >= SHORTEST_MONTH and now - before < 1.5 * step and _same_day_of_month(before, now)
    while True:
        before, now = now, beyond(now, before, dated=True) if monthly else now + step
        yield label_text(moment(now)) if times.dated else f"{now:.12g}"


def _same_day_of_month(first: float, second: float) -> bool:
    """The last days of two months count as the same."""
    return moment(first).day == moment(second).day or moment(first + 1).day == moment(second + 1).day == 1


def _periods(label: str, key: str, times: Times, meaning: str) -> Iterator[str]:
    assert times.starts is not None
    length = int((times.ends - times.starts)[times.ends.argmax()])
    bare = length == 7 and YEAR_AND_NUMBER.fullmatch(key)
    key = as_weeks((key,), said=length == 7)[0]
    while True:
        first = days_of(key, meaning)[1] + timedelta(1)
        key = _period_from(first, key, length, meaning)
        yield key.replace("w", "") if bare else key if label.islower() else key.upper()


def _period_from(first: date, like: str, length: int, meaning: str) -> str:
    _, quarter, month, week, _ = periods_of(first, meaning)
    if "/" in like:
        return f"{first}/{first + timedelta(length - 1)}"
    return week if WEEK.fullmatch(like) else quarter if "q" in like else month
