"""The loop in one process: seeds, failures, and stopping for a simulator that is plainly broken."""

import os
import random
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import likecal as lc
from likecal.history import Plan
from likecal.runs.job import Execution, open_job, read_store
from likecal.seeds import run_seeds
from tests.runs import toys


def test_seeds_are_distinct_fit_r_and_depend_on_seed_track_and_id_alone():
    seeds = run_seeds(3, "calibrate", np.arange(500_000))
    assert len(np.unique(seeds)) == len(seeds)
    assert seeds.min() >= 1 and seeds.max() <= 2**31 - 1
    assert (run_seeds(3, "calibrate", np.array([7, 400_000])) == seeds[[7, 400_000]]).all()
    for other in run_seeds(4, "calibrate", np.arange(100)), run_seeds(3, "match", np.arange(100)):
        assert not set(other) & set(seeds[:100])
    assert abs(np.corrcoef(seeds[:-1], seeds[1:])[0, 1]) < 4 / np.sqrt(len(seeds))


def test_a_store_changes_nothing_and_no_store_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = toys.drive()
    assert not list(tmp_path.iterdir())
    assert toys.essence(toys.drive(store="s")) == toys.essence(read_store("s").history) == toys.essence(plain)
    assert toys.essence(toys.drive(seed=2)) != toys.essence(plain)


def test_global_generators_differ_by_run_repeat_by_seed_and_are_put_back():
    def simulate(x, rng):
        return toys.simulate(x, rng) | {"noise": [np.random.random(), random.random()]}  # noqa: NPY002

    before = random.getstate(), np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = toys.drive(simulate), toys.drive(simulate)
    assert len(np.unique([outputs["noise"] for outputs in first.outputs])) == 72
    assert toys.essence(first) == toys.essence(second)
    assert random.getstate() == before[0] and (np.random.get_state()[1] == before[1]).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "returned None"),
        (lambda: {"cases": ([1, 2], 9), "peak": np.nan}, "'peak'"),
        (lambda: sys.exit(3), "SystemExit"),
    ],
)
def test_a_failed_run_is_kept_with_its_message_and_seed(tmp_path, bad, message):
    toys.drive(lambda x, rng: bad() if x["a"] > 0.8 else toys.simulate(x, rng), tmp_path)
    history = read_store(tmp_path).history
    assert history.failed.any() and (history.failed == (history.inputs[:, 0] > 0.8)).all()
    for run in np.array(history.runs)[history.failed]:
        assert message in run.message
        assert run.seed == run_seeds(1, "calibrate", np.array([run.id]))[0]


@pytest.mark.parametrize("size", [4, 500])
def test_the_first_few_failing_stops_at_once_and_the_same_call_works_once_mended(tmp_path, size, monkeypatch):
    calls = []

    def simulate(x, rng):
        calls.append(1)
        return toys.simulate(x, rng) if "FIXED" in os.environ else x["typo"]

    with pytest.raises(lc.LikecalError, match=r"(?s)all failed.*Run 0, with seed \d+ and inputs a=.*Traceback.*typo"):
        toys.drive(simulate, tmp_path, [size])
    assert len(calls) == min(size, 10)
    monkeypatch.setenv("FIXED", "1")
    assert toys.essence(toys.drive(simulate, tmp_path, [size])) == toys.essence(toys.drive(sizes=[size]))


def test_a_sorted_plan_that_starts_with_failures_is_no_alarm():
    cube = np.repeat(np.linspace(0, 1, 20), 10)[:, None] * [1, 1]
    problem = toys.problem(lambda x, rng: toys.simulate(x, rng) if x["a"] > 0.5 else None)
    with open_job(problem._record, None, "match", 1, {}) as job:
        history = job.drive(lambda history: None if len(history) else Plan("wave", cube, cube), Execution())
    assert history.failed.sum() == 100


def test_a_simulator_that_breaks_between_sittings_does_not_fill_the_store_with_failures(tmp_path, monkeypatch):
    def simulate(x, rng):
        return None if "BROKEN" in os.environ else toys.simulate(x, rng)

    toys.drive(simulate, tmp_path, [30])
    monkeypatch.setenv("BROKEN", "1")
    with pytest.raises(lc.LikecalError, match="since resuming all failed"):
        toys.drive(simulate, tmp_path, [30, 50])
    monkeypatch.delenv("BROKEN")
    assert toys.essence(toys.drive(simulate, tmp_path, [30, 50])) == toys.essence(toys.drive(sizes=[30, 50]))


def test_a_wrong_output_stops_the_job_and_mending_it_keeps_the_finished_runs(tmp_path):
    def wrong(x, rng):
        return toys.simulate(x, rng) | ({"cases": ([101, 0], 100)} if x["a"] > 0.97 else {})

    with pytest.raises(lc.LikecalError, match=r"'cases'.*'young'.*Inputs: a=0\.9"):
        toys.drive(wrong, tmp_path, [5] * 30)
    assert len(read_store(tmp_path).history) >= 5
    assert toys.essence(toys.drive(store=tmp_path, sizes=[5] * 30)) == toys.essence(toys.drive(sizes=[5] * 30))


