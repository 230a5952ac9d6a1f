"""Four more weeks of data: adding half as many runs again to the old ones, against starting afresh."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import likecal as lc
from benchmarks.noisy.outbreaks import outbreak_tasks
from benchmarks.noisy.task import NoisyTask
from benchmarks.scoring import error_of, score
from benchmarks.trial import SEEDS, Figures, Options, Trial

TASKS = ("rising4", "kikwit5")
NEW_WEEKS = 4
UPDATED, AFRESH = "updated", "afresh"


def trials(options: Options) -> Iterator[Trial]:
    for task in (task for name, task in outbreak_tasks(options.outbreaks).items() if name in TASKS):
        for seed in SEEDS:
            updated = partial(update, task)
            yield Trial(task=task.name, method=UPDATED, budget=task.budget // 2, seed=seed, measure=updated)
            yield Trial(task=task.name, method=AFRESH, budget=task.budget, seed=seed, measure=partial(score, task))


def update(task: NoisyTask, budget: int, seed: int) -> Figures:
    blank = [np.nan] * NEW_WEEKS
    earlier = {
        name: replace(each, observed=[*each.observed[:-NEW_WEEKS], *blank]) for name, each in task.sources.items()
    }
    old = lc.calibrate(replace(task, sources=earlier).problem(), task.budget, seed=seed, progress=False)
    new = old.reweight(observed={name: each.observed for name, each in task.sources.items()})
    new = new.extend(budget, progress=False)
    return {"error": error_of(task, new.points.to_numpy(), new.weights), "ess": new.ess, "reliable": new.reliable}
