"""When two labels are the same: 2010 and "2010.0", "Male" and "male", a date in any spelling."""

import re
from collections.abc import Sequence
from datetime import datetime, time
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from likecal.problem.dates import ORDERS, date_readings
from likecal.problem.labels.periods import ISO_WEEKS, MMWR_WEEKS, WEEK, Texts, as_days, as_periods, as_weeks

JOIN = ", "  # between the parts of a label, such as an age and a year
QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉᶠᵍʰᵖʳᵘ⁽⁾˒"
FOOTNOTE = re.compile(rf"(?i)\s*(?:[\[(](?:foot)?notes? ?[\d, ]+[\])]|(?<![/ ]m)(?<!km)[{RAISED}]+)")


def label_text(label: Any) -> str:
    """A date is written 2020-01-08, and the parts of a tuple are joined."""
    if isinstance(label, tuple):
        return JOIN.join(map(label_text, label))
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if isinstance(label, datetime) and label is not pd.NaT:
        return f"{label:%Y-%m-%d}" if label.time() == time() else f"{label:%Y-%m-%d %H:%M:%S}"
    return str(label)


def without_notes(text: str) -> str:
    """Without its references to footnotes, such as [note 1] or a superscript."""
    return text if text.isascii() and "ote" not in text.lower() else FOOTNOTE.sub("", text[:1000]).strip()


def positional(size: int) -> Texts:
    """The labels of a target that was given none."""
    return tuple(map(str, range(size)))


def as_number(text: str) -> float | None:
    """Python would read the age band 05_09 as 509."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


@lru_cache(64)
def key_readings(texts: Texts) -> list[Texts]:
    """The labels as keys that can be compared. There are several readings if days and months cannot be told apart."""
    dates = [date_readings(text) for text in texts]
    orders = [order for order in ORDERS if all(order in found for found in dates if found)]
    keys = [_key(text) for text in texts]
    each = (tuple(found.get(order, key) for found, key in zip(dates, keys, strict=True)) for order in orders)
    return list(dict.fromkeys(each)) or [tuple(keys)]


def _key(text: str) -> str:
    text = without_notes(text) or text
    if (number := as_number(text)) is not None:
        return f"{number + 0:.12g}" if abs(number) < 1e12 else text
    key = re.sub("[–—−]", "-", "".join(text.casefold().split()))
    if week := WEEK.fullmatch(key):
        return f"{week[1]}-w{int(week[2]):02}"
    return QUARTER.sub(r"\1q\2", key)


def in_one_calendar(wanted: Texts, given: Texts, meaning: str, given_meaning: str) -> tuple[Texts, Texts]:
    """Keys such as 2021-05 as weeks, where they are. If the data's are, so are the output's."""
    said, also = (one in (ISO_WEEKS, MMWR_WEEKS) for one in (meaning, given_meaning))
    first, second = as_weeks(wanted, said), as_weeks(given, also)
    if first != wanted:
        return first, as_weeks(given, said=True)
    return first, second


def places(
    wanted: Texts, needed: Sequence[bool], given: Texts, meaning: str = "", given_meaning: str = ""
) -> list[int] | None:
    """Where each wanted label is among those given, or −1 for one that is not needed. None if they do not match."""

    def found(first: Texts, second: Texts) -> tuple[int, ...] | None:
        place = {key: index for index, key in enumerate(second)}
        where = tuple(place.get(key, -1) for key in first)
        distinct = len(place) == len(second) and len(set(first)) == len(first)
        return where if distinct and all(at >= 0 for at, need in zip(where, needed, strict=True) if need) else None

    if exact := found(wanted, given):
        return list(exact)
    readings = product(key_readings(wanted), key_readings(given))
    pairs = [in_one_calendar(first, second, meaning, given_meaning) for first, second in readings]
    coarse = [(as_days(first), periods) for first, second in pairs for periods in as_periods(second, meaning)]
    coarse += [(periods, second) for first, second in pairs for periods in as_periods(first, given_meaning)]
    for tried in pairs, coarse:
        if matches := {where for first, second in tried if (where := found(first, second))}:
            return list(matches.pop()) if len(matches) == 1 else None
    return None


def same_labels(old: Texts, new: Texts) -> bool:
    """Whether they name the same cells in the same order. An earlier release wrote a tuple with its brackets."""
    bare = tuple(re.sub(r"^\((.+, .+)\)$", r"\1", label).replace("'", "") for label in old)
    return old == new or any(set(key_readings(labels)) & set(key_readings(new)) for labels in (old, bare))


def shown(texts: Sequence[str]) -> str:
    few = texts if len(texts) < 7 else [*texts[:4], "...", texts[-1]]
    return "[" + "; ".join(text[:40] for text in few) + "]"
