"""Every numeric output of some runs, with the targets' cells beyond the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from likecal.arrays import Array, Outputs
from likecal.posterior.weighted_runs import numeric_outputs
from likecal.problem.definition import Definition
from likecal.problem.horizon import Horizon, horizon_of
from likecal.problem.priors.prior import Prior
from likecal.problem.target import cell_names

MOST_VALUES = 20_000  # in an output that is no target; a longer one is left out


@dataclass(frozen=True, eq=False, kw_only=True)
class Courses:
    """Arrays have a row for each run or draw. A failed run is NaN."""

    horizons: dict[str, Horizon]
    targets: dict[str, Array]  # in the `simulated` form of each horizon, with one replicate
    others: dict[str, Array]

    def take(self, rows: Array) -> "Courses":
        targets, others = ({name: each[rows] for name, each in part.items()} for part in (self.targets, self.others))
        return Courses(horizons=self.horizons, targets=targets, others=others)

    def standard(self, name: str, prior: Prior, inputs: Array) -> Array:
        """A target's outputs with the layers of any inputs that it estimates."""
        target = self.horizons[name].longer
        if not target.estimated:
            return self.targets[name]
        pairs = zip(self.targets[name], map(prior.mapping, inputs), strict=True)
        return np.array([target.at_inputs(*pair) for pair in pairs])


def flat_table(name: str, values: Array) -> pd.DataFrame:
    """Of an output that is no target."""
    return pd.DataFrame(values.reshape(len(values), -1), columns=cell_names(name, values.shape[1:]))


def with_left_out(problem: Definition, definer: Definition) -> Definition:
    """With the targets that reweighting left out, whose outputs are in their standard form."""
    return replace(problem, targets=definer.targets | problem.targets)


def courses_of(problem: Definition, runs: Sequence[Outputs | None], replicates: Mapping[str, Array]) -> Courses:
    """Their horizon is that of the last run. `replicates` says which one of each target to take from each run."""
    finished = [outputs for outputs in runs if outputs]
    horizons = {name: horizon_of(name, target, finished[-1]) for name, target in problem.targets.items()}
    targets = {}
    for name, horizon in horizons.items():
        pairs = zip(runs, replicates[name].tolist(), strict=True)
        targets[name] = _stacked([horizon.read(outputs, row) if outputs else None for outputs, row in pairs])
    names = [name for name in numeric_outputs(problem, finished) if 0 < finished[0][name].size <= MOST_VALUES]
    others = {name: _stacked([outputs[name] if outputs else None for outputs in runs]) for name in names}
    return Courses(horizons=horizons, targets=targets, others=others)


def _stacked(arrays: list[Array | None]) -> Array:
    blank = np.full(next(each for each in arrays if each is not None).shape, np.nan)
    return np.stack([blank if each is None else each for each in arrays])
