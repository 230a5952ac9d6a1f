"""Small synthetic studies, each calibrated once."""

from functools import cache
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats

import likecal as lc
from likecal.handles import wrapped
from likecal.history import Batch, History, Plan, Run
from likecal.inference.settings import Settings
from likecal.inference.study import Study
from likecal.posterior.result import Result
from likecal.problem.definition import read_outputs

SCRIPT = "<script>document.title='run'</script>"
DOLLARS = r"cost $\frac$ _x"
AGES = ["0/4", "5 $ 9 $^", "5 $ 9 $^", "≥ 10", SCRIPT]


def awkward_simulator(x, rng):
    if x["β [per day]"] > 0.93:
        raise ValueError(f"too fast {SCRIPT}")
    risk = 1 - np.exp(-x["β [per day]"] * np.array([0.2, 0.5, 0.8, 1.2, 2.0]))
    return {
        "cases/100k": (rng.binomial(2000, risk, (2, 5)), 2000),
        "β [per day]": rng.multinomial(1000, np.array([1, 1, x["draw"]]) / (2 + x["draw"])),
        DOLLARS: np.log10(x["a/b"]),
        "deaths": (rng.poisson(2000 * x["β [per day]"]), 1e4),
        SCRIPT: x["a_b"],
        "peak": 100 * x["β [per day]"],
    }


def awkward_problem():
    """Every kind of target and prior, under names that trouble netCDF, HTML and Matplotlib."""
    priors = {"β [per day]": (0, 1), "a/b": stats.loguniform(1e-8, 1), "a_b": (0, 1), "draw": range(1, 6), "size": 7}
    targets = {
        "cases/100k": lc.Binomial([5, 11, np.nan, 22, 31], 60, lam=0.5, labels=AGES),
        "β [per day]": lc.Multinomial([4, 5, 11], lam=0.2, labels=["x", "x", "y"]),
        DOLLARS: lc.Normal(-6, 0.5, discrepancy=0.3),
        "deaths": lc.Poisson(8, 100, lam=0.3),
        SCRIPT: lc.Interval(0.05, 0.9),
    }
    return lc.Problem(awkward_simulator, priors, targets)


def linear_problem(inputs, cells, sd=0.1):
    """Cell k is input k, wrapping round, plus a little of the next. The truth is 0.4 everywhere."""

    def simulate(x, rng):
        values = np.array(list(x.values()))
        return {"y": values[np.arange(cells) % inputs] + 0.25 * values[(np.arange(cells) + 1) % inputs]}

    priors = {f"x{index}": (0, 1) for index in range(inputs)}
    return lc.Problem(simulate, priors, {"y": lc.Normal(np.full(cells, 0.5), sd)})


@cache
def awkward():
    return lc.calibrate(awkward_problem(), 450, seed=1, min_batch=90)


@cache
def awkward_region():
    return lc.history_match(awkward_problem(), waves=2, points=60, matches=100, seed=1)


@cache
def single():
    return lc.calibrate(linear_problem(1, 1), 400, seed=1, min_batch=100)


@cache
def wide():
    """96 inputs and 1,000 cells, on a budget that is far too small. Only x7 and x50 matter."""

    def simulate(x, rng):
        return {"y": np.repeat([x["x7"], x["x50"]], 500) + 5.0 * (np.arange(1000) == 613)}

    problem = lc.Problem(simulate, {f"x{n}": (0, 1) for n in range(96)}, {"y": lc.Normal(np.full(1000, 0.5), 1)})
    return _from_prior(problem, 2000)


def _from_prior(problem, runs, stage="sample"):
    """A posterior whose proposal is the prior, which needs no emulator."""
    rng, prior = np.random.default_rng(0), problem._record.prior
    cube = prior.sample(runs, rng)
    plan = Plan(
        stage,
        cube,
        prior.to_inputs(cube),
        np.zeros(runs) if stage == "sample" else None,
        {"independent": runs, "log_mass_variance": 0.0, "outside": np.zeros(runs, bool)},
    )
    outputs = [read_outputs(problem._record, problem.simulator(prior.mapping(row), rng)) for row in plan.inputs]
    batch = Batch(plan, tuple(Run(index, index + 1, each) for index, each in enumerate(outputs)))
    return wrapped(
        lc.Posterior, Result(Study(problem._record, 0, Settings(), basis="runs"), problem._record, History((batch,)))
    )


@cache
def only_waves():
    return _from_prior(linear_problem(2, 2), 30, "wave")


@cache
def out_of_bounds():
    """No run can lie within the bounds, so the ESS is 0. One output never varies."""
    targets = {"y": lc.Interval(5, 6), "flat": lc.Interval(0, 2)}
    return lc.calibrate(lc.Problem(lambda x, rng: {"y": x["a"], "flat": 1.0}, {"a": (0, 1)}, targets), 50, seed=1)


@cache
def empty_region():
    targets = {"low": lc.Normal(0.2, 0.01), "high": lc.Normal(0.8, 0.01), "flat": lc.Normal(1, 0.1)}
    priors = dict.fromkeys("ab", (0, 1))
    problem = lc.Problem(lambda x, rng: {"low": x["a"], "high": x["a"], "flat": 1.0}, priors, targets)
    return lc.history_match(problem, waves=2, points=20, seed=1)


@cache
def joint():
    """A posterior and a region under a joint prior, each as made and as loaded without the model."""
    import pymc as pm

    with pm.Model() as model:
        pm.Dirichlet("shares", np.ones(3))
    problem = lc.Problem(lambda x, rng: {"y": x["shares"][0]}, model, {"y": lc.Normal(0.6, 0.05)})
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        posterior = lc.calibrate(problem, 50, seed=1, store=first, min_batch=30, basis="runs")
        region = lc.history_match(problem, waves=1, points=25, seed=1, store=second)
        return posterior, lc.load(first), region, lc.load(second)
