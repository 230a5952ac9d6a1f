"""A table in delimited text. The delimiter is the one under which a row names the wanted columns."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from likecal.errors import LikecalError
from likecal.tables.columns import folded
from likecal.tables.grids import MAX_TABLE_CELLS, MAX_TABLE_ROWS, Grid, Row, tidy, too_large
from likecal.tables.headers import HEADER_WITHIN, Wanted, as_grid, find_header

DELIMITERS = "\t", ";", ",", "|", " "
PACKED_HEADER = re.compile(r"(\w+(?:,\w+)*)\\\w+(?=\t)")


def from_text(text: str, wanted: Wanted, source: str, lone: str = "\t") -> Grid:
    """A table of one column is split at `lone`."""
    large = max(map(text.count, DELIMITERS[:-1])) > MAX_TABLE_CELLS or text.count("\n") > MAX_TABLE_ROWS
    if large and wanted.limited:
        too_large(source)
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table|head|meta)", text[:1000]):
        raise LikecalError(f"{source} is a web page or XML. Open it in a spreadsheet, and save it as xlsx or CSV.")
    text = _unpacked(text, wanted)
    start = text if wanted.rows else text[:2_000_000]
    tried = [lone, *(delimiter for delimiter in DELIMITERS if delimiter != lone and delimiter in start)]
    headers = {delimiter: find_header(_rows(start, delimiter), wanted, source) for delimiter in tried}

    def merit(delimiter: str) -> tuple[int, bool, int]:
        """Names may hold spaces, so spaces separate the columns only if nothing else does."""
        size = len(headers[delimiter].row.filled)
        return headers[delimiter].rank[0], headers[delimiter].row.extent > 1 and delimiter != " ", size

    delimiter = max(tried, key=merit)
    header = headers[delimiter]
    if _has_row_names(start, header.row, delimiter):
        header = replace(header, row=header.row._replace(cells=["", *header.row.cells]), names=["", *header.names])
    return as_grid(header, _rows(text, delimiter, source, header.row.number), wanted, source, delimiter)


def _has_row_names(text: str, header: Row, delimiter: str) -> bool:
    """R writes a name before each row, and none for that column. It quotes them, and by default they count from 1.

    A number that was split at a comma or a space would also make a row too long, so length alone proves nothing.
    """
    below = (row for row in _rows(text, delimiter) if row.number > header.number and row.filled)
    rows = list(islice(below, HEADER_WITHIN))
    if {len(row.cells) for row in rows} != {len(header.cells) + 1} or header.at(0) == "":
        return False
    names, lasts = [row.cells[0] for row in rows], {row.cells[-1] for row in rows}
    if lasts == {""} or len(set(names)) < len(names):
        return False
    lines = text.split("\n", rows[0].number)
    quoted = all(lines[row.number - 1].startswith('"') for row in (header, rows[0]))
    counting = names == [str(number + 1) for number in range(len(names))]
    unsplit = delimiter == "\t" or (delimiter == " " and not all(re.fullmatch(r"\d{3}", last) for last in lasts))
    return quoted + counting + unsplit > 1


def _unpacked(text: str, wanted: Wanted) -> str:
    r"""Eurostat packs several columns into the first, under a name such as unit,sex,geo\TIME_PERIOD."""
    header = PACKED_HEADER.match(text[:2000])
    if not header or folded(header[0]) in wanted.keys:
        return text
    return re.sub(r"(?m)^[^\t\n]*", lambda packed: packed[0].replace(",", "\t"), header[1] + text[header.end() :])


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
