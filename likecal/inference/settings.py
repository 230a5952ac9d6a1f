"""The method's settings, checked before any run is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from likecal.arrays import Record
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.numerics.gp import stationary_kernel

ARGUMENTS = (
    "budget",
    "seed",
    "store",
    "workers",
    "executor",
    "timeout",
    "retries",
    "region",
    "runs",
    "scenarios",
    "basis",
    "failures",
)
CHOICES = {
    "mean": ("outputs", "constant"),
    "wave_rule": ("implausibility", "likelihood"),
    "sampler": ("smc", "gibbs", "nuts", "slice", "demetropolis"),
}


@dataclass(frozen=True)
class Settings:
    """None leaves a setting to be worked out from the problem and the budget."""

    waves: int | None = None
    wave_rule: str = "implausibility"
    cutoff: float = 40.0
    mean: str = "outputs"
    kernel: Any = None
    sampler: str = "smc"
    candidates: int | None = None
    max_pivots: int | None = None
    pivot_threshold: float | None = None
    alphas: Sequence[float] | None = None
    min_batch: int | None = None

    @classmethod
    def given(cls, settings: Mapping[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in settings:
            if name not in known:
                raise LikecalError(f"There is no setting {name!r}. {did_you_mean(name, [*known, *ARGUMENTS])}")
        return cls(**settings)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise LikecalError(f"{name} cannot be {value!r}. {did_you_mean(value, choices)}")
        for name, least in ("waves", 0), ("candidates", 10), ("max_pivots", 0), ("min_batch", 1):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        positive("cutoff", self.cutoff)
        if self.pivot_threshold is not None:
            positive("pivot_threshold", self.pivot_threshold)
        if self.alphas is not None:
            object.__setattr__(self, "alphas", _schedule(self.alphas))
        if self.kernel is not None:
            stationary_kernel(self.kernel)

    def describe(self) -> Record:
        """The settings as data. A kernel is code, so only its name is kept."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        if not (self.kernel is None or isinstance(self.kernel, str)):
            kind = self.kernel if isinstance(self.kernel, type) else type(self.kernel)
            in_gpy = next(base.__name__ for base in kind.__mro__ if base.__module__.startswith("GPy."))
            record["kernel"] = None if in_gpy == "Stationary" else in_gpy
        return record


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise LikecalError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)


def _schedule(alphas: Any) -> list[float]:
    try:
        values = [float(alpha) for alpha in alphas]
    except (TypeError, ValueError):
        values = []
    if not values or not all(0 < alpha <= 1 for alpha in values):
        raise LikecalError(f"alphas must list numbers above 0 and at most 1, such as [0.1, 0.5, 1], not {alphas!r}.")
    return values
