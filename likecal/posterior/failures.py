"""What failed runs mean for a posterior."""

from dataclasses import replace

import numpy as np

from likecal.history import Batch, History
from likecal.inference.surrogates.noise.frame import fit_frame
from likecal.inference.survival import fit_survival
from likecal.matching.failures import failure_sentences
from likecal.problem.definition import Definition

LEAST_CHANCE = 0.02  # of finishing; a run that beat longer odds gets no more weight for it
LEAST_RUNS = 10
FRAMED = 0.8  # the share of the runs over which that chance is fitted


def failure_note(problem: Definition, history: History) -> list[str]:
    meaning = "They are left out, as saying nothing." if problem.ignores_failures else "They count as likelihood zero."
    return failure_sentences(problem.inputs, history, meaning)


def as_finished(problem: Definition, history: History) -> History:
    """The history as the weights must see it, if failures say nothing.

    The runs that finish are then draws from proposal × P(finish | x), so that takes the proposal's place.
    """
    sampled = history.only("sample")
    if not problem.ignores_failures or not history.failed.any() or len(sampled) < LEAST_RUNS + problem.prior.dim:
        return history
    x, near = (problem.prior.coordinates(each.cube) for each in (history, sampled))
    frame = fit_frame(x, x, near.mean(0), np.atleast_2d(np.cov(near.T)), int(FRAMED * len(x)))
    survival = fit_survival(frame, x[~history.failed], x[history.failed])

    def finished(batch: Batch) -> Batch:
        if batch.plan.log_proposal is None:
            return batch
        chance = np.maximum(survival.log_chance(problem.prior.coordinates(batch.plan.cube)), np.log(LEAST_CHANCE))
        return replace(batch, plan=replace(batch.plan, log_proposal=batch.plan.log_proposal + chance))

    return History(tuple(map(finished, history.batches)))
