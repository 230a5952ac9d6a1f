"""Recall and yield of history matching where outputs are hard to emulate: jumps, kinks, two states and few points.

All the tasks are synthetic. The true matches are the points of the prior at which one run is within 3 sd of every
target. Recall is the share of them that the region keeps, after three waves. Yield is the share of the region's points
that are true matches; where runs are random, even the best region's yield is well below 1.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import likecal as lc
from benchmarks.trial import SEEDS, Figures, Options, Trial
from likecal.arrays import Array

WAVES, PRIOR_POINTS, MOST_MATCHES = 3, 200_000, 2000
Generator = np.random.Generator


@dataclass(frozen=True)
class Stress:
    outputs: Callable[[Array, Generator], list[Array]]  # of the inputs' columns, which are uniform from 0 to 1
    inputs: int
    observed: list[float]
    sd: list[float]
    points: int = 60
    replicates: int = 1

    def matches(self, x: Array, rng: Generator) -> Array:
        return (np.abs(np.transpose(self.outputs(x.T, rng)) - self.observed) <= 3 * np.array(self.sd)).all(1)


def attack_rate(r0: Array) -> Array:
    share = np.ones(np.shape(r0))
    for _ in range(40):
        share = -np.expm1(-r0 * share)
    return share


def outbreak(r0: Array, rng: Generator, first_cases: int = 1) -> Array:
    """The final size among 1,000 people."""
    dies_out = rng.random(np.shape(r0)) < r0 ** -float(first_cases)
    major = 1000 * attack_rate(r0) + rng.normal(0, 15, np.shape(r0))
    return np.where(dies_out, first_cases + rng.negative_binomial(first_cases, 0.4, np.shape(r0)), major)


def epidemic_curve(x: Array, rng: Generator) -> list[Array]:
    """Weekly cases of a chain-binomial epidemic among 2,000 people, from two cases."""
    r0, recovery, reported = 1 + 2.5 * x[0], 0.15 + 0.35 * x[1], 0.3 + 0.6 * x[2]
    susceptible, infectious, weeks = np.full(np.shape(r0), 1998), np.full(np.shape(r0), 2), []
    for _ in range(6):
        before = susceptible
        for _ in range(7):
            new = rng.binomial(susceptible, -np.expm1(-r0 * recovery * infectious / 2000))
            susceptible, infectious = susceptible - new, infectious + new - rng.binomial(infectious, recovery)
        weeks.append(rng.binomial(before - susceptible, reported))
    return weeks


def reproduction_number(x: Array) -> Array:
    return (0.5 + x[0]) * (0.6 + 0.8 * x[1]) * (1 + x[2] * x[3]) / (0.6 + 0.6 * x[4])


def bumpy(x: Array, rng: Generator) -> list[Array]:
    return [np.sin(5 * x[0]) * np.cos(3 * x[1]) + x[2] ** 2, np.exp(x[0] - 2 * x[1] * x[2])]


TASKS = {
    "big jump": Stress(lambda x, _: [x[0] + x[1] ** 2 + 3 * (x[0] + x[2] > 1)], 3, [3.9], [0.03]),
    "small jump": Stress(lambda x, _: [x[0] + x[1] ** 2 + 0.4 * (x[0] + x[2] > 1)], 3, [1.0], [0.02]),
    "curved jump": Stress(lambda x, _: [x[0] + 0.6 * (np.hypot(x[0] - 0.3, x[1] - 0.5) < 0.3)], 2, [0.8], [0.02]),
    "jump in 8": Stress(lambda x, _: [x[:4].sum(0) + x[4] * x[5] + (x[0] + x[6] > x[7] + 0.5)], 8, [2.6], [0.04], 160),
    "floor": Stress(lambda x, _: [np.maximum(1 - 1 / reproduction_number(x), 0)], 5, [0.08], [0.008], 100),
    "kink": Stress(lambda x, _: [np.minimum(2 * x[0] + x[1], 1 + 0.5 * x[2])], 3, [1.2], [0.01]),
    "few points": Stress(bumpy, 3, [0.5, 1.0], [0.04, 0.04], 15),
    "takes off": Stress(lambda x, rng: [outbreak(0.5 + 3 * x[0] * (0.5 + x[1]), rng)], 2, [580], [20]),
    "takes off, 4 runs": Stress(lambda x, rng: [outbreak(1.2 * reproduction_number(x), rng)], 5, [580], [20], 60, 4),
    "dies out": Stress(lambda x, rng: [outbreak(0.5 + 4 * x[0] * (0.5 + x[1]), rng, 8)], 2, [20], [5]),
    "epidemic curve": Stress(epidemic_curve, 3, [8, 60, 260, 380, 170, 40], [5, 20, 40, 50, 30, 15], 60, 2),
}


def score(task: Stress, budget: int, seed: int) -> Figures:
    rng, names = np.random.default_rng(0), [f"x{axis}" for axis in range(task.inputs)]
    problem = lc.Problem(
        lambda x, rng: {"y": np.array(task.outputs(np.array(list(x.values())), rng), float)},
        dict.fromkeys(names, (0, 1)),
        {"y": lc.Normal(task.observed, task.sd)},
    )
    start = time.process_time()
    points = budget // (WAVES * task.replicates)
    options = {"points": points, "replicates": task.replicates, "matches": budget + 1}  # so that no stop is early
    region = lc.history_match(problem, waves=WAVES, seed=seed, **options)  # type: ignore[arg-type]
    seconds, x = time.process_time() - start, rng.random((PRIOR_POINTS, task.inputs))
    true = task.matches(x, rng)
    recall = region.contains(pd.DataFrame(x[true][:MOST_MATCHES], columns=names)).mean()
    volume = 10**region.log10_volume
    return {"recall": recall, "yield": recall * true.mean() / max(volume, 1e-300), "volume": volume, "cpu_s": seconds}


def trials(options: Options) -> list[Trial]:
    return [
        Trial(task=name, budget=WAVES * task.points * task.replicates, seed=seed, measure=partial(score, task))
        for name, task in TASKS.items()
        for seed in SEEDS
    ]
