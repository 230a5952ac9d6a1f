"""A workbook's values as a table's cells."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from likecal.tables.grids import PeriodCell, Row, tidy
from likecal.tables.marks import AS_RAISED

Sheets = dict[str, Callable[[], Iterator[Row]]]  # by title
LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')  # the parts of a number format that stand for no part of a date


def as_cell(value: Any, number_format: str = "") -> Any:
    if isinstance(value, datetime.date):
        return _date_cell(str(value).removesuffix(" 00:00:00"), number_format)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else tidy(str(value))


def _date_cell(text: str, number_format: str) -> str:
    """A spreadsheet keeps "Jan 2024" as 1 January, and only the format tells them apart."""
    letters = LITERALS.sub("", number_format).casefold()
    if "y" not in letters or "d" in letters:
        return text
    cell = PeriodCell(text)
    cell.period = text[:7] if "m" in letters else text[:4]
    return cell


def with_superscripts(runs: Iterable[tuple[str, bool]]) -> str:
    """Text from its pieces, each raised or not. A footnote's number would otherwise be one more digit: 12¹ as 121."""
    return tidy("".join(text.translate(AS_RAISED) if raised else text for text, raised in runs))
