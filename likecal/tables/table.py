"""A user's table: its chosen rows, as numbers and labels. Nothing is guessed in silence."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NoReturn, SupportsIndex

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.problem.cells.measurement import split_limit
from likecal.problem.dates import DateError, iso_dates
from likecal.problem.labels.keys import without_notes
from likecal.tables import marks, numerals
from likecal.tables.columns import folded
from likecal.tables.grids import Grid, PeriodCell, Row, as_written, caution

INTERVAL = re.compile(
    r"[^\[(]*[\[(]\s*(.+?)\s*(?:;|,\s|(?<=\d)\s*(?:[-–]|to))\s*(.+?)\s*[\])]|[\[(]([^,]+),([^,]+)[\])]"
)
SENTINEL = re.compile(r"-9{2,}|9{4,}")
DATE_ORDER = 'Add dates = "dmy" or dates = "mdy" for this table, or dates = "text" if these are no dates'
MOST_WITNESSES = 100_000  # cells that are searched for a decimal mark
Filter = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: Filter = field(default_factory=dict)  # keep the rows that have one of the values in every column named
    exclude: Filter = field(default_factory=dict)  # drop the rows that have one of the values in any
    rows: tuple[int, int] | None = None  # the first and last to read
    fill: Sequence[str] = ()  # columns in which a blank repeats the cell above
    marks: Mapping[str, Any] = field(default_factory=dict)  # by `mark_key`
    dates: str | None = None  # the order of day, month and year, or "text"
    labels: str = ""  # the column that has them
    periods: bool = False  # whether a workbook's date that is shown as a month or a year is that whole period


@dataclass(frozen=True)
class Table:
    grid: Grid
    rows: list[Row]
    options: Options

    def cells(self, column: str) -> list[Any]:
        position = self.grid.position(column)
        return [row.cells[position] for row in self.rows]

    def about(self, row: SupportsIndex, column: str, complaint: str) -> str:
        return f"{self.grid.place(self.rows[row])}, column {column!r}: {self.cells(column)[row]!r:.60} {complaint}."

    def refuse(self, row: SupportsIndex, column: str, complaint: str) -> NoReturn:
        raise LikecalError(self.about(row, column, complaint)) from None

    def only(self, kept: Array) -> "Table":
        return replace(self, rows=[row for row, keep in zip(self.rows, kept, strict=True) if keep])

    def texts(self, column: str) -> list[str]:
        """The cells without their footnotes, and with dates as 2020-01-08."""
        if self.options.periods and (periods := shown_periods(self.cells(column))):
            return periods
        position = self.grid.position(column)
        others = [as_written(row.at(position)) for row in self.grid.rows]
        try:
            return plain_labels(list(map(as_written, self.cells(column))), self.options.dates, others)
        except DateError as error:
            self.refuse(error.position, column, f"{error}. {DATE_ORDER}")

    def labels(self, column: str) -> list[str]:
        labels = self.texts(column)
        for row in np.flatnonzero(pd.Index(labels).duplicated())[:1]:
            fix = "Choose the rows with `where` or `rows`, or label them otherwise"
            self.refuse(row, column, f"labels an earlier row too. {fix}")
        if any(re.fullmatch(r"\d\d? ?[-–] ?\d\d?", label) for label in labels):
            dated = [re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d?-[A-Za-z]{3}|[A-Za-z]{3}-\d\d", label) for label in labels]
            for row in np.flatnonzero(list(map(bool, dated)))[:1]:
                caution(
                    self.about(row, column, "may be an age band that a spreadsheet made into a date. Type it again")
                )
        return labels

    def numbers(self, column: str) -> Array:
        """With NaN where a value is missing. Flags after a number are dropped, and marks mean what `marks` says."""
        return self._measures(column, self._meanings(column), counts=False)

    def plain_numbers(self, column: str) -> Array:
        """As a program writes them, with no flags or marks."""
        return self._numbers(column, self.cells(column), counts=False)

    def counts(self, column: str, *, suppressed: bool = True) -> list[float | str]:
        """As `numbers`, but with text such as "<10" for a suppressed count."""
        cells = self._meanings(column)
        ranges = [marks.suppressed_count(cell) if suppressed else None for cell in cells]
        values = self._measures(column, ["" if text else cell for text, cell in zip(ranges, cells, strict=True)], True)
        for row in np.flatnonzero(values < 0):
            self.refuse(
                row, column, f'is not a count. If it stands for no value, add marks = {{ "{cells[row]}" = nan }}'
            )
        fractions = np.flatnonzero(np.floor(values) < values)
        if not self.options.decimal and all(numerals.is_ambiguous(numerals.readings(cells[row])) for row in fractions):
            for row in fractions:
                self.refuse(
                    row, column, 'is not a count. Add decimal = "." or decimal = "," to say what its mark means'
                )
        return [text or value for text, value in zip(ranges, values.tolist(), strict=True)]

    def measurements(self, column: str) -> list[float | str]:
        """As `numbers`, but with text such as "<2.5" for a value beyond a limit of detection."""
        cells = self._meanings(column)
        parts = [(isinstance(cell, str) and split_limit(cell)) or ("", cell) for cell in cells]
        values = self._measures(column, [number for _, number in parts], counts=False).tolist()
        return [f"{sign}{value!r}" if sign else value for (sign, _), value in zip(parts, values, strict=True)]

    def intervals(self, column: str) -> tuple[Array, Array]:
        """The two ends of cells such as [0.1, 0.19] or 120 [90 - 150]."""
        ends = []
        for row, cell in enumerate(self.cells(column)):
            if match := INTERVAL.fullmatch(str(cell)[:200]):
                ends.append([end.strip() for end in match.groups() if end is not None])
            elif np.isnan(numerals.readings(marks.meaning(cell, [], self.options.marks)).get(".", 0)):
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
                marked = self.options.marks and name in numeric
                columns[name] = self.numbers(name) if marked else self.plain_numbers(name)
            except LikecalError:
                if name in numeric:
                    raise
                columns[name] = [None if cell == "" else cell for cell in self.cells(name)]
        return pd.DataFrame(columns)

    def _meanings(self, column: str) -> list[Any]:
        position, names = self.grid.position(column), list(map(folded, self.grid.header.names))
        flagging = [*marks.FLAG_COLUMNS, *(names[position] + suffix for suffix in marks.FLAG_SUFFIXES)]
        flags = [at for at, name in enumerate(names) if name in flagging or (at == position + 1 and not name)]
        known = self.options.marks
        return [marks.meaning(row.cells[position], [row.cells[at] for at in flags], known) for row in self.rows]

    def _measures(self, column: str, cells: Sequence[Any], counts: bool) -> Array:
        values = self._numbers(column, cells, counts)
        coded = np.array([bool(SENTINEL.fullmatch(f"{value:.15g}")) for value in values])
        rest = values[~coded & ~np.isnan(values)]
        for row in np.flatnonzero(coded)[:1] if len(rest) and rest.min() >= 0 else ():
            if (values[row] < 0 and not counts) or values[row] > 20 * rest.max():
                fix = f'If so, add marks = {{ "{values[row]:.0f}" = nan }}'
                caution(self.about(row, column, f"was read as a number, but may stand for no value. {fix}"))
        return values

    def _numbers(self, column: str, cells: Sequence[Any], counts: bool) -> Array:
        found = [numerals.readings(cell) for cell in cells]
        shown = {mark: row for row, one in reversed(list(enumerate(found))) if len(one) == 1 for mark in one}
        doubtful = [row for row, one in enumerate(found) if numerals.is_ambiguous(one)]
        mark = self.options.decimal or min(shown, key=shown.__getitem__, default=None)
        if doubtful and not mark:
            implied = numerals.implied_mark([cells[row] for row in doubtful], self.grid.delimiter, counts)
            others = self._marks_beside(column)
            evidence = {implied} if implied in others else others | {implied} - {None}
            mark = evidence.pop() if len(evidence) == 1 else None
        for index, one in enumerate(found):
            row = index % len(self.rows)
            if not one:
                differs = len(cells) == len(self.rows) and cells[row] != self.cells(column)[row]
                lead = f"stands for {cells[row]!r:.20}, which " if differs else ""
                self.refuse(row, column, lead + marks.why_not(cells[index], counts))
            if mark and mark not in one:
                self.refuse(row, column, f"is not a number with {mark!r} as the decimal mark")
        if doubtful and not mark:
            low, high = sorted(found[doubtful[0]].values(), key=abs)
            fix = 'Add decimal = "." or decimal = "," for this table, or save it without thousands separators'
            self.refuse(doubtful[0] % len(self.rows), column, f"could be {low:g} or {high:g}. {fix}")
        return np.array([one[mark or "."] for one in found])

    def _marks_beside(self, column: str) -> set[str]:
        """The decimal marks that the table's measurements show, in the rows where this column has a number."""
        own, names = self.grid.position(column), self.grid.header.names
        numbered = (row for row in self.grid.rows if numerals.is_number(row.at(own)))
        rows = list(islice(numbered, MOST_WITNESSES // len(names) + 1))
        found: set[str] = set()
        for position, name in enumerate(names):
            shown = numerals.mark_of_measures(name, [row.at(position) for row in rows])
            labels = position != own and (position == 0 or folded(name) == folded(self.options.labels))
            found |= shown - {"."} if labels and self.grid.delimiter == ";" else shown  # as the codes 1.1 and 1.2
        return found


def shown_periods(cells: Sequence[Any]) -> list[str] | None:
    """The months or years that a workbook shows in place of these dates, if each has its own."""
    periods = [cell.period for cell in cells if isinstance(cell, PeriodCell)]
    return periods if len(set(periods)) == len(cells) else None


def plain_labels(texts: Sequence[str], order: str | None, others: Sequence[str] = ()) -> list[str]:
    """Without footnotes, and with dates as 2020-01-08. `others` may settle the order of day and month."""
    texts = [without_notes(text) or text for text in texts]
    if order == "text":
        return texts
    try:
        return iso_dates(texts, order)
    except DateError as doubt:
        try:
            return iso_dates([*texts, *dict.fromkeys(others)], order)[: len(texts)]
        except DateError:
            raise doubt from None
