"""Excel's workbooks from before 2007."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

from likecal.tables.grids import UNCALCULATED, Row
from likecal.tables.sheets.cells import Sheets, as_cell, with_superscripts

NO_RESULT = b"\x03\0\0\0\0\0\xff\xff"  # empty text as a formula's result, which programs save for want of the real one
SUPERSCRIPT = 1


@contextmanager
def xls_sheets(data: bytes) -> Iterator[Sheets]:
    import xlrd

    with xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()) as book:
        yield {page.name: partial(_xls_rows, page, NO_RESULT in data) for page in book.sheets()}


def _xls_rows(page: Any, stale: bool) -> Iterator[Row]:
    for row in range(page.nrows):
        cells = [_xls_cell(page, row, column, stale) for column in range(page.row_len(row))]
        yield Row(row + 1, cells, row in page.rowinfo_map and bool(page.rowinfo_map[row].hidden))


def _xls_cell(page: Any, row: int, column: int, stale: bool) -> Any:
    import xlrd

    kind, value = page.cell_type(row, column), page.cell_value(row, column)
    if runs := page.rich_text_runlist_map.get((row, column)):
        raised = {start: page.book.font_list[font].escapement == SUPERSCRIPT for start, font in runs}
        pieces = pairwise([0, *raised, len(value)])
        return with_superscripts((value[start:end], raised.get(start, False)) for start, end in pieces)
    if kind == xlrd.XL_CELL_DATE:
        style = page.book.format_map[page.book.xf_list[page.cell_xf_index(row, column)].format_key]
        return as_cell(xlrd.xldate_as_datetime(value, page.book.datemode), style.format_str or "")
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value, "#VALUE!")
    if kind == xlrd.XL_CELL_TEXT and value == "" and stale:
        return UNCALCULATED
    return as_cell(bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value)
