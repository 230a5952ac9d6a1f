"""A smooth task as PyVBMC sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import likecal as lc
from benchmarks.exact import run_loglik
from benchmarks.tasks import Task


@dataclass(frozen=True, kw_only=True)
class Summed:
    """Each run's counts are hidden, and it gives their log-likelihood."""

    task: Task

    def simulate(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
        return {"fit": float(run_loglik(self.task, self.task.simulate(x, rng)))}

    def problem(self, simulator: Any) -> lc.Problem:
        return lc.Problem(simulator, self.task.priors, {"fit": lc.LogLikelihood()})
