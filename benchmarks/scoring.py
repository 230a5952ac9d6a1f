"""One calibration of one task, measured."""

import time
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

import likecal as lc
from benchmarks import exact as closed_form
from benchmarks.distance import input_error, posterior_error
from benchmarks.noisy import exact as particle_filter
from benchmarks.noisy.task import NoisyTask
from benchmarks.one_number.shapes import Shape
from benchmarks.tasks import Array, Task
from benchmarks.trial import Figures

AnyTask = Task | NoisyTask | Shape
DRAWS = 4000  # as many as a reference has


class OutOfRuns(BaseException):
    """Stops a peer at the budget."""


@dataclass(kw_only=True)
class Meter:
    """A task's simulator, counted, timed and held to a budget."""

    task: Any
    budget: int
    runs: int = 0
    seconds: float = 0.0

    def __call__(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        if self.runs >= self.budget:
            raise OutOfRuns
        start = time.process_time()
        run = self.task.simulate(x, rng)
        self.runs += 1
        self.seconds += time.process_time() - start
        return run


def warm_up() -> None:
    """Imports are not on the clock."""
    from likecal.arviz_compat import arviz

    import_module("GPy")
    import_module("likecal.api.calibrate")
    arviz()


def error_of(task: AnyTask, points: Array, weights: Array | None = None) -> float:
    if isinstance(task, Task):
        return posterior_error(task, closed_form.reference(task), points, weights)
    reference = task.reference() if isinstance(task, Shape) else particle_filter.reference(task)
    return input_error(reference[:, : len(task.priors)], points, weights)


def calibrated(task: Any, budget: int, seed: int, **settings: Any) -> tuple[lc.Posterior, dict[str, float]]:
    """The posterior, and what it says of itself. Its CPU seconds leave out the simulator's."""
    meter = Meter(task=task, budget=budget)
    start = time.process_time()
    posterior = lc.calibrate(task.problem(meter), budget, seed=seed, progress=False, **settings)
    figures = {"runs": meter.runs, "ess": posterior.ess, "reliable": posterior.reliable}
    return posterior, figures | {"cpu_s": time.process_time() - start - meter.seconds}


def score(task: AnyTask, budget: int, seed: int, **settings: Any) -> Figures:
    posterior, figures = calibrated(task, budget, seed, **settings)
    return {"error": error_of(task, posterior.points.to_numpy(), posterior.weights)} | figures
