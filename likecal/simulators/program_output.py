"""The outputs that a program prints, or writes to a JSON or CSV file."""

import codecs
import csv
import io
import json
import re
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from likecal.errors import FailedRunError, OutputError
from likecal.problem.limits import MAX_OUTPUT_VALUES
from likecal.problem.target import Target
from likecal.tables.columns import Header, Layout

MISSING = ("", "NA", "NaN", "nan", "null")
OPENING = re.compile(r'\{\s*["}]')
MOST_OPENINGS = 200  # only the last are tried, so that a log full of braces costs little


def printed_text(data: bytes) -> str:
    """UTF-8, or the UTF-16 that Windows PowerShell writes."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def check_size(text: str) -> None:
    """Refuse text that could not be parsed in a modest amount of memory."""
    if max(map(text.count, ",[\n")) > 2 * MAX_OUTPUT_VALUES:
        raise OutputError(f"The output has over {MAX_OUTPUT_VALUES:,} values, which is the limit. Return summaries.")


def from_json(text: str, wanted: Collection[str] = ()) -> dict[str, Any]:
    """The last JSON object that has a wanted key, or else the last of all. The program may log before and after it."""
    check_size(text)
    found, end, decoder = None, 0, json.JSONDecoder(parse_int=float)
    for opening in deque(OPENING.finditer(text), MOST_OPENINGS):
        if opening.start() < end:
            continue
        try:
            value, end = decoder.raw_decode(text, opening.start())
            if found is None or value.keys() & wanted or not found.keys() & wanted:
                found = {name: tidied(item) for name, item in value.items()}
        except (ValueError, RecursionError):
            continue
    if found is None:
        raise FailedRunError(f"The program gave no JSON object of outputs. What it gave ends: {text[-300:]!r}")
    return found


def tidied(value: Any) -> Any:
    """R's jsonlite writes a missing number as "NA", and a single number as a list of one."""
    if not isinstance(value, list):
        return np.nan if value == "NA" else value
    items = [tidied(item) for item in value]
    return items[0] if len(value) == 1 and not isinstance(value[0], list) else items


def from_file(text: str, targets: Mapping[str, Target]) -> dict[str, Any]:
    """JSON, or a CSV file with a column for each output."""
    if text.lstrip()[:1] in ("{", "[", "") or text.strip() == "null":
        return from_json(text, targets)
    check_size(text)
    try:
        header, *rows = list(csv.reader(io.StringIO(text.strip(), newline=""), skipinitialspace=True))
    except csv.Error as error:
        raise OutputError(f"The program's output file is neither JSON nor CSV: {error}.") from None
    if any(len(row) > len(header) for row in rows):
        raise OutputError("The program's CSV file has a row that is longer than its header. Use decimal points.")
    layout = Layout(targets, Header(header, "The program's CSV file"))
    columns = {}
    for position, name in enumerate(header):
        cells = [row[position].strip() if position < len(row) else "" for row in rows]
        try:
            columns[name] = [np.nan if cell in MISSING else float(cell) for cell in cells]
        except ValueError as error:
            if name in layout.needed:
                raise OutputError(f"The program's CSV file, column {name!r}: {error}.") from None
    return layout.outputs(columns)
