"""What a benchmark is: a function from the user's `Options` to its `Trial`s, listed in `parts.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

Figures = Mapping[str, float | bool | str]
SEEDS = (1, 2, 3)  # the fewest that give a median and a worst


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One row of a results file. `measure(budget, seed)` gives the figures, each of which gets a column."""

    task: str
    seed: int
    measure: Callable[[int, int], Figures]
    budget: int = 0
    method: str = "likecal"
    package: str = "likecal"  # whose code is measured: a row is made again when that changes

    @property
    def key(self) -> dict[str, str]:
        return {"task": self.task, "method": self.method, "budget": str(self.budget), "seed": str(self.seed)}

    def __str__(self) -> str:
        return f"{self.task}, {self.method}, budget {self.budget}, seed {self.seed}"


@dataclass(frozen=True, kw_only=True)
class Options:
    outbreaks: Path | None = None  # folders of real data, which are not shipped
    serology: Path | None = None
    data_sets: int = 21  # that are drawn afresh: three from each of seven models
