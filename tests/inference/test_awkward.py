"""Problems on which calibration tools tend to fail. Each answer comes from a closed form or a grid."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import likecal as lc
from likecal.inference.surrogates.log_likelihood.surrogate import ProcessSurrogate
from likecal.inference.surrogates.model import Model
from likecal.inference.surrogates.protocol import Moment
from tests.inference import grid

LINE = (np.arange(4000) + 0.5) / 4000
A, B = (axis.ravel() for axis in np.meshgrid(LINE[4::8], LINE[4::8]))
SQUARE = {"a": (0, 1), "b": (0, 1)}


def calibrate(simulator, priors, targets, budget=500):
    return lc.calibrate(lc.Problem(simulator, priors, targets), budget=budget, seed=1)


def assert_matches(result, found, expected, density):
    assert result.reliable, result.warnings
    assert np.abs(grid.departures(found, result.weights, expected, density / density.sum(), result.ess)).max() < 4


@pytest.mark.parametrize("fault", ["raise", "nan", "none"])
def test_failures_count_as_zero_are_reported_and_are_avoided(fault):
    def simulate(x, rng):
        if x["a"] <= 0.9:
            return {"y": x["a"]}
        if fault == "raise":
            raise RuntimeError("diverged")
        return {"y": np.nan} if fault == "nan" else None

    result = calibrate(simulate, SQUARE, {"y": lc.Normal(0.9, 0.1)})
    assert_matches(result, result.points["a"], LINE, stats.norm.pdf(LINE, 0.9, 0.1) * (LINE <= 0.9))
    assert any(
        f"{result._record.history.failed.sum()} of 500 runs failed, mostly where a > 0." in w for w in result.warnings
    )
    assert result._record.history.failed[-200:].mean() < 0.15  # of the 40% that would fail if nothing were learnt


def test_one_input_a_noise_free_line_and_an_output_that_never_varies():
    targets = {"line": lc.Normal(1.0, 0.05), "flat": lc.Binomial(3, 10)}
    result = calibrate(lambda x, rng: {"line": 2 * x["a"], "flat": (30, 100)}, {"a": (0, 1)}, targets, 300)
    assert_matches(result, result.points["a"], LINE, stats.norm.pdf(LINE, 0.5, 0.025))


def test_one_target_object_may_serve_two_outputs():
    shared = lc.Normal(0.5, 0.02)
    result = calibrate(lambda x, rng: {"y": x["a"], "z": 1.2 - x["b"]}, SQUARE, {"y": shared, "z": shared}, 250)
    assert_matches(result, result.points["b"], LINE, stats.norm.pdf(LINE, 0.7, 0.02))


def test_data_that_say_nothing_give_the_prior():
    result = calibrate(lambda x, rng: {"y": 1.0}, SQUARE, {"y": lc.Normal(1.0, 1.0)}, 200)
    assert_matches(result, result.points["a"], LINE, np.ones(len(LINE)))


def test_inputs_of_wildly_different_sizes():
    def simulate(x, rng):
        return {"y": [x["tiny"] * 1e12, x["huge"] / 1e9], "events": (rng.poisson(x["rate"] * 1e9), 1e9)}

    priors = {"tiny": (0, 4e-12), "huge": (0, 4e9), "rate": stats.loguniform(1e-8, 1)}
    result = calibrate(simulate, priors, {"y": lc.Normal([1, 2], 0.1), "events": lc.Poisson(100, 1e8)}, 600)
    assert_matches(result, result.points["tiny"], 4e-12 * LINE, stats.norm.pdf(4 * LINE, 1, 0.1))
    assert_matches(result, result.points["huge"], 4e9 * LINE, stats.norm.pdf(4 * LINE, 2, 0.1))
    rates, counts = 2.5e-6 * LINE[::4], np.arange(3000)
    mean_likelihood = stats.poisson.pmf(counts, 1e9 * rates[:, None]) @ stats.nbinom.pmf(100, 1 + counts, 10 / 11)
    assert_matches(result, result.points["rate"], rates, mean_likelihood / rates)


def test_a_raw_output_that_spans_many_orders_of_magnitude():
    result = calibrate(lambda x, rng: {"y": x["a"]}, {"a": stats.loguniform(1e-8, 1)}, {"y": lc.Normal(1e-6, 1e-7)})
    values = 4e-7 + 1.2e-6 * LINE
    assert_matches(result, result.points["a"], values, stats.norm.pdf(values, 1e-6, 1e-7) / values)


def test_outputs_that_explode_over_most_of_the_prior():
    days = np.array([5, 10, 20, 30])
    cases = 20 * np.exp(0.2 * days)

    def simulate(x, rng):
        return {"cases": x["start"] * np.exp((x["beta"] - x["gamma"]) * days), "gamma": x["gamma"]}

    targets = {"cases": lc.Normal(cases, cases / 10), "gamma": lc.Normal(0.3, 0.1)}
    result = calibrate(simulate, {"start": (1, 100), "beta": (0, 2), "gamma": (0, 1)}, targets, 600)
    assert_matches(result, result.points["gamma"], LINE, stats.norm.pdf(LINE, 0.3, 0.1))


def test_integer_and_fixed_inputs():
    def simulate(x, rng):
        return {"y": len(range(x["k"])) * x["a"] * x["scale"]}

    result = calibrate(simulate, {"k": range(1, 7), "a": (0, 1), "scale": 2.0}, {"y": lc.Normal(5, 0.4)})
    k, a = (axis.ravel() for axis in np.meshgrid(np.arange(1, 7), LINE))
    assert_matches(result, result.points["k"], k, stats.norm.pdf(2 * k * a, 5, 0.4))
    assert result.draws(5)["k"].dtype.kind == "i" and (result.points["scale"] == 2).all()


def test_an_ordering_and_shares_from_a_pymc_model(tmp_path):
    with pm.Model() as model:
        a, b = pm.Uniform("a", 0, 1), pm.Uniform("b", 0, 1)
        pm.Potential("ordered", pm.math.switch(a > b, 0, -np.inf))
        pm.Dirichlet("shares", np.ones(3))

    def simulate(x, rng):
        assert x["a"] > x["b"]
        return {"sum": x["a"] + x["b"], "kinds": rng.multinomial(10**7, x["shares"])}

    problem = lc.Problem(simulate, model, {"sum": lc.Normal(0.8, 0.1), "kinds": lc.Multinomial([10, 20, 40])})
    result = lc.calibrate(problem, budget=600, seed=1, store=tmp_path)
    likelihood = stats.norm.pdf(A + B, 0.8, 0.1) * (A > B)
    assert_matches(result, result.points["a"], A, likelihood)
    assert_matches(result, result.points["shares[0]"], LINE, stats.beta.pdf(LINE, 11, 62))
    evidence = np.log(2 * likelihood.mean()) + stats.dirichlet_multinomial.logpmf([10, 20, 40], [1, 1, 1], 70)
    assert abs(result.log_evidence - evidence) < 4 * result.log_evidence_error < 0.5
    loaded = lc.load(tmp_path)
    assert loaded.reliable and loaded.summary().equals(result.summary())
    with pytest.raises(lc.LikecalError, match=r"load\(path, problem\)"):
        loaded.emulated_draws()


def test_a_thin_diagonal_ridge():
    result = calibrate(lambda x, rng: {"y": x["a"] - x["b"]}, SQUARE, {"y": lc.Normal(0, 0.001)})
    assert_matches(result, result.points["a"], LINE, np.ones(len(LINE)))
    assert_matches(result, result.points["a"] - result.points["b"], LINE / 50 - 0.01, stats.norm.pdf(LINE, 0.5, 0.05))


def test_two_unequal_islands_are_sampled_in_proportion():
    def outputs(a, b):
        return np.where(a < 0.6, (a - 0.6) ** 2, 9 * (a - 0.6) ** 2), b - a

    targets = {"y": lc.Normal([0.16, 0], [0.01, 0.02])}
    result = calibrate(lambda x, rng: {"y": outputs(x["a"], x["b"])}, SQUARE, targets, 700)
    height, gap = outputs(A, B)
    density = stats.norm.pdf(height, 0.16, 0.01) * stats.norm.pdf(gap, 0, 0.02)
    assert_matches(result, result.points["a"], A, density)
    assert result.weights @ (result.points["a"] > 0.6) == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / result.ess))


def test_a_constant_mean_that_loses_a_mode_is_flagged(monkeypatch):
    honest = Model.log_likelihood

    def one_sided(self, cube, moment=Moment.LOG_MEAN):
        return honest(self, cube, moment) - 1e3 * (cube[:, 0] > 0.5) * isinstance(self.surrogate, ProcessSurrogate)

    monkeypatch.setattr(Model, "log_likelihood", one_sided)
    problem = lc.Problem(lambda x, rng: {"y": x["a"] ** 2}, {"a": (-1, 1)}, {"y": lc.Normal(0.4, 0.05)})
    result = lc.calibrate(problem, budget=400, seed=1, mean="constant")
    assert result.ess > 100 and result.pareto_k < 0.7
    assert not result.reliable and "missed part of the posterior" in result.warnings[0]


def test_hard_bounds_on_a_noisy_output():
    targets = {"y": lc.Interval(0.4, 0.5), "z": lc.Normal(0.3, 0.05)}
    result = calibrate(lambda x, rng: {"y": x["a"] + 0.02 * rng.normal(), "z": x["b"]}, SQUARE, targets)
    assert_matches(result, result.points["a"], LINE, stats.norm.cdf(0.5, LINE, 0.02) - stats.norm.cdf(0.4, LINE, 0.02))


def test_replicates_that_differ_in_number_between_runs():
    def simulate(x, rng):
        return {"y": x["a"] + 0.05 * rng.normal(size=rng.integers(5, 20))}

    result = calibrate(simulate, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.02)})
    assert_matches(result, result.points["a"], LINE, stats.norm.pdf(LINE, 0.5, np.hypot(0.02, 0.05)))


@pytest.mark.parametrize(
    ("targets", "named"),
    [
        ({"y": lc.Normal(10, 0.5), "z": lc.Normal(0.5, 0.1)}, ["y"]),
        ({"y": lc.Normal(0.2, 0.02), "twin": lc.Normal(0.8, 0.02), "z": lc.Normal(0.5, 0.1)}, ["y", "twin"]),
        ({"y": lc.Interval(0.1, 0.2), "twin": lc.Interval(0.7, 0.8), "z": lc.Interval(0, 1)}, ["y", "twin"]),
        ({"cases": lc.Binomial(500, 1000), "z": lc.Normal(0.5, 0.1)}, ["cases"]),
    ],
)
def test_targets_that_cannot_be_matched_are_named(targets, named):
    def simulate(x, rng):
        return {"y": x["a"], "twin": x["a"], "z": x["b"], "cases": (rng.binomial(5000, 0.05 * x["a"]), 5000)}

    result = calibrate(simulate, SQUARE, targets, 300)
    assert not result.reliable and result.warnings[0].startswith("No match")
    assert [name for name in targets if repr(name) in result.warnings[0]] == named


@pytest.mark.parametrize("budget", [2, 9, 40])
def test_a_sharp_likelihood_and_a_tiny_budget_are_not_reliable(budget):
    priors = dict.fromkeys("abcd", (-100, 100))
    result = calibrate(
        lambda x, rng: {"y": np.sin(list(x.values()))}, priors, {"y": lc.Normal([0.5] * 4, 1e-3)}, budget
    )
    assert not result.reliable and result.runs_used == budget
    assert any("raise the budget" in warning for warning in result.warnings)
    assert len(result.draws(10)) == len(result.emulated_draws(10)) == 10


def test_when_noise_limits_the_ess_the_warning_says_so():
    def simulate(x, rng):
        return {"y": x["a"] + 0.05 * rng.normal(size=4)}

    result = calibrate(simulate, {"a": (0, 1)}, {"y": lc.Normal([0.5] * 4, 0.02)}, 600)
    assert result.basis == "emulator"
    assert_matches(result, result.points["a"], LINE, stats.norm.pdf(LINE, 0.5, np.hypot(0.02, 0.05) / 2))
    result = lc.calibrate(result.problem, 600, seed=1, basis="runs")
    assert not result.reliable
    assert any("Simulator noise" in warning and "replicates" in warning for warning in result.warnings)


def test_a_thousand_cells_with_blanks(caplog):
    slope = np.linspace(0, 1, 1000)
    observed = np.where(np.arange(1000) % 100 == 7, np.nan, 0.3 + 0.6 * slope)
    result = calibrate(lambda x, rng: {"y": x["a"] + x["b"] * slope}, SQUARE, {"y": lc.Normal(observed, 0.3)}, 300)
    design = np.column_stack([np.ones(1000), slope])[~np.isnan(observed)]
    sd = 0.3 * np.sqrt(np.linalg.inv(design.T @ design)[1, 1])
    assert_matches(result, result.points["b"], LINE, stats.norm.pdf(LINE, 0.6, sd))
    assert "10 missing observation(s) left out" in caplog.text
