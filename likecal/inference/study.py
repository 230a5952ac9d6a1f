"""All that defines a calibration, apart from its runs."""

from dataclasses import dataclass, field

from likecal.arrays import Record
from likecal.files import PathLike
from likecal.inference.settings import Settings
from likecal.matching.result import Match
from likecal.problem.definition import Definition

TRACK = "calibrate"
BASES, FAILURES = ("auto", "runs", "emulator"), ("impossible", "ignore")


@dataclass(frozen=True, eq=False)
class Study:
    problem: Definition  # as the store knows it; a reweighted posterior has another beside it
    seed: int
    settings: Settings
    store: PathLike | None = None
    scenarios: Record = field(default_factory=dict)  # λs or other options by target, for each name
    region: Match | None = None
    wanted_ess: float | None = None
    basis: str = "auto"
    budget: int = 0  # as last given, or 0 if that is not known
