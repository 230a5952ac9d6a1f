"""Runs as tables: results that are told, earlier runs that are imported, and the stored runs written out."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError, OutputError
from likecal.history import Batch, History, Plan, Run
from likecal.problem.definition import Definition
from likecal.problem.outputs.others import OWN
from likecal.problem.target import cell_names
from likecal.simulators.calls import Order, as_run, failure
from likecal.tables.columns import Header, Layout, folded
from likecal.tables.failure_marks import failure_message
from likecal.tables.grids import MAX_TABLE_CELLS

OWN_COLUMNS = "id", "seed", "randomisation", "error"

log = logging.getLogger("likecal")


@dataclass(frozen=True)
class Entry:
    """What a table says of one run."""

    id: Any
    known: dict[str, Any]  # its seed and inputs, as far as the table has them
    outputs: Any
    error: str = ""
    blank: bool = False

    def as_run(self, problem: Definition, order: Order) -> Run:
        try:
            return failure(order, self.error) if self.error else as_run(problem.targets, order, self.outputs)
        except OutputError as error:
            raise OutputError(f"Run {self.id}: {error}") from None


def check_names(problem: Definition, *, outputs: bool = True) -> None:
    single = [name for name, target in problem.targets.items() if len(target.labels) == 1]
    names = [*OWN_COLUMNS, *problem.inputs, *single] if outputs else ["id", "seed", *problem.inputs]
    for name in names:
        if names.count(name) > 1:
            raise LikecalError(f"A table of runs would have two columns called {name!r}. Rename that input or target.")


def read_entries(problem: Definition, frame: pd.DataFrame, *, needs_id: bool) -> list[Entry]:
    """The table's runs, in order of id. Rows that share an id are one run's replicates, or else copies."""
    check_names(problem)
    frame = frame.reset_index() if frame.index.name == "id" and "id" not in frame else frame
    header = Header(frame.columns, "The table of runs")
    own = {name: found for name in (*OWN_COLUMNS, *problem.inputs) if (found := header.find(name)) is not None}
    if "randomisation" not in own and (column := _replicate_column(problem, frame, header, own)) is not None:
        own["randomisation"] = column
    if needs_id or "randomisation" in own:
        header.require("id")
    cells = {name: [_cell(value) for value in column.tolist()] for name, column in frame.items()}
    nested = [name for name, column in cells.items() if any(isinstance(cell, tuple | list) for cell in column)]
    layout = Layout(problem.targets, header, [*own.values(), header.find("seconds")], nested)
    entries = []
    for key, rows in _rows_by_run(cells, own, len(frame)):
        first = {name: cells[column][rows[0]] for name, column in own.items()}
        columns = {name: [column[row] for row in rows] for name, column in cells.items()}
        known = {name: first[name] for name in ("seed", *problem.inputs) if name in first}
        error = next(filter(None, map(failure_message, columns[own["error"]])), "") if "error" in own else ""
        blank = all(_is_blank(value) for name in layout.needed for value in columns[name])
        entries.append(Entry(key, known, layout.outputs(columns), error, blank))
    return entries


def _replicate_column(problem: Definition, frame: pd.DataFrame, header: Header, own: dict[str, Any]) -> Any:
    """The column `replicate` does as `randomisation` does, if ids repeat. Otherwise it is an output like any other."""
    taken = "replicate" in (*problem.inputs, *problem.targets)
    return header.find("replicate") if not taken and "id" in own and frame[own["id"]].duplicated().any() else None


def _cell(value: Any) -> Any:
    return np.nan if value is None or value is pd.NA else value


def _is_blank(value: Any) -> bool:
    return isinstance(value, float) and np.isnan(value)


def _rows_by_run(cells: dict[Any, list[Any]], own: dict[str, Any], size: int) -> Iterator[tuple[Any, list[int]]]:
    ids = cells[own["id"]] if "id" in own else range(1, size + 1)
    parts = cells[own["randomisation"]] if "randomisation" in own else [0] * size
    runs: dict[Any, dict[Any, int]] = {}
    for row, (key, part) in enumerate(zip(ids, parts, strict=True)):
        if _is_blank(key) or not isinstance(key, Real | str):
            raise LikecalError(f"Row {row + 1} of the table of runs has no id.")
        key = int(key) if isinstance(key, float) and key.is_integer() else key
        first = runs.setdefault(key, {}).setdefault(0 if _is_blank(part) else part, row)
        if first != row and any(str(column[first]) != str(column[row]) for column in cells.values()):
            raise LikecalError(
                f"The table has different rows for run {key}. Give a run one row, or number its rows in a column "
                "called 'replicate'."
            )
    for key in sorted(runs, key=_order):
        yield key, [runs[key][part] for part in sorted(runs[key], key=_order)]


def _order(key: Any) -> tuple[bool, Any]:
    return isinstance(key, str), key


def history_from_table(problem: Definition, frame: pd.DataFrame) -> History:
    """Earlier runs, as one batch of stage "import". The order of the table's rows and columns does not matter."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise LikecalError(f"Earlier runs must be a DataFrame with a row for each run, not {frame!r:.60}.")
    prior, entries = problem.prior, read_entries(problem, frame, needs_id=False)
    given = pd.DataFrame([entry.known for entry in entries])
    inputs = prior.read_frame(given)
    columns = [column for column, name in enumerate(prior.names) if name in given]
    for row, column in np.argwhere(~np.isfinite(inputs))[:1]:
        raise LikecalError(f"Earlier run {entries[row].id} has no value for the input {prior.names[column]!r}.")
    cube, inputs = _place(problem, inputs, columns)
    rows = np.lexsort(inputs.T[::-1])
    rows = rows[np.isfinite(cube[rows]).all(1)]
    if not len(rows):
        raise LikecalError("None of the earlier runs lies inside the priors. Check their units, and the fixed inputs.")
    if len(rows) < len(entries):
        log.warning(f"{len(entries) - len(rows)} of {len(entries)} earlier runs are outside the priors, and left out.")
    runs = []
    for number, row in enumerate(rows):
        seed = entries[row].known.get("seed")
        seed = int(seed) if isinstance(seed, int | float) and abs(seed) < 2**63 else 0
        runs.append(entries[row].as_run(problem, Order(number, seed, prior.mapping(inputs[row]))))
    if all(run.outputs is None for run in runs):
        raise LikecalError(f"Every one of the earlier runs failed. The first: {runs[0].message}")
    return History((Batch(Plan("import", cube[rows], inputs[rows]), tuple(runs)),))


