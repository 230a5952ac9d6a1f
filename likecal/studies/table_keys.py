"""The keys of a study file that choose a table's rows and columns."""

from typing import Any

import numpy as np
import pandas as pd

from likecal.problem.cells.measurement import detection_limit
from likecal.problem.dates import ORDERS, DateError
from likecal.problem.kinds import LogNormal, Normal
from likecal.problem.limits import MAX_CELLS
from likecal.problem.target import Target
from likecal.studies.intervals import check_centres
from likecal.studies.sections import Section
from likecal.tables.filters import is_total, refuse_sums
from likecal.tables.marks import mark_key, suppressed_count
from likecal.tables.numerals import MISSING
from likecal.tables.reading import read_table
from likecal.tables.table import DATE_ORDER, Options, Table, plain_labels, shown_periods

TABLE_KEYS = "file", "sheet", "encoding", "decimal", "where", "exclude", "rows", "fill", "marks", "dates"
OBSERVED = "observed", "events"
COUNTED = *OBSERVED, "trials", "at_risk"


def check_numbers(section: Section, key: str, value: Any) -> None:
    if not all(type(item) in (int, float) for item in (value if isinstance(value, list) else [value])):
        hint = " To name a column, give a `file`." if isinstance(value, str) else " Write nan for a missing value."
        section.refuse(f"{key} must be a number or a list of numbers, not {value!r:.60}.{hint}")


def is_range(cell: Any) -> bool:
    """Whether it is a suppressed count, or a measurement beyond a limit."""
    return isinstance(cell, str) and bool(suppressed_count(cell) or detection_limit(cell))


def from_table(section: Section, given: dict[str, Any], kind: type[Target]) -> dict[str, Any]:
    """Text names a column, a list of texts names the columns of a wide table, and numbers stand as they are."""
    counts = bool(kind.counted)
    label = given.get("labels") if isinstance(given.get("labels"), str) else None
    named = {key: names for key in given if key != "labels" and (names := _named(section, key, given[key]))}
    if not named or "interval" in given.keys() - named.keys():
        section.refuse(f"with a `file`, {next(iter(given))} must name one of its columns, in quotes.")
    table = open_table(
        section, [name for names in named.values() for name in names] + ([] if label is None else [label])
    )
    columns = {
        key: _between(section, table, *named[key]) if isinstance(given[key], dict) else named[key] for key in named
    }
    across = _across(section, columns)
    if (size := len(table.rows) * len(across)) > MAX_CELLS:
        section.refuse(f"the table gives {size:,} values, and a target has at most {MAX_CELLS:,} cells.")
    values = dict(given)
    for key, names in columns.items():
        if key == "interval":
            low, high = zip(*map(table.intervals, names), strict=True)
            del values[key]
            values["low"], values["high"] = _row_by_row(low, across), _row_by_row(high, across)
            for name in names if issubclass(kind, Normal) else ():
                check_centres(table, name, logarithmic=kind is LogNormal)
        elif counts and key in COUNTED:
            values[key] = _row_by_row([table.counts(name, suppressed=key in OBSERVED) for name in names], across)
        elif key == "observed":
            values[key] = _row_by_row(list(map(table.measurements, names)), across)
        else:
            values[key] = _row_by_row(list(map(table.numbers, names)), across)
    rows = None if label is None else table.labels(label)
    if not all(isinstance(given[key], str) for key in columns):
        if not isinstance(given.get("labels"), list):
            values["labels"] = _wide_labels(section, table, rows, across)
    elif rows is not None:
        values["labels"] = pd.Index(rows, name=label)
    if counts:
        _check_counts(table, {columns[key][0]: values[key] for key in (*COUNTED, "exposure") if key in columns}, rows)
        if "lam" in columns and len(np.unique(values["lam"])) == 1:
            values["lam"] = values["lam"][0]
    return values


def _named(section: Section, key: str, value: Any) -> list[str]:
    """The columns that a key names, if any: one, a list, or the two ends of { from = "2010", to = "2019" }."""
    if isinstance(value, dict):
        ends = section.part(key)
        ends.allow(["from", "to"])
        return [str(ends.need("from")), str(ends.need("to"))]
    items = value if isinstance(value, list) else [value]
    if all(isinstance(item, str) for item in items):
        return items
    check_numbers(section, key, [item for item in items if key not in OBSERVED or not is_range(item)])
    return []


