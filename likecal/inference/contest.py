"""Which predicts fresh runs better: the emulators of the outputs, or the process on the log-likelihood?

The outputs say more, so they lead at first. But they can be rough where their likelihood is smooth.
"""

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.settings import Settings
from likecal.inference.surrogates.model import fit_surrogate
from likecal.notes import State
from likecal.numerics.sampling.resampling import effective_size
from likecal.problem.definition import Definition, log_likelihoods
from likecal.problem.revision import aim_of

LEAST_FRESH = 15  # runs, on which the two are compared
CONTEST_GROWTH = 1.8  # the contest is held again when the runs have grown by this factor
GOOD_EFFICIENCY = 0.3  # a leader whose last batch had this ESS a run is not challenged
GOOD_PREDICTION = 0.1  # nor is one that left only this share of the variance unexplained
SMALL_ERROR = 1.0  # nor are outputs that have won before, and now err by less than this: what is left is noise
LOST_ERROR, LOST_RUNS = 1000.0, 30  # emulators of the outputs give up at this error, after so many runs an input
WINNING_SHARE = 0.5  # of the leader's unexplained variance, which a challenger must get below


def after_contest(problem: Definition, history: History, settings: Settings, state: State) -> State:
    """The state, with the lead changed if the other emulator would have predicted the last batch much better."""
    plan, runs, contest = history.batches[-1].plan, history.batches[-1].runs, state.get("contest", {})
    leads = contest.get("process_leads", False)
    if not leads and "outputs" in state and _lost(problem, history):
        return state | {"contest": {"process_leads": True, "held_at": len(history)}}
    if (
        settings.mean == "constant"
        or not (leads or "outputs" in state)
        or plan.notes.get("aim") != aim_of(problem)
        or "predicted" not in plan.notes
        or len(history) < CONTEST_GROWTH * contest.get("held_at", 0)
        or (contest and not leads and plan.notes.get("emulator_error", np.inf) < SMALL_ERROR)
    ):
        return state
    found = log_likelihoods(problem, [run.outputs for run in runs])
    fresh = np.isfinite(found)
    if fresh.sum() < LEAST_FRESH:
        return state
    leader = unexplained(plan.notes["predicted"][fresh], found[fresh])
    efficiency = 0.0 if plan.log_proposal is None else effective_size(found - plan.log_proposal) / len(runs)
    if leader < GOOD_PREDICTION or efficiency > GOOD_EFFICIENCY:
        return state
    earlier = History(history.batches[:-1])
    rival, state = fit_surrogate(problem, earlier, settings, state | {"contest": {"process_leads": not leads}})
    challenger = unexplained(rival.log_likelihood(plan.cube[fresh], "run"), found[fresh])
    state["contest"] = {
        "process_leads": leads != (challenger < WINNING_SHARE * leader),
        "held_at": len(history),
        "unexplained": [challenger, leader] if leads else [leader, challenger],
    }
    return state


def _lost(problem: Definition, history: History) -> bool:
    """Emulators that are this far out may still rank wild runs well, so no contest would show it."""
    batches = history.only("refine", "sample").batches
    if not batches or batches[-1].plan.stage != "sample" or len(history) < LOST_RUNS * problem.prior.dim:
        return False
    notes = batches[-1].plan.notes
    return notes.get("emulator") == "outputs" and notes.get("emulator_error", 0.0) > LOST_ERROR


def unexplained(predicted: Array, found: Array) -> float:
    """1 − R² between the logarithms of 1 + the drop below the best, so that the worst runs do not decide it."""
    a, b = (np.log1p(values.max() - values) for values in (predicted, found))
    if b.std() < 1e-9:
        return 0.0
    return 1.0 if a.std() < 1e-9 else 1 - max(float(np.corrcoef(a, b)[0, 1]), 0) ** 2
