"""What a run is worth to importance weights."""

import numpy as np

from likecal.history import History
from likecal.inference.estimates.checked import can_check, noise_level
from likecal.inference.noise_level import worth_near
from likecal.inference.surrogates.noise.cases import replicates
from likecal.inference.surrogates.noise.emulator import first_focus, frame_for
from likecal.inference.surrogates.noise.features import Features
from likecal.problem.definition import Definition

BEST_RUNS = 50  # stand in for the posterior


def run_worth(problem: Definition, history: History) -> float:
    """From the scatter of the runs where replicates show large noise; otherwise as the last emulator found it.

    A poor emulator takes its own errors for noise, and then nothing is known.
    """
    level = noise_level(problem, history) if can_check(problem, history) else None
    if level is not None and not level.mild:
        cases = replicates(problem, history)
        best = cases.x[cases.misfit.argsort()[:BEST_RUNS]]
        return worth_near(cases, history, Features(frame_for(cases, first_focus(cases)), cases.x), best)
    sampled = history.only("sample").batches
    notes = sampled[-1].plan.notes if sampled else {}
    limit = max(notes.get("noise_limit", 1.0), 1e-9)
    return limit if notes.get("emulator_error", 0.0) < 2 - np.log(limit) else 1.0
