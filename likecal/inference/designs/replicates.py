"""Runs that repeat a few good points, to measure the simulator's noise."""

import numpy as np

from likecal.history import Plan

POINTS, REPEATS = 4, 3  # eight degrees of freedom, which tell mild noise from large
REASON = "The emulator's errors are large, so repeated runs measure the noise."


def replicates(plan: Plan, size: int) -> Plan:
    """At the best of another plan's points."""
    best = np.argsort(-plan.notes["predicted"], kind="stable")[: size // REPEATS]
    rows = np.repeat(best, REPEATS)
    return Plan(stage="replicate", cube=plan.cube[rows], inputs=plan.inputs[rows], notes={"reason": REASON})
