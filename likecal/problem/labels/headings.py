"""What a heading says of the labels under it. The heading is a column's name, or an index's."""

import re
from functools import lru_cache

from likecal.problem.labels.keys import Texts, as_number, key_readings
from likecal.problem.labels.parts import parts_of
from likecal.problem.labels.periods import (
    DAY,
    ISO_WEEKS,
    MMWR_WEEKS,
    WEEK,
    are_month_starts,
    as_weeks,
)

FIRST_DAYS, LAST_DAYS = "first days", "last days"  # of the intervals that the data are totals over
MEANINGS = FIRST_DAYS, LAST_DAYS, ISO_WEEKS, MMWR_WEEKS  # each is also a heading that says so
PERIOD = "(?:week|wk|month|quarter|year|period|interval|age|wochen)"
STARTING = "(?:start(?:s|ing)?|begin(?:s|n|ning)?|commenc(?:es|ing)|from|first days?)"
# The word must be about the period: "symptom start date" and "days from start" say nothing of it.
STARTS = re.compile(
    rf"{PERIOD} ?{STARTING}( (date|on|\w*day)\b|$)"
    rf"|^(date |day |time )?{STARTING}( ?(of )?(the )?({PERIOD}|date|day|time))*$"
    r"|^w ?[bc]\b|\bweek of$"
)
ENDS = re.compile(r"\b(week|month|period)?end(s|ed|ing)?\b|\b(to|until|last day|w ?e)s?\b")
UNITS = {"day": r"\bdays?\b", "week": r"week|\bwk\b|\bkw\b|woche|semaine|semana", "month": "month|monat"}
LONG_PERIODS = re.compile(r"month|monat|quarter|year")
HOW_TO_SAY = 'Say which with {} in a study file; in Python, give the index that name, as in rename_axis("{}")'


def how_to_say(*meanings: str) -> str:
    return HOW_TO_SAY.format("labels_are = " + " or ".join(f'"{meaning}"' for meaning in meanings), meanings[0])


def words_of(heading: str) -> str:
    """WeekEnding and week_ending as "week ending"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))).casefold()


@lru_cache(64)
def unit_of(heading: str) -> str:
    """The step of time that it names, if it names just one."""
    units = [unit for unit, pattern in UNITS.items() if re.search(pattern, words_of(heading))]
    return units[0] if len(units) == 1 else ""


@lru_cache(64)
def meaning_of(heading: str, labels: Texts) -> str:
    """One of MEANINGS, or nothing if the heading says nothing that fits these labels."""
    if not heading:
        return ""
    columns = [labels, *(tuple(dict.fromkeys(column)) for split in parts_of(labels) for column in split)]
    meanings = (_meaning(heading, key_readings(column)[0], alone=column is labels) for column in columns)
    return next(filter(None, meanings), "")


def _meaning(heading: str, keys: Texts, alone: bool) -> str:
    words = words_of(heading)
    if all(WEEK.fullmatch(key) for key in as_weeks(keys, said=True)):
        return MMWR_WEEKS if "mmwr" in words else ISO_WEEKS if unit_of(heading) == "week" else ""
    if not all(DAY.fullmatch(key) or (alone and as_number(key) is not None) for key in keys):
        return ""
    starts = bool(STARTS.search(words))
    if starts != bool(ENDS.search(words)):
        return FIRST_DAYS if starts else LAST_DAYS
    return FIRST_DAYS if len(keys) > 1 and are_month_starts(keys) and LONG_PERIODS.search(words) else ""


def changes_cells(meaning: str, labels: Texts, align: str) -> bool:
    """Whether the labels alone would be read otherwise, so that a store must keep their meaning."""
    if meaning == ISO_WEEKS:
        return not any("w" in key for key in as_weeks(key_readings(labels)[0], said=False))
    return meaning == MMWR_WEEKS or (meaning == FIRST_DAYS and align == "sum")


def doubt_of_weeks(heading: str, meaning: str) -> str:
    """Epidemiological weeks are MMWR's in the Americas, and ISO's in much of the rest of the world."""
    if meaning != ISO_WEEKS or not re.search(r"\b(epi|cdc)", words_of(heading)):
        return ""
    return (
        f"the labels under {heading!r} were read as ISO weeks, which start on Monday, but may be MMWR's, which start "
        f"on Sunday. {how_to_say(MMWR_WEEKS, ISO_WEEKS)}"
    )
