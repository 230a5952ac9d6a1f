"""Where the methods meet one another, failed runs and the store."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.handles import unwrapped, wrapped
from likecal.history import History
from likecal.inference.designs import importance
from likecal.inference.estimates.checked import Checked
from tests.inference import grid, known

LINE = np.linspace(0, 1, 2000)


def calibrate(simulate, target, budget, prior=(0, 1), **options):
    targets = target if isinstance(target, dict) else {"y": target}
    return lc.calibrate(lc.Problem(simulate, {"a": prior}, targets), budget, **{"seed": 1} | options)


def identity(x, rng):
    return {"y": x["a"]}


def assert_normal(posterior, mean, sd):
    density = stats.norm.pdf(LINE, mean, sd)
    grid.assert_matches(posterior, ({"a": LINE}, density / density.sum()))


def test_later_changes_to_the_targets_do_not_reach_a_posterior():
    problem = lc.Problem(identity, {"a": (0, 1)}, {"y": lc.Normal(0.4, 0.1)})
    posterior = lc.calibrate(problem, 60, seed=1)
    problem.targets["y"] = lc.Normal(0.6, 0.1)
    posterior.problem.targets["y"] = lc.Normal(0.7, 0.1)
    assert_normal(posterior, 0.4, 0.1)


def test_data_that_no_run_could_give_are_named(tmp_path):
    target = lc.NegativeBinomial([1, 5], 10)
    posterior = calibrate(lambda x, rng: {"y": [0, rng.poisson(x["a"])]}, target, 50, (1, 10), store=tmp_path)
    for result in posterior, lc.load(tmp_path):
        assert not result.reliable and "No match for 'y'" in result.warnings[0]


def test_a_bound_that_a_deterministic_model_cannot_meet_is_not_put_down_to_noise():
    targets = {"y": lc.Normal(0.3, 0.02), "z": lc.Interval([-np.inf, 0.6], [0.5, np.inf])}
    said = " ".join(calibrate(lambda x, rng: {"y": x["a"], "z": [x["a"]] * 2}, targets, 60).warnings)
    assert "No match" in said and "noise" not in said


@pytest.mark.parametrize("basis", ["runs", "emulator"])
def test_ignored_failures_that_cut_into_the_posterior_are_not_reliable_until_it_is_mended(basis):
    def up_to(limit):
        simulate = lambda x, rng: None if x["a"] > limit else {"y": x["a"]}  # noqa: E731
        return calibrate(simulate, lc.Normal(0.6, 0.05), 200, failures="ignore", basis=basis)

    cut = up_to(0.62)
    assert not cut.reliable and any("almost no run finishes" in text for text in cut.warnings)
    assert_normal(up_to(0.85), 0.6, 0.05)


def test_ignored_failures_do_not_mislead_the_process_on_the_log_likelihood():
    def simulate(x, rng):
        return None if rng.random() < 0.9 * x["a"] else {"y": stats.norm.logpdf(x["a"], 0.5, 0.25)}

    posterior = calibrate(simulate, lc.LogLikelihood(), 450, failures="ignore")
    assert_normal(posterior, 0.5, 0.25)
    exact = stats.truncnorm(-2, 2, 0.5, 0.25)
    assert abs(posterior.emulated_draws(1000)["a"].mean() - 0.5) < 4 * exact.std() / np.sqrt(1000)
    tail = exact.sf(0.8)
    assert abs(posterior.weights @ (posterior.points["a"] > 0.8) - tail) < 4 * np.sqrt(tail / posterior.ess)


def test_the_ess_that_stops_a_job_is_the_one_reported():
    simulate = lambda x, rng: None if rng.random() < 0.97 * x["a"] else {"y": x["a"]}  # noqa: E731
    posterior = calibrate(simulate, lc.Normal(0.7, 0.25), 3000, failures="ignore", ess=60, basis="runs")
    assert posterior.ess >= 60 and posterior.runs_used < 3000


def test_proposals_for_a_noisy_model_heed_the_settings_and_the_region(monkeypatch):
    samplers, draw = set(), importance.draw
    monkeypatch.setattr(importance, "draw", lambda *given: samplers.add(given[2]) or draw(*given))
    narrow = lc.Problem(lambda x, rng: {"level": x["level"]}, known.PRIORS, {"level": lc.Interval(1, 3)})
    region = replace(unwrapped(lc.history_match(narrow, waves=1, points=30, seed=1)), history=History())
    options = {"alphas": [0.6], "sampler": "gibbs", "region": wrapped(lc.Region, region)}
    plan = unwrapped(lc.calibrate(known.problem(), 110, seed=1, **options)).history.batches[-1].plan
    assert (plan.notes["emulator"], plan.notes["alpha"], samplers) == ("noise", 0.6, {"gibbs"})
    assert plan.notes["outside"].any() and np.array_equal(plan.notes["outside"], ~region.holds(plan.cube))


def test_a_check_that_lost_to_the_weights_is_stored_too(tmp_path, monkeypatch):
    monkeypatch.setattr(Checked, "ess", 0.0)
    posterior = calibrate(identity, lc.Normal(0.5, 0.1), 60, store=tmp_path)
    assert posterior.basis == "runs" and not posterior.reliable
    monkeypatch.setattr("likecal.posterior.result.fit_checked", None)
    assert lc.load(tmp_path).warnings == posterior.warnings


def test_an_unfinished_store_says_to_resume_and_that_mends_it(tmp_path):
    problem = lc.Problem(identity, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.1)})
    exchange = lc.AskTell(problem, tmp_path, 200, seed=1, basis="runs")
    for _ in range(3):
        exchange.tell({run.id: {"y": run.a} for run in exchange.ask().itertuples()})
    for result in exchange.posterior(), lc.load(tmp_path):
        assert "of 200 runs, so resume it" in result.warnings[0] and "budget" not in " ".join(result.warnings)
    assert_normal(lc.calibrate(problem, 200, seed=1, basis="runs", store=tmp_path), 0.5, 0.1)


def test_missing_cells_are_said_once(tmp_path, caplog):
    for budget in 12, 24:
        posterior = calibrate(lambda x, rng: {"y": [x["a"]] * 2}, lc.Normal([0.5, np.nan], 0.1), budget, store=tmp_path)
    assert caplog.text.count("1 missing observation(s) left out") == 1
    assert "missing" not in " ".join(posterior.warnings)


def test_a_prediction_follows_a_file_that_its_simulator_reads(tmp_path):
    posterior, prices = calibrate(identity, lc.Normal(0.5, 0.1), 20, store=tmp_path), tmp_path / "prices.txt"
    for price in 60, 90:
        prices.write_text(str(price))
        table = posterior.predict(lambda x, rng: {"cost": float(prices.read_text())}, draws=8)
        assert (table["cost"] == price).all()


def test_a_resumed_job_with_ignored_failures_equals_an_unbroken_one(tmp_path):
    def simulate(x, rng):
        return None if rng.random() < 0.5 * x["a"] else {"y": x["a"]}

    problem = lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.1)})
    options = {"seed": 1, "basis": "runs", "failures": "ignore"}
    while len(runs := (exchange := lc.AskTell(problem, tmp_path, 60, **options)).ask()):
        exchange.tell({run.id: simulate({"a": run.a}, np.random.default_rng(run.seed)) for run in runs.itertuples()})
    assert np.array_equal(lc.load(tmp_path).weights, lc.calibrate(problem, 60, **options).weights)
