"""From a file to the rows of its table that were asked for."""

import gzip
import io
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from likecal.errors import LikecalError
from likecal.tables.body import several_tables, tables_in
from likecal.tables.columns import folded
from likecal.tables.decoding import as_text, read_bytes
from likecal.tables.delimited import from_text
from likecal.tables.filters import filtered, refuse_named_totals
from likecal.tables.grids import MAX_TABLE_BYTES, Grid, Row, as_written, caution
from likecal.tables.headers import Wanted
from likecal.tables.table import Options, Table
from likecal.tables.workbooks import from_workbook, is_workbook

SCALES = {"scalar_factor": "units", "unit_mult": "0"}  # columns that give a multiplier, and their word for none


def read_table(path: Path, columns: Sequence[str], options: Options) -> Table:
    """The rows under the header that names `columns`."""
    data = _unzipped(read_bytes(path, MAX_TABLE_BYTES), path)
    wanted = Wanted(list(dict.fromkeys([*columns, *options.where, *options.exclude, *options.fill])), options.rows)
    if is_workbook(data):
        grid = from_workbook(data, wanted, str(path), options.sheet)
    else:
        grid = from_text(as_text(data, path, options.encoding), wanted, str(path))
    grid = replace(grid, marks=options.marks)
    parts = [_filled_down(grid, rows, options.fill) for rows in tables_in(grid, wanted.names)]
    table = filtered(Table(grid, [row for rows in parts for row in rows], options))
    first = next(rows for rows in parts if rows[-1].number >= table.rows[0].number)
    for row in (row for row in table.rows if row.number > first[-1].number):
        several_tables(grid, first[0], first[-1], row)
    refuse_named_totals(table)
    _say_what_is_unseen(table)
    return table


def _unzipped(data: bytes, path: Path) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise LikecalError(f"{path} is not a readable gzip file ({error}).") from None
    if len(data) > MAX_TABLE_BYTES:
        raise LikecalError(f"{path} unpacks to over {MAX_TABLE_BYTES // 10**6} MB, which is the limit.")
    return data


def _filled_down(grid: Grid, rows: list[Row], columns: Sequence[str]) -> list[Row]:
    filled = [row._replace(cells=list(row.cells)) for row in rows] if columns else rows
    for position in map(grid.position, columns):
        last = ""
        for row in filled:
            row.cells[position] = last = last if row.cells[position] == "" else row.cells[position]
    return filled


def _say_what_is_unseen(table: Table) -> None:
    source = table.grid.header.source
    if hidden := [str(row.number) for row in table.rows if row.hidden]:
        rows = ", ".join(hidden[:8]) + (", ..." if len(hidden) > 8 else "")
        caution(
            f"{source} has {len(hidden)} hidden row(s), which were read with the rest: {rows}. Unhide them if they are "
            "data. If not, delete or `exclude` them."
        )
    for position, name in enumerate(table.grid.header.names):
        if (plain := SCALES.get(folded(name))) is not None:
            scales = {folded(as_written(row.cells[position])) for row in table.rows} - {plain, "units", ""}
            for scale in sorted(scales)[:1]:
                caution(f"{source} has {name} = {scale!r}. Its values were read as they stand, and not multiplied up.")
