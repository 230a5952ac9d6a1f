"""Finding a table's header and rows, in delimited text or in a workbook.

The wanted columns are known beforehand, so the header is the row that names them, under whichever delimiter.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, NoReturn

from likecal.errors import LikecalError
from likecal.tables.columns import Header, folded

MAX_TABLE_BYTES = 100_000_000
MAX_TABLE_CELLS = 5_000_000
MAX_TABLE_ROWS = 1_100_000  # a little more than Excel has
HEADER_WITHIN = 100  # rows
DELIMITERS = "\t", ";", ",", "|", " "


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # text, or a workbook's own numbers; "" if blank


@dataclass(frozen=True)
class Grid:
    header: Header
    rows: list[Row]
    delimiter: str  # empty for a workbook


def too_large(source: str) -> NoReturn:
    raise LikecalError(f"{source} has over {MAX_TABLE_CELLS:,} cells or {MAX_TABLE_ROWS:,} rows, which is the limit.")


def tidy(text: str) -> str:
    """A cell without its padding, or the marks that make Excel keep it as text."""
    text = unicodedata.normalize("NFC", text.strip().strip("\u200b\ufeff"))
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def header_score(row: Row, wanted: Sequence[str]) -> tuple[int, int]:
    """How good a header this row would be: how many of the wanted columns it names, and then how many in all."""
    names = {folded(cell) for cell in row.cells}
    return sum(folded(name) in names for name in wanted), len(names - {""})


def best_header(rows: Iterable[Row], wanted: Sequence[str]) -> Row:
    return max(islice(rows, HEADER_WITHIN), key=lambda row: header_score(row, wanted), default=Row(0, []))


def as_grid(header: Row, rows: Iterable[Row], wanted: Sequence[str], source: str, delimiter: str) -> Grid:
    if not any(cell != "" for cell in header.cells):
        raise LikecalError(f"{source} is empty.")
    names = Header([str(cell) for cell in header.cells], source)
    for name in wanted:
        names.require(name)
    body, size = [], 0
    for row in rows:
        if (size := size + len(row.cells)) > MAX_TABLE_CELLS or row.number > MAX_TABLE_ROWS:
            too_large(source)
        if row.number > header.number:
            body.append(row)
    return Grid(names, body, delimiter)


def from_text(text: str, wanted: Sequence[str], source: str) -> Grid:
    if max(map(text.count, DELIMITERS[:-1])) > MAX_TABLE_CELLS or text.count("\n") > MAX_TABLE_ROWS:
        too_large(source)
    start = text[:2_000_000]
    headers = {delimiter: best_header(_rows(start, delimiter), wanted) for delimiter in DELIMITERS}

    def merit(delimiter: str) -> tuple[int, bool, int]:
        """Names may hold spaces, so spaces part the columns only if nothing else does."""
        found, size = header_score(headers[delimiter], wanted)
        return found, size > 1 and delimiter != " ", size

    delimiter = max(DELIMITERS, key=merit)
    header = headers[delimiter]
    return as_grid(header, _rows(text, delimiter, source, header.number), wanted, source, delimiter)


def _rows(text: str, delimiter: str, source: str = "", after: int = 0) -> Iterator[Row]:
    """With a `source`, a fault below row `after` is an error. Without, the text is only being tried."""
    quotes = 0

    def lines() -> Iterator[str]:
        nonlocal quotes
        for match in re.finditer(r"[^\n]*\n|[^\n]+", text):
            line = match[0]
            if delimiter == " " and len(line) > 2 * MAX_TABLE_CELLS:
                too_large(source)
            quotes += line.count('"')
            yield line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line

    reader, number = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if source and number > after and quotes % 2 and any("\n" in cell for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield Row(number, [tidy(cell) for cell in cells])
            quotes, number = 0, reader.line_num + 1
    except csv.Error as error:
        if source:
            raise LikecalError(f"{source}, row {number}: {error}.") from None
