"""Rows of cells, whatever kind of file they came from, and the limits on their size."""

import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from likecal.errors import LikecalError
from likecal.tables.columns import Header

MAX_TABLE_BYTES = 100_000_000
MAX_TABLE_CELLS = 5_000_000
MAX_TABLE_ROWS = 1_100_000  # a little more than Excel has
UNCALCULATED = "a formula that was never calculated"  # in place of its cell


class PeriodCell(str):
    """A workbook's date, whose format shows only its month or its year."""

    period: str  # 2024-01 or 2024


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # text, or a workbook's own numbers; "" if blank
    hidden: bool = False

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return next((size for size in range(len(self.cells), 0, -1) if self.cells[size - 1] != ""), 0)

    def at(self, position: int) -> Any:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    header: Header  # with the columns called as the user called them
    top: Row  # the header as it was written
    rows: list[Row]  # all that are below it
    delimiter: str  # empty for a workbook
    marks: Collection[str] = ()  # those whose meaning was given, by `mark_key`

    def position(self, column: str) -> int:
        return self.header.names.index(self.header.require(column))

    def place(self, row: Row) -> str:
        return f"{self.header.source}, row {row.number}"


def too_large(source: str) -> NoReturn:
    raise LikecalError(f"{source} has over {MAX_TABLE_CELLS:,} cells or {MAX_TABLE_ROWS:,} rows, which is the limit.")


def limited(rows: Iterable[Row], source: str) -> Iterator[Row]:
    size = 0
    for row in rows:
        if (size := size + len(row.cells)) > MAX_TABLE_CELLS or row.number > MAX_TABLE_ROWS:
            too_large(source)
        yield row


def tidy(text: str) -> str:
    """A cell without its padding, or the marks that make Excel keep it as text."""
    text = unicodedata.normalize("NFC", text.strip().strip("\u200b\ufeff"))
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def as_written(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def caution(message: str) -> None:
    """For a table that was read, but perhaps not as its owner meant."""
    warnings.warn(message, stacklevel=2)
