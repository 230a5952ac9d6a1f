"""A table in an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from itertools import islice
from typing import Any

from likecal.errors import LikecalError, did_you_mean
from likecal.tables.columns import folded
from likecal.tables.grids import HEADER_WITHIN, MAX_TABLE_BYTES, Grid, Row, as_grid, best_header, header_score, tidy

UNCALCULATED = "a formula that was never calculated"


def from_workbook(data: bytes, wanted: Sequence[str], source: str, sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise LikecalError(f"{source} unpacks to over {MAX_TABLE_BYTES // 10**6} MB, which is the limit.")
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
            closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        ):
            heads = {
                page.title: best_header(islice(_rows(page, formulas[page.title]), HEADER_WITHIN), wanted)
                for page in values.worksheets
            }
            title = _choose(heads, wanted, source, sheet)
            place = f"{source}, sheet {title!r}" if len(heads) > 1 else source
            return as_grid(heads[title], _rows(values[title], formulas[title]), wanted, place, "")
    except LikecalError:
        raise
    except Exception as error:  # a damaged workbook can raise anything
        raise LikecalError(f"{source} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _choose(heads: dict[str, Row], wanted: Sequence[str], source: str, sheet: str | None) -> str:
    if sheet is not None:
        for title in heads:
            if folded(title) == folded(sheet):
                return title
        raise LikecalError(f"{source} has no sheet {sheet!r}. {did_you_mean(sheet, heads)}")
    whole = [title for title, head in heads.items() if header_score(head, wanted)[0] == len(wanted)]
    if len(whole) > 1:
        raise LikecalError(f"{source} has these columns on the sheets {', '.join(map(repr, whole))}. Give a `sheet`.")
    return max(heads, key=lambda title: header_score(heads[title], wanted))


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    """A sheet's stated size is often wrong, so it is ignored."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (cells, written) in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        yield Row(number, [_cell(cell, formula) for cell, formula in zip(cells, written, strict=True)])


def _cell(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        return "" if formula is None or cell.data_type in ("s", "str", "inlineStr") else UNCALCULATED
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value if isinstance(value, int | float) and not isinstance(value, bool) else tidy(str(value))
