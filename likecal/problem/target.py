"""What every kind of target offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logsumexp

from likecal.arrays import Array
from likecal.errors import FailedRunError, OutputError
from likecal.problem.data_set import DataSet
from likecal.problem.labels.alignment import Aligned, aligned, by_position
from likecal.problem.labels.labelled import as_labelled, unmasked
from likecal.problem.labels.order import InCellOrder
from likecal.problem.labels.sources import Source

BARS = "data", "simulator", "discrepancy"
ROUND_OFF, MOST_ROUND_OFF = 1e-5, 0.1  # what a solver is forgiven: a share of a run's largest number, and a count


class Target(DataSet, ABC):
    """One data set of K cells.

    `read` puts a simulator's output in standard form, which is what is stored: (R, K) for R replicates, or (2, R, K)
    with denominators. Each argument that is estimated adds a layer to that first axis, with the run's value of its
    input. The other methods take that form, with any number of leading axes for runs.
    """

    hard: ClassVar[bool] = False  # whether the likelihood is zero outside bounds
    denominators: ClassVar[bool] = False  # whether the standard form has them
    family: ClassVar[str] = "number"  # of one datum: "events", "successes" or "number"
    limits: ClassVar[tuple[float, float]] = -np.inf, np.inf  # of `values`
    unit: str = "value"  # of `values`
    paired: bool = False  # whether the simulator must return the denominators
    _pins: Mapping[str, Any] | None = None
    _traced: Sequence[int] = ()
    _past: tuple[Array, Array] | None = None

    @property
    def estimate(self) -> Array:
        """The observations on the scale of `values`: proportions, rates or plain numbers."""
        return self._steps(self.observed)

    @property
    def span(self) -> tuple[Array, Array]:
        """The least and the most that each observation can be, on that scale. They differ where it is a range."""
        return self.estimate, self.estimate

    @property
    def free(self) -> Array:
        """Which cells have an observation that those before them do not determine."""
        return self.present

    @property
    def bounds(self) -> tuple[Array, Array]:
        """As `span`, on the scale of `in_turn`."""
        return self.span

    def in_turn(self, data: Array) -> tuple[Array, Array]:
        """Data sets like `observed` as what each cell adds to those before it, and the trials or exposure for that."""
        return self._steps(data), np.ones(data.shape)

    @property
    def can_reorder(self) -> bool:
        """Whether the likelihood is the same in any order of the cells."""
        return not self.cumulative

    def reordered(self, rows: Array) -> Self:
        """The target with its cells in this order, for outputs that are in standard form already."""
        if (rows == np.arange(len(rows))).all():
            return self
        by_cell = {name: value[rows] for name, value in self.arguments().items() if np.ndim(value) == 1}
        moved = self.replace(**by_cell, labels=[self.labels[row] for row in rows], align="match")
        moved._naming = replace(moved._naming, meaning=self._naming.meaning)
        moved._pins = self._pins
        return moved

    @property
    def whole(self) -> bool:
        """Whether the observations, and new data from `replicate`, are whole numbers."""
        return False

    def read(self, value: Any, inputs: Mapping[str, Any] | None = None, remarks: list[str] | None = None) -> Array:
        """A simulator's output in standard form. Raises OutputError or FailedRunError.

        Any doubt about how its labels were read is added to `remarks`.
        """
        return self.at_inputs(self._read(value, [] if remarks is None else remarks), inputs)

    def _read(self, value: Any, remarks: list[str]) -> Array:
        return self._read_cells(value, remarks).values

    def at_inputs(self, simulated: Array, inputs: Mapping[str, Any] | None) -> Array:
        """The standard form of one run's `simulated` part. With no inputs, it serves for `values` alone."""
        if not self.estimated:
            return simulated
        layers = list(simulated) if self.denominators else [simulated]
        for name, part in self.estimated.items():
            value = np.float64(np.nan if inputs is None else inputs[part.input])
            if inputs is not None and not part.rule.holds(np.asarray(value)):
                raise FailedRunError(f"its {name}, {part.input!r}, is {value:g}, but must be {part.rule.text}")
            layers.append(np.full(simulated.shape[-2:], value))
        return np.stack(layers)

    def pinned(self, inputs: Mapping[str, Any]) -> Self:
        """A copy that scores every run at these values of the estimated inputs, in place of the run's own.

        Arrays of G values score one run G times: its results gain a leading axis.
        """
        pinned = copy(self)
        pinned._pins = inputs
        return pinned

    def informed(self, seen: Array, fitted: Array) -> Self:
        """A copy whose `replicate` carries on any correlated errors of the `fitted` outputs in the cells `seen`."""
        informed = copy(self)
        informed._past = seen, fitted
        return informed

    def traced(self, cells: Sequence[int]) -> Self:
        """A copy that adds to its remarks a `Source` for each of these cells."""
        traced = copy(self)
        traced._traced = cells
        return traced

    def simulated(self, output: Array) -> Array:
        """The standard form without the layers of inputs."""
        if not self.estimated:
            return output
        return output[..., :2, :, :] if self.denominators else output[..., 0, :, :]

    def columns(self, output: Array) -> dict[str, Array]:
        """One run as it stands in a table: (R, K) for each ending of the output's name."""
        return {"": self.simulated(output)}

    @abstractmethod
    def log_likelihoods(self, output: Array) -> Array:
        """The log-likelihood of each replicate, constants included: (..., R)."""

    @abstractmethod
    def residuals(self, output: Array) -> Array:
        """Signed root deviances r, such that log L = peak − Σ r² / 2: (..., R, columns).

        There is a column for each observed cell, or fewer. The peak is a function of any input that is estimated.
        """

    def misses(self, output: Array) -> Array:
        """As `residuals`, but about standard normal under a correct model even if its errors have heavy tails."""
        return self.residuals(output)

    def values(self, output: Array) -> Array:
        """The simulated proportions, rates or numbers: (..., R, K). Running totals are turned into their steps."""
        return self._steps(self.simulated(output))

    @abstractmethod
    def variances(self, output: Array) -> Array:
        """Variance from the data, the simulator and the discrepancy, on the scale of `values`: (..., R, 3, K)."""

    @abstractmethod
    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        """New data drawn from the likelihood, on the scale of `observed`: (..., R, K)."""

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """A draw of reality minus simulator, given the data, on the scale of `values`: (..., R, K)."""
        return np.where(self.present, np.zeros_like(self.values(output)), np.nan)

    @abstractmethod
    def scores(self, output: Array, cutoff: float) -> Array:
        """For history matching, each cell's signed implausibility, taken alone: (..., R, K)."""

    @abstractmethod
    def bands(self, outputs: Array, cutoff: float) -> Array:
        """For history matching, the `values` whose scores are within ±cutoff, for runs like these: (4, K).

        The rows are a value that matches, the two edges, and the simulator's own variance that the edges allow for.
        """

    def error_bars(self, outputs: Array) -> dict[str, Array]:
        """Half-widths 2√(data), 2√(data + simulator) and 2√(data + simulator + discrepancy), averaged over runs."""
        variances = self.variances(outputs).reshape(-1, len(BARS), len(self.labels))
        return dict(zip(BARS, 2 * np.sqrt(variances.mean(0).cumsum(0)), strict=True))

    def bar_ends(self, cells: Array, half_widths: Array) -> Array:
        """Where error bars of these cells begin and end: (2, cells)."""
        low, high = self.span
        return np.clip([low[cells] - half_widths, high[cells] + half_widths], *self.limits)

    def fractional_cell(self, output: Array) -> int | None:
        """A cell which suggests that one run gave proportions in place of counts, if there is one."""
        return None

    def log_likelihood(self, output: Array) -> Array:
        """Of this target alone, averaged over its replicates."""
        return log_mean(self.log_likelihoods(output))

    def can_score(self, old: "Target") -> bool:
        """Whether the output that a simulator returned for `old` means the same to this target."""
        inputs = [[(name, part.input) for name, part in target.estimated.items()] for target in (self, old)]
        return self._form == old._form and inputs[0] == inputs[1] and (old.paired or not self.paired)

    def reads_like(self, old: "Target") -> bool:
        """Whether the same labels take the same part of an output in both."""
        return self.align == old.align and (self._labels_are == old._labels_are or self.align == "match")

    @property
    def _form(self) -> str:
        return "numbers"

    def _slack(self, *parts: Array) -> float:
        return min(ROUND_OFF * max(float(np.abs(self._filled(part)).max(initial=1)) for part in parts), MOST_ROUND_OFF)

    def _setting(self, name: str, output: Array) -> Array:
        if name not in self.estimated:
            return getattr(self, name)
        if self._pins is not None:
            return np.multiply.outer(self._pins[self.estimated[name].input], np.ones((1, len(self.labels))))
        return output[..., list(self.estimated).index(name) - len(self.estimated), :, :]

    def _read_cells(self, value: Any, remarks: list[str], what: str = "the output", pair: bool = False) -> Aligned:
        """Numbers as (R, K). A cell without an observation may hold NaN."""
        if value is None:
            raise FailedRunError(f"{what} is None")
        try:
            data = as_labelled(value)
            found = Aligned(np.array(unmasked(value) if data is None else data.values, dtype=float))
        except (TypeError, ValueError):
            raise OutputError(f"{what} must be numbers, not {value!r:.80}") from None
        if data is not None and found.values.size:
            found = aligned(replace(data, values=found.values), replace(self.cells, adds=pair or self._adds))
        elif self.labelled and what != "the denominator" and not isinstance(value, InCellOrder):
            found = by_position(found.values, self.cells)
        remarks += [remark for remark in found.remarks if remark not in remarks]
        array, size = found.values, len(self.observed)
        if array.ndim < 2:
            array = array.reshape((-1, 1) if size == 1 else (1, -1))
        if array.ndim > 2 or array.shape[1] != size or not array.size:
            raise OutputError(
                f"{what} has shape {found.values.shape}, but the target has {size} cell(s). Return {size} value(s), or "
                f"R rows of {size} for R replicates. To pick cells from a longer output, give both of them labels"
            )
        finite = np.isfinite(array)
        if not finite.all() and (unusable := ~finite & self.present).any():
            raise FailedRunError(f"{what} is {array[unusable][0]} in cell {self.labels[np.nonzero(unusable)[1][0]]!r}")
        if self._traced and not any(isinstance(remark, Source) for remark in remarks):
            remarks += [Source(self._source(found, cell, len(array))) for cell in self._traced]
        return replace(found, values=array)

    def _source(self, found: Aligned, cell: int, replicates: int) -> str:
        place = found.source(cell) if found.source else f"value {cell + 1} of {len(self.labels)}, by position"
        return place + (f", in each of {replicates} replicates" if replicates > 1 else "")

    def _refuse(self, wrong: Array, values: Array, complaint: str) -> None:
        wrong = wrong & self.present
        if wrong.any():
            raise OutputError(f"cell {self.labels[np.nonzero(wrong)[1][0]]!r} is {values[wrong][0]:g}, {complaint}")


def log_mean(log_likelihoods: Array) -> Array:
    """logsumexp over replicates − log R: the likelihood is averaged, never its logarithm."""
    count = log_likelihoods.shape[-1]
    return log_likelihoods[..., 0] if count == 1 else logsumexp(log_likelihoods, axis=-1) - np.log(count)


def cell_name(name: str, label: str, cells: int) -> str:
    """`name[label]`, or `name` for a target's only cell."""
    return name if cells == 1 else f"{name}[{label}]"


def cell_names(name: str, shape: tuple[int, ...], labels: Sequence[str] | None = None) -> list[str]:
    """Of a target's cells, by their labels; or of any other output's, as `name[i,j]`."""
    if labels:
        return [cell_name(name, label, len(labels)) for label in labels]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(*shape)] if shape else [name]
