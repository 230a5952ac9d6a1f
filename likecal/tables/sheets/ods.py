"""OpenDocument workbooks, as LibreOffice saves them.

Calamine reads the values. It shows no hidden rows, superscripts or formats, and gives a blank for an error, so those
are taken from the XML.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from likecal.tables.grids import MAX_TABLE_CELLS, MAX_TABLE_ROWS, UNCALCULATED, Row, too_large
from likecal.tables.sheets.cells import Sheets, as_cell, with_superscripts

TABLE, TEXT, STYLE, OFFICE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "text", "style", "office")
)
KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


@dataclass
class _Unseen:
    """What Calamine leaves out of one sheet. Rows and columns count from 0."""

    hidden: set[int] = field(default_factory=set)
    cells: dict[int, dict[int, str]] = field(default_factory=dict)
    height: int = 0
    width: int = 0


@contextmanager
def ods_sheets(data: bytes, archive: ZipFile, source: str) -> Iterator[Sheets]:
    from python_calamine import CalamineWorkbook

    unseen = dict(_scan(archive, source))
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        yield {title: partial(_ods_rows, book.get_sheet_by_name(title), unseen[title]) for title in book.sheet_names}


def _ods_rows(page: Any, unseen: _Unseen) -> Iterator[Row]:
    values = page.to_python(skip_empty_area=False)
    for row in range(unseen.height):
        cells = dict(enumerate(map(as_cell, values[row] if row < len(values) else []))) | unseen.cells.get(row, {})
        yield Row(row + 1, [cells.get(column, "") for column in range(unseen.width)], row in unseen.hidden)


def _scan(archive: ZipFile, source: str) -> Iterator[tuple[str, _Unseen]]:
    """A row or a cell may say that it is repeated a million times, so the size is checked here too."""
    sheet, row, raised = _Unseen(), 0, set()
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{STYLE}style":
            positions = [child.get(f"{STYLE}text-position", "") for child in element]
            raised |= {element.get(f"{STYLE}name") for position in positions if position[:1] not in ("", "0", "-")}
        elif element.tag == f"{TABLE}table-row":
            rows = range(row, row := row + int(element.get(f"{TABLE}number-rows-repeated", 1)))
            if filled := list(_filled_cells(element)):
                sheet.height, sheet.width = row, max(sheet.width, filled[-1][0].stop)
                if row > MAX_TABLE_ROWS or row * sheet.width > MAX_TABLE_CELLS:
                    too_large(source)
                texts = {at: text for columns, cell in filled if (text := _own_text(cell, raised)) for at in columns}
                sheet.cells |= dict.fromkeys(rows if texts else (), texts)
                sheet.hidden.update(rows if element.get(f"{TABLE}visibility", "visible") != "visible" else ())
            element.clear()
        elif element.tag == f"{TABLE}table":
            yield element.get(f"{TABLE}name", ""), sheet
            sheet, row = _Unseen(), 0


def _filled_cells(row: Element) -> Iterator[tuple[range, Element]]:
    column = 0
    for cell in row:
        columns = range(column, column := column + int(cell.get(f"{TABLE}number-columns-repeated", 1)))
        if len(cell) or cell.get(f"{OFFICE}value-type") or cell.get(f"{TABLE}formula"):
            yield columns, cell


def _as_shown(day: date, shown: str) -> str:
    """The cell of a date that is shown as its year, alone or with one more word or number. Otherwise nothing."""
    parts = re.findall(r"\d+|[^\W\d]+", shown)
    short = f"{day.year % 100:02}"
    if len(parts) > 2 or not (str(day.year) in parts or (short in parts and day.day == 1)):
        return ""
    return as_cell(day, "yyyy" if len(parts) == 1 else "mm yyyy")


def _own_text(cell: Element, raised: set[Any]) -> str:
    runs = []
    for paragraph in cell.iterfind(f"{TEXT}p"):
        runs.append((" " + (paragraph.text or ""), False))
        for span in paragraph:
            runs += [("".join(span.itertext()), span.get(f"{TEXT}style-name") in raised), (span.tail or "", False)]
    if cell.get(f"{TABLE}formula") and not runs and cell.get(f"{OFFICE}value", "0") == "0":
        return UNCALCULATED
    if day := re.match(r"\d{4}-\d\d-\d\d", cell.get(f"{OFFICE}date-value", "")):
        return _as_shown(date.fromisoformat(day[0]), "".join(text for text, _ in runs))
    return with_superscripts(runs) if cell.get(KIND) == "error" or any(run[1] for run in runs) else ""
