"""An emulator's draws in the form of runs. Cells with data are worked out at once, and others when asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError
from likecal.history import History
from likecal.inference.estimates.checked import Checked
from likecal.inference.findings import MORE_RUNS, Finding, rounded_up
from likecal.posterior.conditional.loosening import loose, target_columns, tight
from likecal.posterior.conditional.moving import MOST_ERROR, Moved, doubts, joined, moved
from likecal.posterior.conditional.neighbours import Neighbours, neighbours_of
from likecal.posterior.courses import MOST_VALUES, Courses, courses_of, with_left_out
from likecal.posterior.weighted_runs import WeightedRuns
from likecal.problem.definition import Definition
from likecal.problem.horizon import Horizon
from likecal.problem.target import cell_names

FEWEST_WITHIN = 0.1  # of the draws lie within hard bounds; with fewer, those are missed, and that must show


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioning:
    """The outputs of a history's runs, at the posterior's draws and given the data."""

    problem: Definition  # with any targets that were left out, since their outputs are still read
    history: History
    neighbours: Neighbours
    inputs: Array  # of the draws

    @cached_property
    def as_run(self) -> list[Outputs]:
        return [self.history.outputs[run] or {} for run in self.neighbours.runs]

    @cached_property
    def _own_cells(self) -> Courses:
        horizons = {name: Horizon(name=name, own=each, longer=each) for name, each in self.problem.targets.items()}
        pairs = list(zip(self.as_run, self.neighbours.replicates.tolist(), strict=True))
        targets = {name: np.array([horizon.read(*pair) for pair in pairs]) for name, horizon in horizons.items()}
        return Courses(horizons=horizons, targets=targets, others={})

    @cached_property
    def past(self) -> Moved:
        """The targets' own cells. A draw of one that could not give the data makes way for another draw's."""
        with threadpool_limits(1):
            found = moved(self.neighbours, loose(self._own_cells), "past")
        courses = tight(found.draws, self._own_cells)
        for name, target in self.problem.targets.items():
            with np.errstate(all="ignore"):
                possible = np.isfinite(target.log_likelihood(courses.standard(name, self.problem.prior, self.inputs)))
            if not possible.all() and possible.mean() > (FEWEST_WITHIN if target.hard else 0):
                columns = found.draws.columns.get_indexer(target_columns(courses.horizons[name]))
                others = np.resize(np.flatnonzero(possible), np.count_nonzero(~possible))
                found.draws.iloc[~possible, columns] = found.draws.iloc[others, columns].to_numpy()
        return found

    @cached_property
    def fitted(self) -> Courses:
        return tight(self.past.draws, self._own_cells)

    @cached_property
    def runs(self) -> Courses:
        replicates = dict.fromkeys(self.problem.targets, self.neighbours.replicates)
        return courses_of(self.problem, self.as_run, replicates)

    @cached_property
    def every(self) -> Moved:
        table = loose(self.runs)
        with threadpool_limits(1):
            rest = moved(self.neighbours, table.loc[:, ~table.columns.isin(self.past.runs.columns)], "rest")
        return joined([self.past, rest])

    @cached_property
    def draws(self) -> Courses:
        return tight(self.every.draws, self.runs)

    def errors(self, name: str) -> pd.Series:
        """Of one output's cells. A target's are those in its table."""
        if name in self.problem.targets:
            return self.past.errors[target_columns(self._own_cells.horizons[name])]
        return self.every.errors[cell_names(name, self.runs.others[name].shape[1:])]

    def advice(self, errors: pd.Series) -> str:
        """An error falls about as the root of the runs. This leaves half as much again to spare."""
        growth = np.clip(np.nan_to_num(1.5 * (errors.max() / MOST_ERROR) ** 2), 1.5, 5)
        return f"Add about {rounded_up((growth - 1) * len(self.history)):,} more runs: {MORE_RUNS}."


class _Draw(Mapping[str, Array]):
    """One draw's outputs."""

    def __init__(self, conditioning: Conditioning, row: int, targets: Outputs) -> None:
        self._conditioning = conditioning
        self._row = row
        self._targets = targets

    def __getitem__(self, name: str) -> Array:
        return self._targets[name] if name in self._targets else self._conditioning.draws.others[name][self._row]

    def __iter__(self) -> Iterator[str]:
        return iter(self._conditioning.as_run[0])

    def __len__(self) -> int:
        return len(self._conditioning.as_run[0])


@dataclass(frozen=True, eq=False)
class ConditionalRuns(WeightedRuns):
    """`rows` are the runs that join each draw's cells up."""

    conditioning: Conditioning

    @property
    def as_run(self) -> list[Outputs]:
        return self.conditioning.as_run

    def values(self, name: str, definer: Definition) -> pd.DataFrame:
        if name not in definer.targets and name in self.other_outputs and name not in self.conditioning.runs.others:
            raise LikecalError(
                f"On the emulator basis, an output can be summarised up to {MOST_VALUES:,} values, and {name!r} has "
                "more. Return a shorter summary of it, or use predict for fresh runs."
            )
        return super().values(name, definer)

    def doubts(self, names: Sequence[str]) -> list[Finding]:
        if not names:
            return []
        errors = pd.concat([self.conditioning.errors(name) for name in names])
        return list(doubts(errors, self.conditioning.advice(errors)))


def conditioning_on(
    problem: Definition, definer: Definition, history: History, cube: Array, inputs: Array, rng: np.random.Generator
) -> Conditioning:
    """`definer` is the problem that the runs were read for."""
    with threadpool_limits(1):
        neighbours = neighbours_of(problem, history, cube, rng)
    return Conditioning(problem=with_left_out(problem, definer), history=history, neighbours=neighbours, inputs=inputs)


def conditional_runs(
    problem: Definition, definer: Definition, history: History, checked: Checked, rng: np.random.Generator
) -> WeightedRuns:
    conditioning = conditioning_on(problem, definer, history, checked.cube, checked.inputs, rng)
    neighbours = conditioning.neighbours
    fitted = conditioning.fitted
    targets = {name: fitted.standard(name, problem.prior, checked.inputs) for name in fitted.targets}
    hard = [target.residuals(targets[name]) for name, target in problem.targets.items() if target.hard]
    size = len(checked.cube)
    draws = [_Draw(conditioning, row, {name: each[row] for name, each in targets.items()}) for row in range(size)]
    return ConditionalRuns(
        problem=problem,
        rows=neighbours.runs[neighbours.row[neighbours.donors]],
        cube=checked.cube,
        inputs=checked.inputs,
        outputs=cast(list[Outputs], draws),
        weights=np.full(size, 1 / size),
        matched=all((np.abs(each).mean(0) <= 1).all() for each in hard),
        conditioning=conditioning,
    )
