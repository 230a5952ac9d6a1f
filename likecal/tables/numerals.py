"""Numbers as people write them. Where a form could mean two things, the rest of the table must settle it."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none"}
MISSING |= {"missing", "no data", "not applicable", "not available"}
PLAIN = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789")
GAPS = " '’\u00a0\u2009\u202f"
NO_MEASURE = re.compile(
    r"(?i)note|anmerk|comment|remark|code|icd|version|(?<![a-z])(id|nr|refs?|item|line|flags?|date|datum|month|monat)\b"
)
DATE_LIKE = (  # a month or a week, and its year
    re.compile(r"[0-5]?\d[.,](19|20)\d\d"),
    re.compile(r"(19|20)\d\d[.,](0?[1-9]|[1-4]\d|5[0-3])"),
)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{GAPS}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"  # in threes, or as in India
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it. A missing value is NaN."""
    if not isinstance(cell, str):
        return dict.fromkeys(PATTERNS, float(cell))
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(PATTERNS, float(cell))
    if cell.casefold() in MISSING:
        return dict.fromkeys(PATTERNS, np.nan)
    text = cell.translate(PLAIN)
    if text.lstrip("+-").casefold() in ("inf", "infinity"):
        return dict.fromkeys(PATTERNS, float(text))
    found = {}
    for mark, pattern in PATTERNS.items():
        if len(text) < 400 and text.count(mark) <= 1 and pattern.fullmatch(text):
            found[mark] = float(re.sub(f"[{GAPS}{'.' if mark == ',' else ','}]", "", text).replace(",", "."))
    return found


def is_number(cell: Any) -> bool:
    """Whether it is one under either decimal mark, and is not missing."""
    if not isinstance(cell, str):
        return True
    return any(map(str.isdigit, cell[:3])) and bool(readings(cell))


def is_ambiguous(found: dict[str, float]) -> bool:
    return len(found) == 2 and abs(found["."] - found[","]) > 0


def shown_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}


def mark_of_measures(heading: str, cells: Sequence[Any]) -> set[str]:
    """The decimal marks that a column shows, if it is one of measurements.

    The month 01.2020, the code 2.1 and the footnotes 1,2 look like numbers too. So most of its cells must be numbers,
    and neither they nor its heading may suggest anything else.
    """
    numbers = [cell for cell in cells if isinstance(cell, str) and is_number(cell)]
    dates = any(all(pattern.fullmatch(cell) for cell in numbers) for pattern in DATE_LIKE)
    coded = NO_MEASURE.search(heading) or any(re.match(r"0\d", cell) for cell in numbers)
    return set() if dates or coded or 2 * len(numbers) <= len(cells) else shown_marks(numbers)


def implied_mark(doubtful: list[str], delimiter: str, counts: bool) -> str | None:
    """The decimal mark of cells like 1,234 or 1.234, as far as the kind of file and of column settles it.

    Commas separate the columns where the point is the decimal mark, and semicolons where the comma is. A count has no
    fraction, so its separator is for thousands, unless all end in 000 as a fixed number of decimals would.
    """
    used = {mark for cell in doubtful for mark in PATTERNS if mark in cell}
    if len(used) > 1:
        return None
    if used == {"."} and delimiter == ",":
        return "."
    if counts and not all(cell.endswith("000") for cell in doubtful):
        return "." if used == {","} else "," if delimiter == ";" else None
    return None
