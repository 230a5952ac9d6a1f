"""A few runs before a job, to see that the simulator works and whether its seed matters."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.history import History, Plan, Run
from likecal.problem.definition import Definition
from likecal.runs.first_runs import FIRST_FILTERED
from likecal.runs.job import Execution, open_job
from likecal.runs.telling import same_outputs
from likecal.seeds import generator

# An epidemic can die out under both seeds, so more points are tried while that is cheap.
MOST_POINTS, MOST_SECONDS = 10, 30.0


@dataclass(frozen=True)
class TrialRuns:
    run: Run  # the first that succeeded
    filtered: int  # runs before it
    alike: int  # at how many points two seeds gave the same outputs; 0 if they differed at any


def make_trial(problem: Definition, seed: int, execution: Execution) -> TrialRuns:
    """One run in the middle of the prior, or elsewhere if that is filtered out, and then the same with another seed."""
    prior, draws = problem.prior, problem.prior.sample(50, generator(seed, "check"))
    middle = np.full(prior.dim, 0.5) if prior.flat else draws[np.argmin(((draws - draws.mean(0)) ** 2).sum(1))]

    def at(point: Array) -> Plan:
        return Plan("wave", point[None], prior.to_inputs(point[None]))

    def planner(history: History) -> Plan | None:
        if not history.batches:
            return at(middle)
        runs = _paired(history)
        if len(runs) % 2:
            return at(history.cube[runs[-1].id])
        spent = len(runs) >= 2 * MOST_POINTS or sum(run.seconds for run in history.runs) > MOST_SECONDS
        return None if spent or not same_outputs(problem, *runs[-2:]) else at(draws[len(runs)])

    with open_job(problem, None, "check", seed, {}) as job:
        runs = _paired(job.drive(planner, execution, FIRST_FILTERED))
    return TrialRuns(runs[0], runs[0].id, len(runs) // 2 if same_outputs(problem, *runs[-2:]) else 0)


def _paired(history: History) -> list[Run]:
    """The first success and the runs of the later batches. Each two in turn share a point."""
    return [history.runs[int(history.failed.argmin())], *history.runs[len(history.batches[0].runs) :]]
