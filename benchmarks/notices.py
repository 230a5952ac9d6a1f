"""How often the warnings about common slips go off, on correct models and on the slips.

Each model is run once over a narrow prior, and the same runs are weighted for every synthetic data set, so no emulator
is fitted. A data set's true inputs are a draw from that prior.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

import likecal as lc
from benchmarks.trial import Figures, Options, Trial
from likecal.history import Batch, History, Plan, Run
from likecal.posterior.notices import notices
from likecal.posterior.weighted_runs import WeightedRuns
from likecal.problem.definition import define, log_likelihoods, read_outputs

Generator = np.random.Generator
DAYS, AGES = np.arange(40), np.linspace(2, 60, 14)
BUMP, GROWTH = np.exp(-0.5 * ((DAYS - 18) / 7) ** 2), np.exp(0.12 * DAYS[:24])
NEIGHBOURS = 0.85 ** abs(np.subtract.outer(DAYS, DAYS))
REPORTED = np.r_[np.ones(20), 0.95, 0.9, 0.75, 0.5]  # by now, of each day's cases
MARKS = (
    "pseudo-count",
    "nobody",
    "scaled up",
    "cohort of",
    "look like running",
    "stretches",
    "survival curve",
    "still to come",
    "on its own",
)


@dataclass(frozen=True)
class Model:
    """It has one input, `a`, which is uniform within `reach` of 1."""

    reach: float
    output: Callable[[float, Generator], Any]
    target: Callable[[float, Generator], Any]  # with new data


def immune(a: float) -> np.ndarray:
    return 1 - np.exp(-0.04 * a * AGES)


def outbreak(a: float, rng: Generator) -> np.ndarray:
    """Weekly infections in a chain-binomial epidemic among 2,000, whose cells err together."""
    susceptible, infected, new = 1970, 30, []
    for _ in range(14):
        infected = rng.binomial(susceptible, -np.expm1(-1.5 * a * (infected + 1) / 2000))
        susceptible -= infected
        new.append(infected)
    return np.array(new)


def errors(rng: Generator) -> np.ndarray:
    return np.linalg.cholesky(NEIGHBOURS) @ rng.normal(size=len(DAYS))


def remaining(a: float) -> np.ndarray:
    return np.exp(-0.05 * a * (DAYS[:24] + 1))


def survivors(a: float, rng: Generator) -> np.ndarray:
    return (rng.random((200, 1)) < remaining(a)).sum(0)


def life_table(left: np.ndarray) -> lc.Survival:
    at_risk = np.r_[200, left[:-1]]
    return lc.Survival(at_risk - left, at_risk, expected=True)


CORRECT = {
    "sparse expected counts": Model(
        0.6, lambda a, rng: 2 * a * BUMP, lambda a, rng: lc.Poisson(rng.poisson(2 * a * BUMP), expected=True)
    ),
    "daily counts that grow": Model(
        0.06, lambda a, rng: 30 * a * GROWTH, lambda a, rng: lc.Poisson(rng.poisson(30 * a * GROWTH), expected=True)
    ),
    "marked running totals": Model(
        0.3,
        lambda a, rng: np.cumsum(2 * a * GROWTH),
        lambda a, rng: lc.Poisson(rng.poisson(2 * a * GROWTH).cumsum(), expected=True, cumulative=True),
    ),
    "overdispersed counts": Model(
        0.3,
        lambda a, rng: 80 * a * BUMP,
        lambda a, rng: lc.NegativeBinomial(rng.negative_binomial(5, 5 / (5 + 80 * a * BUMP)), 5),
    ),
    "seroprevalence by age": Model(
        0.1,
        lambda a, rng: (rng.binomial(20_000, immune(a)), 20_000),
        lambda a, rng: lc.Binomial(rng.binomial(300, immune(a)), 300),
    ),
    "the same with no noise in the data": Model(
        0.1,
        lambda a, rng: (rng.binomial(20_000, immune(a)), 20_000),
        lambda a, rng: lc.Binomial(np.round(300 * immune(a)), 300),
    ),
    "a cohort the size of the data's": Model(
        0.3,
        lambda a, rng: (rng.binomial(500, [0.2 * a, 0.3 * a]), 500),
        lambda a, rng: lc.Binomial(rng.binomial(500, [0.2 * a, 0.3 * a]), 500),
    ),
    "sparse deaths in a large cohort": Model(
        0.6,
        lambda a, rng: (rng.poisson(400 * a * (BUMP + 0.1)), 200),
        lambda a, rng: lc.Poisson(rng.poisson(2 * a * (BUMP + 0.1)), 1),
    ),
    "classes": Model(
        0.4,
        lambda a, rng: rng.multinomial(5000, softmax(-a * np.arange(5) / 2)),
        lambda a, rng: lc.Multinomial(rng.multinomial(400, softmax(-a * np.arange(5) / 2))),
    ),
    "an epidemic with its own noise": Model(
        0.1,
        lambda a, rng: outbreak(a, rng) + 1.0,
        lambda a, rng: lc.NegativeBinomial(rng.negative_binomial(4, 4 / (5 + outbreak(a, rng))), 4),
    ),
    "a rising line": Model(
        0.02, lambda a, rng: 2 * a * DAYS, lambda a, rng: lc.Normal(2 * a * DAYS + rng.normal(size=len(DAYS)), 1)
    ),
    "marked correlation": Model(
        1.5, lambda a, rng: a + 0 * DAYS, lambda a, rng: lc.Normal(a + errors(rng), 1, correlation=0.85)
    ),
    "marked correlation in counts": Model(
        0.5,
        lambda a, rng: 80 * a * BUMP,
        lambda a, rng: lc.Poisson(
            rng.poisson(80 * a * BUMP * np.exp(0.2 * errors(rng))), expected=True, discrepancy=0.2, correlation=0.85
        ),
    ),
    "marked heavy tails": Model(
        0.8, lambda a, rng: a + 0 * DAYS, lambda a, rng: lc.Normal(a + rng.standard_t(3, len(DAYS)), 1, df=3)
    ),
    "a limit of detection": Model(
        0.4,
        lambda a, rng: a * GROWTH,
        lambda a, rng: lc.LogNormal(["<3" if z < 3 else z for z in rng.lognormal(np.log(a * GROWTH), 0.5)], 0.5),
    ),
    "a life table": Model(0.3, lambda a, rng: remaining(a), lambda a, rng: life_table(survivors(a, rng))),
    "separate surveys of waning": Model(
        0.1,
        lambda a, rng: remaining(a),
        lambda a, rng: lc.Binomial(rng.binomial(200, remaining(a)), 200, expected=True),
    ),
    "marked delays in reporting": Model(
        0.1,
        lambda a, rng: 30 * a * GROWTH,
        lambda a, rng: lc.Poisson(rng.poisson(30 * a * GROWTH * REPORTED), REPORTED, expected=True),
    ),
}
SLIPS = {
    "sparse counts, smoothed": Model(
        0.9, lambda a, rng: (2 * a * BUMP, 1), lambda a, rng: lc.Poisson(rng.poisson(2 * a * BUMP), 1)
    ),
    "unmarked running totals": Model(
        0.2,
        lambda a, rng: np.cumsum(2 * a * GROWTH),
        lambda a, rng: lc.Poisson(rng.poisson(2 * a * GROWTH).cumsum(), expected=True),
    ),
    "unmarked totals that level off": Model(
        0.1,
        lambda a, rng: np.cumsum(60 * a * BUMP),
        lambda a, rng: lc.Poisson(rng.poisson(60 * a * BUMP).cumsum(), expected=True),
    ),
    "unmarked correlation": Model(1.5, lambda a, rng: a + 0 * DAYS, lambda a, rng: lc.Normal(a + errors(rng), 1)),
    "a small cohort": Model(
        0.5,
        lambda a, rng: (rng.binomial(200, 0.3 * a), 200),
        lambda a, rng: lc.Binomial(rng.binomial(5000, 0.3 * a), 5000),
    ),
    "scaled-up counts": Model(
        0.2,
        lambda a, rng: (np.round(487.3 * rng.binomial(10_000, 0.05 * a)), 4_873_000),
        lambda a, rng: lc.Poisson(rng.poisson(243_650 * a), 4_873_000),
    ),
    "a cohort that dies out": Model(
        0.5,
        lambda a, rng: (rng.binomial(5000 * (a < 1), 0.2 * a), 5000 * (a < 1)),
        lambda a, rng: lc.Binomial(rng.binomial(200, 0.6), 200),
    ),
    "survivors as separate surveys": Model(
        0.2, lambda a, rng: remaining(a), lambda a, rng: lc.Binomial(survivors(a, rng), 200, expected=True)
    ),
    "unmarked delays in reporting": Model(
        0.3,
        lambda a, rng: 10 * a * GROWTH,
        lambda a, rng: lc.Poisson(rng.poisson(10 * a * GROWTH * REPORTED), expected=True),
    ),
    "a backlog": Model(
        0.2,
        lambda a, rng: 20 * a + 0 * DAYS,
        lambda a, rng: lc.Poisson(rng.poisson(20 * a + 45 * (DAYS == 20)), expected=True),
    ),
}


def alarms(model: Model, data_sets: int, runs: int, seed: int) -> tuple[list[set[str]], float]:
    """The warnings that each data set got, and the median ESS."""
    rng = np.random.default_rng(seed)
    problem = define(None, {"a": (1 - model.reach, 1 + model.reach)}, {"y": model.target(1, rng)})
    cube = rng.random((runs, 1))
    inputs = problem.prior.to_inputs(cube)
    outputs = [read_outputs(problem, {"y": model.output(a, rng)}) for a in inputs[:, 0]]
    history = History((Batch(Plan("sample", cube, inputs), tuple(Run(i, 0, run) for i, run in enumerate(outputs))),))
    said, sizes = [], []
    for truth in problem.prior.to_inputs(rng.random((data_sets, 1)))[:, 0]:
        each = replace(problem, targets={"y": model.target(truth, rng)})
        weights = softmax(log_likelihoods(each, outputs))
        sample = WeightedRuns(each, np.arange(runs), cube, inputs, outputs, weights, matched=True)
        sizes.append(1 / (weights @ weights))
        said.append({mark for one in notices(history, sample, sizes[-1]) for mark in MARKS if mark in one.text})
    return said, float(np.median(sizes))


def sparse_bias(days: int, cohort: int, pseudo_count: float, seed: int) -> tuple[float, float]:
    """The posterior's mean error and its sd, in exact standard deviations, for about a death a day over 8 weeks.

    The model draws Poisson deaths for `cohort` times the population, which are summed over `days`. Its likelihood is
    averaged over them exactly, on a grid, for 200 data sets.
    """
    shape = np.exp(-0.5 * ((np.arange(56) - 25) / 8) ** 2).reshape(-1, days).sum(1)
    grid, simulated, seen = np.linspace(0.02, 10, 250), np.arange(15 * days * cohort + 30), np.arange(9 * days + 25)
    smoothed = stats.nbinom.pmf(seen, pseudo_count + simulated[:, None], cohort / (cohort + 1))
    table = np.log(stats.poisson.pmf(simulated, cohort * np.outer(grid, shape)[..., None]) @ smoothed + 1e-300)
    rows = []
    for deaths in np.random.default_rng(seed).poisson(3 * shape, (200, len(shape))):
        weights = softmax(table[:, np.arange(len(shape)), deaths].sum(1))
        mean, exact = weights @ grid, stats.gamma(deaths.sum() + 1, scale=1 / shape.sum())
        rows.append(np.array([mean - exact.mean(), np.sqrt(weights @ (grid - mean) ** 2)]) / exact.std())
    return tuple(np.mean(rows, axis=0))


RUNS = 500
DATA_SETS = {"correct": 100, "slip": 25}  # a false alarm is rare, and so takes more to measure
SPARSE = {  # the days in a cell, the cohort, and the pseudo-counts to try
    "daily deaths": (1, 1, (1, 0.25, 0.01)),
    "weekly deaths": (7, 1, (1,)),
    "daily deaths in 20 times the population": (1, 20, (1, 0.25)),
}


def count_alarms(model: Model, data_sets: int, runs: int, seed: int) -> Figures:
    said, ess = alarms(model, data_sets, runs, seed)
    kinds = "; ".join(sorted(set().union(*said)))
    return {"warned": sum(map(bool, said)), "data_sets": data_sets, "warnings": kinds, "ess": ess}


def trials(options: Options) -> Iterator[Trial]:
    for kind, models in ("correct", CORRECT), ("slip", SLIPS):
        for name, model in models.items():
            measure = partial(count_alarms, model, DATA_SETS[kind])
            yield Trial(task=name, method=kind, budget=RUNS, seed=1, measure=measure)


def measure_sparse(days: int, cohort: int, pseudo_count: float, budget: int, seed: int) -> Figures:
    bias, sd = sparse_bias(days, cohort, pseudo_count, seed)
    return {"pseudo_count": pseudo_count, "bias": bias, "sd": sd}


def sparse_trials(options: Options) -> Iterator[Trial]:
    for name, (days, cohort, pseudo_counts) in SPARSE.items():
        for pseudo_count in pseudo_counts:
            measure = partial(measure_sparse, days, cohort, pseudo_count)
            yield Trial(task=name, method=f"pseudo_count={pseudo_count}", seed=1, measure=measure)
