"""Outputs to go with an emulator's draws, conditional on the data.

No run was made at a draw, and a fresh one would not know the data. So each draw borrows a run that came near the data,
and a regression moves that run's outputs to the draw's inputs and to the data (Beaumont, Zhang and Balding, 2002).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import cast

import numpy as np
import pandas as pd

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError
from likecal.history import History
from likecal.inference.estimates.checked import Checked
from likecal.inference.surrogates.noise.data import Examples, examples_of
from likecal.inference.tempering import training_alpha
from likecal.numerics.focus import Focus, focus_on
from likecal.numerics.kernels import flat_top
from likecal.numerics.sampling.resampling import effective_size, systematic
from likecal.posterior.weighted_runs import WeightedRuns, numeric_outputs
from likecal.problem.definition import Definition

MOST_DIRECTIONS = 60  # of the residuals, that the regression sees
CASES_A_TERM, DONORS = 4, 100  # effective numbers of runs that are fitted, and that are borrowed
MOST_FITTED, FEWEST_COMPLETE = 1500, 20
NEAR_THE_POSTERIOR = 0.2  # of the runs count as near the posterior, however narrow it is
MOST_CUBIC = 4  # inputs, which have 20 cubic terms
MOST_MOVED = 20_000  # values in an output
AT_A_LIMIT = 0.05  # an extreme that this share of runs reach is a limit, such as 0 or the population's size


@dataclass(frozen=True, eq=False)
class _Fit:
    """One output's regression. Cells that are never negative are moved on the scale of their square roots."""

    shape: tuple[int, ...]
    slopes: Array
    rooted: Array
    whole: Array
    low: Array
    high: Array

    def moved(self, values: Array, change: Array) -> Array:
        flat, step = np.ravel(values), change @ self.slopes
        with np.errstate(invalid="ignore"):
            moved = np.where(self.rooted, np.maximum(np.sqrt(flat) + step, 0) ** 2, flat + step)
        moved = np.clip(np.where(self.whole, np.round(moved), moved), self.low, self.high)
        return np.where(self.slopes.any(0), moved, flat).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class _Regression:
    cases: Examples
    targets: dict[str, Array]  # their outputs in each case
    history: History
    fitted: Array  # which cases
    weights: Array
    solver: Array  # from their outputs to the coefficients
    fits: dict[str, _Fit | None] = field(default_factory=dict)

    def output(self, name: str, case: int) -> Array | None:
        if name in self.targets:
            return self.targets[name][case]
        return (self.history.outputs[self.cases.runs[case]] or {}).get(name)

    def fit(self, name: str) -> _Fit | None:
        """None for an output that is very long, or not numbers of one shape. It is then borrowed as it stands."""
        if name not in self.fits:
            given = [self.output(name, case) for case in self.fitted]
            arrays = [each for each in given if each is not None and each.dtype.kind == "f"]
            arrays = [each for each in arrays if each.size <= MOST_MOVED or name in self.targets]
            alike = len(arrays) == len(given) and len({each.shape for each in arrays}) == 1
            self.fits[name] = self._fit(np.array(arrays)) if alike else None
        return self.fits[name]

    def _fit(self, arrays: Array) -> _Fit:
        values = arrays.reshape(len(arrays), -1)
        values = np.where(np.isfinite(values).all(0), values, 0.0)
        low, high = values.min(0), values.max(0)
        slopes = self.solver @ np.where(low >= 0, np.sqrt(np.abs(values)), values) * (low < high)
        limits = (
            np.where(self.weights @ (values == end) > AT_A_LIMIT, end, far)
            for end, far in [(low, -np.inf), (high, np.inf)]
        )
        return _Fit(arrays.shape[1:], slopes, low >= 0, (values == np.round(values)).all(0), *limits)


class _Moved(Mapping[str, Array]):
    """One draw's outputs. Each is worked out when it is asked for, since some may be very long."""

    def __init__(self, regression: _Regression, case: int, change: Array, known: Outputs) -> None:
        self._regression, self._case, self._change, self._known = regression, case, change, known
        self._real = regression.history.outputs[regression.cases.runs[case]] or {}

    def __getitem__(self, name: str) -> Array:
        if name in self._known:
            return self._known[name]
        real, fit = self._real[name], self._regression.fit(name)
        return fit.moved(real, self._change) if fit and fit.shape == real.shape else real

    def __iter__(self) -> Iterator[str]:
        return iter(self._real)

    def __len__(self) -> int:
        return len(self._real)


@dataclass(frozen=True, eq=False)
class ConditionalRuns(WeightedRuns):
    """An emulator's draws in the form of runs. `rows` are the runs that they borrow."""

    borrowed: list[Outputs]

    def values(self, name: str, definer: Definition) -> pd.DataFrame:
        if name not in definer.targets and name in self.other_outputs and self.borrowed[0][name].size > MOST_MOVED:
            raise LikecalError(
                f"On the emulator basis, an output can be summarised up to {MOST_MOVED:,} values, and {name!r} has "
                "more. Return a shorter summary of it, or use predict for fresh runs."
            )
        return super().values(name, definer)

    @property
    def other_outputs(self) -> list[str]:
        return numeric_outputs(self.problem, self.borrowed)


