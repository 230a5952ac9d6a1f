"""Small synthetic problems whose matching points can be found by brute force."""

import numpy as np
import pandas as pd

import likecal as lc

SQUARE = {"a": (0, 1), "b": (0, 1)}


def bumpy(x):
    a, b = x["a"], x["b"]
    return {"u": np.sin(3 * a) + b**2, "v": np.exp(a - b)}


def problem(function=bumpy, priors=SQUARE, **targets):
    """`function` takes the inputs alone, as numbers or as columns."""
    return lc.Problem(
        lambda x, rng: function(x), priors, targets or {"u": lc.Normal(1.1, 0.03), "v": lc.Normal(0.8, 0.03)}
    )


def from_prior(problem, size=100_000):
    prior = problem._record.prior
    return prior.frame(prior.to_inputs(prior.sample(size, np.random.default_rng(0))))


def truly_matching(problem, function, frame: pd.DataFrame):
    outputs, kept = function(frame), np.ones(len(frame), bool)
    for name, target in problem.targets.items():
        reach = (target.high - target.low) / 2 if isinstance(target, lc.Interval) else 3 * target.sd
        kept &= np.abs(np.asarray(outputs[name]) - target.observed) <= reach
    return kept


def assert_faithful(region, problem, function, least_yield=0.7):
    """The region keeps the true matches and little else, and its volume is its share of the prior."""
    frame = from_prior(problem)
    true, kept = truly_matching(problem, function, frame), region.contains(frame)
    assert true.sum() > 100
    assert kept[true].mean() >= 0.98
    assert truly_matching(problem, function, region.sample(300)).mean() >= least_yield
    assert abs(region.log10_volume - np.log10(kept.mean())) < 4 * np.sqrt(1 / kept.sum() + 1 / 300) / np.log(10)
