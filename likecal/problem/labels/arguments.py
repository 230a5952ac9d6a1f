"""The labels that a target's observations bring, and its other arguments put in their order."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError, OutputError
from likecal.problem.labels.alignment import Cells, by_label
from likecal.problem.labels.headings import meaning_of
from likecal.problem.labels.keys import Texts, label_text, positional, shown
from likecal.problem.labels.labelled import Labelled, as_labelled, unmasked


@dataclass(frozen=True)
class Naming:
    labels: Texts | None = None  # as they are shown
    keys: Texts | None = None  # as outputs are matched: the same, unless they are shuffled row numbers
    index: Texts | None = None  # of the observations, which may have been given other labels
    inferred: bool = False
    heading: str = ""  # the name of their column or index
    meaning: str = ""  # what that says they are


def labelled_observations(who: str, observed: Any, labels: Any) -> tuple[Any, Naming]:
    """The observations as a flat list, and their labels. A table of them is read row by row."""
    values, naming = _named(who, observed, labels)
    heading = _heading(observed if labels is None else labels, own=labels is not None)
    return values, replace(naming, heading=heading, meaning=meaning_of(heading, naming.keys) if naming.keys else "")


def _heading(source: Any, own: bool) -> str:
    """The name of the labels themselves, or else of the observations' axes."""
    if own:
        names = source.names if isinstance(source, pd.Index) else [getattr(source, "name", None)]
    else:
        names = [level.name for level in data.levels] if (data := as_labelled(source)) else []
    return " ".join(str(name) for name in names if name)


def _named(who: str, observed: Any, labels: Any) -> tuple[Any, Naming]:
    single = isinstance(labels, str) or not np.iterable(labels)
    texts = None if labels is None else tuple(map(label_text, [labels] if single else labels))
    if (data := as_labelled(observed)) is None:
        return unmasked(observed), Naming(texts, texts)
    data = data.squeezed()
    if data.values.ndim > 1 and any(level.counter for level in data.levels):
        raise LikecalError(f"{who}: observed has shape {data.values.shape}. Give one column, or label every axis.")
    values, index = data.values.ravel(), data.labels
    if texts is None:
        if data.levels[0].counter:
            return values, Naming(index=index)
        shuffled = data.levels[0].row_numbers and sorted(index) == sorted(positional(len(index)))
        return values, Naming(None if shuffled else index, index, index, inferred=True)
    if isinstance(labels, pd.Series) and tuple(map(label_text, labels.index)) == index:  # columns of one table
        return values, Naming(texts, texts, index)
    order = _order(f"{who}: observed", data, [texts], np.ones(len(texts), bool))
    return values[order], Naming(texts, texts, tuple(index[place] for place in order))


def in_order(what: str, value: Any, naming: Naming, needed: Array) -> Any:
    """An argument that has labels, in the order of the observations."""
    if (data := as_labelled(value)) is None:
        return value
    data = data.squeezed()
    order = _order(what, data, [texts for texts in (naming.index, naming.keys) if texts], needed)
    return np.where(order >= 0, data.values.ravel()[order], np.nan)


def _order(what: str, data: Labelled, choices: list[Texts], needed: Array) -> Array:
    """The place of each cell among the values, or −1. If the labels do not match, the values stay as they are."""
    size, unset = data.values.size, all(level.counter for level in data.levels)
    numbered = replace(data, values=np.arange(size, dtype=float).reshape(data.values.shape))
    if data.labels in choices or (unset and size in (1, len(needed))):
        return np.arange(size)
    for texts in choices:
        with suppress(OutputError):
            found = by_label(numbered, Cells(texts, tuple(needed.tolist()), adds=False))
            if found and len(found.values) == 1 and not np.isnan(found.values[0, needed]).any():
                return np.nan_to_num(found.values[0], nan=-1).astype(int)
    meant = [texts for texts in choices if texts != positional(len(texts))]
    if meant and size > 1 and not all(level.row_numbers for level in data.levels):
        clash = f"{what} has the labels {shown(data.labels)}, and the cells have {shown(meant[-1])}"
        if size != len(needed):
            raise LikecalError(f"{clash}. Give it a value for every cell.")
        warnings.warn(f"{clash}, so they are matched by position.", stacklevel=2)
    return np.arange(size)
