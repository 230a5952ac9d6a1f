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
