"""Outputs as a table of cells that can each be moved alone, and back again with the ties between them restored."""

from dataclasses import replace

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.posterior.courses import Courses, flat_table
from likecal.problem.horizon import Horizon
from likecal.problem.target import cell_names

DENOMINATOR = "the denominator of "


def target_columns(horizon: Horizon) -> list[str]:
    """They do not depend on how far the horizon reaches. Any denominators come after all the values."""
    labels = horizon.longer.labels
    distinct = labels if len(set(labels)) == len(labels) else range(len(labels))
    names = [f"{horizon.name}[{label}]" for label in distinct]
    return names + [DENOMINATOR + name for name in names] * horizon.longer.denominators


def loose_target(horizon: Horizon, outputs: Array) -> pd.DataFrame:
    """A count as a share of its denominator, and a running total as its rises."""
    values, *sizes = np.moveaxis(outputs.reshape(len(outputs), -1, outputs.shape[-1]), 1, 0)
    if sizes:
        values = np.where(sizes[0] == 0, 0, values / np.where(sizes[0] == 0, 1, sizes[0]))
    if horizon.own.cumulative:
        values = values.copy()
        values[:, horizon.longer.present] = np.diff(values[:, horizon.longer.present], prepend=0)
    return pd.DataFrame(np.hstack([values, *sizes]), columns=target_columns(horizon))


def tight_target(horizon: Horizon, table: pd.DataFrame, like: Array) -> Array:
    """The inverse. Whole numbers stay whole, and a curve that falls in all the runs `like` it still does."""
    loose = table[target_columns(horizon)].to_numpy().reshape(len(table), -1, like.shape[-1])
    values, *sizes = np.moveaxis(loose.copy(), 1, 0)
    if horizon.own.cumulative:
        values[:, horizon.longer.present] = values[:, horizon.longer.present].cumsum(1)
    if sizes:
        values = np.minimum(values, horizon.longer.limits[1]) * sizes[0]
    runs = like.reshape(len(like), -1, like.shape[-1])[:, 0]
    values = np.where((runs == np.round(runs)).all(0), np.round(values), values)
    values = _monotone(values, runs) if horizon.longer.kind == "survival" else values
    return np.stack([values, *sizes], axis=1).reshape(len(table), *like.shape[1:])


def _monotone(values: Array, like: Array) -> Array:
    """Sorted along the last axis, if all the runs are. That never moves a curve further from the truth."""
    if values.ndim < 2 or values.shape[-1] < 2:
        return values
    steps = np.diff(like)
    return np.sort(values) if (steps >= 0).all() else -np.sort(-values) if (steps <= 0).all() else values


def loose(courses: Courses) -> pd.DataFrame:
    """Short outputs come first, and then the targets, each from its last cell back, since first come is best served."""
    others = [flat_table(name, each) for name, each in sorted(courses.others.items(), key=lambda item: item[1].size)]
    targets = [loose_target(courses.horizons[name], each).iloc[:, ::-1] for name, each in courses.targets.items()]
    single = sum(each.shape[1] == 1 for each in others)
    table = pd.concat([*others[:single], *targets, *others[single:]], axis=1)
    return table.loc[:, ~table.columns.duplicated()]


def tight(table: pd.DataFrame, like: Courses) -> Courses:
    targets = {name: tight_target(like.horizons[name], table, each) for name, each in like.targets.items()}
    others = {}
    for name, each in like.others.items():
        values = table[cell_names(name, each.shape[1:])].to_numpy()
        others[name] = _monotone(values.reshape(len(table), *each.shape[1:]), each)
    return replace(like, targets=targets, others=others)
