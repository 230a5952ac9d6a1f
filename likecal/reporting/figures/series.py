"""A target whose cells run over time, drawn as bars, a band and a few runs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.problem.labels.times import EPOCH, Times, times_of
from likecal.problem.target import Target
from likecal.reporting.figures.canvas import INK, RED, dots
from likecal.reporting.figures.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_DATES, LEAST_NUMBERS = 5, 12  # cells, for a target to be drawn as a series
PATHS = 5
BAR_WIDTH = 0.7  # of the usual step. Each bar is centred on its datum, so as a ribbon they would pass for a prediction
ALLOWED, ALL_ERROR = "#CFE6F5", "all error allowed"


def series_times(target: Target) -> Times | None:
    """None unless the target's labels are enough dates, or numbers such as days or ages."""
    times = times_of(target.labels, target.cells.meaning) if target.labelled and target.unit != "share" else None
    return times if times and target.present.sum() >= (LEAST_DATES if times.dated else LEAST_NUMBERS) else None


def series_panel(axes: "Axes", target: Target, times: Times, table: pd.DataFrame, paths: Array) -> dict[str, Any]:
    """`table` has a row for every cell, and `paths` a row for each of a few runs. Returns the key."""
    from matplotlib.collections import PolyCollection

    order = np.argsort(times.points)
    order = order[target.present[order]]
    x, table = along_axis(times)[order], table.iloc[order]
    least, most = (end[order] for end in target.span)
    ends = target.bar_ends(order, table["discrepancy"].to_numpy())
    scale = Scale.around(np.r_[ends.ravel(), table["low"], table["high"]])
    low, high = np.clip(ends, scale.low, scale.high)
    half = BAR_WIDTH / 2 * np.median(np.diff(x))
    corners = [(x - half, low), (x + half, low), (x + half, high), (x - half, high)]
    allowed = PolyCollection(list(np.transpose(corners, (2, 0, 1))), facecolors=ALLOWED, linewidths=0)
    axes.add_collection(allowed)
    band = axes.fill_between(x, table["low"], table["high"], color=RED, alpha=0.3, linewidth=0)
    lines = axes.plot(x, paths[:PATHS, order].T, color=RED, linewidth=0.6, alpha=0.8)
    size = 4.0 if len(x) <= 40 else 2.5
    seen = dots(
        axes, x, np.where(least == most, least, np.nan), "white", size, markeredgecolor=INK, markeredgewidth=0.7
    )
    scale.apply(axes.yaxis, 5)
    time_ticks(axes, x, times.dated, 10)
    axes.set_ylabel(target.unit)
    return {"observed": seen, ALL_ERROR: allowed, "posterior 95%": band, "a few draws": lines[0]}


def along_axis(times: Times) -> Array:
    from matplotlib import dates

    return dates.date2num(EPOCH) + times.points if times.dated else times.points


def time_ticks(axes: "Axes", x: Array, dated: bool, most: int) -> None:
    from matplotlib import dates

    if dated:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=most - 1))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        Scale.around(x, whole=bool((x == np.round(x)).all()), margin=0.02).apply(axes.xaxis, most)
