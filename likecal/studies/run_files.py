"""Files of runs: results to tell, and earlier runs to import."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from likecal.errors import LikecalError
from likecal.problem.definition import Definition
from likecal.simulators.program_output import check_size, tidied
from likecal.tables.columns import Layout
from likecal.tables.decoding import as_text, read_bytes
from likecal.tables.failure_marks import failure_message
from likecal.tables.grids import MAX_TABLE_BYTES
from likecal.tables.reading import read_table
from likecal.tables.table import Options, Table


def runs_frame(problem: Definition, table: Table) -> pd.DataFrame:
    header = table.grid.header
    numeric = Layout(problem.targets, header).needed | {header.find(name) for name in ("seed", *problem.inputs)}
    choices = {found for name in problem.prior.choices if (found := header.find(name)) is not None}
    frame = table.frame(numeric - choices)
    for column in choices:  # as they stand, since a choice may be called "none"
        frame[column] = table.cells(column)
    return frame


def read_results(problem: Definition, paths: Sequence[Path]) -> list[Any]:
    """Tables with an id column, or JSON objects of outputs with an "id". Files of one form are joined."""
    by_id: dict[Any, Any] = {}
    tables = defaultdict(list)
    for path in paths:
        if path.suffix.lower() in (".json", ".jsonl"):
            _add_json(path, by_id)
        else:
            frame = runs_frame(problem, read_table(path, ["id"], Options()))
            tables[tuple(frame)].append(frame)
    return [pd.concat(frames, ignore_index=True) for frames in tables.values()] + ([by_id] if by_id else [])


def _add_json(path: Path, by_id: dict[Any, Any]) -> None:
    text = as_text(read_bytes(path, MAX_TABLE_BYTES), path)
    check_size(text)
    try:
        for outputs in _objects(text) or [None]:
            if not isinstance(outputs, dict) or not isinstance(key := tidied(outputs.pop("id", None)), float | str):
                raise ValueError('each result must be an object with an "id", beside the outputs')
            error = failure_message(outputs.pop("error", None))
            result = error or {name: tidied(outputs[name]) for name in sorted(outputs)}
            if repr(by_id.setdefault(key, result)) != repr(result):
                raise ValueError(f"run {key} is given twice, with different results")
    except (ValueError, RecursionError) as error:
        raise LikecalError(f"Could not read the results in {path}: {error}.") from None


def _objects(text: str) -> list[Any]:
    """One object, a list of them, or one after another."""
    found, end, decoder, start = [], 0, json.JSONDecoder(parse_int=float), re.compile(r"\S")
    while match := start.search(text, end):
        value, end = decoder.raw_decode(text, match.start())
        found += value if isinstance(value, list) else [value]
    return found
