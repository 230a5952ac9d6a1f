"""Which predicts fresh runs better: the emulators of the outputs, or the process on the log-likelihood?

The outputs say more, so they lead at first. But they can be rough where their likelihood is smooth, as when the size of
a displacement is smooth and its direction is not. There the contest is the difference between an answer and none.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.cases import Cases
from likecal.inference.surrogates.model import Model
from likecal.inference.surrogates.protocol import Moment
from likecal.numerics.sampling.resampling import effective_size
from likecal.problem.definition import log_likelihoods
from likecal.problem.revision import aim_of

LEAST_FRESH = 15  # runs, on which the two are compared
CONTEST_GROWTH = 1.8  # the contest is held again when the runs have grown by this factor
GOOD_EFFICIENCY = 0.3  # a leader whose last batch had this ESS a run is not challenged
GOOD_PREDICTION = 0.1  # nor is one that left only this share of the variance unexplained
SMALL_ERROR = 1.0  # nor are outputs that have won before, and now err by less than this: what is left is noise
WINNING_SHARE = 0.5  # of the leader's unexplained variance, which a challenger must get below


@dataclass(frozen=True, kw_only=True)
class Standing:
    process_leads: bool = False
    held_at: int = 0  # the number of runs at the last contest


def after_contest(cases: Cases, standing: Standing, fit_rival: Callable[[History], Model]) -> Standing:
    """The lead changes if the other surrogate, fitted to the earlier runs, predicts the last batch much better."""
    history = cases.history
    if not _due(cases, standing):
        return standing
    last = history.batches[-1]
    found = log_likelihoods(cases.problem, [run.outputs for run in last.runs])
    fresh = np.isfinite(found)
    if fresh.sum() < LEAST_FRESH:
        return standing
    leader = unexplained(last.plan.notes["predicted"][fresh], found[fresh])
    ess = 0.0 if last.plan.log_proposal is None else effective_size(found - last.plan.log_proposal)
    if leader < GOOD_PREDICTION or ess / len(found) > GOOD_EFFICIENCY:
        return standing
    rival = fit_rival(History(history.batches[:-1]))
    challenger = unexplained(rival.log_likelihood(last.plan.cube[fresh], Moment.MEAN_LOG), found[fresh])
    overtaken = challenger < WINNING_SHARE * leader
    return Standing(process_leads=standing.process_leads != overtaken, held_at=len(history))


def _due(cases: Cases, standing: Standing) -> bool:
    notes = cases.history.batches[-1].plan.notes
    if notes.get("aim") != aim_of(cases.problem) or "predicted" not in notes or "emulator_error" not in notes:
        return False
    settled = standing.held_at and not standing.process_leads and notes["emulator_error"] < SMALL_ERROR
    return not settled and len(cases.history) >= CONTEST_GROWTH * standing.held_at


def unexplained(predicted: Array, found: Array) -> float:
    """1 − R² between the logarithms of 1 + the drop below the best, so that the worst runs do not decide it."""
    a, b = (np.log1p(values.max() - values) for values in (predicted, found))
    if b.std() < 1e-9:
        return 0.0
    return 1.0 if a.std() < 1e-9 else 1 - max(float(np.corrcoef(a, b)[0, 1]), 0) ** 2
