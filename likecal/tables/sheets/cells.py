"""A workbook's values as a table's cells."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from likecal.tables.grids import Row, tidy
from likecal.tables.marks import AS_RAISED

Sheets = dict[str, Callable[[], Iterator[Row]]]  # by title


def as_cell(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else tidy(str(value))


def with_superscripts(runs: Iterable[tuple[str, bool]]) -> str:
    """Text from its pieces, each raised or not. A footnote's number would otherwise be one more digit: 12¹ as 121."""
    return tidy("".join(text.translate(AS_RAISED) if raised else text for text, raised in runs))
