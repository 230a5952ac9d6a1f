"""What statistical offices write beside a number, or in place of one: flags, footnotes and marks of suppression."""

import re
from collections.abc import Mapping
from typing import Any

from likecal.problem.cells.suppressed import count_range
from likecal.problem.labels.keys import RAISED, without_notes
from likecal.tables.columns import folded
from likecal.tables.grids import UNCALCULATED, as_written
from likecal.tables.numerals import GAPS, MISSING, is_number, readings

AS_RAISED = str.maketrans("0123456789abcdefghpru(),", RAISED)
# After a number: ONS's [p], Eurostat's " bep", Statistics Canada's E, CDC's (Unreliable), and WHO's [low - high].
FLAG = re.compile(
    r"(?:\s*(?:[*†‡]+|\[[a-z, ]{1,8}\]|\([a-z]\)|\([Uu]nreliable\)|[\[(][^\])]*\d\s*(?:[-–]|to)\s*<?\d[^\])]*[\])])"
    r"|\s+[bdefprsu]{1,4}|(?<=\d)[Epr])$"
)
MARK = re.compile(r"(?i)[*.:/xcfz\-–—…^~§†‡?·•]+|:\s*\S{1,5}|\[[a-z]{1,3}\]|n\.?[pd]\.?|(suppr|confid|unreliable)\w*")
CONFIDENTIAL = re.compile(r"[cx.*]|[bdepu]*c[bdepu]*|(suppr|confid).*")
FLAG_COLUMNS = "conf_status", "obs_flag", "obs_status", "status", "flag", "flags", "flagandfootnotes"
FLAG_SUFFIXES = "_q", "__q", "qf", "_flag", "flag", "_status"
Marks = Mapping[str, Any]  # what each mark stands for: a number, NaN, or a range of counts as text


def mark_key(cell: Any) -> str:
    """One key for c, [c] and Eurostat's ": c"."""
    text = folded(as_written(cell))
    return re.sub(r"^:[@|]?(?=[a-z])|^\[(?=[a-z]+\]$)|(?<=[a-z])\]$", "", text)


def meaning(cell: Any, flags: list[Any], marks: Marks) -> Any:
    """The cell without its flags, or what its mark stands for. An empty cell may have its mark in a column of flags."""
    if flags and not is_number(cell):
        keys = {mark_key(flag): flag for flag in flags if flag != ""}
        cell = next((flag for key, flag in keys.items() if key in marks or CONFIDENTIAL.fullmatch(key)), cell)
    if marks and mark_key(cell) in marks:
        return marks[mark_key(cell)]
    if readings(cell) or len(cell) > 200:
        return cell
    bare = FLAG.sub("", FLAG.sub("", without_notes(cell)))
    return bare if is_number(bare) or suppressed_count(bare) else cell


def suppressed_count(cell: Any) -> str | None:
    """A range of counts in its plain form: "<10", "1-4" or ">=100"."""
    if not isinstance(cell, str):
        return None
    counts = count_range(re.sub(rf"(?<=\d)[{GAPS}](?=\d{{3}}\b)", "", cell))
    if counts is None:
        return None
    return f"<{counts.high + 1:.0f}" if counts.low == 0 and counts.high < float("inf") else counts.text


def stands_for_number(cell: Any) -> bool:
    if not isinstance(cell, str) or is_number(cell):
        return True
    bare = meaning(cell, [], {})
    marked = cell.casefold() in MISSING or MARK.fullmatch(cell)
    return cell != "" and bool(marked or is_number(bare) or suppressed_count(bare))


def why_not(cell: str, counts: bool) -> str:
    """Why a cell is not a number, and what to do."""
    if MARK.fullmatch(cell) or CONFIDENTIAL.fullmatch(mark_key(cell)):
        suppressed = f'"{cell}" = "<10" for a suppressed count, ' if counts else ""
        return (
            f"looks like a suppressed or absent value. Say what it means in the table's `marks`: {suppressed}"
            f'"{cell}" = 0 for none, or "{cell}" = nan for a value that was not recorded'
        )
    if re.fullmatch(r"[<>≤≥].*|[\d.,]+ ?[-–] ?[\d.,]+", cell):
        return (
            "is a range. Only observed counts can be given so, in whole numbers, and measurements beyond a limit, such "
            "as <2.5; give any other range as the `low` and `high` of an interval target"
        )
    if cell == UNCALCULATED:
        return "has no value. Open the workbook in a spreadsheet, recalculate it and save it"
    if cell.endswith("%"):
        return "is a percentage. Give a plain number, on the simulator's scale"
    if re.fullmatch(r"[\[(].+[,;].+[\])]", cell):
        return "is an interval. Name its column as the target's `interval`"
    if re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d?-[A-Za-z]{3}", cell):
        return "is a date. A spreadsheet may have made it from a range such as 1-4: type that again, as text"
    return "is not a number. If its row is no part of the table, give the table's first and last `rows`"
