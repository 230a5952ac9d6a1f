"""Inputs that a target names as its sd, dispersion or correlation. They are worked out, and never emulated.

A finished run can be scored at any value θ of such inputs. So the emulators learn every run at one value θ₀, the
likeliest so far, as if it were fixed. With ℓ₀ for their log-likelihood and ℓ* for that of the best run,

    ℓ(x, θ) = ℓ*(θ) + w(θ) (ℓ₀(x) − ℓ*(θ₀)),

where w is the slope of ℓ(θ) on ℓ(θ₀) among the good runs. For one Normal with an estimated sd that is exact, with
w = (θ₀ / θ)². The weights always score a run at its own θ, so the simulator is free to use that input too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from likecal.arrays import Array, Outputs
from likecal.history import History
from likecal.inference.training import LARGEST_RESIDUAL, training_runs
from likecal.problem.definition import Definition
from likecal.problem.rules import Rule
from likecal.problem.target import Target

OFFSETS = 0.04 * np.sinh(np.linspace(-6, 6, 81))  # from θ₀, on its unbounded scale: fine near it, and out to ±8
ROUNDS = 2  # of choosing the best run at θ₀, and θ₀ for that run
GOOD_RUNS, NEAR = 30, 20.0  # how many set the slope, and the deviance that they may have besides 2 for each input
MOST_SCORED = 2_000_000  # cells at a time

Curve = Callable[[Mapping[str, Array]], Array]  # of the estimated inputs' values


@dataclass(frozen=True, eq=False)
class Nuisance:
    pinned: Definition  # the problem at θ₀, which is the one to emulate
    best: float = 0.0  # ℓ*(θ₀)
    changes: tuple[Curve, ...] = ()  # they sum to ℓ*(θ) − ℓ*(θ₀)
    log_slopes: tuple[Curve, ...] = ()  # they sum to log w(θ)

    def __call__(self, cube: Array, emulated: Array) -> Array:
        """ℓ(x, θ) from ℓ₀(x). A gain on the best run is never magnified, since w was not measured there."""
        if not self.changes:
            return emulated
        inputs = dict(zip(self.pinned.inputs, self.pinned.prior.to_inputs(cube).T, strict=True))
        slope = np.exp(sum(curve(inputs) for curve in self.log_slopes))
        gain = emulated - self.best
        change = sum(curve(inputs) for curve in self.changes)
        return self.best + change + np.where(gain > 0, np.minimum(slope, 1), slope) * gain


def fit_nuisance(problem: Definition, history: History) -> Nuisance:
    """From at least one finished run."""
    rules = {part.input: part.rule for target in problem.targets.values() for part in target.estimated.values()}
    if not rules:
        return Nuisance(problem)
    tried = {name: history.inputs[~history.failed, problem.inputs.index(name)] for name in rules}
    pins = {name: float(np.median(values)) for name, values in tried.items()}
    for _ in range(ROUNDS):
        training = training_runs(_pinned(problem, pins), history)
        run = training.outputs[int(training.deviance.argmin())]
        for name in list(rules) * len(rules):
            values = np.clip(_grid(rules[name], pins[name]), tried[name].min(), tried[name].max())
            pins[name] = float(values[_change(problem.targets, run, pins, {name: values}).argmax()])
    training = training_runs(pinned := _pinned(problem, pins), history)
    order = _good_rows(training.deviance, NEAR + 2 * problem.prior.dim)
    good = [training.outputs[row] for row in order]
    fits = training.log_likelihood[order]
    changes = [_best_runs({name: t}, good[0], pins) for name, t in problem.targets.items() if t.estimated]
    slopes = [_log_slope(problem.targets, good, fits, pins, name, rule) for name, rule in rules.items()]
    return Nuisance(pinned=pinned, best=float(fits[0]), changes=tuple(changes), log_slopes=tuple(slopes))


def _good_rows(deviance: Array, reach: float) -> Array:
    """The best run, and others from it out to the posterior's edge."""
    count = min(max(int(np.sum(deviance <= reach)), GOOD_RUNS // 3), len(deviance))
    return np.argsort(deviance)[np.unique(np.linspace(0, count - 1, GOOD_RUNS).astype(int))]


def _pinned(problem: Definition, pins: Mapping[str, float]) -> Definition:
    targets = {name: t.pinned(dict(pins)) if t.estimated else t for name, t in problem.targets.items()}
    return replace(problem, targets=targets)


def _grid(rule: Rule, centre: float) -> Array:
    return rule.bound(rule.unbound(np.array(centre)) + OFFSETS)


def _change(targets: Mapping[str, Target], run: Outputs, pins: dict[str, float], values: Mapping[str, Array]) -> Array:
    """ℓ(θ) − ℓ(θ₀) for one run, at each of some values of θ."""
    size = len(next(iter(values.values())))
    total = np.zeros(size)
    least = -(LARGEST_RESIDUAL**2)
    for name, target in ((name, target) for name, target in targets.items() if target.estimated):
        total -= np.maximum(target.pinned(pins).log_likelihood(run[name]), least)
        for rows in np.array_split(np.arange(size), 1 + size * run[name].size // MOST_SCORED):
            moved = target.pinned(pins | {key: column[rows] for key, column in values.items()})
            with np.errstate(all="ignore"):
                total[rows] += np.fmax(moved.log_likelihood(run[name]), least)
    return total


def _best_runs(source: dict[str, Target], run: Outputs, pins: dict[str, float]) -> Curve:
    """One target's share of ℓ*(θ) − ℓ*(θ₀). With one input, it is read from a table."""
    rules = {part.input: part.rule for target in source.values() for part in target.estimated.values()}
    if len(rules) > 1:
        return partial(_change, source, run, pins)
    ((name, rule),) = rules.items()
    return _table(name, rule, pins[name], _change(source, run, pins, {name: _grid(rule, pins[name])}))


def _log_slope(
    targets: Mapping[str, Target], runs: list[Outputs], fits: Array, pins: dict[str, float], name: str, rule: Rule
) -> Curve:
    """The log of the factor by which this input changes the runs' total shortfall from the best one."""
    changes = np.array([_change(targets, run, pins, {name: _grid(rule, pins[name])}) for run in runs])
    possible = fits > -(LARGEST_RESIDUAL**2)
    slope = 1 + (changes[0] - changes)[possible].sum(0) / max(np.abs(fits[0] - fits)[possible].sum(), 1e-9)
    return _table(name, rule, pins[name], np.log(np.maximum(slope, np.exp(-2 * np.abs(OFFSETS)))))


def _table(name: str, rule: Rule, centre: float, heights: Array) -> Curve:
    curve = PchipInterpolator(OFFSETS, heights)
    origin = rule.unbound(np.array(centre))

    def at(inputs: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            offsets = np.nan_to_num(rule.unbound(inputs[name]) - origin, nan=OFFSETS[0])
        return curve(np.clip(offsets, OFFSETS[0], OFFSETS[-1]))

    return at
