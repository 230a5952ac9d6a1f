"""A table in a workbook: xlsx, xls or ods. Each format has a module that gives its sheets as rows."""

import io
import warnings
import zipfile
from contextlib import AbstractContextManager

from likecal.errors import LikecalError, did_you_mean
from likecal.tables.columns import folded
from likecal.tables.grids import MAX_TABLE_BYTES, Grid
from likecal.tables.headers import Wanted, as_grid, find_header
from likecal.tables.sheets import ods, xls, xlsx
from likecal.tables.sheets.cells import Sheets

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, COMPOUND))


def from_workbook(data: bytes, wanted: Wanted, source: str, sheet: str | None) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"), _opened(data, source) as sheets:
            titles = list(sheets) if sheet is None else [title for title in sheets if folded(title) == folded(sheet)]
            if not titles:
                raise LikecalError(f"{source} has no sheet {sheet!r}. {did_you_mean(str(sheet), sheets)}")
            heads = {title: find_header(sheets[title](), wanted, source) for title in titles[: 1 if sheet else None]}
            title = max(heads, key=lambda title: heads[title].rank)
            whole = [repr(other) for other, head in heads.items() if head.rank == heads[title].rank]
            if len(whole) > 1 and heads[title].rank[0]:
                raise LikecalError(f"{source} has these columns on the sheets {', '.join(whole)}. Give a `sheet`.")
            place = f"{source}, sheet {title!r}" if len(sheets) > 1 else source
            return as_grid(heads[title], sheets[title](), wanted, place, "")
    except LikecalError:
        raise
    except Exception as error:  # a damaged workbook can raise anything
        kind = "xlsx or ods workbook" if data.startswith(ZIP) else "xls workbook, or has a password"
        raise LikecalError(f"{source} is not a readable {kind} ({error}). Save it as plain xlsx or CSV.") from None


def _opened(data: bytes, source: str) -> AbstractContextManager[Sheets]:
    if data.startswith(COMPOUND):
        return xls.xls_sheets(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise LikecalError(f"{source} unpacks to over {MAX_TABLE_BYTES // 10**6} MB, which is the limit.")
    if "content.xml" in archive.namelist():
        return ods.ods_sheets(data, archive, source)
    if "[Content_Types].xml" not in archive.namelist():
        raise LikecalError(f"{source} is a zip archive. Unzip it, and name the table that is in it.")
    return xlsx.xlsx_sheets(data, archive, source)