def conditional_runs(problem: Definition, history: History, checked: Checked, rng: np.random.Generator) -> WeightedRuns:
    cases = examples_of(problem, history)
    x = problem.prior.coordinates(checked.cube)
    focus = focus_on(x)
    ratio = focus.widened_ratio(cases.x, NEAR_THE_POSTERIOR, 1 / training_alpha(x.shape[1]))
    inside = flat_top(ratio) * _complete(history)[cases.runs]
    terms = _terms(focus, cases.x)
    residuals = _standard(cases)
    misfit = (residuals**2).sum(1)
    weights = _tempered(inside, misfit, CASES_A_TERM * (terms.shape[1] + min(residuals.shape[1], MOST_DIRECTIONS)))
    fitted = np.argsort(-weights, kind="stable")[: min(MOST_FITTED, np.count_nonzero(inside))]
    weights = weights[fitted] / weights[fitted].sum()
    directions = np.linalg.svd(residuals[fitted] * np.sqrt(weights)[:, None], full_matrices=False)[2][:MOST_DIRECTIONS]
    both = np.hstack([terms, residuals @ directions.T])
    # Pseudo-data are residuals plus noise of variance 1, which comes to a ridge of that size.
    ridge = np.r_[np.where(np.arange(terms.shape[1]) > x.shape[1], 1e-5, 1e-10), np.ones(len(directions))]
    weighted = both[fitted].T * weights
    regression = _Regression(
        cases=cases,
        targets=cases.as_given,
        history=history,
        fitted=fitted,
        weights=weights,
        solver=np.linalg.solve(weighted @ both[fitted] + np.diag(ridge), weighted),
    )
    donors = rng.permutation(systematic(_tempered(inside, misfit, DONORS), len(x), rng))
    changes = np.hstack([_terms(focus, x), rng.standard_normal((len(x), len(directions)))]) - both[donors]
    targets = {
        name: _target_outputs(problem, regression, name, donors, changes, checked.inputs) for name in problem.targets
    }
    outputs = [
        cast(Outputs, _Moved(regression, case, changes[row], {name: each[row] for name, each in targets.items()}))
        for row, case in enumerate(donors)
    ]
    rows, equal = cases.runs[donors], np.full(len(x), 1 / len(x))
    hard = [target.residuals(targets[name]) for name, target in problem.targets.items() if target.hard]
    matched = all((np.abs(each).mean(0) <= 1).all() for each in hard)
    borrowed = [history.outputs[row] or {} for row in np.unique(rows)]
    return ConditionalRuns(problem, rows, checked.cube, checked.inputs, outputs, equal, matched, borrowed)


def _terms(focus: Focus, x: Array) -> Array:
    """A quadratic's; or with few inputs, which leave runs to spare, a cubic's."""
    z = focus.whitened(x)
    triples = combinations_with_replacement(range(z.shape[1] if z.shape[1] <= MOST_CUBIC else 0), 3)
    return np.column_stack([focus.terms(x), *(z[:, list(triple)].prod(1) for triple in triples)])


def _complete(history: History) -> Array:
    """Which runs have all the last one's outputs, if enough do. Imported ones may have only the targets."""
    names = next(outputs for outputs in reversed(history.outputs) if outputs).keys()
    complete = np.array([names <= (outputs or {}).keys() for outputs in history.outputs])
    return complete | (complete.sum() < FEWEST_COMPLETE)


def _standard(cases: Examples) -> Array:
    """The residuals on a scale where the data's own noise has variance 1. Within bounds at ±1, it has a third."""
    hard = np.array([source.target.hard for source in cases.cells.sources])[cases.cells.source]
    return np.clip(cases.residuals, -1e6, 1e6) * np.sqrt(np.where(hard, 3, 1))


def _tempered(inside: Array, misfit: Array, wanted: float) -> Array:
    """inside × L^β, with about the largest β that leaves this effective size, or half of what there is."""
    logs, drop, power = np.log(inside + 1e-300), (misfit - misfit.min()) / 2, 1.0
    wanted = min(wanted, 0.5 * effective_size(logs))
    while effective_size(logs - power * drop) < wanted:
        power *= 0.8
    return np.exp(logs - power * drop - (logs - power * drop).max())


def _target_outputs(
    problem: Definition, regression: _Regression, name: str, donors: Array, changes: Array, inputs: Array
) -> Array:
    """A moved output that no run could give, or that could not give the data, makes way for another draw's."""
    fit = regression.fit(name)
    target, real = problem.targets[name], regression.targets[name][donors]
    assert fit is not None
    moved = np.array([fit.moved(output, change) for output, change in zip(real, changes, strict=True)])
    if target.estimated:
        rows = zip(target.simulated(moved), map(problem.prior.mapping, inputs), strict=True)
        moved = np.array([target.at_inputs(output, point) for output, point in rows])
    with np.errstate(all="ignore"):
        values, fits = target.values(moved)[:, 0][:, target.present], target.log_likelihoods(moved)[:, 0]
    possible = ((values >= target.limits[0]) & (values <= target.limits[1])).all(1) & (np.isfinite(fits) | target.hard)
    if not possible.any():
        return real
    moved[~possible] = moved[np.resize(np.flatnonzero(possible), (~possible).sum())]
    return moved
