import numpy as np
import pytest
from scipy import stats

import likecal as lc
from benchmarks.notices import CORRECT, SLIPS, alarms
from likecal.posterior.series import count_step

EXPECTED = {
    "sparse counts, smoothed": "pseudo-count",
    "unmarked running totals": "look like running",
    "unmarked totals that level off": "look like running",
    "unmarked correlation": "stretches",
    "a small cohort": "cohort of",
    "scaled-up counts": "scaled up",
    "a cohort that dies out": "nobody",
    "survivors as separate surveys": "survival curve",
    "unmarked delays in reporting": "still to come",
    "a backlog": "on its own",
}


@pytest.mark.parametrize("slip", SLIPS)
def test_each_slip_is_named_and_nothing_else(slip):
    said, _ = alarms(SLIPS[slip], 6, 300, seed=2)
    assert set().union(*said) == {EXPECTED[slip]}
    assert sum(map(bool, said)) >= 4


def test_correct_models_are_left_alone():
    said = [marks for model in CORRECT.values() for marks in alarms(model, 9, 200, seed=2)[0]]
    assert sum(map(bool, said)) <= len(said) / 50


@pytest.mark.parametrize("step", [4, 37.5, 487.3])
def test_the_step_of_scaled_counts_is_found(step):
    counts = np.random.default_rng(1).poisson(np.linspace(1, 3000, 300))
    assert count_step(step * counts) == pytest.approx(step)
    assert count_step(counts) == count_step(step * np.random.default_rng(1).random(300) * 1e6) == 0


def test_weight_on_an_empty_cohort_is_not_reliable():
    def simulate(x, rng):
        alive = 5000 * (x["a"] < 0.5)
        return {"y": (rng.binomial(alive, 0.4 * x["a"]), alive)}

    posterior = lc.calibrate(lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Binomial(120, 200)}), 200, seed=1)
    assert not posterior.reliable
    assert any("nobody in 'y'" in warning for warning in posterior.warnings)


def test_the_advice_on_the_pseudo_count_gives_the_exact_posterior():
    """A stochastic model, whose hazard of death has a random level, returns that hazard in place of its deaths."""
    shape = np.exp(-0.5 * ((np.arange(60) - 25) / 8) ** 2)
    deaths = np.random.default_rng(2).poisson(3 * shape)

    def calibrate(**options):
        def simulate(x, rng):
            return {"y": x["a"] * rng.gamma(100) / 100 * shape}

        return lc.calibrate(lc.Problem(simulate, {"a": (0.5, 10)}, {"y": lc.Poisson(deaths, **options)}), 250, seed=1)

    assert any("pseudo-count" in warning and "expected=True" in warning for warning in calibrate().warnings)
    posterior, grid = calibrate(expected=True), np.linspace(0.5, 10, 2000)
    density = stats.nbinom.pmf(deaths.sum(), 100, 100 / (100 + grid * shape.sum()))
    mean = np.average(grid, weights=density)
    sd, found = np.average((grid - mean) ** 2, weights=density) ** 0.5, posterior.summary().loc["a"]
    assert posterior.warnings == []
    assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(posterior.ess)
    assert abs(found["sd"] / sd - 1) < 4 / np.sqrt(2 * posterior.ess)


@pytest.mark.parametrize("kind", [{"expected": True}, {"dispersion": 200}])
def test_the_advice_on_delays_gives_the_exact_posterior(kind):
    days, reported = np.arange(28), np.r_[np.ones(24), 0.95, 0.85, 0.65, 0.4]
    cases = np.random.default_rng(1).poisson(20 * np.exp(0.08 * days) * reported)
    make = lc.Poisson if "expected" in kind else lc.NegativeBinomial

    def calibrate(**exposure):
        targets = {"y": make(cases, **kind, **exposure)}
        problem = lc.Problem(lambda x, rng: {"y": 20 * np.exp(x["a"] * days)}, {"a": (0, 0.15)}, targets)
        return lc.calibrate(problem, 160, seed=1)

    assert any("still to come" in warning for warning in calibrate().warnings)
    posterior, grid = calibrate(exposure=reported), np.linspace(0.06, 0.1, 2000)
    means = 20 * np.exp(grid[:, None] * days) * reported
    law = stats.poisson(means) if "expected" in kind else stats.nbinom(200, 200 / (200 + means))
    density = np.exp(law.logpmf(cases).sum(1))
    mean = np.average(grid, weights=density)
    sd, found = np.average((grid - mean) ** 2, weights=density) ** 0.5, posterior.summary().loc["a"]
    assert posterior.warnings == []
    assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(posterior.ess)
    assert abs(found["sd"] / sd - 1) < 4 / np.sqrt(2 * posterior.ess)
