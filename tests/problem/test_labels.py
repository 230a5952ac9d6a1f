import warnings
from contextlib import nullcontext
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import likecal as lc
from likecal.problem.definition import REMARKS, define, read_outputs
from likecal.runs.run_tables import read_entries

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2020-01-01", "2020-03-31")
DAILY = pd.Series(np.arange(len(DAYS)) + 1.0, DAYS)
AGES = pd.Series(np.arange(100.0), pd.Index(range(100), name="age"))


def read(target, output, whole=False):
    return read_outputs(define(None, {"a": (0, 1)}, {"y": target}), output if whole else {"y": output})["y"].tolist()


def normal(labels, **options):
    return lc.Normal(np.zeros(len(labels)), 1, labels=labels, **options)


@pytest.mark.parametrize(
    "output",
    [
        pd.Series({"female": 2, "other": 9, "Male": 1}),
        {"female": 2, "male": 1},
        pd.DataFrame({"female": [2], "male": [1]}),
        pd.DataFrame({"value": [2, 1]}, ["female", "male"]),
        xr.DataArray([2, 1], coords={"sex": ["female", "male"]}),
        xr.DataArray([2, 1], dims="row", coords={"sex": ("row", ["female", "male"])}),
        pd.Series([1, 2]),
        np.array([1, 2]),
    ],
)
def test_outputs_are_matched_by_label_and_plain_ones_by_position(output):
    assert read(normal(["male", "female"]), output) == [[1, 2]]
    assert read(lc.Normal(pd.Series({"male": 0, "female": 0}), 1), output) == [[1, 2]]


@pytest.mark.parametrize(
    "output",
    [
        pd.DataFrame({2011: [2, 4], 2010: [1, 3]}),
        pd.DataFrame({"run 1": [2, 1], "run 2": [4, 3]}, [2011.0, 2010.0]),
        xr.DataArray([[2, 4], [1, 3]], dims=["year", "seed"], coords={"year": [2011, 2010]}),
        pd.Series([2, 1, 4, 3], pd.MultiIndex.from_product([[7, 8], ["2011", "2010"]], names=["rep", "year"])),
        [pd.Series({2011: 2, 2010: 1}), pd.Series({2010: 3, 2011: 4})],
    ],
)
def test_replicates_may_lie_along_any_axis(output):
    assert read(normal([2010, 2011]), output) == [[1, 2], [3, 4]]


def test_strata_are_not_taken_for_replicates():
    index = pd.MultiIndex.from_product([["f", "m"], [2010, 2011]], names=["sex", "year"])
    with pytest.raises(lc.LikecalError, match="each cell for each of sex"):
        read(normal([2010, 2011]), pd.Series([1, 2, 3, 4], index))


def test_a_table_of_cells_is_matched_on_both_axes():
    table = pd.DataFrame([[1, 2], [3, 4]], ["young", "old"], [2010, 2011])
    target = lc.Binomial(table, (10 * table).T)
    assert target.labels == ("young, 2010", "young, 2011", "old, 2010", "old, 2011")
    assert target.trials.tolist() == [10, 20, 30, 40]
    assert read(target, (table.T.iloc[::-1], 9))[0] == [[1, 2, 3, 4]]


def test_other_arguments_follow_the_observations():
    observed = pd.Series({"a": 1, "b": "<5", "c": 3})
    target = lc.Binomial(observed, pd.Series({"c": 30, "b": 20, "a": 10, "d": 40}), labels=["c", "b"])
    assert (target.describe()["observed"], target.trials.tolist()) == ([3, "0-4"], [30, 20])
    assert target.replace(observed=pd.Series({"b": 7, "c": 8})).observed.tolist() == [8, 7]
    assert lc.Interval(pd.Series({"a": 0, "b": 5}), pd.Series({"b": 9, "a": 1})).high.tolist() == [1, 9]
    names = ["c", "a", "b"]
    matrix = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], names, names)
    assert normal(["a", "b", "c"], correlation=matrix).correlation[0].tolist() == [1, 0, 0.5]


def test_the_columns_of_a_filtered_and_sorted_table_stay_together():
    table = pd.DataFrame({"age": [2, 1, 0], "y": [5, 6, 7], "n": [50, 60, 70]}).sort_values("age")
    target = lc.Binomial(table["y"], table["n"], labels=table["age"])
    assert (target.observed.tolist(), target.trials.tolist()) == ([7, 6, 5], [70, 60, 50])
    assert lc.Binomial(table["y"], table["n"]).labels == ("0", "1", "2")


def test_masks_are_missing_values():
    masked = np.ma.masked_array([1, 999, 3], [False, True, False])
    assert lc.Poisson(masked).present.tolist() == [True, False, True]
    assert lc.Poisson(pd.Series([1, None, 3], dtype="Int64")).present.tolist() == [True, False, True]
    assert lc.Problem(None, {"a": (0, 1)}, {"y": lc.Normal([1, 2, 3], 1)}).log_likelihood({"y": masked}) == -np.inf


