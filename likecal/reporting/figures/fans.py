"""What a fan chart shows: the quantiles of each series, or of each set of cells, by variant and beside the data."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.posterior.forecasting import Outlook
from likecal.posterior.prediction import ByOutput
from likecal.problem.counts import CountTarget
from likecal.problem.definition import Definition
from likecal.problem.horizon import Horizon
from likecal.problem.labels.keys import JOIN, Texts
from likecal.problem.labels.times import Times, times_of
from likecal.problem.row_order import time_part
from likecal.problem.target import Target
from likecal.reporting.figures.series import LEAST_DATES, LEAST_NUMBERS

LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
COUNT = "count"  # the unit of reports that are not divided


@dataclass(frozen=True, eq=False, kw_only=True)
class Fan:
    name: str
    labels: Texts
    quantiles: dict[Any, Array]  # by variant: (levels, cells)
    data: Array  # the least and the most that each observation can be, or NaN: (2, cells)
    target: Target | None = None
    unit: str = ""
    times: Times | None = None  # if it is a series

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.data[0])

    def part(self, cells: Array, **changes: Any) -> "Fan":
        quantiles = {variant: each[:, cells] for variant, each in self.quantiles.items()}
        labels = tuple(self.labels[cell] for cell in cells)
        return replace(self, labels=labels, quantiles=quantiles, data=self.data[:, cells], **changes)


def quantiles_of(draws: Any) -> Array:
    """Of each column's finite values."""
    values = np.asarray(draws, float)
    if np.isfinite(values).all():
        return np.quantile(values, LEVELS, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a cell may have none
        return np.nanquantile(np.where(np.isfinite(values), values, np.nan), LEVELS, axis=0)


def fans_of_reports(outlook: Outlook) -> Iterator[Fan]:
    for name in next(iter(outlook.reported.values())):
        horizons = {variant: courses.horizons[name] for variant, courses in outlook.courses.items()}
        longest = max(horizons.values(), key=lambda horizon: len(horizon.seen))
        sizes, unit = _divisors(longest)
        quantiles = {}
        for variant, horizon in horizons.items():
            quantiles[variant] = (
                _placed(quantiles_of(outlook.reported[variant][name]), horizon.longer.labels, longest.longer.labels)
                / sizes
            )
        fan = Fan(
            name=name,
            labels=longest.longer.labels,
            quantiles=quantiles,
            data=_reported(longest) / sizes,
            target=longest.own,
            unit=unit,
        )
        yield from _split(fan.part(longest.order))


def fans_of_values(problem: Definition, variants: dict[Any, ByOutput], names: list[str]) -> Iterator[Fan]:
    """Of the simulator's own values. Data are shown only where a cell is theirs as it stands."""
    for name in names:
        tables = {variant: each.get(name, pd.DataFrame([[]])) for variant, each in variants.items()}
        labels = tuple(max(tables.values(), key=lambda table: table.shape[1]))
        quantiles = {key: _placed(quantiles_of(table), tuple(table), labels) for key, table in tables.items()}
        fan = Fan(name=name, labels=labels, quantiles=quantiles, data=np.full((2, len(labels)), np.nan))
        if target := problem.targets.get(name):
            fan = _with_data(fan, target)
        yield from _split(fan)


def _with_data(fan: Fan, target: Target) -> Fan:
    data = np.where(target.present, target.span, np.nan)
    if len(fan.labels) != len(target.labels):
        if target.align != "match" or target.cumulative:
            return fan
        data = _placed(data, target.labels, fan.labels)
    return replace(fan, data=data, target=target, unit=target.unit)


def _placed(values: Array, labels: Texts, wanted: Texts) -> Array:
    """The columns of the `wanted` labels, with NaN for any that is not there."""
    if labels == wanted:
        return values
    places = {label: place for place, label in enumerate(labels)}
    return np.column_stack([values, np.full(len(values), np.nan)])[:, [places.get(label, -1) for label in wanted]]


def _divisors(horizon: Horizon) -> tuple[Array, str]:
    """Counts are shown as they are reported, unless their trials or exposures differ, which would hide the trend."""
    target = horizon.longer
    ones = np.ones(len(target.labels))
    if not isinstance(target, CountTarget):
        return ones, "running total" if target.cumulative else "value"
    if target.cumulative or np.ptp(target.size[target.present]) == 0:
        return ones, "running total" if target.cumulative else COUNT
    return np.where(target.size > 0, target.size, np.nan), target.unit


def _reported(horizon: Horizon) -> Array:
    """The data on the scale of the reports."""
    own = horizon.own
    low, high = own.bounds if isinstance(own, CountTarget) else own.span
    data = np.full((2, len(horizon.seen)), np.nan)
    data[:, : horizon.size] = np.where(own.present, np.where(low < high, [low, high], own.observed), np.nan)
    return data


def _split(fan: Fan) -> list[Fan]:
    """Into a series for each place, if every place has one. Otherwise its cells stay together."""
    if fan.target and fan.target.kind == "multinomial":
        return [fan]
    if whole := _series(fan, np.arange(len(fan.labels)), fan.labels, fan.name):
        return [whole]
    parts = [label.split(JOIN) for label in fan.labels]
    if (time := time_part(parts)) is None:
        return [fan]
    places = defaultdict(list)
    for cell, each in enumerate(parts):
        places[JOIN.join(each[:time] + each[time + 1 :])].append(cell)
    series = [
        _series(fan, np.array(cells), tuple(parts[cell][time] for cell in cells), f"{fan.name}[{place}]")
        for place, cells in places.items()
    ]
    return list(filter(None, series)) if all(series) else [fan]


def _series(fan: Fan, cells: Array, labels: Texts, name: str) -> Fan | None:
    """A few numbers may be mere codes, unless the simulator carries them on."""
    times = times_of(labels, fan.target.cells.meaning if fan.target else "")
    goes_on = fan.seen.any() and not fan.seen.all()
    if times is None or len(cells) < (LEAST_DATES if times.dated or goes_on else LEAST_NUMBERS):
        return None
    order = np.argsort(times.points)
    return fan.part(cells[order], name=name, times=Times(ends=times.points[order], dated=times.dated))
