"""Proposals and importance weights by themselves, with no emulator and no simulator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import likecal as lc
from likecal.history import Batch, History, Plan, Run
from likecal.inference.cases import Cases
from likecal.inference.designs.importance import propose
from likecal.inference.designs.nearest import local_kernels
from likecal.inference.estimates import weights as weighing
from likecal.inference.estimates.weighted import Weighted
from likecal.inference.tempering import Tempered
from likecal.numerics.sampling.smc import anneal, from_prior
from likecal.problem.definition import define, read_outputs
from tests.numerics import known


def weigh(history):
    return weighing.weigh(Cases(PROBLEM, history))


@cache
def tempered(alpha):
    rng = np.random.default_rng(0)
    flat = anneal(from_prior(known.density(), rng), 0.3 * alpha, rng)
    return Tempered(flat, anneal(flat, alpha, rng))


@pytest.mark.parametrize(
    ("alphas", "inside", "hedged"),
    [
        ([0.9], None, False),
        ([0.9], lambda cube: cube[:, 1] < 0.8, False),
        ([0.9, 0.4], None, False),
        ([0.9], None, True),
    ],
    ids=["plain", "thinned outside a region", "with a scenario", "with a hedge"],
)
def test_a_proposal_has_the_density_that_it_states_and_that_integrates_to_one(alphas, inside, hedged):
    """If q is the density of the draws, the mean of g / q is 1 for any density g. One that is off by a factor shows."""
    surrogates, hedge = list(map(tempered, alphas)), tempered(0.4).sharp if hedged else None
    cube, log_proposal, notes = propose(surrogates, 3000, "smc", inside, np.random.default_rng(1), hedge)
    z = ndtri(cube)
    for mode in known.MODES:
        ratios = np.exp(mode.logpdf(z) - stats.norm.logpdf(z).sum(1) - log_proposal)
        error = np.sqrt(ratios.var() / notes["independent"] + notes["log_mass_variance"])
        assert abs(ratios.mean() - 1) < 4 * error < 0.2
    weights = np.exp(known.log_likelihood(cube) - known.LOG_MASS - log_proposal)
    tail = sum(
        share * ndtr((mode.mean[1] - ndtri(0.8)) / np.sqrt(mode.cov[1, 1]))
        for share, mode in zip(known.SHARES, known.MODES, strict=True)
    )
    assert abs(weights.mean() - 1) < 4 * np.sqrt(stats.sem(weights) ** 2 + notes["log_mass_variance"]) < 0.05
    assert abs(np.mean(weights * (cube[:, 1] > 0.8)) - tail) < 4 * stats.sem(weights * (cube[:, 1] > 0.8))


def test_local_kernels_follow_a_curved_ridge_where_one_normal_cannot():
    rng = np.random.default_rng(3)
    a = np.linspace(0, 1, 24)
    points = np.c_[a, (2 * a - 1) ** 2]
    local = np.vstack([kernel.rvs(50, rng) for kernel in local_kernels(points)])
    single = rng.multivariate_normal(points.mean(0), np.cov(points.T), len(local))
    off_ridge = [np.median(abs(draws[:, 1] - (2 * draws[:, 0] - 1) ** 2)) for draws in (local, single)]
    assert off_ridge[0] < 0.02 and off_ridge[1] > 0.2
    assert stats.kstest(local[:, 0], "uniform").statistic < 0.07


PROBLEM = define(None, {"a": (0, 1)}, {"y": lc.Normal(0.4, 0.05)})
NOISE, SD = 0.04, np.hypot(0.05, 0.04)  # of a run, and so of the posterior


def batch(proposal, size, rng, independent=1.0):
    cube = proposal.rvs((size, 1), random_state=rng)
    outputs = [read_outputs(PROBLEM, {"y": y}) for y in rng.normal(cube[:, 0], NOISE)]
    notes = {"independent": independent * size, "log_mass_variance": 0.0}
    plan = Plan("sample", cube, cube, proposal.logpdf(cube[:, 0]), notes)
    return Batch(plan, tuple(Run(0, 0, output) for output in outputs))


def errors(history):
    """Of the mean, the sd and the evidence, in the standard errors that the weights claim."""
    weights = weigh(history)
    a = history.inputs[weights.rows, 0]
    mean = weights.normalised @ a
    sd = np.sqrt(weights.normalised @ (a - mean) ** 2)
    scale = SD / np.sqrt(weights.ess)
    return (mean - 0.4) / scale, (sd - SD) / scale * np.sqrt(2), weights.evidence[0] / weights.evidence[1]


def test_pooled_batches_give_the_posterior_with_the_error_that_they_claim():
    rng, proposals = np.random.default_rng(2), [stats.uniform(), stats.beta(6, 5), stats.beta(12, 18)]
    found = np.array([errors(History(tuple(batch(q, 150, rng) for q in proposals))) for _ in range(40)])
    assert (abs(found.mean(0)) < 4 / np.sqrt(len(found))).all()
    assert ((found.std(0) > 0.5) & (found.std(0) < 1 + 4 / np.sqrt(2 * len(found)))).all()


def test_the_check_catches_weights_that_leave_out_the_proposal():
    drawn = batch(stats.beta(12, 12), 450, np.random.default_rng(3))
    wrong = replace(drawn, plan=replace(drawn.plan, log_proposal=np.zeros(450)))
    assert np.abs(errors(History((drawn,)))).max() < 4 < np.abs(errors(History((wrong,)))).max()


def test_only_sampled_runs_that_finished_have_weight():
    rng = np.random.default_rng(4)
    chosen, sampled = batch(stats.uniform(), 20, rng), batch(stats.beta(12, 18), 100, rng)
    chosen = replace(chosen, plan=replace(chosen.plan, stage="refine", log_proposal=None))
    weights = weigh(History((chosen, replace(sampled, runs=(Run(0, 0, None), *sampled.runs[1:])))))
    assert weights.rows.tolist() == list(range(20, 120))
    assert np.flatnonzero(weights.normalised == 0).tolist() == [0]


def test_chains_that_did_not_mix_are_worth_no_more_than_their_independent_draws():
    mixed, stuck = (batch(stats.beta(12, 18), 400, np.random.default_rng(5), share) for share in (1, 0.05))
    assert weigh(History((stuck,))).ess < 20 < 150 < weigh(History((mixed,))).ess


def test_batches_that_missed_a_part_of_the_posterior_are_retired_once_later_ones_cover_it():
    rng, short, whole = np.random.default_rng(6), stats.uniform(0.36, 0.24), stats.beta(12, 18)
    history = History(tuple(batch(proposal, 800, rng) for proposal in (short, short, whole, whole)))
    assert weigh(history).retired == 2
    assert np.abs(errors(history)).max() < 4 < np.abs(errors(History(history.batches[:2]))).max()
    assert not any(weigh(History(tuple(batch(whole, 200, rng) for _ in range(5)))).retired for _ in range(10))


def test_smoothing_does_not_hide_a_huge_weight():
    drawn = batch(stats.beta(12, 18), 2000, np.random.default_rng(7))
    rare = drawn.plan.log_proposal.copy()
    rare[np.argsort(-weigh(History((drawn,))).log_likelihood)[0]] -= np.log(300)
    weights = weigh(History((replace(drawn, plan=replace(drawn.plan, log_proposal=rare)),)))
    assert weights.pareto_k < 0.7
    assert weights.ess < 100


def test_runs_that_repeat_anothers_inputs_do_not_count_as_further_draws():
    cube = np.repeat(np.linspace(0.1, 0.9, 100), 2)[:, None]
    runs = tuple(Run(row, 0, read_outputs(PROBLEM, dict.fromkeys(PROBLEM.targets, 0.5))) for row in range(200))
    plan = Plan("sample", cube, cube, np.zeros(200), {"independent": 200})
    weights = weigh(History((Batch(plan, runs),)))
    assert (weights.ess, weights.batches[0].ess) == pytest.approx((100, 100))


def test_a_huge_weight_in_a_late_batch_is_not_hidden_by_that_batchs_low_ess():
    rng = np.random.default_rng(8)
    early, late = (batch(stats.beta(12, 18), 1000, rng) for _ in range(2))
    rare = late.plan.log_proposal.copy()
    rare[weigh(History((late,))).log_likelihood.argmax()] -= np.log(300)
    weights = weigh(History((early, replace(late, plan=replace(late.plan, log_proposal=rare)))))
    assert weights.normalised.max() > 0.1 and weights.ess < 100


@pytest.mark.parametrize(("unexplored", "limit"), [(0.02, 0.017), (1.0, 1.0)])
def test_an_emulator_that_is_still_exploring_is_not_believed_about_noise(unexplored, limit):
    drawn = batch(stats.beta(12, 18), 200, np.random.default_rng(9))
    notes = drawn.plan.notes | {"noise_limit": 0.017, "emulator_error": 0.8, "unexplored": unexplored}
    history = History((replace(drawn, plan=replace(drawn.plan, notes=notes)),))
    assert Weighted(Cases(PROBLEM, history), weigh(history)).ess_per_run == limit
