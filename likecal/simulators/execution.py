"""Where and how the runs are made. None of it changes their results."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from likecal.errors import LikecalError, did_you_mean, whole_number


@dataclass(frozen=True)
class Execution:
    workers: int = 1
    executor: Any = None  # a concurrent.futures.Executor or a Dask client
    timeout: float | None = None  # seconds for one call of the simulator
    retries: int = 0
    progress: bool | None = None  # None: only on a terminal

    @classmethod
    def given(cls, options: Mapping[str, Any], *others: str) -> "Execution":
        """From a function's remaining keywords. `others` are its own arguments, for which one may be a slip."""
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise LikecalError(f"There is no argument {name!r}. {did_you_mean(name, [*others, *known])}")
        return cls(**options)

    def __post_init__(self) -> None:
        object.__setattr__(self, "workers", whole_number("workers", self.workers, 1))
        object.__setattr__(self, "retries", whole_number("retries", self.retries, 0))
        if self.executor is not None and (isinstance(self.executor, type) or not hasattr(self.executor, "submit")):
            raise LikecalError(
                f"executor must be a concurrent.futures.Executor or a Dask client, not {self.executor!r:.60}."
            )
        if self.executor is not None and self.workers != 1:
            raise LikecalError("Give workers or an executor, not both: an executor has workers of its own.")
        number = isinstance(self.timeout, Real) and not isinstance(self.timeout, bool)
        if self.timeout is not None and not (number and 0 < self.timeout < 1e9):
            raise LikecalError(f"timeout must be a number of seconds above 0, not {self.timeout!r}.")
        if self.progress not in (None, True, False):
            raise LikecalError(f"progress must be True, False or None, not {self.progress!r}.")
