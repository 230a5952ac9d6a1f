"""What every kind of data source offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logsumexp

from likecal.arrays import Array, Record
from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.problem.limits import MAX_CELLS


class Target(ABC):
    """One data source of K cells.

    `read` puts a simulator's output in standard form: (R, K) for R randomisations, or (2, R, K) for a pair. The other
    methods take that form, with any number of leading axes for runs. Members that start with an underscore are shared
    inside likecal, and are not public.
    """

    kind: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]  # the constructor's arguments, labels aside
    hard: ClassVar[bool] = False  # whether the likelihood is zero outside bounds

    def __init__(self, observed: Any, labels: Sequence[Any] | None) -> None:
        self.observed = self._vector("observed", observed)
        size = len(self.observed)
        if not 0 < size <= MAX_CELLS:
            raise LikecalError(f"{type(self).__name__} has {size:,} cells; it needs 1 to {MAX_CELLS:,}.")
        given = range(size) if labels is None else [labels] if isinstance(labels, str) else labels
        self.labels = tuple(str(label) for label in given)
        if len(self.labels) != size:
            raise LikecalError(f"{type(self).__name__} has {size} cells but {len(self.labels)} labels.")
        if not self.present.any():
            raise LikecalError(f"Every observation of this {type(self).__name__} is missing. Leave the target out.")
        self._require(~np.isinf(self.observed), "observed", self.observed, "a finite number, or NaN if it is missing")

    @property
    def present(self) -> Array:
        """Which cells have an observation."""
        return ~np.isnan(self.observed)

    @property
    def estimate(self) -> Array:
        """The observations on the scale of `values`: proportions, rates or plain numbers."""
        return self.observed

    @abstractmethod
    def read(self, value: Any) -> Array:
        """A simulator's output in standard form. Raises OutputError or FailedRunError."""

    @abstractmethod
    def log_likelihoods(self, output: Array) -> Array:
        """The log-likelihood of each randomisation, constants included: (..., R)."""

    @abstractmethod
    def residuals(self, output: Array) -> Array:
        """Signed root deviances r, such that log L = peak − Σ r² / 2: (..., R, observed cells or one fewer)."""

    def values(self, output: Array) -> Array:
        """The simulated proportions, rates or numbers: (..., R, K)."""
        return output

    @abstractmethod
    def variances(self, output: Array) -> Array:
        """Variance from the data, the simulator and the discrepancy, on the scale of `values`: (..., R, 3, K)."""

    @abstractmethod
    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        """New data drawn from the likelihood, on the scale of `observed`: (..., R, K)."""

    @abstractmethod
    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """A draw of reality minus simulator, given the data, on the scale of `values`: (..., R, K)."""

    def fractional_cell(self, output: Array) -> int | None:
        """A cell which suggests that one run gave proportions in place of counts, if there is one."""
        return None

    def log_likelihood(self, output: Array) -> Array:
        """log L = logsumexp over randomisations − log R: the likelihood is averaged, never its logarithm."""
        each = self.log_likelihoods(output)
        return each[..., 0] if each.shape[-1] == 1 else logsumexp(each, axis=-1) - np.log(each.shape[-1])

    def describe(self) -> Record:
        fields = {name: np.asarray(getattr(self, name)).tolist() for name in self.fields}
        return {"kind": self.kind, "labels": list(self.labels), **fields}

    def replace(self, **changes: Any) -> Self:
        fields = {name: getattr(self, name) for name in self.fields}
        return type(self)(**(fields | changes), labels=self.labels)

    def _vector(self, name: str, value: Any) -> Array:
        try:
            array = np.atleast_1d(np.array(value, dtype=float))
        except (TypeError, ValueError):
            raise LikecalError(f"{type(self).__name__}: {name} must be numbers, not {value!r:.80}.") from None
        if array.ndim != 1:
            raise LikecalError(f"{type(self).__name__}: {name} has shape {array.shape}. Give a number or a flat list.")
        array.flags.writeable = False
        return array

    def _per_cell(self, name: str, value: Any) -> Array:
        array, size = self._vector(name, value), len(self.observed)
        if len(array) not in (1, size):
            raise LikecalError(f"{type(self).__name__}: {name} has {len(array)} values for {size} cells.")
        return np.broadcast_to(array, size)

    def _require(self, holds: Array, name: str, values: Array, rule: str) -> None:
        wrong = np.flatnonzero(~holds & self.present)
        if len(wrong):
            cell, value = self.labels[wrong[0]], values[wrong[0]]
            raise LikecalError(f"{type(self).__name__}: {name} is {value:g} in cell {cell!r}; it must be {rule}.")

    def _read_cells(self, value: Any, what: str = "the output") -> Array:
        """Numbers as (R, K). A cell without an observation may hold NaN."""
        if value is None:
            raise FailedRunError(f"{what} is None")
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise OutputError(f"{what} must be numbers, not {value!r:.80}") from None
        size = len(self.observed)
        if array.ndim < 2:
            array = array.reshape((-1, 1) if size == 1 else (1, -1))
        if array.ndim > 2 or array.shape[1] != size or not array.size:
            raise OutputError(
                f"{what} has shape {np.shape(value)}, but the target has {size} cell(s). "
                f"Return {size} value(s), or R rows of {size} for R randomisations"
            )
        unusable = ~np.isfinite(array) & self.present
        if unusable.any():
            raise FailedRunError(f"{what} is {array[unusable][0]} in cell {self.labels[np.nonzero(unusable)[1][0]]!r}")
        return array

    def _refuse(self, wrong: Array, values: Array, complaint: str) -> None:
        wrong = wrong & self.present
        if wrong.any():
            raise OutputError(f"cell {self.labels[np.nonzero(wrong)[1][0]]!r} is {values[wrong][0]:g}, {complaint}")

    def __repr__(self) -> str:
        def brief(values: Any) -> str:
            values = np.atleast_1d(values)
            if (values == values[0]).all():
                return f"{values[0]:g}"
            return "[" + ", ".join(f"{value:g}" for value in values[:4]) + (", ...]" if len(values) > 4 else "]")

        fields = ", ".join(f"{name}={brief(getattr(self, name))}" for name in self.fields)
        return f"{type(self).__name__}({fields})"
