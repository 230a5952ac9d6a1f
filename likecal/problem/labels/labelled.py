"""Series, DataFrames, xarray objects and mappings, in one form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.problem.labels.keys import JOIN, Texts, label_text, positional

REPLICATE = re.compile(
    r"(?i)(rep(licate|lication|etition|eat)?|run|sim(ulation)?|seed|sample|draw|reali[sz]ation|randomi[sz]ation|"
    r"iter(ation)?|member|ensemble|particle|trial|trajectory|chain|r)s?[ _.-]?(\d+|id|no|number|index)?"
)


@dataclass(frozen=True, eq=False)
class Level:
    """One axis, or one level of a MultiIndex."""

    name: str
    labels: Texts  # distinct
    codes: Array  # each value's place among them
    counter: bool  # whether it only counts from 0, as an index does that nobody set
    integers: bool

    @property
    def row_numbers(self) -> bool:
        """Whether these may be no more than the rows that were left of a table."""
        return self.counter or (self.integers and not self.name)

    @property
    def replicates(self) -> bool:
        named = REPLICATE.fullmatch(self.name) or all(REPLICATE.fullmatch(label) for label in self.labels)
        return self.row_numbers or bool(named)


@dataclass(frozen=True, eq=False)
class Labelled:
    values: Array  # in their own shape
    levels: tuple[Level, ...]  # their codes follow the flattened values

    @property
    def labels(self) -> Texts:
        """Of each value."""
        each = (np.array(level.labels, object)[level.codes] for level in self.levels)
        return tuple(map(JOIN.join, zip(*each, strict=True)))

    @property
    def last_labels(self) -> Texts:
        """Along the last axis."""
        last = self if self.values.ndim == 1 else Labelled(self.values, self.levels[-1:])
        return last.labels[: self.values.shape[-1]]

    def squeezed(self) -> "Labelled":
        """A table of one column as that column."""
        if self.values.ndim == 2 and self.values.shape[1] == 1 and len(self.levels) > 1:
            return Labelled(self.values[:, 0], self.levels[:-1])
        return self


def as_labelled(value: Any) -> Labelled | None:
    """None for what has no labels."""
    if isinstance(value, Labelled):
        return value
    if isinstance(value, Mapping) and value:
        columns = all(np.ndim(item) == 1 for item in value.values())
        value = _keyed((pd.DataFrame if columns else pd.Series)(dict(value)))
    elif isinstance(value, list | tuple) and value and all(_is_series(item) for item in value):
        rows = [item.to_series() if hasattr(item, "get_index") else pd.Series(item) for item in value]
        table = pd.DataFrame(rows).reset_index(drop=True)
        value = _keyed(table) if isinstance(value[0], dict) else table
    if isinstance(value, pd.Series | pd.DataFrame):
        axes = value.axes
    elif hasattr(value, "dims") and hasattr(value, "get_index") and value.ndim:  # an xarray.DataArray
        axes = [_index_of(value, dim) for dim in value.dims]
    else:
        return None
    values = np.asarray(value)
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
    places = np.indices(values.shape).reshape(values.ndim, -1)
    parts = [(axis.get_level_values(i), at) for axis, at in zip(axes, places, strict=True) for i in range(axis.nlevels)]
    return Labelled(values, tuple(_level(index, at) for index, at in parts))


def unmasked(value: Any) -> Any:
    """NaN in place of what is masked, or is pandas' NA."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data.astype(object))
    if isinstance(value, list | tuple):
        return [item if isinstance(item, int | float) else unmasked(item) for item in value]
    return np.nan if value is pd.NA else value


def _keyed(table: Any) -> Any:
    """With a mapping's keys as labels. pandas 3 would make 0, 1, 2 look like an index that nobody set."""
    keys = table.axes[-1]
    return table.set_axis(pd.Index(keys.to_numpy()), axis=table.ndim - 1) if isinstance(keys, pd.RangeIndex) else table


def _is_series(item: Any) -> bool:
    return isinstance(item, pd.Series | dict) or (hasattr(item, "get_index") and item.ndim == 1)


def _index_of(array: Any, dim: str) -> pd.Index:
    """A dimension with no coordinate of its own name may have one other along it."""
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dim,)]
    if dim in array.coords:
        return array.get_index(dim)
    return pd.Index(along[0].values, name=along[0].name) if len(along) == 1 else pd.RangeIndex(array.sizes[dim])


def _level(index: pd.Index, places: Array) -> Level:
    name = "" if index.name is None else str(index.name)
    if isinstance(index, pd.RangeIndex) and not name and (index.start, index.step) == (0, 1):
        return Level(name, positional(len(index)), places, counter=True, integers=True)
    codes, distinct = pd.factorize(index, use_na_sentinel=False)
    labels = tuple(map(label_text, distinct))
    return Level(name, labels, codes[places], counter=False, integers=index.dtype.kind in "iu")