def test_proportions_stop_the_job_but_an_epidemic_that_often_dies_out_does_not(tmp_path):
    def proportions(x, rng):
        return {"cases": ([x["a"], x["b"]] if x["a"] > 0.3 else [0, 0], 100), "peak": 1}

    with pytest.raises(lc.LikecalError, match=r"'cases'.*'young'.*proportions.*Inputs: a="):
        toys.drive(proportions, tmp_path, [100])
    assert toys.essence(toys.drive(store=tmp_path, sizes=[100])) == toys.essence(toys.drive(sizes=[100]))
    dying = toys.drive(lambda x, rng: {"cases": ([0.5, 0.1 if x["a"] < 0.7 else 30.5], 100), "peak": 1})
    assert not dying.failed.any()


@pytest.mark.parametrize(("retries", "failed"), [(1, True), (2, False)])
def test_retries_keep_the_seed(retries, failed):
    attempts = {}

    def flaky(x, rng):
        attempts[x["a"]] = attempts.get(x["a"], 0) + 1
        if x["a"] > 0.6 and attempts[x["a"]] <= 2:
            raise ConnectionError("no licence is free")
        return toys.simulate(x, rng)

    history = toys.drive(flaky, retries=retries)
    assert max(attempts.values()) == retries + 1
    assert (toys.essence(history) != toys.essence(toys.drive())) == history.failed.any() == failed


def test_predictions_share_seeds_and_skip_the_targets():
    cube = np.full((3, 2), 0.5)
    plan = Plan("predict", cube, cube, seeds=np.array([5, 5, 6]))
    with open_job(toys.problem()._record, None, "predict/policy", 1, {}) as job:
        history = job.drive(
            lambda h: None if len(h) else plan,
            Execution(),
            simulator=lambda x, rng: {"cost": rng.random()},
            targets=False,
        )
    assert [run["cost"] for run in history.outputs] == [np.random.default_rng(seed).random() for seed in (5, 5, 6)]


def test_planners_get_one_thread():
    seen = []
    with threadpool_limits(2), open_job(toys.problem()._record, None, "calibrate", 1, {}) as job:
        job.drive(lambda history: seen.extend(pool["num_threads"] for pool in threadpool_info()), Execution())
    assert set(seen) == {1}


def test_progress_is_quiet_off_a_terminal_and_otherwise_shows_stage_runs_ess_and_time(capsys):
    toys.drive()
    assert capsys.readouterr() == ("", "")
    toys.drive(progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert all(part in last for part in ("sample", "36/36 runs", "ESS 6", "left"))


@pytest.mark.parametrize(
    "settings", [{"workers": 0}, {"timeout": 0}, {"timeout": "1"}, {"retries": -1}, {"executor": 4}, {"progress": "no"}]
)
def test_wrong_execution_settings_are_named(settings):
    with pytest.raises(lc.LikecalError, match=next(iter(settings))):
        Execution(**settings)


def many(x, rng):
    if (x["a"] > 0.95).any():
        raise ValueError("too large")
    shares = np.column_stack([x["a"], x["b"]])
    return {"cases": (rng.binomial(100, shares), 100), "peak": np.where(x["b"] > 0.9, np.nan, x["a"])}


def test_a_vectorised_simulator_takes_slices_and_one_bad_point_fails_alone():
    sizes = []
    history = toys.drive(lc.Vectorised(lambda x, rng: sizes.append(len(x["a"])) or many(x, rng), size=8), sizes=[60])
    assert set(sizes) == {8, 4, 1}
    assert (history.failed == (history.inputs > [0.95, 0.9]).any(1)).all()
    assert [run["peak"].item() for run in history.outputs if run] == history.inputs[~history.failed, 0].tolist()
    assert lc.Vectorised(many)({"a": 0.25, "b": 0.5}, np.random.default_rng(0))["peak"] == 0.25


def test_a_vectorised_job_resumes_to_the_unbroken_result(tmp_path):
    whole = toys.drive(lc.Vectorised(many, size=8), sizes=[60])
    for stop in range(1, 12):
        calls = iter(range(100))

        def interrupted(x, rng, stop=stop, calls=calls):
            if next(calls) == stop:
                raise KeyboardInterrupt
            return many(x, rng)

        simulator = lc.Vectorised(interrupted, size=8)
        with pytest.raises(KeyboardInterrupt):
            toys.drive(simulator, tmp_path / str(stop), [60])
        assert toys.essence(toys.drive(simulator, tmp_path / str(stop), [60])) == toys.essence(whole)


def test_a_vectorised_output_without_a_row_for_each_run_is_named():
    with pytest.raises(lc.LikecalError, match="'peak' has shape"):
        toys.drive(lc.Vectorised(lambda x, rng: {"peak": 1.0}))
