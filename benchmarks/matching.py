"""Recall, yield and cost of history matching.

Recall is the share of 500 true matches that the region keeps. Yield is the share of 400 draws from the region at which
one run is within 3 sd of every target. All four waves are run, even where the emulators need no more.
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import likecal as lc
from benchmarks.files import stored
from benchmarks.matching_tasks import TASKS, Task
from benchmarks.trial import Figures, Options, Trial

WAVES = 4
SEEDS = (4, 5, 6)


def as_problem(task: Task, spent: list[float]) -> lc.Problem:
    """`spent` gets the CPU seconds of each run."""

    def simulate(x: dict[str, float], rng: np.random.Generator) -> dict[str, np.ndarray]:
        start = time.process_time()
        y = task.outputs(np.array(list(x.values())), rng)
        spent.append(time.process_time() - start)
        return {"y": y}

    return lc.Problem(simulate, task.ranges, {"y": lc.Normal(task.observed, task.sd)})


def score(name: str, budget: int, seed: int) -> Figures:
    task = TASKS[name]
    matches = stored(f"{name}_matches", task.ranges, lambda: task.true_matches(task, 500, np.random.default_rng(0)))
    spent: list[float] = []
    start = time.process_time()
    unreachable = budget + 1  # asking for more matches than there are runs rules out an early stop
    problem = as_problem(task, spent)
    region = lc.history_match(problem, waves=WAVES, points=budget // WAVES, matches=unreachable, seed=seed)
    draws = region.sample(400).to_numpy()
    seconds = time.process_time() - start - sum(spent)
    rng = np.random.default_rng(seed)
    return {
        "recall": region.contains(pd.DataFrame(matches, columns=list(task.ranges))).mean(),
        "yield": np.mean([task.distance(task.outputs(x, rng)) <= 3 for x in draws]),
        "runs": region.runs_used,
        "log10_volume": region.log10_volume,
        "cpu_s": seconds,
    }


def trials(options: Options) -> list[Trial]:
    return [
        Trial(task=name, budget=WAVES * task.points, seed=seed, measure=partial(score, name))
        for name, task in TASKS.items()
        for seed in SEEDS
    ]
