"""Dates, weeks and bands get the days and ages that they name, or else a word that says what is in doubt."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.problem.definition import REMARKS, define, read_again, read_outputs, restore_target
from likecal.runs.run_tables import read_entries
from tests.problem.test_labels import normal, read

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2020-12-01", "2026-02-28")
DAILY = pd.Series(np.arange(len(DAYS)) + 1.0, DAYS)
ONE_A_YEAR = pd.Series(1.0, range(100))
MONDAYS = ["2024-01-01", "2024-01-08", "2024-01-15"]
FIRSTS = ["2024-01-01", "2024-02-01", "2024-03-01"]


def summed(labels, heading=None):
    return lc.Normal(pd.Series(0.0, pd.Index(labels, name=heading)), 1, align="sum")


def totals(first, *lengths):
    """Of DAILY, over periods of these lengths that follow one another from the first day."""
    edges = DAYS.get_loc(first) + np.cumsum([0, *lengths])
    return [np.diff(np.r_[0, DAILY.cumsum()][edges]).tolist()]


@pytest.mark.parametrize(
    ("labels", "heading", "expected"),
    [
        (MONDAYS, "week_commencing", totals("2024-01-01", 7, 7, 7)),
        (MONDAYS, "WeekStartDate", totals("2024-01-01", 7, 7, 7)),
        (MONDAYS, "w/c", totals("2024-01-01", 7, 7, 7)),
        (MONDAYS, "week ending", totals("2023-12-26", 7, 7, 7)),
        (MONDAYS, "Start of the week", totals("2024-01-01", 7, 7, 7)),
        (MONDAYS, "Week beginning (Monday)", totals("2024-01-01", 7, 7, 7)),
        (["2024-01-07", "2024-01-14"], "symptom_start_date", totals("2024-01-01", 7, 7)),
        (FIRSTS, "month", totals("2024-01-01", 31, 29, 31)),
        (FIRSTS, "first days", totals("2024-01-01", 31, 29, 31)),
        (FIRSTS, "last days", totals("2023-12-02", 31, 31, 29)),
        (["2024-01-01", "2024-04-01"], "quarter", totals("2024-01-01", 91, 91)),
        (["2021-01", "2021-02"], None, totals("2021-01-01", 31, 28)),
        (["2021-01", "2021-02"], "year_week", totals("2021-01-04", 7, 7)),
        (["2020-53", "2021-1"], None, totals("2020-12-28", 7, 7)),
        (["2025-W52", "2026-W01"], None, totals("2025-12-22", 7, 7)),
        (["2025-W53", "2026-W01"], "MMWR week", totals("2025-12-28", 7, 7)),
        (["2022-01", "2022-02"], "MMWR weeks", totals("2022-01-02", 7, 7)),
        ([45298, 45305], None, totals("2024-01-01", 7, 7)),
        (["2024-01-02T18:00:00", "2024-01-03T17:00:00"], None, totals("2024-01-02", 1, 1)),
    ],
)
def test_a_cell_sums_the_days_that_its_label_and_heading_name_in_a_store_too(labels, heading, expected):
    target = summed(labels, heading)
    for same in target, target.replace(sd=2), restore_target(target.describe()):
        assert read(same, DAILY) == expected


def test_a_store_tells_another_meaning_from_another_heading():
    plain = summed(MONDAYS)
    assert summed(MONDAYS, "week ending").describe() == plain.describe()
    assert not summed(MONDAYS, "week starting").reads_like(restore_target(plain.describe()))
    assert "labels_are='first days'" in repr(summed(MONDAYS, "week starting"))
    assert summed(["2021-W01"], "week").describe() == summed(["2021-W01"]).describe()


def test_an_outputs_dates_may_begin_its_steps():
    months, weeks = DAILY.resample("MS").sum(), DAILY.resample("W-MON", label="left", closed="left").sum()
    for target in summed(["2024-01", "2024-02"]), summed(FIRSTS[:2], "month"), summed(FIRSTS[:2]):
        assert read(target, months) == totals("2024-01-01", 31, 29)
    month_ends = summed(["2024-01-31", "2024-02-29"])
    with pytest.warns(UserWarning, match='name its index "first days"'):
        assert read(month_ends, months) == totals("2024-01-01", 31, 29)
    assert read(month_ends, months.rename_axis("first days")) == totals("2024-01-01", 31, 29)
    fortnight = totals("2024-01-01", 7, 7)
    assert read(summed(["2024-W01", "2024-W02"]), weeks) == fortnight
    assert read(summed(["2024-01-07", "2024-01-14"]), weeks.rename_axis("week_start")) == fortnight
    for output in weeks, DAILY.resample("W").sum(), DAILY.shift(12, freq="h"):
        assert read(summed(MONDAYS[:2], "week starting"), output) == fortnight
    hours = pd.Series(1.0, pd.date_range("2024-01-01", "2024-02-29 23:00", freq="h"))
    assert read(summed(["2024-01", "2024-02"]), hours)[0] == pytest.approx([31 * 24, 29 * 24])
    assert read(summed([0, 5], "age from"), pd.Series(np.arange(20.0))) == [[10, 35]]
    for heading in "days from start", "week from start", "week of outbreak":
        assert read(summed([5, 10], heading), pd.Series(np.arange(20.0))) == [[15, 40]]


def test_the_same_labels_serve_to_pick_cells():
    picked = DAILY["2024-01-07":"2024-01-08"].tolist()
    assert (
        read(normal([45298, 45299]), DAILY) == read(normal(["2024-01-07 18:00", "2024-01-08 18:00"]), DAILY) == [picked]
    )
    sundays = DAILY.resample("W").last()
    for heading, day in ("ISO week", "2025-01-12"), ("MMWR week", "2025-01-05"):
        assert read(normal(pd.Index(["2025-02"], name=heading)), sundays) == [[DAILY[day]]]
    own = pd.Series([1.0, 2, 3], ["2021-01", "2021-02", "2021-03"])
    assert read(summed(["2021-02", "2021-03"], "year_week"), own) == [[2, 3]]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (summed(FIRSTS), 'first of a month.*labels_are = "first days" or "last days"'),
        (summed(["2025-W52", "2025-W53"]), 'labels_are = "MMWR weeks"'),
        (summed(["2021-22", "2022-23"]), "write both as times"),
        (summed([19729, 19736]), "do not cover"),
    ],
)
def test_labels_with_two_readings_or_none_are_refused(target, message):
    with pytest.raises(lc.LikecalError, match=message):
        read(target, DAILY)


@pytest.mark.parametrize(
    ("target", "output", "message"),
    [
        (summed(["2024-01-07", "2024-01-14"]), DAILY["2024-01-07":], "misses the first 86%.*first days"),
        (summed(["2024-01", "2024-02"]), DAILY["2024-01-20":], "misses the first 61%.*happened then.$"),
        (summed(MONDAYS, "date"), DAILY, "are Mondays"),
        (summed(["2024-01-07", "2024-01-21", "2024-01-28"]), DAILY, "'2024-01-21' is summed over 14 days"),
        (summed([7, 14, 35, 42]), ONE_A_YEAR, "'35' is summed over 21,"),
        (summed(["2024-W01", "2024-W02"], "epiweek"), DAILY, "may be MMWR's"),
        (summed([1, 2], "week"), ONE_A_YEAR.rename_axis("day"), "in one unit"),
        (normal(MONDAYS[::-1]), [1, 2, 3], "rising order"),
        (normal([2021, 2020]), pd.Series([1, 2]), "rising order"),
        (normal(["0-4", "10-14", "5-9"]), np.ones((2, 3)), "rising order"),
        (summed(["0-5", "5-9", "10-14"]), ONE_A_YEAR, "'0-5' was read as from 0 to under 5"),
        (summed(["(0, 5]", "(5, 10]"]), ONE_A_YEAR, "was read as from 0 to under 5"),
        (summed(["<5", "5-64", ">65"]), ONE_A_YEAR, "age 65 is in none"),
        (summed(["≤5", "5-14", "15+"]), ONE_A_YEAR, "age 5 is in two"),
    ],
)
def test_a_reading_that_makes_little_sense_gets_a_warning(target, output, message):
    with pytest.warns(UserWarning, match=message):
        read(target, output)


def test_a_blank_row_mends_a_gap_and_uneven_surveys_are_no_gap():
    weeks = pd.Series([0, np.nan, 0, 0], pd.date_range("2024-01-07", periods=4, freq="W"))
    assert read(lc.Normal(weeks, 1, align="sum"), DAILY) == totals("2024-01-01", 7, 7, 7, 7)
    assert read(summed([3, 6, 12, 24]), ONE_A_YEAR) == [[3, 3, 6, 12]]


def test_what_likecal_put_in_the_cells_order_is_not_doubted():
    problem = define(None, {"a": (0, 1)}, {"y": lc.Binomial([1, 2], 9, labels=[2021, 2020])})
    run = read_outputs(problem, {"y": (pd.Series({2020: 5, 2021: 6}), 10)})
    table = pd.DataFrame({"id": [1], "y[2020]": [5], "y[2021]": [6], "y.n": [10]})
    told = read_outputs(problem, read_entries(problem, table, needs_id=True)[0].outputs)
    for outputs in run, told, read_again(problem, problem, run, {}):
        assert REMARKS not in outputs and outputs["y"][0].tolist() == [[6, 5]]
    assert read(normal([16, 18, 6, 11]), [1, 2, 3, 4]) == [[1, 2, 3, 4]]
    for rows in [2, 0, 1], [9, 5, 2]:  # of a table that was sorted
        assert read(lc.Normal(pd.Series(0.0, rows), 1), pd.Series([1, 2, 3])) == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("bands", "years"),
    [
        (["0-1", "1-4", "5-9", "10-14", "15+"], [1, 4, 5, 5, 85]),
        (["0-1", "1-4"], [1, 4]),
        (["0-1", "1-5", "5-10"], [1, 4, 5]),
        (["0-1", "1-2", "2-3"], [1, 1, 1]),
        (["0-1", "2-4", "5-9"], [2, 3, 5]),
        (["15-24", "25-49", "15-49"], [10, 25, 35]),
        (["[0, 4]", "[5, 9]"], [5, 5]),
        (["00_04", "05_09", "90+"], [5, 5, 10]),
        (["age_0_4", "age_5_to_9", "age_90_plus"], [5, 5, 10]),
    ],
)
def test_each_band_has_its_own_years(bands, years):
    assert read(summed(bands), ONE_A_YEAR) == [years]


def test_a_mappings_keys_are_labels_even_from_zero():
    rising = {0: 1.0, 1: 5.0, 2: 9.0}
    for output in rising, {key: [value] for key, value in rising.items()}, [rising]:
        assert read(normal([2, 1, 0]), output) == [[9, 5, 1]]
    assert lc.Normal(rising, 1, labels=[2, 1, 0]).observed.tolist() == [9, 5, 1]


def test_a_wide_tables_cells_are_found_in_a_frame():
    rows, columns = ["North", "North East"], ["Stage I", "Unknown"]
    target = normal([f"{row} {column}" for row in rows for column in columns])
    frame = pd.DataFrame([[1.0, 2], [3, 4]], rows, columns).iloc[::-1]
    for output in frame, frame.T, frame.stack():
        assert read(target, output) == [[1, 2, 3, 4]]


def test_the_plague_year():
    days = pd.Series(1.0, [date(1665, 6, 1) + timedelta(day) for day in range(92)])
    assert read(summed(["13 June 1665", "20 June 1665"]), days) == [[7, 7]]
    assert read(summed(["1665-06", "1665-07"]), days) == read(summed(["1665-06-30", "1665-07-31"]), days) == [[30, 31]]
    assert read(normal([np.datetime64("1665-06-02")], align="interpolate"), days.cumsum()) == [[2]]
