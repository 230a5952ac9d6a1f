"""Simulators that make many runs in one call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError, OutputError, whole_number
from likecal.problem.priors.prior import gathered


class Columns(dict[str, Any]):
    """Many runs' inputs. For a vector of `shares[0]`, `shares[1]`, ..., `x["shares"]` has a row for each run."""

    def __missing__(self, name: str) -> np.ndarray:
        return gathered(self, name)


@dataclass(frozen=True)
class Vectorised:
    """A simulator that makes many runs in one call. If a call fails, its runs are made one at a time.

    Parameters
    ----------
    function : callable
        Called as `function(x, rng)`. Each input in `x` is an array with a value for each run, and each output has a
        leading axis for the runs. In a pair `(y, n)`, an `n` with fewer axes than `y` is shared by all of them. A row
        with NaN filters that run out.
    size : int, default 100
        The most runs in one call.

    Examples
    --------
    >>> def simulate_many(x, rng):
    ...     return {"positive": (rng.binomial(5000, x["prevalence"]), 5000)}
    >>> model = lc.Vectorised(simulate_many, size=50)
    >>> problem = lc.Problem(model, {"prevalence": (0, 1)}, {"positive": lc.Binomial(30, 100)})
    """

    function: Callable[..., Any]
    _: KW_ONLY
    size: int = 100

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise LikecalError(f"Vectorised needs a function of (x, rng), not {self.function!r:.60}.")
        object.__setattr__(self, "size", whole_number("size", self.size, 1))

    def __call__(self, x: Mapping[str, Any], rng: np.random.Generator) -> Any:
        """One run."""
        return self._many([x], rng)[0]

    def _many(self, points: Sequence[Mapping[str, Any]], rng: np.random.Generator) -> list[Any]:
        given = self.function(Columns({name: np.array([x[name] for x in points]) for name in points[0]}), rng)
        if isinstance(given, pd.DataFrame):
            return [
                row.to_frame().T.infer_objects().reset_index(drop=True) for row in _by_run("table", given, len(points))
            ]
        if isinstance(given, pd.Series):
            raise OutputError("A vectorised simulator must return its outputs by name, not one Series.")
        if not isinstance(given, Mapping):
            return [given] * len(points)
        columns = {name: _by_run(name, value, len(points)) for name, value in given.items()}
        return [{name: column[row] for name, column in columns.items()} for row in range(len(points))]


def _by_run(name: str, value: Any, size: int) -> Any:
    if isinstance(value, tuple) and len(value) == 2:
        y, n = value
        shared = np.ndim(n) < np.ndim(y)
        return list(zip(_by_run(name, y, size), [n] * size if shared else _by_run(name, n, size), strict=True))
    if np.shape(value)[:1] != (size,):
        raise OutputError(
            f"The output {name!r} has shape {np.shape(value)}, but a vectorised simulator must give a row for each of "
            f"its {size} run(s)."
        )
    if isinstance(value, pd.DataFrame):
        return [row for _, row in value.iterrows()]
    labelled = hasattr(value, "dims") or (isinstance(value, list) and isinstance(value[0], pd.Series | pd.DataFrame))
    return value if labelled else np.asanyarray(value)
