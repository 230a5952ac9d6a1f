"""What a peer is told of a task. It aims at the same posterior as likecal does."""

from typing import Any

import numpy as np

from benchmarks.exact import run_loglik
from benchmarks.noisy.task import NoisyTask
from benchmarks.tasks import Array, Task, uniform

PeerTask = Task | NoisyTask
Answer = tuple[Array, Array | None] | None  # points and their weights


def distributions(task: PeerTask) -> dict[str, Any]:
    return task.priors if isinstance(task, Task) else uniform(**task.priors)


def log_likelihood(task: PeerTask, run: dict[str, Any], x: dict[str, float]) -> float:
    return float(run_loglik(task, run)) if isinstance(task, Task) else task.log_likelihood(run, x)


def observed_data(task: PeerTask) -> Array:
    """A smooth task's shares, or a noisy one's counts."""
    if isinstance(task, NoisyTask):
        return task.counts
    return np.concatenate([source.shares(source.observed) for source in task.sources.values()])


def drawn_data(task: PeerTask, run: dict[str, Any], x: dict[str, float], rng: np.random.Generator) -> Array:
    """The same, drawn from a run as the likelihood says."""
    if isinstance(task, NoisyTask):
        return task.observed_in(run, x, rng).counts
    return np.concatenate([source.shares(source.draw(run[name], rng)) for name, source in task.sources.items()])
