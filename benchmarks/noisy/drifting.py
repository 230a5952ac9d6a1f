"""A noisy outbreak whose reports drift away from the model, by a correlated discrepancy. The data are synthetic."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import likecal as lc
from benchmarks.noisy.outbreak_models import rising
from benchmarks.noisy.sources import Reports, State
from benchmarks.noisy.task import NoisyTask

DISCREPANCY, CORRELATION = 0.2, 0.85
WEEKS = 20


def drifting(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """For the particle filter, the discrepancy is part of the state."""
    new = rising(state, x, week, rng)
    link = CORRELATION * (week > 0)
    error = link * state["error"] + DISCREPANCY * np.sqrt(1 - link**2) * rng.standard_normal(np.shape(new["cases"]))
    return new | {"error": error, "cases": new["cases"] * np.exp(error)}


@dataclass(frozen=True)
class Drifting(NoisyTask):
    """A calibrator's simulator knows nothing of the discrepancy, and its target allows for that."""

    def simulate(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        return NoisyTask.simulate(replace(self, advance=rising), x, rng)

    def problem(self, simulator: Any = None) -> lc.Problem:
        observed = self.sources["cases"].observed
        target = lc.Poisson(observed, expected=True, discrepancy=DISCREPANCY, correlation=CORRELATION)
        return lc.Problem(simulator or self.simulate, self.priors, {"cases": target})


_REALITY = NoisyTask(
    name="drifting3",
    priors={"r0": (1.1, 3), "days": (3, 8), "reported": (0.1, 0.6)},
    start={"s": 49_996, "e": 0, "i": 4, "next_month": 0.0, "error": 0.0},
    advance=drifting,
    sources={"cases": Reports(observed=[0.0] * WEEKS)},
    budget=1000,
).observed_at({"r0": 1.9, "days": 5, "reported": 0.3}, np.random.default_rng(1))
DRIFTING3 = Drifting(**vars(_REALITY))
