"""The waves in front of a calibration must keep the posterior, which a grid gives here."""

import numpy as np
import pytest

import likecal as lc
from likecal.history import Plan
from likecal.matching.front import next_region
from likecal.matching.result import restore_region
from likecal.numerics.sampling.design import latin_hypercube
from likecal.problem.definition import define, log_likelihoods, read_outputs
from likecal.runs.job import Execution, open_job
from likecal.store.codec import as_stored
from tests.matching import toys
from tests.matching.toys import SQUARE, bumpy

GRID = (np.stack(np.meshgrid(np.arange(70), np.arange(70)), -1).reshape(-1, 2) + 0.5) / 70
RULES = pytest.mark.parametrize("rule", ["implausibility", "likelihood"])


def problem(*arguments, **targets):
    return toys.problem(*arguments, **targets)._record


def waves(problem, size=40, count=2, **options):
    regions, rng = [None], np.random.default_rng(0)

    def plan(history):
        if history.batches:
            regions.append(next_region(problem, history, regions[-1], 0, **options))
        if len(history.batches) == count:
            return None
        cube = regions[-1].design(size, rng) if history.batches else latin_hypercube(problem.prior, size, rng)
        assert not history.batches or regions[-1].holds(cube).all()
        return Plan("wave", cube, problem.prior.to_inputs(cube))

    with open_job(problem, None, "calibrate", 0, {}) as job:
        job.drive(plan, Execution())
    return regions[-1]


def posterior_kept(region, problem):
    runs = [read_outputs(problem, problem.simulator({"a": a, "b": b}, None)) for a, b in GRID]
    fits = log_likelihoods(problem, runs)
    return np.average(region.holds(GRID), weights=np.exp(fits - fits.max()))


@RULES
def test_the_posterior_is_kept_and_much_of_the_prior_is_not(rule):
    sharp = problem(u=lc.Normal(1.1, 0.01), v=lc.Normal(0.8, 0.01))
    region = waves(sharp, 80, 3, rule=rule)
    assert len(region.nest.clouds) < 4  # the last wave has not been sampled
    assert posterior_kept(region, sharp) > 0.9999
    assert region.holds(GRID).mean() < {"implausibility": 0.1, "likelihood": 0.6}[rule]
    restored = restore_region(as_stored(region.describe()), sharp, region.history)
    assert (restored.holds(GRID) == region.holds(GRID)).all()
    assert 10**restored.log10_volume == pytest.approx(region.holds(GRID).mean(), rel=0.2)


@RULES
@pytest.mark.parametrize("u", [lc.Normal(20, 0.1), lc.Normal(0.2, 0.01)])
def test_a_model_that_fits_badly_keeps_its_posterior(rule, u):
    bad = problem(u=u, v=lc.Normal(0.4, 0.01))
    assert posterior_kept(waves(bad, rule=rule), bad) > 0.999


def expected_counts(lam):
    def function(x):
        return {"ill": (1e6 * np.array([x["a"], x["a"] * x["b"]]), 1e6)}

    return problem(function, ill=lc.Binomial([30_000, 15_000], 100_000, lam=lam))


def test_the_region_covers_the_other_lambdas():
    narrow, wide = expected_counts(1.0), expected_counts(5e-5)
    assert posterior_kept(waves(narrow, 80, 3), wide) < 0.9
    assert posterior_kept(waves(narrow, 80, 3, others=[wide]), wide) > 0.9999


@RULES
def test_few_runs_cut_nothing(rule):
    assert waves(problem(), 8, 1, rule=rule).holds(GRID).all()


@RULES
def test_hard_bounds_that_no_run_has_met_yet(rule):
    hard = problem(u=lc.Interval(1.09, 1.11), v=lc.Normal(2, 0.01))
    assert posterior_kept(waves(hard, 15, rule=rule), hard) > 0.999


def test_hundreds_of_cells_are_cut_by_a_few_components():
    times = np.linspace(0, 3, 400)

    def curve(x):
        return {"y": x["a"] * np.exp(-x["b"] * times)}

    many = problem(curve, y=lc.Normal(curve({"a": 0.6, "b": 0.5})["y"], 0.05))
    region = waves(many)
    assert posterior_kept(region, many) > 0.9999
    assert region.holds(GRID).mean() < 0.25
    assert region.waves["emulated"].max() <= 12


def test_where_runs_fail_is_left_behind():
    failing = define(lambda x, rng: None if x["a"] > 0.7 else bumpy(x), SQUARE, {"v": lc.Normal(1, 5)})
    kept = waves(failing).holds(GRID)
    assert kept[GRID[:, 0] < 0.7].all()
    assert not kept[GRID[:, 0] > 0.82].any()
