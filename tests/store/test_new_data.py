"""Longer and revised tables. The answer is always a fresh reading of the same runs, or a grid."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.cli.main import main
from likecal.history import Plan
from likecal.problem.definition import define, read_outputs
from likecal.problem.outputs.whole import WHOLE, whole_output
from likecal.problem.revision import revise
from likecal.runs.job import Execution, open_job, read_store
from likecal.seeds import generator
from likecal.store.codec import decode, encode

WEEKS, DAYS = pd.date_range("2024-01-07", periods=12, freq="W"), pd.date_range("2024-01-01", periods=84)
COUNTS = pd.Series([11, 12, 17, 16, 25, 24, 30, 47, 46, 66, 70, 95], WEEKS)
PRIORS = {"a": (0.0, 0.4)}


def curve(a, size=12):
    return 10 * np.exp(np.multiply.outer(a, np.arange(size) * 12 / size))


def weekly(x, rng):
    return {"y": pd.Series(curve(x["a"]), WEEKS)}


def daily(x, rng):
    return {"y": pd.Series(curve(x["a"], 84) / 7, DAYS)}


def numbered(x, rng):
    return {"y": pd.Series(curve(x["a"]), pd.Index(range(12), name="week"))}


def paired(x, rng):
    return {"y": (pd.DataFrame(rng.poisson(curve(x["a"]), (3, 12)), columns=WEEKS), 5000)}


def by_age(x, rng):
    return {"y": pd.DataFrame({"young": curve(x["a"]), "old": 2 * curve(x["a"])}, WEEKS)}


def plain(x, rng):
    return {"y": curve(x["a"])[:4]}


def poisson(counts, **options):
    return lc.Poisson(counts, expected=True, **options)


def from_zero(counts):
    return poisson(counts.set_axis(pd.Index(WEEKS.get_indexer(counts.index), name="week")))


def iso_weeks(x, rng):
    return {"y": pd.Series(curve(x["a"]), WEEKS.strftime("%G-W%V"))}


def like_months(counts):
    return poisson(counts.set_axis(counts.index.strftime("%G-%V").rename("week")))


def drive(simulator, target, store=None, batches=1):
    def planner(history):
        cube = generator(1, "toy", len(history.batches)).random((24, 1))
        return Plan("sample", cube, 0.4 * cube) if len(history.batches) < batches else None

    with open_job(define(simulator, PRIORS, {"y": target}), store, "calibrate", 1, {}) as job:
        return job.drive(planner, Execution())


def cells(history):
    return np.stack([run["y"] for run in history.outputs])


KINDS = {
    "match": (weekly, poisson),
    "sum": (daily, lambda counts: poisson(counts, align="sum")),
    "from zero": (numbered, from_zero),
    "weeks written like months": (iso_weeks, like_months),
    "replicates of pairs": (paired, lambda counts: lc.Binomial(counts, 5000)),
    "estimated": (weekly, lambda counts: lc.Normal(counts, "a")),
    "table": (by_age, lambda counts: poisson(pd.DataFrame({"old": 2 * counts, "young": counts}))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_with_other_rows_holds_what_a_new_one_would(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("likecal.store.shelf.MOST_HELD", 2000)
    simulator, target = KINDS[kind]
    drive(simulator, target(COUNTS[:4]), tmp_path)
    for counts in COUNTS[1:5], COUNTS[:7], COUNTS[:3][::-1]:
        expected = cells(drive(simulator, target(counts)))
        assert np.array_equal(cells(drive(None, target(counts), tmp_path)), expected)
        assert np.array_equal(cells(read_store(tmp_path).history), expected)


def test_the_cells_beyond_the_data_can_be_read_from_a_run():
    run = read_outputs(define(None, PRIORS, {"y": poisson(COUNTS[:4], align="sum")}), daily({"a": 0.2}, None))
    whole = whole_output(run, "y")
    assert whole.labels[-1] == "2024-03-24"
    later = poisson(COUNTS[:4].reindex(WEEKS), align="sum").read(whole)
    assert later[0, 0] == pytest.approx(curve(0.2, 84).reshape(12, 7).mean(1))


def assert_right(posterior, counts):
    a = np.linspace(0, 0.4, 4001)
    chances = stats.poisson.pmf(counts.to_numpy(), curve(a)[:, WEEKS.get_indexer(counts.index)]).prod(1)
    mean = np.average(a, weights=chances)
    sd = np.sqrt(np.average((a - mean) ** 2, weights=chances))
    found, error = posterior.summary().loc["a"], sd / np.sqrt(posterior.ess)
    assert posterior.ess > 50
    assert found["mean"] == pytest.approx(mean, abs=4 * error)
    assert found["sd"] == pytest.approx(sd, abs=4 * error / np.sqrt(2))


def calibrated(counts, budget, store=None, simulator=weekly, **options):
    problem = lc.Problem(simulator, PRIORS, {"y": poisson(counts)})
    return lc.calibrate(problem, budget, seed=1, store=store, basis="runs", **options)


@pytest.mark.parametrize("stored", [False, True])
def test_reweighting_extending_and_resuming_give_the_posterior_of_the_longer_table(tmp_path, monkeypatch, stored):
    monkeypatch.setattr("likecal.store.shelf.MOST_HELD", 2000)
    first = calibrated(COUNTS[:5], 130, tmp_path if stored else None)
    assert_right(first.reweight(observed={"y": COUNTS[:6]}), COUNTS[:6])
    extended = first.reweight(observed={"y": COUNTS[:11]}).extend(80)
    assert_right(extended, COUNTS[:11])
    assert len(extended.summary("y")) == 11 and len(first.summary("y")) == 5
    assert_right(extended.reweight(observed={"y": COUNTS}), COUNTS)
    if stored:
        assert len(lc.load(tmp_path).summary("y")) == 5
        assert_right(calibrated(COUNTS, 230, tmp_path), COUNTS)
        assert_right(lc.load(tmp_path), COUNTS)


def test_runs_are_added_after_a_missing_cell_is_filled_or_a_target_left_out():
    def simulate(x, rng):
        return weekly(x, rng) | {"z": x["a"]}

    targets = {"y": poisson(COUNTS[:5].reindex(WEEKS)), "z": lc.Normal(0.2, 1)}
    first = lc.calibrate(lc.Problem(simulate, PRIORS, targets), 60, seed=1, basis="runs")
    assert_right(first.reweight(observed={"y": COUNTS[:9].reindex(WEEKS)}, without="z").extend(80), COUNTS[:9])


def revised(target, observed):
    return revise(define(None, {"a": (0.1, 1)}, {"y": target}), observed={"y": observed}).targets["y"]


def test_new_cells_take_the_old_meaning_and_only_such_arguments_as_all_cells_share():
    first_days = poisson(COUNTS[:3].rename_axis("week commencing"), align="sum")
    assert revised(first_days, COUNTS[:5]).describe()["labels_are"] == "first days"
    assert revised(lc.Binomial(COUNTS[:3], 200), COUNTS[:5]).trials.tolist() == [200] * 5
    assert revised(lc.Binomial(COUNTS[:3], [100, 200, 300]), COUNTS[1:3]).trials.tolist() == [200, 300]
    assert revised(poisson(COUNTS[:3]), COUNTS[:3][::-1]).observed.tolist() == [11, 12, 17]


@pytest.mark.parametrize(
    ("target", "observed", "message"),
    [
        (lc.Binomial(COUNTS[:3], [100, 200, 300]), COUNTS[:4], "whose trials is not known"),
        (poisson(COUNTS[:3]), [1, 2, 3, 4], "4 observations for 3 cells"),
        (poisson([1, 2, 3], labels=[1, 2, 3]), pd.Series([1, 2, 3, 4]), "4 observations for 3 cells"),
        (poisson([1, 2, 3], labels=[1, 2, 3]), pd.Series([1, 2, 3], [2, 3, 4]), "may be row numbers"),
        (poisson(pd.Series([1, 2, 3])), pd.Series([1, 2, 3, 4])[1:], "may be row numbers"),
    ],
)
def test_observations_that_could_be_dropped_or_shifted_are_refused(target, observed, message):
    with pytest.raises(lc.LikecalError, match=message):
        revised(target, observed)


def blank_later(x, rng):
    return {"y": weekly(x, rng)["y"][:4].reindex(WEEKS)}


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (plain, "hold only the cells that they were made for"),
        (lambda x, rng: {"y": pd.Series(plain(x, rng)["y"])}, "which do not give"),
        (lambda x, rng: {"y": weekly(x, rng)["y"][:4]}, "which do not give"),
        (blank_later, "is nan in cell '2024-02-04'"),
    ],
)
def test_runs_that_lack_the_cells_are_refused_and_left_alone(tmp_path, simulator, message):
    first = calibrated(COUNTS[:4], 12, tmp_path, simulator)
    before = (tmp_path / "runs.sqlite").read_bytes()
    for counts in COUNTS[:5], COUNTS[1:5]:
        with pytest.raises(lc.LikecalError, match=f"{message}.*calibrate again"):
            first.reweight(observed={"y": counts})
        with pytest.raises(lc.LikecalError, match=f"{message}.*another folder"):
            calibrated(counts, 20, tmp_path, simulator)
    assert (tmp_path / "runs.sqlite").read_bytes() == before


def test_an_output_with_no_labels_cannot_be_put_in_another_order():
    with pytest.raises(lc.LikecalError, match="another order"):
        calibrated(COUNTS[:4], 12, simulator=plain).reweight(observed={"y": poisson(COUNTS[:4][::-1])})


def test_rows_that_go_and_data_that_load_passes_over_are_named(tmp_path, caplog):
    calibrated(COUNTS[:4], 12, tmp_path).reweight(observed={"y": COUNTS[4:5]})
    assert "no longer have 4 cell(s)" in caplog.text
    lc.load(tmp_path, lc.Problem(weekly, PRIORS, {"y": poisson(COUNTS[:5])}))
    assert "other cells for 'y'" in caplog.text


def test_an_output_that_is_too_long_to_keep_is_still_read(monkeypatch):
    monkeypatch.setattr("likecal.problem.outputs.whole.MAX_WHOLE_VALUES", 11)
    assert list(drive(weekly, poisson(COUNTS[:4])).outputs[0]) == ["y"]


def test_a_region_and_a_table_of_runs_are_read_again_and_not_taken_in_twice(tmp_path):
    a = np.linspace(0.01, 0.39, 10)
    table = pd.DataFrame(curve(a), columns=[f"y[{week:%Y-%m-%d}]" for week in WEEKS]).assign(a=a)
    region = lc.history_match(lc.Problem(weekly, PRIORS, {"y": poisson(COUNTS[:4])}), waves=1, points=12)
    for counts in COUNTS[:4], COUNTS[1:5]:
        calibrated(counts, 8, tmp_path, region=region, runs=table)
    history = read_store(tmp_path).history
    assert len(history) == 30
    assert cells(history)[:, 0, 0] == pytest.approx(curve(history.inputs[:, 0])[:, 1:5])


def test_a_change_to_the_simulator_beyond_the_data_keeps_the_runs_from_later_cells(tmp_path):
    def lockdown(x, rng):
        return {"y": weekly(x, rng)["y"] * np.where(np.arange(12) < 4, 1, 0.5)}

    first = drive(weekly, poisson(COUNTS[:4]), tmp_path)
    with pytest.raises(lc.LikecalError, match="simulator has changed"):
        drive(lockdown, poisson(COUNTS[:6]), tmp_path)
    assert np.array_equal(cells(read_store(tmp_path).history), cells(first))
    drive(lockdown, poisson(COUNTS[:4]), tmp_path, batches=2)
    with pytest.raises(lc.LikecalError, match="before a change to the simulator"):
        drive(lockdown, poisson(COUNTS[:6]), tmp_path)


def test_labels_that_are_added_to_the_data_may_not_move_the_cells(tmp_path):
    def backwards(x, rng):
        return {"y": weekly(x, rng)["y"][:4][::-1]}

    drive(backwards, poisson(COUNTS[:4].tolist()), tmp_path)
    with pytest.raises(lc.LikecalError, match="labels were since added"):
        drive(backwards, poisson(COUNTS[:4]), tmp_path)
    assert len(drive(backwards, poisson(COUNTS[:4][::-1]), tmp_path, batches=2)) == 48


def test_a_row_is_added_to_a_study_that_is_matched_first(tmp_path):
    (tmp_path / "model.py").write_text(
        "def simulate(x, rng):\n    return {'y': {k: 50 * k * x['a'] for k in range(9)}}\n"
    )
    (tmp_path / "calibration.toml").write_text(
        '[simulator]\npython = "model.py:simulate"\n[priors]\na = [0, 1]\n[match]\nwaves = 1\npoints = 12\n'
        '[calibration]\nregion = "match"\n'
        '[targets.y]\nlikelihood = "poisson"\nexpected = true\nfile = "y.csv"\nobserved = "cases"\nlabels = "week"\n'
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("likecal.cli.running.publish", lambda *arguments: None)
        for budget, rows in (12, "1,9\n2,22\n"), (20, "1,9\n2,22\n3,31\n"):
            (tmp_path / "y.csv").write_text("week,cases\n" + rows)
            assert main(["run", str(tmp_path), "--budget", str(budget)]) == 0
    history = read_store(tmp_path / "results").history
    assert (len(history), history.spent) == (32, 20)
    assert cells(history)[:, 0, 0] == pytest.approx(50 * history.inputs * [1, 2, 3])


def as_released(store, factor=1.0):
    """As format 2 left it: with no whole outputs and no mark of their reading, which was out by this factor."""
    with closing(sqlite3.connect(store / "runs.sqlite")) as connection, connection:
        (blob,) = connection.execute("SELECT simulator FROM tracks").fetchone()
        connection.execute(
            "UPDATE tracks SET simulator = ?", [encode({"known": decode(blob)["known"], "by_label": True})]
        )
        for run_id, blob in connection.execute("SELECT id, outputs FROM runs").fetchall():
            assert WHOLE + "y" in decode(blob)
            outputs = encode({"y": decode(blob)["y"] * np.reshape([factor, 1], (2, 1, 1))})
            connection.execute("UPDATE runs SET outputs = ? WHERE id = ?", [outputs, run_id])


def test_runs_that_an_earlier_release_misread_are_not_mixed_with_new_ones(tmp_path):
    target = poisson(COUNTS[:4], align="sum")
    drive(daily, target, tmp_path)
    as_released(tmp_path, 0.8)
    for _ in range(2):
        with pytest.raises(lc.LikecalError, match=r"cannot be mixed.*misread some labels.*another folder"):
            drive(daily, target, tmp_path, batches=2)


def test_a_simulator_that_does_not_repeat_carries_on_there_with_a_warning(tmp_path, caplog):
    def unseeded(x, rng):
        return {"y": daily(x, rng)["y"] + np.random.default_rng().random()}

    drive(unseeded, poisson(COUNTS[:4], align="sum"), tmp_path)
    as_released(tmp_path)
    assert len(drive(unseeded, poisson(COUNTS[:4], align="sum"), tmp_path, batches=2)) == 48
    assert "cannot be repeated to check" in caplog.text


@pytest.mark.parametrize("months", [False, True])
def test_a_heading_that_an_earlier_release_passed_over_is_refused_with_a_mend_that_works(tmp_path, months):
    def target(labels):
        return poisson([50, 60], labels=labels, align="sum")

    days = pd.to_datetime(["2024-02-01", "2024-03-01"]) if months else WEEKS[:2]
    drive(daily, target(days.rename("last days")), tmp_path)
    as_released(tmp_path)
    with pytest.raises(lc.LikecalError, match=r'labels_are = "last days".*rename_axis\("last days"\)'):
        drive(daily, target(days.to_period("M") if months else days.rename("week commencing")), tmp_path)
    assert len(drive(daily, target(days.rename("last days")), tmp_path, batches=2)) == 48
