"""A target's observations and arguments: checked, labelled, and as a store keeps them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from likecal.arrays import Array, Record
from likecal.errors import LikecalError
from likecal.problem.labels.alignment import ALIGNMENTS, Cells
from likecal.problem.labels.arguments import in_order, labelled_observations
from likecal.problem.labels.headings import LAST_DAYS, changes_cells
from likecal.problem.labels.keys import as_number, positional
from likecal.problem.labels.labelled import unmasked
from likecal.problem.limits import MAX_CELLS
from likecal.problem.rules import Estimated, Rule

Labels = Sequence[Any] | None
NAMED_BY_DATA = "named_by_data"
LABELS_ARE = "labels_are"
FROM_ZERO = "from_zero"  # marks labels that are 0, 1, 2, ..., which would otherwise come back from a store as none


class DataSet:
    """K cells. `Target` adds how an output is held against them."""

    kind: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]  # the constructor's arguments that are always stored, labels aside
    options: ClassVar[Mapping[str, Any]] = {}  # the others, with their defaults, at which they are not stored
    counted: ClassVar[tuple[str, ...]] = ()  # the arguments that are counts
    estimable: ClassVar[tuple[str, ...]] = ()  # the arguments that may name an input
    smoothed: bool = False  # whether there is a λ
    _flows: ClassVar[bool] = False  # whether it counts events

    def __init__(self, observed: Any, labels: Labels, align: str = "match", cumulative: bool = False) -> None:
        self.estimated: dict[str, Estimated] = {}
        self.align, self.cumulative = align, self._flag("cumulative", cumulative)
        cells, self._naming = labelled_observations(type(self).__name__, observed, labels)
        self.observed = self._observations(cells)
        size = len(self.observed)
        if not 0 < size <= MAX_CELLS:
            raise LikecalError(f"{type(self).__name__} has {size:,} cells; it needs 1 to {MAX_CELLS:,}.")
        self.labels = positional(size) if self._naming.labels is None else self._naming.labels
        if len(self.labels) != size:
            raise LikecalError(f"{type(self).__name__} has {size} cells but {len(self.labels)} labels.")
        if not isinstance(align, str) or align not in ALIGNMENTS:
            self._complain(f"align must be {', '.join(map(repr, ALIGNMENTS[:-1]))} or 'sum', not {align!r:.40}")
        if align != "match" and not self.labelled:
            self._complain(f"align={align!r} needs labels: the data's times or age bands")
        if align == "sum" and self.cumulative:
            self._complain("running totals are not summed over time. Leave out align='sum', or give the data's rises")
        if self.fields and not self.present.any():
            raise LikecalError(f"Every observation of this {type(self).__name__} is missing. Leave the target out.")
        self._require(~np.isinf(self.observed), "observed", self.observed, "a finite number, or NaN if it is missing")

    @property
    def present(self) -> Array:
        """Which cells have an observation."""
        return ~np.isnan(self.observed)

    @property
    def labelled(self) -> bool:
        """Whether the cells have labels by which an output can be matched."""
        return self._naming.keys is not None

    @property
    def named_by_data(self) -> bool:
        """Whether the labels are those that the observations brought. Earlier releases numbered such cells."""
        return self._naming.inferred

    @property
    def row_labels(self) -> Sequence[str] | None:
        """The index that the observations came with, which need not be their labels."""
        return self._naming.index

    @property
    def cells(self) -> Cells:
        """What a labelled output must have."""
        flows = self._flows and not self.cumulative
        return Cells(
            labels=self._naming.keys,
            needed=tuple(self.present.tolist()),
            align=self.align,
            adds=self._adds,
            flows=flows,
            heading=self._naming.heading,
            meaning=self._naming.meaning,
            unnamed=self.named_by_data and not self._naming.heading,
        )

    @property
    def _labels_are(self) -> str:
        """What the labels' heading says of them, if that changes the cells."""
        align = "interpolate" if self._measures_time and self.align == "match" else self.align
        return self._naming.meaning if changes_cells(self._naming.meaning, self.labels, align) else ""

    @property
    def _measures_time(self) -> bool:
        """Whether the likelihood depends on the distances between the labels."""
        return False

    @property
    def _adds(self) -> bool | None:
        return None

    def relaid(self, labels: Sequence[str], **by_cell: Any) -> Self:
        """The target with other cells, whose labels mean what these do."""
        if not self.labelled:
            return self.replace(**by_cell)
        other = self.replace(**by_cell, labels=list(labels))
        other._naming = replace(other._naming, heading=self._naming.heading, meaning=self._naming.meaning)
        return other

    def arguments(self) -> Record:
        """What would make this target again, labels aside."""
        options = {name: getattr(self, name) for name in self.options}
        changed = {name: value for name, value in options.items() if not np.array_equal(value, self.options[name])}
        return {name: getattr(self, name) for name in self.fields} | changed

    def constants(self) -> dict[str, Array]:
        """The numbers that go with each cell's observation, for the export."""
        given = {
            name: np.asarray(value) for name, value in self.arguments().items() if name not in ("observed", "events")
        }
        numbers = {name: value for name, value in given.items() if value.dtype.kind == "f" and value.ndim < 2}
        return {name: np.broadcast_to(value, len(self.labels)) for name, value in numbers.items()}

    def describe(self) -> Record:
        arguments = {name: np.asarray(value).tolist() for name, value in self.arguments().items()}
        named = {NAMED_BY_DATA: True} if self.named_by_data and self.labels != positional(len(self.labels)) else {}
        meaning = {LABELS_ARE: self._labels_are} if self._labels_are else {}
        from_zero = {FROM_ZERO: True} if self._naming.keys == positional(len(self.labels)) else {}
        return {"kind": self.kind, "labels": list(self.labels), **arguments, **named, **meaning, **from_zero}

    @classmethod
    def restored(cls, record: Record) -> Self:
        """From `describe`."""
        others = "kind", NAMED_BY_DATA, LABELS_ARE, FROM_ZERO
        arguments = {key: value for key, value in record.items() if key not in others and cls.fields}
        if tuple(record["labels"]) == positional(len(record["labels"])) and record.keys().isdisjoint(
            ["align", FROM_ZERO]
        ):
            arguments.pop("labels", None)
        target = cls(**arguments)
        inferred = NAMED_BY_DATA in record or FROM_ZERO in record
        target._naming = replace(target._naming, inferred=inferred, meaning=record.get(LABELS_ARE, LAST_DAYS))
        return target

    def replace(self, **changes: Any) -> Self:
        arguments: Record = {"labels": self._naming.keys, **self.arguments(), **changes}
        changed = type(self)(**arguments)
        if self.labelled and "labels" not in changes:
            changed.labels, changed._naming = self.labels, self._naming
        return changed

    def _observations(self, observed: Any) -> Array:
        return self._vector("observed", observed)

    def _steps(self, values: Array) -> Array:
        """Running totals as the rise since the last cell that was observed. Anything else stays as it is."""
        if not self.cumulative:
            return values
        steps = np.full(values.shape, np.nan)
        steps[..., self.present] = np.diff(values[..., self.present], axis=-1, prepend=0)
        return steps

    def _totals(self, steps: Array) -> Array:
        """The inverse of `_steps`, with NaN where there is no observation."""
        return np.where(self.present, self._filled(steps).cumsum(-1) if self.cumulative else steps, np.nan)

    def _filled(self, values: Array) -> Array:
        """`values` with zero in the cells that have no observation."""
        return np.where(self.present, values, 0.0)

    @classmethod
    def _complain(cls, complaint: str) -> NoReturn:
        raise LikecalError(f"{cls.__name__}: {complaint}.") from None

    def _flag(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            self._complain(f"{name} must be True or False, not {value!r:.60}")
        return bool(value)

    def _vector(self, name: str, value: Any) -> Array:
        try:
            array = np.atleast_1d(np.array(unmasked(value), dtype=float))
        except (TypeError, ValueError):
            self._complain(f"{name} must be numbers, not {value!r:.80}")
        if array.ndim != 1:
            self._complain(f"{name} has shape {array.shape}. Give a number or a flat list")
        array.flags.writeable = False
        return array

    def _per_cell(self, name: str, value: Any, rule: Rule | None = None) -> Array:
        size = len(self.observed)
        array = self._vector(name, in_order(f"{type(self).__name__}: {name}", value, self._naming, self.present))
        if len(array) not in (1, size):
            self._complain(f"{name} has {len(array)} values for {size} cells")
        array = np.broadcast_to(array, size)
        if rule:
            self._require(rule.holds(array), name, array, rule.text)
        return array

    def _numbers_or_input(self, name: str, value: Any, rule: Rule) -> Any:
        """A value for each cell, or text that names an input. `_setting` gives either as numbers."""
        if not isinstance(value, str) or as_number(value) is not None:
            return self._per_cell(name, value, rule)
        self.estimated[name] = Estimated(value, rule)
        return value

    def _require(self, holds: Array, name: str, values: Array, rule: str) -> None:
        for cell in np.flatnonzero(~holds & self.present)[:1]:
            self._complain(f"{name} is {values[cell]:g} in cell {self.labels[cell]!r}; it must be {rule}")

    def __repr__(self) -> str:
        shown = self.arguments() | ({} if self.smoothed else {"lam": None})
        shown[LABELS_ARE] = self._labels_are or None
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}({arguments})"


def _brief(argument: Any) -> str:
    if np.ndim(argument) > 1:
        return "a matrix"
    values = np.atleast_1d(argument).tolist()
    texts = [repr(value) if isinstance(value, str | bool) else f"{value:g}" for value in values[:4]]
    if all(value == values[0] for value in values):
        return texts[0]
    return "[" + ", ".join(texts) + (", ...]" if len(values) > 4 else "]")
