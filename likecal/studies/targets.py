"""The [targets.NAME] sections of a study file, and the keys that choose a table's rows."""

from typing import Any

import numpy as np

from likecal.errors import did_you_mean
from likecal.problem.definition import TARGET_KINDS
from likecal.problem.limits import MAX_CELLS
from likecal.problem.measures import Normal
from likecal.problem.target import Target
from likecal.studies.sections import Section
from likecal.tables.table import Options, Table, read_table

TABLE_KEYS = "file", "sheet", "encoding", "decimal", "where", "exclude"
OPTIONAL = "lam", "discrepancy"
BOUNDS = "low", "high"


def read_target(section: Section) -> Target:
    if "likelihood" not in section.values:
        every = [key for kind in TARGET_KINDS.values() for key in kind.fields]
        section.allow(["likelihood", "labels", "interval", *every, *TABLE_KEYS])
    kind = section.need("likelihood", str).strip().lower()
    if kind not in TARGET_KINDS:
        section.refuse(f"there is no likelihood {kind!r}. {did_you_mean(kind, TARGET_KINDS)}")
    make: Any = TARGET_KINDS[kind]
    fields = make.fields
    if kind == "normal" and not section.values.keys().isdisjoint([*BOUNDS, "interval"]):
        make, fields = Normal.from_interval, (*BOUNDS, "discrepancy")
    if "interval" in section.values and BOUNDS[0] in fields:
        fields = ("interval", *fields[2:])
    section.allow(["likelihood", *fields, "labels", *TABLE_KEYS])
    given = {key: section.need(key) for key in fields if key in section.values or key not in OPTIONAL}
    given["labels"] = section.get("labels", str, list)
    with section.blamed():
        if "file" in section.values:
            given = _from_table(section, given, counts="lam" in fields)
        else:
            _check_inline(section, given)
        return make(**given)


def _check_inline(section: Section, given: dict[str, Any]) -> None:
    for key in (key for key in (*TABLE_KEYS, "interval") if key in section.values):
        section.refuse(f"{key} needs a `file`.")
    for key, value in given.items():
        if key != "labels":
            _check_numbers(section, key, value)


def _check_numbers(section: Section, key: str, value: Any) -> None:
    if not all(type(item) in (int, float) for item in (value if isinstance(value, list) else [value])):
        hint = " To name a column, give a `file`." if isinstance(value, str) else " Write nan for a missing value."
        section.refuse(f"{key} must be a number or a list of numbers, not {value!r:.60}.{hint}")


def _from_table(section: Section, given: dict[str, Any], counts: bool) -> dict[str, Any]:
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
            _check_numbers(section, key, value)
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
