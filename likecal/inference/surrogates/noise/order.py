"""The order of the cells in the chain rule. Any order is valid, but time's makes the factors alike and simple."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.problem.definition import Definition
from likecal.problem.row_order import series_and_times, sorted_rows
from likecal.problem.target import Target


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """A target whose rows have been put in an order that does not depend on the user's."""

    name: str
    target: Target
    rows: Array  # the place of each of its cells in the user's target
    series: Array  # a number for each cell, which those of one place or age group share
    times: Array  # of each cell, from 0 to 1 over all the sources


def sources_of(problem: Definition) -> list[Source]:
    """Dated targets are interleaved by date, numbered ones by number, and others by the share of their cells."""
    read = {name: series_and_times(target) for name, target in problem.targets.items()}
    sources = []
    for name, (series, times) in read.items():
        target = problem.targets[name]
        size = len(series)
        rows = sorted_rows(target)
        shares = np.arange(1, size + 1) / size
        if times and (np.diff(times.ends[rows]) >= 0).all():
            alike = np.concatenate([other.ends for _, other in read.values() if other and other.dated == times.dated])
            shares = (times.ends[rows] - alike.min()) / (np.ptp(alike) or 1)
        sources.append(Source(name=name, target=target.reordered(rows), rows=rows, series=series[rows], times=shares))
    return sources
