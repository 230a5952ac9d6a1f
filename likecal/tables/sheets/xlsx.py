"""Excel's workbooks."""

import io
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from functools import partial
from typing import Any
from zipfile import ZipFile

from likecal.tables.grids import MAX_TABLE_CELLS, MAX_TABLE_ROWS, UNCALCULATED, Row, too_large
from likecal.tables.sheets.cells import Sheets, as_cell, with_superscripts

HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"')


@contextmanager
def xlsx_sheets(data: bytes, archive: ZipFile, source: str) -> Iterator[Sheets]:
    """openpyxl streams the cells, but then it shows no hidden rows, and counts slowly. The XML tells both."""
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    hidden = {name: _hidden_rows(archive.read(name), source) for name in archive.namelist() if "/worksheets/" in name}
    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, rich_text=True)
    reader.read()
    files = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    # A program that writes formulas but cannot calculate them saves 0 for each, and asks Excel to calculate on loading.
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(reader.parser.workbook_part_name)))
    with closing(reader.wb) as values, closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas:
        yield {
            page.title: partial(_sheet_rows, page, formulas[page.title], hidden.get(files[page.title], set()), stale)
            for page in values.worksheets
        }


def _hidden_rows(xml: bytes, source: str) -> set[int]:
    """Their numbers, once the sheet is known to be within the limits."""
    last = re.match(rb'<row [^>]*\br="(\d{1,20})"', xml[xml.rfind(b"<row ") :][:200])
    if max(xml.count(b"</row>"), int(last[1]) if last else 0) > MAX_TABLE_ROWS or xml.count(b"</c>") > MAX_TABLE_CELLS:
        too_large(source)
    return set(map(int, HIDDEN_ROW.findall(xml))) if re.search(rb'hidden="[1t]', xml) else set()


def _sheet_rows(values: Any, formulas: Any, hidden: set[int], stale: bool) -> Iterator[Row]:
    """A sheet's stated size is often wrong, so it is ignored."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        pairs = zip(cells, written, strict=True)
        yield Row(number, [_content(cell, other.data_type == "f", stale) for cell, other in pairs], number in hidden)


def _content(cell: Any, formula: bool, stale: bool) -> Any:
    value = cell.value
    if formula and not value and (stale or (value is None and cell.data_type not in ("s", "str", "inlineStr"))):
        return UNCALCULATED
    if isinstance(value, list):
        fonts = [getattr(run, "font", None) for run in value]
        return with_superscripts(
            (str(run), font is not None and font.vertAlign == "superscript")
            for run, font in zip(value, fonts, strict=True)
        )
    if isinstance(value, date):
        return as_cell(value, cell.number_format)
    return "" if value is None else as_cell(value)
