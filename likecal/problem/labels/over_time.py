"""A simulated time series at the data's times: its value at each, or its sum over each one's interval."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from likecal.arrays import Array
from likecal.errors import OutputError
from likecal.problem.dates import YEARS
from likecal.problem.labels.headings import FIRST_DAYS, LAST_DAYS, how_to_say
from likecal.problem.labels.keys import Texts, in_one_calendar, key_readings, shown
from likecal.problem.labels.links import Axis, Link
from likecal.problem.labels.periods import DAY, MMWR_WEEKS, are_month_starts, as_days
from likecal.problem.labels.times import Times, dated_years, moment, times_of, times_of_keys

SLACK = 1e-6  # of the output's shortest step, for times that differ by rounding
ALIKE = 1.5  # intervals are of one length within this factor: months differ by a tenth, and a lost row doubles one


def interpolation(wanted: Axis, needed: Array, given: Axis) -> Link | None:
    """Straight lines between the output's times. None if the labels are not times."""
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
    weights = _weights(np.r_[1 - share, share], np.r_[rows, rows], columns, (len(at), len(grid)))
    return Link(weights=weights, between=True)


def sums_over_time(wanted: Axis, needed: Array, given: Axis) -> Link | None:
    """The share of each simulated step that lies in each of the data's intervals. None if the labels are not times."""
    if not (both := _on_one_axis(wanted, given, summing=True)):
        return None
    data, output = both
    _refuse_month_starts(wanted, data, output)
    cells, steps = _intervals(data, wanted, output, given)
    weights, inside = _shares(cells, steps)
    _refuse_beyond(wanted, needed & ~inside, given)
    remarks = list(_late_start(wanted, needed, cells, steps))
    if data.starts is None:
        several = needed & (np.diff(weights.indptr) > 1)
        remarks += [*_lost_rows(wanted, several, cells), *_mondays(wanted, several, data)]
        remarks += _monthly_output(wanted, given, output, steps)
    return Link(weights=weights, remarks=tuple(remarks))


def steps_between(wanted: Texts, given: Texts, meaning: str) -> int:
    """How many of the output's steps a typical gap in the data spans. 0 unless both are series of times."""
    data, output = times_of(wanted, meaning), times_of(given, meaning)
    if data is None or output is None or data.dated != output.dated or min(len(wanted), len(given)) < 2:
        return 0
    return int(_step(data) / _step(output) + SLACK)


def _step(times: Times) -> float:
    return float(np.median(np.diff(np.sort(times.ends)))) if len(times.ends) > 1 else 1.0


def _on_one_axis(wanted: Axis, given: Axis, summing: bool) -> tuple[Times, Times] | None:
    keys, other = in_one_calendar(_sure_keys(wanted.labels), _sure_keys(given.labels), wanted.meaning, given.meaning)
    output = times_of_keys(other, MMWR_WEEKS if wanted.meaning == MMWR_WEEKS else given.meaning)
    data = times_of_keys(as_days(keys) if output and output.dated else keys, wanted.meaning)
    if data is None or output is None:
        return None
    if data.dated != output.dated:
        years = (output if data.dated else data).ends
        if not (YEARS[0] <= years.min() and years.max() < YEARS[1]):
            raise OutputError(
                f"its times, {shown(given.labels)}, and the data's, {shown(wanted.labels)}, must both be dates or not"
            )
        data, output = (side if side.dated else dated_years(side.ends, summing) for side in (data, output))
    elif summing and data.dated:
        data, output = _without_hours(data, output)
    return data, output


def _sure_keys(texts: Texts) -> Texts:
    if len(each := key_readings(texts)) > 1:
        raise OutputError(f"the dates {shown(texts)} could have their days or their months first. Write 2020-01-08")
    return each[0]


def _without_hours(data: Times, output: Times) -> tuple[Times, Times]:
    """Beside whole days, the hour at which each day's count was stamped says nothing."""
    days = np.floor(data.ends)
    hours = output.ends % 1
    if not hours.any() and len(np.unique(days)) == len(days):
        return replace(data, ends=days), output
    if (days == data.ends).all() and np.ptp(hours) < SLACK:
        return data, replace(output, ends=np.floor(output.ends))
    return data, output


def _intervals(data: Times, wanted: Axis, output: Times, given: Axis) -> tuple[Times, Times]:
    """The data's cells and the output's steps, as periods."""
    forward = wanted.meaning == FIRST_DAYS
    if _begins_its_steps(output, given, data.as_first(data.ends[0]) if forward else data):
        steps = output.as_first(output.ends[0] + (not output.dated))
    else:
        steps = output.as_last(output.ends[0] - 1)
    assert steps.starts is not None
    return data.as_first(steps.ends.max()) if forward else data.as_last(steps.starts.min()), steps


def _begins_its_steps(output: Times, given: Axis, data: Times) -> bool:
    """An output's time ends its step, unless its heading says otherwise or it falls where the data's periods begin."""
    if not output.dated:
        return data.starts is not None
    if given.meaning in (FIRST_DAYS, LAST_DAYS):
        return given.meaning == FIRST_DAYS
    if _on_month_starts(output) and (data.starts is not None or not _on_month_starts(data)):
        return all(DAY.fullmatch(key) for key in key_readings(given.labels)[0])
    if data.starts is None:
        return False
    firsts = data.starts + 1
    within = firsts[(firsts >= output.ends.min()) & (firsts <= output.ends.max())]
    return len(within) > (len(firsts) > 1) and bool(np.isin(within, output.ends).all())


