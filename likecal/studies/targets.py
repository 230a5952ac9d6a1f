"""The [targets.NAME] sections of a study file. Their keys are the arguments of the target's class."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import pandas as pd

from likecal.errors import LikecalError, did_you_mean
from likecal.problem.data_set import LABELS_ARE
from likecal.problem.kinds import TARGET_KINDS
from likecal.problem.labels.headings import MEANINGS, meaning_of
from likecal.problem.labels.keys import label_text, shown
from likecal.problem.target import Target
from likecal.studies.sections import Section
from likecal.studies.table_keys import OBSERVED, TABLE_KEYS, check_numbers, from_table, is_range, open_table

BOUNDS = "low", "high"
InputNames = Callable[[], Collection[str]]


def read_target(section: Section, inputs: InputNames) -> Target:
    if "likelihood" not in section.values:
        every = [key for kind in TARGET_KINDS.values() for key in _keys(kind)]
        section.allow(["likelihood", "interval", LABELS_ARE, *every, *TABLE_KEYS])
    name = section.need("likelihood", str).strip().lower().replace(" ", "_").replace("-", "_")
    name = name.replace("log_normal", "lognormal")
    if name not in TARGET_KINDS:
        section.refuse(f"there is no likelihood {name!r}. {did_you_mean(name, TARGET_KINDS)}")
    kind = TARGET_KINDS[name]
    bounded = not section.values.keys().isdisjoint([*BOUNDS, "interval"])
    make: Callable[..., Target] = getattr(kind, "from_interval", kind) if bounded else kind
    keys = _keys(make) | dict.fromkeys(kind.options, False)
    if "interval" in section.values and BOUNDS[0] in keys:
        keys = {"interval": True} | {key: needed for key, needed in keys.items() if key not in BOUNDS}
    section.allow(["likelihood", *keys, *((LABELS_ARE, *TABLE_KEYS) if keys else ())])
    given = {key: section.need(key) for key, needed in keys.items() if needed or key in section.values}
    options = {key: given.pop(key) for key in list(given) if _is_option(kind, key, given[key])}
    section.get("labels", str, list)
    with section.blamed():
        if "file" in section.values:
            given = _tabled(section, kind, given, inputs)
        else:
            _check_inline(section, kind, given, inputs)
        return make(**_with_meaning(section, given), **options)


def _with_meaning(section: Section, given: dict[str, Any]) -> dict[str, Any]:
    """`labels_are` takes the place of the labels' own heading."""
    if (said := section.get(LABELS_ARE, str)) is None:
        return given
    if not (meaning := next((one for one in MEANINGS if one.casefold() == said.casefold()), None)):
        section.refuse(f"{LABELS_ARE} cannot be {said!r:.40}. {did_you_mean(said, MEANINGS)}")
    labels = tuple(map(label_text, given.get("labels", ())))
    if not labels or meaning_of(meaning, labels) != meaning:
        example = "2020-W09 or 2020-09" if "weeks" in meaning else "2020-01-08"
        section.refuse(f'{LABELS_ARE} = "{meaning}" needs labels such as {example}, not {shown(labels)}.')
    return given | {"labels": pd.Index(labels, name=meaning)}


def _keys(make: Callable[..., Target]) -> dict[str, bool]:
    """Each argument, and whether it is needed."""
    arguments = inspect.signature(make).parameters.values()
    return {one.name: one.default is one.empty for one in arguments if one.kind is not one.VAR_KEYWORD}


def _is_option(kind: type[Target], key: str, value: Any) -> bool:
    """Whether a key is about the whole target, so that it is never a column."""
    return key in kind.options and (key not in ("dispersion", "discrepancy") or isinstance(value, int | float))


def _tabled(section: Section, kind: type[Target], given: dict[str, Any], inputs: InputNames) -> dict[str, Any]:
    """Text names a column if the table has it, and otherwise an input."""
    texts = {key: value for key, value in given.items() if key in kind.estimable and isinstance(value, str)}
    rest = {key: value for key, value in given.items() if key not in texts}
    named = {key: text for key, text in texts.items() if text in inputs() and not _has_column(section, rest, text)}
    columns = {key: value for key, value in given.items() if key not in named}
    return from_table(section, columns, kind) | named


def _has_column(section: Section, given: dict[str, Any], column: str) -> bool:
    others = [value for value in given.values() if isinstance(value, str)][:1]
    try:
        open_table(section, [*others, column])
    except LikecalError:
        return False
    return True


def _check_inline(section: Section, kind: type[Target], given: dict[str, Any], inputs: InputNames) -> None:
    for key in (key for key in (*TABLE_KEYS, "interval") if key in section.values):
        section.refuse(f"{key} needs a `file`.")
    for key, value in given.items():
        if key in kind.estimable and isinstance(value, str):
            if value not in inputs():
                hint = f"{did_you_mean(value, inputs())} To name a column, give a `file`."
                section.refuse(f"{key} = {value!r} is no input. {hint}")
        elif key in OBSERVED:
            cells = value if isinstance(value, list) else [value]
            if not all(type(cell) in (int, float) or is_range(cell) for cell in cells):
                check_numbers(section, key, value)
        elif key != "labels":
            check_numbers(section, key, value)
