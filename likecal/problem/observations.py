"""A target with other observations, which may bring other cells."""

from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.problem.labels.alignment import Cells, has_cells
from likecal.problem.labels.headings import meaning_of
from likecal.problem.labels.keys import Texts, places, shown
from likecal.problem.labels.labelled import Labelled, as_labelled
from likecal.problem.target import Target

WHOLE_TARGET = "Give a whole new target in place of the observations, such as Binomial(observed, trials)"


def with_observations(old: Target, observed: Any) -> Target:
    """Labelled observations say which cells there are. Any others go by position, and there must be as many."""
    data = as_labelled(observed)
    data = data and data.squeezed()
    if data and not _go_by_position(data, old):
        same = data.values.size == len(old.labels) and has_cells(_numbered(data), _every_cell(old))
        return old.replace(observed=observed) if same else _with_cells(old, data)
    values = data.values.ravel() if data else observed
    if (size := np.size(np.array(values, object))) != len(old.labels):
        mend = "as a Series with a label for each" if old.labelled else "to a new calibration, as these have no labels"
        raise LikecalError(
            f"there are {size} observations for {len(old.labels)} cells. For other cells, give them {mend}."
        )
    return old.replace(observed=values if old.labelled else observed)


def _every_cell(target: Target) -> Cells:
    return Cells(labels=target.cells.labels, needed=(True,) * len(target.labels), adds=False)


def _numbered(data: Labelled) -> Labelled:
    """Observations may be text, such as "<5"."""
    return Labelled(np.zeros(data.values.shape), data.levels)


def _go_by_position(data: Labelled, old: Target) -> bool:
    """Whole numbers with no heading may be labels, or only the rows that were left of a table."""
    cells = tuple(old.labels if old.labelled else old.row_labels or ())
    if not all(level.row_numbers for level in data.levels):
        return not old.labelled
    if old.labelled and sorted(data.labels) == sorted(cells):
        return False
    if all(level.counter for level in data.levels):
        return not (old.named_by_data and data.labels[: len(cells)] == cells)
    if old.named_by_data and all(label.lstrip("-").isdecimal() for label in cells):
        return False
    if data.labels == old.row_labels or set(data.labels).isdisjoint(cells):
        return True
    mend = 'For labels, name it, as in rename_axis("week"). ' * old.labelled
    raise LikecalError(
        f"the observations' index, {shown(data.labels)}, may be row numbers or labels like the cells', "
        f"{shown(cells)}. {mend}To go by position, give a list."
    )


def _with_cells(old: Target, data: Labelled) -> Target:
    labels = data.labels
    by_cell = {name: value for name, value in old.arguments().items() if np.ndim(value) and name != "observed"}
    carried = {name: _carried(old, name, value, labels) for name, value in by_cell.items()}
    observed = pd.Series(data.values.ravel(), pd.Index(labels, name=_heading(old, data) or None))
    return old.replace(observed=observed, labels=None, **carried)


def _heading(old: Target, data: Labelled) -> str:
    """The labels keep the meaning that they had. A target from a store has that, but no heading."""
    cells = old.cells
    if cells.heading:
        return cells.heading
    if cells.meaning and meaning_of(cells.meaning, data.labels) == cells.meaning:
        return cells.meaning
    return " ".join(level.name for level in data.levels if level.name)


def _carried(old: Target, name: str, values: Any, labels: Texts) -> Any:
    """An argument with a value for each cell. A new cell can take it only if several old ones all agree."""
    if np.ndim(values) > 1:
        raise LikecalError(f"its {name} is a matrix, for the old cells. {WHOLE_TARGET}.")
    seen = values[old.present]
    if (seen == seen[0]).all() and (len(seen) > 1 or not seen[0]):
        return seen[0]
    if where := places(labels, [True] * len(labels), old.labels):
        return values[where]
    raise LikecalError(f"the observations have new cells, whose {name} is not known. {WHOLE_TARGET}.")
