"""The outputs that a program prints, or writes to a JSON or CSV file."""

import codecs
import json
import re
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.problem.limits import MAX_OUTPUT_VALUES
from likecal.problem.target import Target
from likecal.tables.decoding import plain_lines
from likecal.tables.program_table import program_outputs

OPENING = re.compile(r'\{\s*["}]')
MOST_OPENINGS = 200  # only the last are tried, so that a log full of braces costs little


def printed_text(data: bytes) -> str:
    """UTF-8, or the UTF-16 that Windows PowerShell writes."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def check_size(text: str) -> None:
    """Refuse text that could not be parsed in a modest amount of memory."""
    if max(map(text.count, ",;\t|[\n")) > 2 * MAX_OUTPUT_VALUES:
        raise OutputError(f"The output has over {MAX_OUTPUT_VALUES:,} values, which is the limit. Return summaries.")


def from_json(text: str, wanted: Collection[str] = ()) -> dict[str, Any]:
    """The last JSON object that has a wanted key, or else the last of all. The program may log before and after it.

    If that object is broken, the run fails: an earlier one is only a report of its progress.
    """
    check_size(text)
    found, broken, end, decoder = None, None, 0, json.JSONDecoder(parse_int=float)
    for opening in deque(OPENING.finditer(text), MOST_OPENINGS):
        start = opening.start()
        inner = broken is not None and text[max(start - 100, 0) : start].rstrip().endswith((":", ",", "["))
        if start < end or inner:
            continue
        try:
            value, end = decoder.raw_decode(text, start)
            if found is None or value.keys() & wanted or not found.keys() & wanted:
                found = {name: tidied(item) for name, item in value.items()}
                broken = None if value.keys() & wanted else broken
        except (ValueError, RecursionError) as error:
            if any(text.find(json.dumps(name, ensure_ascii=False), start) >= 0 for name in wanted):
                broken = f"{getattr(error, 'msg', 'it is nested too deeply')}, in {text[start : start + 300]!r}"
    if broken:
        raise FailedRunError(f"The program's last JSON object of outputs is not valid: {broken}")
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
    """JSON, or a table with a column for each output."""
    if text.lstrip()[:1] in ("{", "[", "") or text.strip() == "null":
        return from_json(text, targets)
    check_size(text)
    try:
        return program_outputs(plain_lines(text), targets)
    except LikecalError as error:
        raise OutputError(str(error)) from None
