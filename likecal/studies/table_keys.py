"""The keys of a study file that choose a table's rows and columns."""

from typing import Any

import numpy as np

from likecal.problem.limits import MAX_CELLS
from likecal.studies.sections import Section
from likecal.tables.table import Options, Table, read_table

TABLE_KEYS = "file", "sheet", "encoding", "decimal", "where", "exclude"


def check_numbers(section: Section, key: str, value: Any) -> None:
    if not all(type(item) in (int, float) for item in (value if isinstance(value, list) else [value])):
        hint = " To name a column, give a `file`." if isinstance(value, str) else " Write nan for a missing value."
        section.refuse(f"{key} must be a number or a list of numbers, not {value!r:.60}.{hint}")


def from_table(section: Section, given: dict[str, Any], counts: bool) -> dict[str, Any]:
    """Text names a column, and numbers stand as they are."""
    columns = {key: value for key, value in given.items() if isinstance(value, str)}
    if not columns.keys() - {"labels"} or "interval" in given.keys() - columns.keys():
        section.refuse(f"with a `file`, {next(iter(given))} must name one of its columns, in quotes.")
    table = open_table(section, list(columns.values()))
    if len(table.rows) > MAX_CELLS:
        section.refuse(f"the table has {len(table.rows):,} rows, and a target has at most {MAX_CELLS:,} cells.")
    values = dict(given)
    for key, value in given.items():
        if key == "interval":
            values["low"], values["high"] = table.intervals(values.pop(key))
        elif key != "labels" and key in columns:
            values[key] = table.numbers(value, counts=counts and key in ("observed", "trials"))
        elif key != "labels":
            check_numbers(section, key, value)
    if "labels" in columns:
        values["labels"] = table.labels(columns["labels"])
    if counts:
        summed = {columns[key]: values[key] for key in ("observed", "trials", "exposure") if key in columns}
        table.refuse_sums(summed, values["labels"] if "labels" in columns else None)
        if "lam" in columns and len(np.unique(values["lam"])) == 1:
            values["lam"] = values["lam"][0]
    return values


def open_table(section: Section, columns: list[str]) -> Table:
    if section.get("decimal", str) not in (None, ".", ","):
        section.refuse('decimal must be "." or ",".')
    options = Options(
        section.get("sheet", str),
        section.get("encoding", str),
        section.get("decimal"),
        _filter(section.part("where")),
        _filter(section.part("exclude")),
    )
    return read_table(section.path(section.need("file", str)), columns, options)


def _filter(section: Section) -> dict[str, list[Any]]:
    chosen = {column: value if isinstance(value, list) else [value] for column, value in section.values.items()}
    for column, values in chosen.items():
        if any(isinstance(value, list | dict) for value in values):
            section.refuse(f"{column} must be a value or a list of values.")
    return chosen