def _place(problem: Definition, inputs: Array, given: list[int]) -> tuple[Array, Array]:
    """Points in the cube, NaN where the priors rule them out, and the inputs with those not `given` filled in."""
    prior = problem.prior
    cube = prior.to_cube(inputs)
    implied = prior.to_inputs(np.nan_to_num(cube, nan=0.5))
    derived = [column for column in given if prior.names[column] not in prior.required]
    agree = np.isclose(inputs[:, derived], implied[:, derived], rtol=1e-3, atol=0).all(1)
    possible = agree & np.isfinite(prior.log_density(np.nan_to_num(cube, nan=0.5)))
    implied[:, given] = inputs[:, given]
    return np.where(possible[:, None], cube, np.nan), implied


def table_of_runs(problem: Definition, history: History) -> pd.DataFrame:
    """The runs in the form that `history_from_table` reads. Further outputs are in each run's first row."""
    check_names(problem)
    rows: list[dict[str, Any]] = []
    firsts = []
    for run, inputs in zip(history.runs, history.inputs, strict=True):
        firsts.append(len(rows))
        for number, cells in enumerate(_output_rows(problem, run.outputs) if run.outputs else [{}]):
            own = {"id": run.id, "seed": run.seed, "randomisation": number, "seconds": run.seconds}
            rows.append(own | problem.prior.mapping(inputs) | cells | {"error": run.message})
    table = pd.DataFrame(rows)
    further = _further_outputs(problem, history, room=MAX_TABLE_CELLS // (len(rows) + 1) - table.shape[1])
    return table.join(further.set_axis(firsts))


def _further_outputs(problem: Definition, history: History, room: int) -> pd.DataFrame:
    """A row for each run, in at most `room` columns. An output whose name is taken is called `output.NAME`."""
    widths: dict[str, int] = {}
    for name, values in (item for outputs in history.outputs for item in (outputs or {}).items()):
        if name not in problem.targets and not name.startswith(OWN):
            widths[name] = max(widths.get(name, 0), values.size)
    while widths and sum(widths.values()) > room:
        del widths[widest := max(widths, key=widths.__getitem__)]
        log.warning(f"The output {widest!r} is left out: with it, the table would be too large to import again.")
    pairs = [f"{name}.n" for name in problem.targets]
    taken = set(map(folded, [*OWN_COLUMNS, "seconds", "replicate", *problem.inputs, *problem.targets, *pairs]))
    titles = {name: f"output.{name}" if folded(name) in taken else name for name in widths}
    rows: list[dict[str, Any]] = [{} for _ in history.runs]
    for row, outputs in zip(rows, history.outputs, strict=True):
        for name, values in (item for item in (outputs or {}).items() if item[0] in titles):
            row.update(zip(cell_names(titles[name], values.shape), values.ravel().tolist(), strict=True))
    return pd.DataFrame(rows, index=range(len(rows)))


def _output_rows(problem: Definition, outputs: Mapping[str, Array]) -> list[dict[str, float]]:
    rows: list[dict[str, float]] = [{} for _ in range(max(outputs[name].shape[-2] for name in problem.targets))]
    for name, target in problem.targets.items():
        for ending, values in target.columns(outputs[name]).items():
            columns = cell_names(name + ending, values.shape, target.labels)
            for row, cells in zip(rows, values.tolist(), strict=False):
                row.update(zip(columns, cells, strict=True))
    return rows
