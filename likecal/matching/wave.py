"""One wave: what it rules out, and the evidence for that."""

from dataclasses import dataclass
from functools import cached_property

from likecal.arrays import Array
from likecal.matching.space.checks import Check, OutputCheck, RankCheck
from likecal.matching.states import Cut


@dataclass(frozen=True)
class MatchSettings:
    """What counts as a match, and how the simulator's noise is handled."""

    cutoff: float = 3.0
    rank: int = 1
    match: str = "run"
    variance: str = "emulated"


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One output's validation in one wave. The arrays have a row for each point, predicted from the others."""

    cell: int
    left_out: str  # why the output waits for a later wave; "" if it was used
    kind: str  # "regression", or the residual's kernel
    active: Array  # axes
    terms: int
    inflation: float
    margin: float
    runs: Array  # the position in the history of each point's first run
    held_out: Array
    simulated: Array  # this and the next three are on the scale of the target's values
    predicted: Array
    low: Array  # predicted ∓ 3 inflated sd, noise included
    high: Array
    errors: Array  # standardised, after inflation
    emulator_implausibility: Array
    simulator_implausibility: Array
    cuts: tuple[Cut, ...] = ()  # that the runs had to pass, if only those in the target's state were emulated
    two_states: bool = False  # whether runs at the same inputs were seen to fall into either


@dataclass(frozen=True, eq=False)
class Wave:
    runs: int  # in the history when it was fitted
    outputs: tuple[OutputCheck, ...] = ()  # the most restrictive first
    rank: int = 1
    others: tuple[Check, ...] = ()
    diagnostics: tuple[Diagnostics, ...] = ()
    waiting: int = 0  # cells that some runs miss, but that were not emulated

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        ranked = (RankCheck(self.outputs, self.rank),) if self.rank > 1 and self.outputs else self.outputs
        return (*self.others, *ranked)
