"""A user's table: its chosen rows, as numbers and labels. Nothing is guessed in silence."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn, SupportsIndex

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean
from likecal.tables import numerals
from likecal.tables.columns import folded
from likecal.tables.decoding import as_text, read_bytes
from likecal.tables.grids import MAX_TABLE_BYTES, Grid, Row, from_text
from likecal.tables.workbooks import from_workbook

TOTAL = re.compile(
    r"(?i)(grand |sub-? ?)?totals?\b.*|.*\btotal|all( ages| groups| persons)?|overall|sum|summe|(ins)?gesamt|"
    r"totale|totaal|totalt|ensemble|всего|итого|合计|合計"
)
NOTE = re.compile(r"(?i)[*†©]|(sources?|notes?|quelle)\b")
INTERVAL = re.compile(r"[\[(]\s*(.+?)\s*(?:;|,\s)\s*(.+?)\s*[\])]|[\[(]\s*([^,]+?)\s*,([^,]+?)\s*[\])]")
Filter = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: Filter = field(default_factory=dict)  # keep the rows that have one of the values in every column named
    exclude: Filter = field(default_factory=dict)  # drop the rows that have one of the values in any


def read_table(path: Path, columns: Sequence[str], options: Options) -> "Table":
    """The rows under the header that names `columns`."""
    data, wanted = read_bytes(path, MAX_TABLE_BYTES), list(dict.fromkeys([*columns, *options.where, *options.exclude]))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise LikecalError(f"{path} is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        grid = from_workbook(data, wanted, str(path), options.sheet)
    else:
        grid = from_text(as_text(data, path, options.encoding), wanted, str(path))
    table = Table(grid, _data_rows(grid, wanted), options).filtered()
    table.refuse_named_totals()
    return table


def _data_rows(grid: Grid, wanted: Sequence[str]) -> list[Row]:
    """The rows without blank ones and notes, each as long as the header."""
    names, source, gap = grid.header.names, grid.header.source, 0
    named = max(position for position, name in enumerate(names) if name) + 1
    needed = named if grid.delimiter == " " else max(names.index(grid.header.find(name)) for name in wanted) + 1
    rows: list[Row] = []
    for number, cells in grid.rows:
        place, filled = f"{source}, row {number}", [cell for cell in cells if cell != ""]
        if not filled:
            gap = gap or (number if rows else 0)
        elif not _is_note(filled, grid.delimiter, place):
            if gap and named == 1:
                raise LikecalError(
                    f"{source}, row {gap} is blank. Write NA if its value is missing, or remove the row."
                )
            extra = [cell for cell in cells[named:] if cell != ""]
            spilt = extra and (len(cells) > len(names) or any(map(numerals.readings, extra)))
            if grid.delimiter and (spilt or len(cells) < needed):
                mend = "Put quotes round cells that hold the delimiter" if extra else "Write NA for a missing value"
                raise LikecalError(
                    f"{place} has {len(cells)} cell(s), but the header has {named}: {filled[0]!r:.40}, ... {mend}, and "
                    "start a note with '# '."
                )
            rows.append(Row(number, cells if len(cells) == len(names) else (cells + [""] * len(names))[: len(names)]))
    if not rows:
        raise LikecalError(f"{source} has no rows below its header.")
    return rows


def _is_note(filled: list[Any], delimiter: str, place: str) -> bool:
    first = str(filled[0])
    if re.match(r"#(?![A-Z/0]+[!?A]$)", first):  # and not one of Excel's errors, such as #N/A
        if delimiter and len(filled) > 1 and first[1:2].strip():
            raise LikecalError(f"{place}: {first!r:.40} may be data or a note. Drop the #, or put a space after it.")
        return len(filled) == 1 or not first[1:2].strip()
    return len(filled) == 1 and len(first) > 3 and bool(NOTE.match(first))


def _key(value: Any) -> Any:
    """What a cell is compared by: 2020 is the same as "2020" and as "2020.0"."""
    found = numerals.readings(value) if isinstance(value, str | int | float) and not isinstance(value, bool) else {}
    number = next(iter(found.values()), np.nan)
    return folded(value) if np.isnan(number) else number


@dataclass(frozen=True)
class Table:
    grid: Grid
    rows: list[Row]
    options: Options

    def cells(self, column: str) -> list[Any]:
        position = self.grid.header.names.index(self.grid.header.require(column))
        return [row.cells[position] for row in self.rows]

    def refuse(self, row: SupportsIndex, column: str, complaint: str) -> NoReturn:
        place = f"{self.grid.header.source}, row {self.rows[row].number}, column {column!r}"
        raise LikecalError(f"{place}: {self.cells(column)[row]!r:.60} {complaint}.")

    def having(self, column: str, values: Sequence[Any]) -> Array:
        keys = set(map(_key, values))
        return np.array([_key(cell) in keys for cell in self.cells(column)], bool)

    def only(self, kept: Array) -> "Table":
        return replace(self, rows=[row for row, keep in zip(self.rows, kept, strict=True) if keep])

    def filtered(self) -> "Table":
        table, source = self, self.grid.header.source
        for column, values in self.options.exclude.items():
            table = table.only(~table.having(column, values))
        chosen, possible = np.ones((2, len(table.rows)), bool)
        for column, values in self.options.where.items():
            for value in (value for value in values if not table.having(column, [value]).any()):
                choices = dict.fromkeys(map(str, table.cells(column)))
                raise LikecalError(f"{source} has no row with {column} = {value!r}. {did_you_mean(value, choices)}")
            chosen &= table.having(column, values)
            possible &= table.having(column, [*values, ""])
        for row in np.flatnonzero(chosen[:-1] & possible[1:] & ~chosen[1:]) + 1:
            column = next(name for name in self.options.where if table.cells(name)[row] == "")
            table.refuse(row, column, 'is blank, as under a merged cell. Fill it in, or `exclude` the value ""')
        if not chosen.any():
            raise LikecalError(f"No row of {source} is left by `where` and `exclude`.")
        return table.only(chosen)

    def refuse_named_totals(self) -> None:
        filtered = {self.grid.header.find(name) for name in self.options.where}
        for position, name in enumerate(self.grid.header.names):
            cells = [row.cells[position] for row in self.rows]
            totals = [row for row, cell in enumerate(cells) if isinstance(cell, str) and TOTAL.fullmatch(cell[:80])]
            if 0 < len(totals) < len(cells) and name not in filtered and folded(name) != "error":
                place = f"{self.grid.header.source}, row {self.rows[totals[0]].number}, column {name!r}"
                raise LikecalError(
                    f"{place}: {cells[totals[0]]!r:.60} looks like a total, which would be counted twice. Remove the "
                    f'row, or add exclude = {{ "{name}" = "{cells[totals[0]][:80]}" }}. To keep it, list it in `where`.'
                )

    def refuse_sums(self, columns: Mapping[str, Array], labels: Sequence[str] | None) -> None:
        """A first or last row that is the sum of the rest in every column. Small counts can be so by chance."""
        if not columns or any(len(values) > 1 for values in self.options.where.values()):
            return
        values = np.nan_to_num(np.column_stack(list(columns.values())), posinf=0, neginf=0)
        for row in len(values) - 1, 0:
            unlabelled = (labels[row] if labels else self.rows[row].cells[0]) == ""
            telling = len(values) > 2 and values[row].max() > (0 if unlabelled else 30 if len(values) > 3 else 1000)
            if telling and np.allclose(2 * values[row], values.sum(0), rtol=1e-9, atol=0):
                mend = "Remove the row. If it is no total, list the rows to keep in `where`"
                self.refuse(row, next(iter(columns)), f"is the sum of the other rows, so it looks like a total. {mend}")

    def labels(self, column: str) -> list[str]:
        labels = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in self.cells(column)]
        for row in np.flatnonzero(pd.Index(labels).duplicated())[:1]:
            self.refuse(row, column, "labels an earlier row too. Choose the rows with `where`, or label them otherwise")
        return labels

    def numbers(self, column: str, *, counts: bool = False) -> Array:
        """With NaN where a value is missing."""
        values = self._numbers(column, self.cells(column), counts)
        for row in np.flatnonzero((values < 0) | (np.floor(values) < values)) if counts else ():
            self.refuse(row, column, 'is not a count. If its point is for thousands, add decimal = ","')
        return values

    def intervals(self, column: str) -> tuple[Array, Array]:
        """The two ends of cells such as [0.1, 0.19]."""
        ends = []
        for row, cell in enumerate(self.cells(column)):
            if match := INTERVAL.fullmatch(str(cell)[:200]):
                ends.append([end.strip() for end in match.groups() if end is not None])
            elif str(cell).casefold() in numerals.MISSING:
                ends.append(["", ""])
            else:
                self.refuse(row, column, "is not an interval such as [0.1, 0.2]")
        both = self._numbers(column, [end for side in zip(*ends, strict=True) for end in side], counts=False)
        return both[: len(ends)], both[len(ends) :]

    def frame(self, numeric: Collection[str]) -> pd.DataFrame:
        """Every named column. Those that need not be `numeric` are numbers if they can be."""
        columns: dict[str, Any] = {}
        for name in filter(None, self.grid.header.names):
            try:
                columns[name] = self.numbers(name)
            except LikecalError:
                if name in numeric:
                    raise
                columns[name] = [None if cell == "" else cell for cell in self.cells(name)]
        return pd.DataFrame(columns)

    def _numbers(self, column: str, cells: Sequence[Any], counts: bool) -> Array:
        found = [numerals.readings(cell) for cell in cells]
        shown = {mark: row for row, one in reversed(list(enumerate(found))) if len(one) == 1 for mark in one}
        doubtful = [row for row, one in enumerate(found) if numerals.is_ambiguous(one)]
        mark = self.options.decimal or min(shown, key=shown.__getitem__, default=None)
        if doubtful and not mark:
            implied = numerals.implied_mark([cells[row] for row in doubtful], self.grid.delimiter, counts)
            evidence = {implied} if implied in self._marks else self._marks | {implied} - {None}
            mark = evidence.pop() if len(evidence) == 1 else None
        for row, one in enumerate(found):
            if not one:
                self.refuse(row % len(self.rows), column, numerals.why_not(cells[row]))
            if mark and mark not in one:
                self.refuse(row % len(self.rows), column, f"is not a number with {mark!r} as the decimal mark")
        if doubtful and not mark:
            low, high = sorted(found[doubtful[0]].values(), key=abs)
            mend = 'Add decimal = "." or decimal = "," for this table, or save it without thousands separators'
            self.refuse(doubtful[0] % len(self.rows), column, f"could be {low:g} or {high:g}. {mend}")
        return np.array([one[mark or "."] for one in found])

    @cached_property
    def _marks(self) -> set[str]:
        return numerals.shown_marks(islice((cell for row in self.grid.rows for cell in row.cells), 100_000))