@pytest.mark.parametrize(
    "labels",
    [
        ["2020-01-08", "2020-02-01"],
        ["08/01/2020", "01/02/2020"],
        ["8 Jan 2020", "February 1, 2020"],
        [date(2020, 1, 8), np.datetime64("2020-02-01")],
        ["2020-01-08 00:00:00", "20200201"],
    ],
)
def test_dates_in_any_spelling_are_picked_from_a_longer_series(labels):
    assert read(normal(labels), DAILY) == [[8, 32]]


def test_dates_that_could_be_either_of_two_days_are_refused():
    with pytest.raises(lc.LikecalError, match="do not include"):
        read(normal(["01/02/2020", "02/03/2020"]), DAILY)


def test_a_month_or_a_year_matches_its_only_date():
    assert read(normal(["Feb 2020", "Jan 2020"]), DAILY.resample("ME").last()) == [[60, 31]]
    assert read(normal([2020]), DAILY.resample("YS").max()) == [[91]]


def test_labels_that_differ_go_by_position_with_one_warning_that_shows_both():
    problem = define(None, {"a": (0, 1)}, {"y": normal([2010, 2011])})
    with pytest.warns(UserWarning, match=r"2000; 2001.*2010; 2011.*position"):
        run = read_outputs(problem, {"y": pd.Series({2000: 1, 2001: 2})})
    assert run["y"].tolist() == [[1, 2]]
    assert "position" in read_outputs(problem, {"y": pd.Series({2000: 1, 2001: 2})})[REMARKS][0]
    with pytest.warns(UserWarning, match="read as replicates"):
        read(lc.Normal(3, 1), DAILY)
    with pytest.raises(lc.LikecalError, match=r"2000; 2001; 2002.*2010; 2011"):
        read(normal([2010, 2011]), pd.Series({2000: 1, 2001: 2, 2002: 3}))


@pytest.mark.parametrize("period", ["W", "ME", "2W"])
def test_sums_over_intervals_equal_pandas(period):
    sums = DAILY.resample(period).sum()[:-1]
    with nullcontext() if period == "ME" else pytest.warns(UserWarning, match="simulation misses the first"):
        assert read(normal(sums.index, align="sum"), DAILY) == [sums.tolist()]


@pytest.mark.parametrize("kind", [lc.Poisson, partial(lc.NegativeBinomial, dispersion=3)])
def test_weekly_cases_are_not_held_against_single_days_in_silence(kind):
    weeks = DAILY.resample("W").sum()[1:-1]
    with pytest.warns(UserWarning, match='about 7 steps.*align="sum"'):
        picked = read(kind(weeks), DAILY)
    assert read(kind(weeks, align="interpolate"), DAILY) == picked == read(kind(weeks, cumulative=True), DAILY)
    assert read(kind(weeks, align="sum"), DAILY) == read(kind(weeks), weeks) != picked
    assert read(kind(DAILY.drop(DAYS[5:9])), DAILY)


def test_sums_over_named_periods_and_across_steps():
    months = DAILY.resample("MS").sum()
    assert read(normal(["2020-02", "2020-03"], align="sum"), DAILY) == [months[1:].tolist()]
    assert read(normal(["2020-W02"], align="sum"), DAILY) == [[DAILY["2020-01-06":"2020-01-12"].sum()]]
    assert read(normal(["2020Q1"], align="sum"), months) == [[DAILY.sum()]]
    two_years = pd.Series(1.0, pd.date_range("2019-01-01", "2020-12-31"))
    assert read(normal([2019, 2020], align="sum"), two_years) == [[365, 366]]
    assert read(normal([3, 6], align="sum"), pd.Series({2: 10.0, 4: 20.0, 6: 40.0})) == [[20, 50]]
    with pytest.raises(lc.LikecalError, match="do not cover cell '2020-04'"):
        read(normal(["2020-03", "2020-04"], align="sum"), DAILY)


def test_values_between_the_simulated_times():
    assert read(normal([0.5, 2], align="interpolate"), pd.Series({2.0: 30, 0.0: 10, 1.0: 20})) == [[15, 30]]
    years = pd.Series({2020.0: 0.0, 2021.0: 366.0})
    assert read(normal(["2020-01-31"], align="interpolate"), years)[0] == pytest.approx([30])


