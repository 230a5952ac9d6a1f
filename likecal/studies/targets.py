"""The [targets.NAME] sections of a study file."""

from typing import Any

from likecal.errors import did_you_mean
from likecal.problem.definition import TARGET_KINDS
from likecal.problem.measures import Normal
from likecal.problem.target import Target
from likecal.studies.sections import Section
from likecal.studies.table_keys import TABLE_KEYS, check_numbers, from_table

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
            given = from_table(section, given, counts="lam" in fields)
        else:
            _check_inline(section, given)
        return make(**given)


def _check_inline(section: Section, given: dict[str, Any]) -> None:
    for key in (key for key in (*TABLE_KEYS, "interval") if key in section.values):
        section.refuse(f"{key} needs a `file`.")
    for key, value in given.items():
        if key != "labels":
            check_numbers(section, key, value)
