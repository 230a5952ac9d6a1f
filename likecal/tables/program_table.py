"""A table that a program wrote, as one run's outputs. They carry the labels of its rows."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.problem.labels.alignment import has_cells
from likecal.problem.labels.keys import as_number
from likecal.problem.labels.labelled import REPLICATE, as_labelled
from likecal.problem.target import Target
from likecal.tables.body import padded, without_remarks
from likecal.tables.columns import CELL, Layout
from likecal.tables.delimited import from_text
from likecal.tables.grids import Grid, Row
from likecal.tables.headers import Wanted
from likecal.tables.numerals import MISSING, shown_marks
from likecal.tables.table import Options, Table

SOURCE = "The program's CSV file"
LABEL_NAME = re.compile(
    r"(?i)(calendar|epi|iso)?[ _.]?(t|time(step|vec)?|step|date|day|week|month|quarter|year|yr|period|age|label|group|"
    r"stratum|class|category|cell|stage|sex|region)[ _.]?(group|band|id|no)?"
)


def program_outputs(text: str, targets: Mapping[str, Target]) -> dict[str, Any]:
    names = [column for name, target in targets.items() for column in (name, f"{name}[{target.labels[0]}]")]
    grid = from_text(text, Wanted(names, required=False, limited=False), SOURCE, lone=",")
    rows = _program_rows(grid)
    table, layout = Table(grid, rows, Options(decimal=_decimal_mark(grid))), Layout(targets, grid.header)
    columns = {}
    for position, name in enumerate(grid.header.names):
        try:
            columns[name] = _floats(table, position, name)
        except LikecalError:
            if name in layout.needed:
                raise
    outputs = layout.outputs(columns)
    others = [(at, name) for at, name in enumerate(grid.header.names) if name not in layout.needed]
    labels = {name: _filled(rows, at) for at, name in others if not CELL.fullmatch(name)}
    for name, target in targets.items():
        values, denominators = (columns.get(grid.header.find(part)) for part in (name, f"{name}.n"))
        if values is not None:
            index = _index(target, values, labels, grid.header.names[0])
            outputs[name] = _with_labels(outputs[name], values, denominators, index, len(target.labels))
    return outputs


def _program_rows(grid: Grid) -> list[Row]:
    """A short row has blanks at its end, and a row of blanks has missing values. Only an empty line is no row."""
    size, rows = len(grid.header.names), without_remarks(grid, grid.rows)
    for row in (row for row in rows if row.extent > size):
        raise LikecalError(f"{grid.place(row)} is longer than the header. Use decimal points, and name every column.")
    while rows and not rows[-1].cells:
        rows.pop()
    if not rows:
        raise LikecalError(f"{SOURCE} has no rows below its header.")
    return [padded(row, size) for row in rows if len(row.cells) > 1 or row.filled or size == 1]


def _decimal_mark(grid: Grid) -> str | None:
    """Programs do not separate thousands, so 1.234 is in doubt only beside numbers that have commas."""
    commas = [cell for row in grid.rows for cell in row.cells if "," in cell and re.fullmatch(r"[-+\d.,eE]+", cell)]
    if grid.delimiter == "," or not commas:
        return "."
    return "," if grid.delimiter == ";" and "." not in shown_marks(commas) else None


def _floats(table: Table, position: int, name: str) -> list[float]:
    cells = [row.cells[position] for row in table.rows]
    if table.options.decimal == "." and "_" not in "".join(cells):
        with suppress(ValueError):  # which is much the quicker
            return [np.nan if cell.casefold() in MISSING else float(cell) for cell in cells]
    return table.plain_numbers(name).tolist()


def _filled(rows: list[Row], position: int) -> list[str]:
    """A column, down to its first blank."""
    cells = [row.cells[position] for row in rows]
    return cells[: next((row for row, cell in enumerate(cells) if cell in ("", "NA")), None)]


def _index(target: Target, values: list[float], labels: dict[str, list[str]], leftmost: str) -> pd.Index | None:
    """The columns that label an output's rows, or None if they go by position.

    Any other column of numbers is an output, which could only hold the labels by chance. So it counts only if it
    holds just those, or if it comes first and either holds several of them or has even steps.
    """
    size, cells = int(np.flatnonzero(~np.isnan(values)).max(initial=0)) + 1, len(target.labels)
    outrun = [name for name, column in labels.items() if len(column) > size == cells]  # perhaps another output's
    long = {name: column[: size if name in outrun else None] for name, column in labels.items() if len(column) >= size}
    numbers = {name: _as_numbers(column) for name, column in long.items()}
    counting = [name for name in long if not name and _counts_rows(numbers[name])]
    sure = [
        name
        for name, found in numbers.items()
        if name not in counting
        and (found is None or LABEL_NAME.fullmatch(name) or (name == leftmost and (not name or _is_even(found))))
    ]
    doubtful = [name for name in long if name not in sure and (name == leftmost or size == cells) and cells > 1]
    replicates = [name for name in long if REPLICATE.fullmatch(name)]
    tried = [sure, *([name] for name in doubtful if name not in replicates and (name not in counting or size != cells))]
    for names in tried if target.labelled else ():
        index = _multi_index({name: long[name] for name in [*replicates, *names]}) if names else None
        if index is not None and (data := as_labelled(pd.Series(0.0, index))) and has_cells(data, target.cells):
            return index
    unmatched = {name: long[name] for name in sure if name not in (*replicates, *outrun)}
    return _multi_index(unmatched) if unmatched and not (replicates and cells == 1) else None


def _as_numbers(cells: list[str]) -> Array | None:
    numbers = [as_number(cell.replace(",", ".")) for cell in cells]
    return None if None in numbers else np.array(numbers)


def _counts_rows(numbers: Array | None) -> bool:
    return numbers is not None and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_even(numbers: Array) -> bool:
    steps = np.diff(np.unique(numbers))
    return len(steps) > 2 and bool(np.allclose(steps, steps[0]))


def _multi_index(columns: dict[str, list[str]]) -> pd.Index:
    size = min(map(len, columns.values()))
    levels = [[re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell) for cell in cells[:size]] for cells in columns.values()]
    return pd.MultiIndex.from_arrays(levels, names=list(columns))


def _with_labels(
    given: Any, values: list[float], denominators: list[float] | None, index: pd.Index | None, cells: int
) -> Any:
    """A denominator that stands alone in the first row is every row's. A value does not: the others are missing."""
    value, *rest = given if isinstance(given, tuple) else (given,)
    if index is not None:
        value = pd.Series(values[: len(index)], index)
        if denominators and rest and isinstance(rest[0], list):
            rest = [pd.Series(denominators[: len(index)], index)]
    elif cells > 1 and not isinstance(value, list):
        value = values[:cells]
    return (value, *rest) if rest else value
