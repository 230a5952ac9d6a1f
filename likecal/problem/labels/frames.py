"""A DataFrame as a simulator's whole output."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from likecal.problem.labels.alignment import Cells, has_cells
from likecal.problem.labels.labelled import REPLICATE, as_labelled

AXIS = re.compile(r"(?i)t|ti|timevec|(time|date|year|month|week|day|step|age)s?([ _.-]?(group|band|step|ending))?")


def outputs_of_frame(frame: pd.DataFrame, wanted: Mapping[str, Cells], pairs: Collection[str]) -> dict[Any, Any]:
    """Each column is an output, and `name.n` holds the denominators of `name`, if that is among the `pairs`.

    The rows are labelled by the index, and by the columns of text, dates, times, ages and replicates. A frame may
    instead have a row for each replicate, and columns such as `cases[0-4]`.
    """
    outputs: dict[Any, Any] = dict(frame.items())
    taken = {*wanted, *(f"{name}.n" for name in wanted)}
    free = [name for name in outputs if name not in taken]
    axes = [name for name in free if _is_axis(name, outputs[name])]
    for name, cells in wanted.items():
        parts = [_part(frame, column, axes, free[:1], cells) for column in (name, f"{name}.n")]
        if parts[0] is not None:
            outputs[name] = parts[0] if parts[1] is None or name not in pairs else tuple(parts)
    return outputs


def _is_axis(name: Any, column: pd.Series) -> bool:
    named = AXIS.fullmatch(str(name)) or (REPLICATE.fullmatch(str(name)) and str(name) != "R")  # R is the recovered
    return bool(named) or not pd.api.types.is_numeric_dtype(column)


def _part(frame: pd.DataFrame, name: str, axes: list[Any], first: list[Any], cells: Cells) -> Any:
    if name not in frame:
        wide = {
            column: column[len(name) + 1 : -1]
            for column in frame
            if re.fullmatch(rf"{re.escape(name)}\[.+\]", str(column))
        }
        return frame[list(wide)].rename(columns=wide) if wide else None
    if len(cells.needed) == 1 and frame[name].count() == 1 and frame[name].notna().iloc[0] and not cells.labels:
        return frame[name].iloc[0]  # one number, at the top of a column that is otherwise blank
    unset = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    if axes:
        return frame.set_index(axes, append=not unset)[name]
    if first and unset:
        column = frame.set_index(first)[name]
        if (data := as_labelled(column)) and has_cells(data, cells):
            return column
    return frame[name]