def _between(section: Section, table: Table, first: str, last: str) -> list[str]:
    start, end = map(table.grid.position, (first, last))
    names = table.grid.header.names[min(start, end) : max(start, end) + 1][:: 1 if start <= end else -1]
    for name in filter(is_total, names):
        section.refuse(f"the column {name!r} looks like a total, which would be counted twice. List the columns.")
    return list(filter(None, names))


def _across(section: Section, columns: dict[str, list[str]]) -> list[str]:
    """The columns of the first key that has several. Any other key has as many, or one for the whole row."""
    across = next((names for names in columns.values() if len(names) > 1), next(iter(columns.values())))
    for key, names in columns.items():
        if len(names) not in (1, len(across)):
            section.refuse(f"{key} names {len(names)} columns, but there are {len(across)} cells in a row.")
    if len(set(across)) < len(across):
        section.refuse(f"a column is listed twice in {across!r:.80}.")
    return across


def _row_by_row(columns: Any, across: list[str]) -> Any:
    cells = [cell for row in zip(*columns, strict=True) for cell in row * (len(across) // len(row))]
    return cells if any(isinstance(cell, str) for cell in cells) else np.array(cells)


def _wide_labels(section: Section, table: Table, rows: list[str] | None, across: list[str]) -> list[str]:
    try:
        names = plain_labels(across, table.options.dates, table.grid.header.names)
    except DateError as error:
        section.refuse(f"the column {across[error.position]!r} {error}. {DATE_ORDER}.")
    if table.options.periods:
        names = shown_periods([table.grid.top.at(table.grid.position(name)) for name in across]) or names
    if len(table.rows) == 1:
        return names
    if rows is None:
        section.refuse(
            f"the table has {len(table.rows)} rows of these columns. Choose one with `where`, or name the column that "
            "tells them apart as `labels`."
        )
    return [f"{row} {name}" for row in rows for name in names]


def _check_counts(table: Table, counts: dict[str, Any], labels: list[str] | None) -> None:
    """Refuse a row of totals. Of a wide table's cells, each row's are added up first."""
    numbers = {name: [0.0 if isinstance(cell, str) else cell for cell in cells] for name, cells in counts.items()}
    sums = {name: np.nansum(np.reshape(cells, (len(table.rows), -1)), axis=1) for name, cells in numbers.items()}
    refuse_sums(table, sums, labels)


def open_table(section: Section, columns: list[str]) -> Table:
    for key, choices in ("decimal", (".", ",")), ("dates", (*ORDERS, "text")):
        if section.get(key, str) not in (None, *choices):
            section.refuse(f"{key} must be " + " or ".join(f'"{choice}"' for choice in choices) + ".")
    fill = section.get("fill", str, list) or []
    options = Options(
        sheet=section.get("sheet", str),
        encoding=section.get("encoding", str),
        decimal=section.get("decimal"),
        where=_filter(section.part("where")),
        exclude=_filter(section.part("exclude")),
        rows=_row_range(section),
        fill=[fill] if isinstance(fill, str) else list(map(str, fill)),
        marks=_meanings(section.part("marks")),
        dates=section.get("dates"),
        labels=labels if isinstance(labels := section.get("labels"), str) else "",
        periods=section.get("align") not in (None, "match") and "labels_are" not in section.values,
    )
    return read_table(section.path(section.need("file", str)), columns, options)


def _filter(section: Section) -> dict[str, list[Any]]:
    chosen = {column: value if isinstance(value, list) else [value] for column, value in section.values.items()}
    for column, values in chosen.items():
        if any(isinstance(value, list | dict) for value in values):
            section.refuse(f"{column} must be a value or a list of values.")
    return chosen


def _row_range(section: Section) -> tuple[int, int] | None:
    if (rows := section.get("rows", list)) is None:
        return None
    if [type(row) for row in rows] != [int, int] or not 0 < rows[0] <= rows[1] < 2**31:
        section.refuse(f"rows must be the first and last row to read, as in rows = [7, 25], not {rows!r:.60}.")
    return rows[0], rows[1]


def _meanings(section: Section) -> dict[str, Any]:
    for mark, value in section.values.items():
        if type(value) not in (int, float) and not suppressed_count(value) and str(value).casefold() not in MISSING:
            section.refuse(
                f'{mark!r} must stand for a number, nan, or counts such as "<10" or "1-4", not {value!r:.60}.'
            )
    return {mark_key(mark): value for mark, value in section.values.items()}
