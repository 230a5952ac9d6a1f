"""Finished runs, read again for data that have other cells: a longer table, a shorter one, or one in another order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.history import Batch, History, Run
from likecal.problem.definition import REMARKS, Definition, read_outputs
from likecal.problem.labels.alignment import has_cells
from likecal.problem.labels.keys import key_readings, same_labels, shown
from likecal.problem.labels.labelled import Labelled
from likecal.problem.limits import MAX_WHOLE_VALUES
from likecal.problem.outputs.whole import OUTDATED, Whole, parts_of_whole, whole_output
from likecal.problem.target import Target

FOR_LATER = (
    "So that later data can be added, have the simulator return that output with labels, as a Series say, and with "
    "the cells that are to come"
)


class MissingCellsError(LikecalError):
    """The runs lack cells that the data now have. The message is a clause: the caller adds what to do."""


def same_cells(old: Target, new: Target) -> bool:
    """Whether outputs in the standard form of one are in that of the other. With no labels, cells go by position."""
    by_position = not (old.labelled and new.labelled)
    alike = len(old.labels) == len(new.labels) and (by_position or same_labels(old.labels, new.labels))
    return alike and new.reads_like(old)


def dropped_notes(old: Mapping[str, Target], new: Mapping[str, Target]) -> Iterator[str]:
    """A sentence for each target that has lost rows, as when only the latest are given."""
    for name in (name for name in new if name in old and not same_cells(old[name], new[name])):
        if gone := _only_in(old[name], new[name]):
            yield f"Target {name!r}: the data no longer have {len(gone)} cell(s), {shown(gone)}, so they are left out."


def _only_in(first: Target, second: Target) -> list[str]:
    """The labels of observed cells that the second lacks."""
    known = set(second.labels).union(*key_readings(second.labels))
    each = zip(first.labels, key_readings(first.labels)[0], first.present, strict=True)
    return [label for label, key, seen in each if seen and label not in known and key not in known]


class Rereader:
    """Takes runs whose outputs are in the standard form of the `old` targets to that of the problem's.

    A run that is blank in a cell which now has data is refused, since it may come from a simulator that only left
    that cell out. With `blanks_fail` it counts as failed, as it would have if it had been made for these data.
    """

    def __init__(self, old: Mapping[str, Target], problem: Definition, blanks_fail: bool = False) -> None:
        shared = {name: target for name, target in problem.targets.items() if name in old}
        self.changed = {name: target for name, target in shared.items() if not same_cells(old[name], target)}
        kept = {name: target for name, target in shared.items() if name not in self.changed}
        self._filled = {name: cells for name in kept if (cells := kept[name].present & ~old[name].present).any()}
        self._old = old
        self._problem = problem
        self._blanks_fail = blanks_fail
        self._batches: dict[Batch, Batch] = {}
        self._by_label: set[tuple[Any, ...]] = set()  # the targets and layouts that are known to meet by label

    def history(self, history: History) -> History:
        """Each batch is read once, however often it is asked for."""
        if not self.changed and not self._filled:
            return history
        for batch in (batch for batch in history.batches if batch not in self._batches):
            self._batches[batch] = Batch(batch.plan, tuple(self.runs(batch.runs, batch.plan.inputs)))
        return History(tuple(self._batches[batch] for batch in history.batches))

    def runs(self, runs: Sequence[Run], inputs: Array) -> Iterator[Run]:
        """`inputs` has a row for each. Raises MissingCellsError."""
        for run, row in zip(runs, inputs, strict=True):
            try:
                yield replace(run, outputs=run.outputs and self._outputs(run.outputs, row))
            except FailedRunError as error:
                if not self._blanks_fail:
                    raise MissingCellsError(f"{error} in run {run.id}") from None
                yield replace(run, outputs=None, message=str(error))

    def _outputs(self, outputs: Outputs, row: Array) -> Outputs:
        for name, cells in self._filled.items():
            blank = ~np.isfinite(outputs[name]).reshape(-1, len(cells)).all(0) & cells
            for cell in np.flatnonzero(blank)[:1]:
                label = self._problem.targets[name].labels[cell]
                raise FailedRunError(f"cell {label!r} of {name!r} now has data, but was left blank")
        for name in self.changed:
            outputs = self._with_cells(outputs, name, self._problem.prior.mapping(row))
        return outputs

    def _with_cells(self, outputs: Outputs, name: str, inputs: Mapping[str, Any]) -> Outputs:
        whole = self._whole(outputs, name)
        try:
            read = read_outputs(replace(self._problem, targets={name: self.changed[name]}), {name: whole}, inputs)
        except (OutputError, FailedRunError) as error:
            reason = str(error).partition(": ")[2].partition(". Inputs: ")[0]
            if isinstance(error, FailedRunError):
                raise FailedRunError(f"{self._change(name)}, but {reason}") from None
            raise MissingCellsError(f"{self._change(name)}, but the runs' output does not fit: {reason}") from None
        if REMARKS not in outputs and REMARKS not in read:
            return outputs | {name: read[name]}
        others = [text for text in np.asarray(outputs.get(REMARKS, [])) if not text.startswith(f"Target {name!r}:")]
        return outputs | {name: read[name], REMARKS: np.array([*others, *read.get(REMARKS, [])], str)}

    def _whole(self, outputs: Outputs, name: str) -> Whole:
        """Only what meets both sets of cells by label will do. By position, it would be shifted."""
        whole = whole_output(outputs, name)
        if whole is None:
            raise MissingCellsError(f"{self._change(name)}, but {_why_not_kept(outputs, name)}")
        for part in (part for part in parts_of_whole(whole) if isinstance(part, Labelled)):
            if (name, *part.levels) in self._by_label:
                continue
            for target in self.changed[name], self._old[name]:
                if not has_cells(part, replace(target.cells, adds=True)):
                    labels = " by ".join(shown(level.labels) for level in part.levels)
                    lack = f"the runs' output has the labels {labels}, which do not give {shown(target.labels)}"
                    raise MissingCellsError(f"{self._change(name)}, but {lack}")
            self._by_label.add((name, *part.levels))
        return whole

    def _change(self, name: str) -> str:
        old, new = self._old[name], self.changed[name]
        if len(old.labels) != len(new.labels):
            added = _only_in(new, old) if old.labelled and new.labelled else []
            more = f", with {shown(added)}" if added else ""
            return f"the number of cells of {name!r} was {len(old.labels)} and is now {len(new.labels)}{more}"
        if sorted(old.labels) == sorted(new.labels) and old.labels != new.labels:
            return f"the labels of {name!r} were {shown(old.labels)} and are now in another order"
        if not same_labels(old.labels, new.labels):
            return f"the labels of {name!r} were {shown(old.labels)} and are now {shown(new.labels)}"
        if old.align != new.align:
            return f"align of {name!r} was {old.align!r} and is now {new.align!r}"
        was, now = (target.cells.meaning or "last days" for target in (old, new))
        return f"the labels of {name!r} were read as {was} and are now read as {now}"


def _why_not_kept(outputs: Outputs, name: str) -> str:
    if OUTDATED + name in outputs:
        return "some runs were made before a change to the simulator that altered the cells beyond the data"
    return (
        "the runs hold only the cells that they were made for, as they do if their output had no labels, had over "
        f"{MAX_WHOLE_VALUES:,} values, or was stored by an earlier likecal"
    )
