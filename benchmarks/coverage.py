"""How often intervals hold the truth, over synthetic data sets whose inputs are drawn from the prior."""

from dataclasses import replace

import numpy as np

from benchmarks.scoring import calibrated
from benchmarks.tasks import TASKS, Task
from benchmarks.trial import Figures, Options, Trial

TASK = TASKS["serosurvey3"]
DATA_SETS = 100  # which gives the coverage of a 90% interval a standard error of 0.03
BUDGET = 400


def trials(options: Options) -> list[Trial]:
    return [Trial(task=TASK.name, budget=BUDGET, seed=seed, measure=measure) for seed in range(DATA_SETS)]


def measure(budget: int, seed: int) -> Figures:
    """For each input, the share of the posterior that is below the truth."""
    truth, study = simulated_study(TASK, np.random.default_rng(seed))
    posterior, figures = calibrated(study, budget, seed)
    ranks = {f"rank_{name}": posterior.weights @ (posterior.points[name] < value) for name, value in truth.items()}
    return ranks | figures


def simulated_study(task: Task, rng: np.random.Generator) -> tuple[dict[str, float], Task]:
    """True inputs from the prior, and data drawn as the likelihood says."""
    truth = {name: float(prior.rvs(random_state=rng)) for name, prior in task.priors.items()}
    run = task.simulate(truth, rng)
    sources = {name: replace(each, observed=each.draw(run[name], rng).tolist()) for name, each in task.sources.items()}
    return truth, replace(task, sources=sources)
