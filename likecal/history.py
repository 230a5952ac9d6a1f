"""Planned batches and their finished runs: all that a planner ever sees."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.notes import Notes


@dataclass(frozen=True, eq=False)
class Plan:
    """The next runs to make. A point that is repeated is a replicate."""

    stage: str  # "wave", "replicate", "refine", "sample", "predict" or "import"
    cube: Array  # (n, dim)
    inputs: Array  # (n, names)
    log_proposal: Array | None = None  # log(proposal density / prior density); None if the runs get no weight
    notes: Notes = field(default_factory=Notes)  # the planner's diagnostics, and what it needs for the next plan
    seeds: Array | None = None  # set only for common random numbers; otherwise each run gets a seed of its own

    def __len__(self) -> int:
        return len(self.cube)


@dataclass(frozen=True, eq=False)
class Run:
    """One finished call of the simulator. A failed one has no outputs, and a message."""

    id: int
    seed: int
    outputs: Outputs | None
    seconds: float = 0.0
    message: str = ""


@dataclass(frozen=True, eq=False)
class Batch:
    plan: Plan
    runs: tuple[Run, ...]  # in the plan's order


@dataclass(frozen=True, eq=False)
class History:
    """Finished batches, in order. Its arrays have a row for each run."""

    batches: tuple[Batch, ...] = ()

    def __len__(self) -> int:
        return sum(len(batch.runs) for batch in self.batches)

    def __add__(self, other: "History") -> "History":
        return History(self.batches + other.batches)

    @property
    def spent(self) -> int:
        """Calls of the simulator. Runs that were made elsewhere are free."""
        return len(self) - len(self.only("import"))

    def only(self, *stages: str) -> "History":
        return History(tuple(batch for batch in self.batches if batch.plan.stage in stages))

    @cached_property
    def runs(self) -> list[Run]:
        return [run for batch in self.batches for run in batch.runs]

    @cached_property
    def outputs(self) -> list[Outputs | None]:
        return [run.outputs for run in self.runs]

    @cached_property
    def failed(self) -> Array:
        return np.array([outputs is None for outputs in self.outputs], dtype=bool)

    @cached_property
    def cube(self) -> Array:
        return _rows(batch.plan.cube for batch in self.batches)

    @cached_property
    def inputs(self) -> Array:
        return _rows(batch.plan.inputs for batch in self.batches)

    @cached_property
    def batch_of(self) -> Array:
        """The index of each run's batch."""
        return np.repeat(np.arange(len(self.batches)), [len(batch.runs) for batch in self.batches])


def _rows(arrays: Iterable[Array]) -> Array:
    return np.concatenate(list(arrays) or [np.empty((0, 0))])


# Takes the runs so far and returns the next batch, or None when it is done. It never calls a simulator, and its answer
# depends only on the history and the user's seed, so that a resumed job equals an unbroken one.
Planner = Callable[[History], Plan | None]
