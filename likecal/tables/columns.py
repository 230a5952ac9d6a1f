"""How outputs are laid out in the columns of a table.

An output is one column, `peak`, or a column for each cell, `cases[0-4]`, under the target's labels. The denominators of
a pair are in `cases.n`, or `cases.n[0-4]`.
Case and stray spaces do not matter, and labels are matched as any output's are.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import OutputError, did_you_mean
from likecal.problem.labels.alignment import has_cells
from likecal.problem.labels.labelled import as_labelled
from likecal.problem.labels.order import InCellOrder
from likecal.problem.target import Target

CELL = re.compile(r"([^\[]+)\[(.+)\]")
PART = re.compile(r"(.+)\[(\d+)\]")


def folded(name: object) -> str:
    """A name as people mean it: without its case, its spaces, or the apostrophe that shields it from Excel."""
    return "".join(str(name).removeprefix("'").split()).casefold()


class Header:
    """Finds columns by name. An exact match comes first."""

    def __init__(self, names: Iterable[Any], source: str) -> None:
        self.names, self.source = list(names), source
        self._by_fold = defaultdict(list)
        for name in self.names:
            self._by_fold[folded(name)].append(name)

    def find(self, name: str) -> Any:
        close = self._by_fold.get(folded(name), [])
        found = [column for column in close if column == name] or close
        if len(found) > 1:
            raise OutputError(f"{self.source} has {len(found)} columns called {name!r}. Rename or remove the others.")
        return found[0] if found else None

    def require(self, name: str) -> Any:
        if (found := self.find(name)) is None:
            raise OutputError(f"{self.source} has no column {name!r}. {did_you_mean(name, self.names)}")
        return found


class Layout:
    """Which columns hold which output. Columns that are neither a target's nor `reserved` are further outputs."""

    def __init__(
        self,
        targets: Mapping[str, Target],
        header: Header,
        reserved: Collection[Any] = (),
        nested: Collection[Any] = (),
    ) -> None:
        """The cells of `nested` columns hold lists, so each can be a whole pair."""
        self._header, self._targets, self._parts = header, targets, {}
        for name, target in targets.items():
            whole = not self._has_denominators(name, target, nested)
            self._parts[name] = [self._locate(part, target) for part in ([name] if whole else [name, f"{name}.n"])]
        found = [part if isinstance(part, list | dict) else [part] for parts in self._parts.values() for part in parts]
        self.needed = {column for part in found for column in part if column is not None}
        self._others = [name for name in self._header.names if name not in self.needed and name not in reserved]

    def _has_denominators(self, name: str, target: Target, nested: Collection[Any]) -> bool:
        """Where the simulator need not return denominators, a table need not have them."""
        find = self._header.find
        if target.paired:
            return find(name) not in nested or find(f"{name}.n") is not None
        return target.denominators and (find(f"{name}.n") is not None or bool(self._labelled(f"{name}.n")))

    def _labelled(self, name: str) -> dict[Any, str]:
        """The columns `name[...]`, with their labels."""
        found = {column: CELL.fullmatch(str(column).strip().removeprefix("'")) for column in self._header.names}
        return {column: cell[2].strip() for column, cell in found.items() if cell and folded(cell[1]) == folded(name)}

    def _locate(self, name: str, target: Target) -> Any:
        """One column; a list with one for each cell; or columns with other labels, from which the cells follow.

        A cell that has no observation needs none.
        """
        header, cells = self._header, [f"{name}[{label}]" for label in target.labels]
        if header.find(name) is not None:
            return header.find(name)
        if len(set(cells)) < len(cells):
            raise OutputError(f"The labels of {name!r} repeat, so a table cannot tell its cells apart.")
        labelled = self._labelled(name)
        exact = all(header.find(cell) is not None for cell in compress(cells, target.present))
        if not exact or len(labelled) > len(cells):
            data = as_labelled(pd.Series(0.0, list(labelled.values())))
            if labelled and data and has_cells(data, target.cells):
                return labelled
            if target.named_by_data and header.find(f"{name}[{int(target.present.argmax())}]") is not None:
                cells = [f"{name}[{number}]" for number in range(len(cells))]
        if len(cells) == 1 and header.find(cells[0]) is None:
            return header.require(name)
        pairs = zip(cells, target.present, strict=True)
        return [header.require(cell) if present else header.find(cell) for cell, present in pairs]

    def outputs(self, columns: Mapping[Any, Sequence[Any]]) -> dict[str, Any]:
        """One run's outputs, as a simulator would return them, from its rows of each column."""
        given: dict[str, Any] = {}
        vectors: dict[str, dict[int, Any]] = defaultdict(dict)
        for name in (name for name in self._others if name in columns and str(name).strip()):
            if part := PART.fullmatch(str(name)):
                vectors[part[1]][int(part[2])] = _stacked(columns[name])
            else:
                given[str(name)] = _stacked(columns[name])
        given |= {name: [parts[index] for index in sorted(parts)] for name, parts in vectors.items()}
        for name, parts in self._parts.items():
            values = [self._values(part, columns, len(self._targets[name].labels)) for part in parts]
            given[name] = tuple(values) if len(values) == 2 else values[0]
        return given

    @staticmethod
    def _values(part: Any, columns: Mapping[Any, Sequence[Any]], cells: int) -> Any:
        if isinstance(part, dict):
            return pd.DataFrame(np.atleast_2d(Layout._values(list(part), columns, cells)), columns=list(part.values()))
        if not isinstance(part, list):
            return _stacked(columns[part], cells)
        rows = max(len(columns[name]) for name in part if name is not None)
        table = [[np.nan] * rows if name is None else columns[name] for name in part]
        return InCellOrder(_stacked([list(row) for row in zip(*table, strict=True)]))


def _stacked(rows: Sequence[Any], cells: int = 1) -> Any:
    """The rows down to the last that is not blank, which lets short and long outputs share a file."""

    def blank(row: Any) -> bool:
        return all(isinstance(value, float) and np.isnan(value) for value in (row if isinstance(row, list) else [row]))

    size = len(rows)
    while size > 1 and blank(rows[size - 1]):
        size -= 1
    return rows[0] if size == 1 else list(rows[: max(size, cells)])
