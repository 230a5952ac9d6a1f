"""Where the methods meet one another, failed runs and the store."""

import numpy as np
from scipy import stats

import likecal as lc
from tests.inference import grid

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
