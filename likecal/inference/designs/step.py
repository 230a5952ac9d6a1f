"""What a design is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.history import History, Plan
from likecal.inference.surrogates.model import Model
from likecal.inference.tempering import Tempered
from likecal.notes import Notes


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """The surrogate that plans one batch, and draws from it."""

    history: History
    model: Model
    tempered: Tempered
    candidates: Array  # S draws at α
    scouts: Array  # draws from wherever its own error leaves room for the posterior; none unless it is `Explorable`
    scenarios: Callable[[], Sequence[Tempered]]  # fits the same kind of surrogate to each named scenario
    region: Callable[[], Callable[[Array], Array] | None]  # fits the waves, for a test of which points lie inside
    sampler: str
    rng: np.random.Generator

    def plan(self, stage: str, cube: Array, notes: Notes, log_proposal: Array | None = None) -> Plan:
        inputs = self.model.problem.prior.to_inputs(cube)
        return Plan(stage=stage, cube=cube, inputs=inputs, log_proposal=log_proposal, notes=notes)


Design = Callable[[Step, int], Plan]  # at most so many runs