@pytest.mark.parametrize(
    "bands", [["<5", "5-14", "15+"], ["0-5", "5-15", "15 and over"], ["[0, 5)", "5–14 years", "≥15"]]
)
def test_ages_are_joined_into_bands(bands):
    sums, fives = [[10, 95, 4845]], AGES.groupby(AGES.index // 5).sum()
    assert read(lc.Multinomial([1, 2, 3], labels=bands), AGES) == sums
    assert read(lc.Poisson([1, 2, 3], labels=bands), fives.rename(lambda i: f"{5 * i}-{5 * i + 4}"))[0] == sums
    assert read(lc.Binomial([1, 2, 3], 9, labels=bands), (AGES, np.full(100, 100))) == [sums, [[500, 1000, 8500]]]


@pytest.mark.parametrize(
    ("target", "output", "message"),
    [
        (lc.Poisson([1, 2], labels=["0-4", "5+"]), pd.Series({"0-2": 1, "3-9": 1, "10+": 1}), "do not add up"),
        (lc.Binomial([1, 2], 9, labels=["0-4", "5+"], expected=True), AGES / 1000, "Return a pair"),
        (lc.Binomial([1, 2], 9, labels=["0-4", "5+"]), (AGES, 10_000), "denominator of its own"),
        (normal(["0-4", "5+"]), AGES, 'align="sum"'),
    ],
)
def test_bands_that_cannot_be_joined_are_refused(target, output, message):
    with pytest.raises(lc.LikecalError, match=message):
        read(target, output)


def test_a_dataframe_is_a_whole_output():
    frame = pd.DataFrame({"S": [5, 2011, 2010], "year": [2012, 2010, 2011], "y": [3, 1, 2], "y.n": [30, 10, 20]})
    target = lc.Binomial([1, 1], 9, labels=[2010, 2011])
    for output in frame, frame.set_index("year"), frame.assign(date=["2012-07-01", "2010-07-01", "2011-07-01"]):
        assert read(target, output, whole=True) == [[[1, 2]], [[10, 20]]]
    assert read(normal(["a", "b"]), pd.DataFrame({"y[b]": [2, 4], "y[a]": [1, 3]}), whole=True) == [[1, 2], [3, 4]]
    assert read(lc.Normal([0, 0, 0], 1), frame, whole=True) == [[3, 1, 2]]


def test_a_vectorised_simulator_keeps_its_labels():
    def table(x):
        return pd.DataFrame({"b": 2 * x["a"], "a": x["a"]})

    for function in (
        lambda x, rng: {"y": table(x)},
        lambda x, rng: {"y": xr.DataArray(table(x), dims=["run", "cell"])},
        lambda x, rng: table(x).rename(columns="y[{}]".format),
    ):
        runs = lc.Vectorised(function)._many([{"a": 1.0}, {"a": 3.0}], None)
        assert [read(normal(["a", "b"]), run, whole=True) for run in runs] == [[[1, 2]], [[3, 6]]]


def test_a_list_that_may_be_a_pair_is_not_read_as_replicates_in_silence():
    with pytest.warns(UserWarning, match="If it is a pair"):
        read(lc.Poisson(3, 10, expected=True), [30, 100])


def test_lists_of_pairs_are_replicates():
    assert read(lc.Binomial(3, 10), [(10, 100), (12, 100)]) == [[[10], [12]], [[100], [100]]]
    assert read(lc.Binomial(3, 10), [(10, 12), (100, 100)]) == [[[10], [12]], [[100], [100]]]
    pairs = [(np.array([1, 2]), 10), (np.array([3, 4]), 20), (np.array([5, 6]), 30)]
    assert read(lc.Binomial([3, 4], 10), pairs) == [[[1, 2], [3, 4], [5, 6]], [[10, 10], [20, 20], [30, 30]]]


@pytest.mark.parametrize("columns", [["y[2020-01-08 00:00:00]", "y[2020-01-15 00:00:00]"], ["y[0]", "y[1]"]])
def test_tables_of_runs_keep_the_columns_of_earlier_releases(columns):
    problem = define(None, {"a": (0, 1)}, {"y": lc.Normal(DAILY.iloc[[7, 14]], 1)})
    entry = read_entries(problem, pd.DataFrame({"id": [1], columns[1]: [2.0], columns[0]: [1.0]}), needs_id=True)[0]
    assert read_outputs(problem, entry.outputs)["y"].tolist() == [[1, 2]]


def test_a_store_resumes_when_its_observations_come_to_bring_labels(tmp_path):
    def calibrate(target, budget):
        problem = lc.Problem(lambda x, rng: {"y": [x["a"], x["a"]]}, {"a": (0, 1)}, {"y": target})
        with warnings.catch_warnings(action="ignore"):
            return lc.calibrate(problem, budget, seed=1, store=tmp_path)

    calibrate(lc.Normal([0.3, 0.4], 1), 12)
    assert calibrate(lc.Normal(pd.Series({"m": 0.3, "f": 0.4}), 1), 12).runs_used == 12
    assert lc.load(tmp_path).problem.targets["y"].describe()["labels"] == ["m", "f"]
    with pytest.raises(lc.LikecalError, match="labels"):
        calibrate(lc.Normal(pd.Series({"f": 0.4, "m": 0.3}), 1), 12)