def _on_month_starts(times: Times) -> bool:
    points = times.dated and times.starts is None and len(times.ends) > 1
    return points and are_month_starts(tuple(str(moment(end))[:10] for end in times.ends.tolist()))


def _shares(cells: Times, steps: Times) -> tuple[sparse.csr_array, Array]:
    """The weights, and which cells the simulation covers. The first may start before the simulation does."""
    assert cells.starts is not None and steps.starts is not None
    order = np.argsort(steps.ends)
    opens, closes = steps.starts[order], steps.ends[order]
    starts, ends = cells.starts, cells.ends
    slack = SLACK * (closes - opens).min()
    begun = (starts >= opens[0] - slack) | ((ends == ends.min()) & (ends > opens[0] + slack))
    inside = begun & (ends <= closes[-1] + slack) & (ends > starts)
    first, last = np.searchsorted(closes, starts + slack), np.searchsorted(opens, ends - slack)
    rows = np.repeat(np.flatnonzero(inside), np.maximum(last - first, 0)[inside])
    taken = first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    overlap = np.minimum(ends[rows], closes[taken]) - np.maximum(starts[rows], opens[taken])
    shares = np.round(overlap / (closes - opens)[taken], 9)
    return _weights(shares, rows, order[taken], (len(ends), len(closes))), inside


def _weights(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    used = values > 0
    return sparse.csr_array((values[used], (rows[used], columns[used])), shape)


def _refuse_beyond(wanted: Axis, beyond: Array, given: Axis) -> None:
    for cell in np.flatnonzero(beyond)[:1]:
        raise OutputError(
            f"its times, {shown(given.labels)}, do not cover cell {wanted.labels[cell]!r}. Simulate for longer"
        )


def _refuse_month_starts(wanted: Axis, data: Times, output: Times) -> None:
    """Spreadsheets and pandas name a month by its first day, and read as a last day that is a month out."""
    if wanted.meaning in (FIRST_DAYS, LAST_DAYS) or not _on_month_starts(data):
        return
    if not (_on_month_starts(output) and _step(data) < ALIKE * _step(output)):
        raise OutputError(
            f"the data's labels, {shown(wanted.labels)}, are each the first of a month. They may begin their periods "
            f"or end them. {how_to_say(FIRST_DAYS, LAST_DAYS)}"
        )


def _late_start(wanted: Axis, needed: Array, cells: Times, steps: Times) -> Iterator[str]:
    assert cells.starts is not None and steps.starts is not None
    cell = int(cells.ends.argmin())
    missed = (steps.starts.min() - cells.starts[cell]) / (cells.ends[cell] - cells.starts[cell])
    if needed[cell] and missed > SLACK and steps.starts.min() - cells.starts[cell] > _step(steps) / 2:
        remark = (
            f"the simulation misses the first {missed:.0%} of cell {wanted.labels[cell]!r}, which counts as 0. Start "
            "it earlier, with zeros if nothing happened then"
        )
        labels_are_last = cells.ends[cell] == (times_of(wanted.labels) or cells).points[cell]
        if labels_are_last and wanted.meaning != LAST_DAYS:
            remark += f". Or the labels may begin their periods, and not end them. {how_to_say(FIRST_DAYS)}"
        yield remark


def _lost_rows(wanted: Axis, several: Array, cells: Times) -> Iterator[str]:
    """A series whose intervals are mostly of one length, and a few longer."""
    assert cells.starts is not None
    lengths = cells.ends - cells.starts
    order = np.argsort(cells.ends)
    measured = order[:-1] if wanted.meaning == FIRST_DAYS else order[1:]  # the other copies its neighbour
    long = lengths[measured] > ALIKE * lengths.min()
    for cell in measured[long & several[measured]][:1] if 2 * long.sum() <= len(long) else ():
        yield (
            f"cell {wanted.labels[cell]!r} is summed over {lengths[cell]:g}{' days' * cells.dated}, and most others "
            f"over {lengths.min():g}. If rows are missing beside it, add them with NA, or with 0 if there were no cases"
        )


def _monthly_output(wanted: Axis, given: Axis, output: Times, steps: Times) -> Iterator[str]:
    if wanted.meaning != FIRST_DAYS and not given.meaning and (steps.ends > output.ends + 1).all():
        yield (
            "the output's dates are each the first of a month, and were read as beginning their steps. To say which "
            f'they are, name its index "{FIRST_DAYS}" or "{LAST_DAYS}"'
        )


def _mondays(wanted: Axis, several: Array, data: Times) -> Iterator[str]:
    """Hardly anybody's week ends on a Monday."""
    weekly = data.dated and _step(data) == 7 and several.any() and wanted.meaning not in (FIRST_DAYS, LAST_DAYS)
    if weekly and all(moment(end).weekday() == 0 for end in data.ends.tolist()):
        yield (
            "the data's labels are Mondays, and each was read as the last day of its week, though most weeks begin on "
            f"one. {how_to_say(FIRST_DAYS, LAST_DAYS)}"
        )
