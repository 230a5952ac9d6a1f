"""Choosing a table's rows by `where` and `exclude`, and refusing the totals among those that are left."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean
from likecal.problem.dates import DateError, date_readings, iso_dates
from likecal.problem.labels.keys import as_number, without_notes
from likecal.problem.labels.order import is_sequence
from likecal.tables.columns import folded
from likecal.tables.grids import as_written, caution
from likecal.tables.numerals import is_number, readings
from likecal.tables.table import Table

TOTAL = re.compile(
    r"(?i)(grand |sub-? ?)?totals?\b.*|.*\btotal|all( ages| groups| persons| people| sexes)?|both sexes|btsx|_t|"
    r"overall|sum|summe|(ins)?gesamt|zusammen|totale|totaal|totalt|ensemble|всего|итого|合计|合計"
)


def filtered(table: Table) -> Table:
    source, where = table.grid.header.source, table.options.where
    kept = np.ones(len(table.rows), bool)
    for column, values in table.options.exclude.items():
        for value in values:
            if not (found := _having(table, column, value)).any():
                caution(f"{source} has no row with {column} = {value!r} to exclude. {_choices(table, column, value)}")
            kept &= ~found
    table = table.only(kept)
    matches = {(column, value): _having(table, column, value) for column in where for value in where[column]}
    for column, value in (key for key, found in matches.items() if not found.any()):
        raise LikecalError(f"{source} has no row with {column} = {value!r}. {_choices(table, column, value)}")
    chosen, possible = np.ones((2, len(table.rows)), bool)
    for column, values in where.items():
        found = np.any([matches[column, value] for value in values], axis=0)
        chosen &= found
        possible &= found | np.array([cell == "" for cell in table.cells(column)], bool)
    for row in np.flatnonzero(chosen[:-1] & possible[1:] & ~chosen[1:]) + 1:
        column = next(name for name in where if table.cells(name)[row] == "")
        fix = f'Add fill = ["{column}"] if it repeats the cell above, or `exclude` the value ""'
        table.refuse(row, column, f"is blank, as under a merged cell. {fix}")
    if not chosen.any():
        raise LikecalError(f"No row of {source} is left by `where` and `exclude`.")
    for column, value in (key for key, found in matches.items() if not (found & chosen).any()):
        caution(f"{source} has no row with {column} = {value!r} that meets the rest of `where`.")
    return table.only(chosen)


def _choices(table: Table, column: str, value: Any) -> str:
    return did_you_mean(value, dict.fromkeys(map(as_written, table.cells(column))))


def _having(table: Table, column: str, value: Any) -> Array:
    cells = list(map(as_written, table.cells(column)))
    place = f"{table.grid.header.source}, column {column!r}"
    same = set(_spellings(value, list(dict.fromkeys(cells)), table.options.dates, place))
    return np.array([cell in same for cell in cells], bool)


def _spellings(value: Any, cells: list[str], order: str | None, place: str) -> list[str]:
    """The cells that stand for a value. Text is a code, so "1.1" is not "1.10"; but 2020 is "2020.0" too."""
    key = folded(value)
    exact = [cell for cell in cells if key in (folded(cell), folded(without_notes(cell)))]
    if not isinstance(value, bool) and isinstance(value, int | float | str) and is_number(value):
        equal = [cell for cell in cells if is_number(cell) and _value(cell) == _value(value)]
        if isinstance(value, str) and exact:
            return exact
        if len({cell.replace(",", ".") for cell in equal}) > 1 and _value(value) % 1:
            raise LikecalError(f"{place}: {value} could be {' or '.join(map(repr, equal))}. Put the code in quotes.")
        if isinstance(value, str) and equal and _value(value) % 1:
            caution(f"{place}: there is no {value!r}, so {equal[0]!r} was taken for it.")
        return equal
    if not exact and order != "text" and date_readings(str(value)):
        with suppress(DateError):
            wanted = iso_dates([str(value)], order)[0]
            return [cell for cell, date in zip(cells, iso_dates(cells, order), strict=True) if date == wanted]
    return exact


def _value(cell: Any) -> float:
    return next(iter(readings(cell).values()))


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(TOTAL.fullmatch(without_notes(cell[:80])))


def refuse_named_totals(table: Table) -> None:
    header = table.grid.header
    chosen = {header.find(name) for name in table.options.where}
    for position, name in enumerate(header.names):
        cells = Counter(row.cells[position] for row in table.rows)
        totals = list(filter(is_total, cells))
        if totals and len(totals) < len(cells) and name not in chosen and folded(name) != "error":
            row = next(row for row in table.rows if row.cells[position] == totals[0])
            name = name or f"column {chr(ord('A') + position)}"
            raise LikecalError(
                f"{table.grid.place(row)}, column {name!r}: {totals[0]!r:.60} looks like a total, which would be "
                f'counted twice. Remove the row, or add exclude = {{ "{name}" = "{totals[0][:80]}" }}. To keep it, '
                "list it in `where`."
            )


def refuse_sums(table: Table, columns: Mapping[str, Array], labels: Sequence[str] | None) -> None:
    """A row that is the sum of the rest in every column. Small counts can be so by chance, above all in the middle."""
    if not columns or any(len(values) > 1 for values in table.options.where.values()):
        return
    values = np.nan_to_num(np.column_stack(list(columns.values())), posinf=0, neginf=0)
    for row in np.flatnonzero(np.isclose(2 * values, values.sum(0), rtol=1e-9, atol=0).all(1))[::-1]:
        names = tuple(labels or (as_written(one.cells[0]) for one in table.rows))
        unlabelled = names[row] == ""
        code = as_number(names[row])  # 0 is a usual one for the whole, and 1 not rare
        in_turn = code != 0 and is_sequence(names)
        if in_turn and code != 1:
            continue
        if len(values) > 2 and values[row].max() > (0 if unlabelled else 30 if len(values) > 3 else 1000):
            fix = "Remove the row. If it is no total, list the rows to keep in `where`"
            complaint = f"is the sum of the other rows, so it looks like a total. {fix}"
            if row in (0, len(values) - 1) and not in_turn:
                table.refuse(row, next(iter(columns)), complaint)
            caution(table.about(row, next(iter(columns)), complaint))
