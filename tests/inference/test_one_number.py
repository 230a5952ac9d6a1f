"""Whole calibrations on the log-likelihood's process, against exact answers."""

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from benchmarks.one_number.shapes import SHAPES, carriage, filtered
from likecal.handles import unwrapped
from likecal.inference import contest
from models import particle_filter


def assert_matches(posterior, exact, exact_size=np.inf):
    """Each input's mean and sd, to four Monte Carlo standard errors."""
    assert posterior.reliable, posterior.warnings
    found, error = posterior.summary(), np.sqrt(1 / posterior.ess + 1 / exact_size)
    mean, sd, kurtosis = exact.mean(0), exact.std(0), stats.kurtosis(exact)
    assert (np.abs(found["mean"] - mean) < 4 * error * sd).all()
    assert (np.abs(found["sd"] / sd - 1) < 4 * error * np.sqrt(kurtosis + 2) / 2).all()


def emulators(posterior):
    return [batch.plan.notes.get("emulator") for batch in unwrapped(posterior).history.batches]


def test_the_particle_filter_is_unbiased_for_the_forward_algorithm():
    rng, x = np.random.default_rng(0), {"transmission": 0.5, "clearance": 0.25, "sensitivity": 0.7}
    ratios = np.exp([filtered(x, rng) for _ in range(400)] - carriage(np.array([list(x.values())])))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3
    assert np.log(ratios).std() > 0.3


def test_an_epidemic_is_calibrated_through_its_particle_filter():
    posterior = lc.calibrate(particle_filter.problem(), budget=1000, seed=1)
    assert_matches(posterior, SHAPES["filter3"].reference(), 1000)


def test_a_curved_ridge_under_wide_priors():
    assert_matches(lc.calibrate(SHAPES["banana2"].problem(), 300, seed=1), SHAPES["banana2"].reference())


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_edge_of_minus_infinity(seed):
    shape = SHAPES["ordered3"]
    assert_matches(lc.calibrate(shape.problem(), 400, seed=seed), shape.reference())


def test_the_posterior_is_the_prior_times_the_mean_likelihood_and_not_the_mean_log():
    def simulate(x, rng):  # log E[L] = −2a² + sd² / 2 = −2a² + a / 2, up to a constant
        return {"fit": -2 * x["a"] ** 2 + np.sqrt(max(1.5 + x["a"], 0)) * rng.normal()}

    posterior = lc.calibrate(lc.Problem(simulate, {"a": (-1.5, 3)}, {"fit": lc.LogLikelihood()}), 2500, seed=1, waves=0)
    mean, error = posterior.summary().loc["a", "mean"], 0.5 / np.sqrt(posterior.ess)
    assert abs(mean - 0.125) < 3 * error < abs(mean)


def test_beside_other_targets_it_covers_what_their_emulators_cannot(tmp_path):
    def simulate(x, rng):
        return {"sum": x["a"] + x["b"], "fit": -1e10 if x["a"] > 2 else stats.norm.logpdf(x["a"] - x["b"], 0.4, 0.2)}

    problem = lc.Problem(simulate, {"a": (-3, 3), "b": (-3, 3)}, {"sum": lc.Normal(1, 0.1), "fit": lc.LogLikelihood()})
    posterior = lc.calibrate(problem, 250, seed=1, store=tmp_path)
    total, gap = np.random.default_rng(0).normal([[1], [0.4]], [[0.1], [0.2]], (2, 100_000))
    assert_matches(posterior, np.column_stack([total + gap, total - gap]) / 2)
    assert emulators(posterior)[-1] == "both"
    assert np.array_equal(lc.load(tmp_path).emulated_draws(50), posterior.emulated_draws(50))


def test_a_resumed_calibration_equals_an_unbroken_one(tmp_path):
    shape = SHAPES["banana2"]
    while not (asked := (session := lc.AskTell(shape.problem(), tmp_path, 90, seed=3)).ask()).empty:
        session.tell(asked.assign(fit=shape.log_likelihood(asked[["a", "b"]].to_numpy())))
    assert np.array_equal(session.posterior().weights, lc.calibrate(shape.problem(), 90, seed=3).weights)


@pytest.mark.parametrize("value", [-np.inf, -3.0])
def test_a_likelihood_that_is_the_same_everywhere_gives_the_prior_or_no_posterior(value):
    problem = lc.Problem(lambda x, rng: {"fit": value}, {"a": (0, 1), "n": range(3)}, {"fit": lc.LogLikelihood()})
    posterior = lc.calibrate(problem, 150, seed=1)
    assert posterior.reliable == (value > -np.inf)
    assert posterior.log_evidence == pytest.approx(value, abs=0.1)


def spinning(x, rng):
    """A displacement whose size is smooth in the inputs, but whose direction is all but arbitrary."""
    size, angle = np.hypot(x["a"] - 0.3, x["b"] - x["a"] - 0.2), 1e4 * (x["a"] + x["b"] ** 2)
    return {"offset": [size * np.cos(angle), size * np.sin(angle)]}


def test_the_process_takes_over_by_default_where_the_outputs_are_rough_and_helps(monkeypatch):
    problem = lc.Problem(spinning, {"a": (0, 1), "b": (0, 1)}, {"offset": lc.Normal([0, 0], 0.01)})
    posterior = lc.calibrate(problem, 350, seed=1)
    a, gap = np.random.default_rng(0).normal([[0.3], [0.2]], 0.01, (2, 100_000))
    assert_matches(posterior, np.column_stack([a, a + gap]))
    assert emulators(posterior)[-1] == "likelihood"
    monkeypatch.setattr(contest, "WINNING_SHARE", 0.0)
    assert lc.calibrate(problem, 350, seed=1).ess < posterior.ess / 3


def test_smooth_outputs_keep_the_lead():
    problem = lc.Problem(lambda x, rng: {"y": x["a"] + rng.normal(0, 0.1)}, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.02)})
    posterior = lc.calibrate(problem, 200, seed=1)
    assert "likelihood" not in emulators(posterior)
