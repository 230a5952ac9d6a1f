"""Choosing an emulator's form from the runs: its terms, its active inputs, and whether it has a correlated residual."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError
from scipy.optimize import brentq

from likecal.arrays import Array
from likecal.matching.emulators.emulator import Emulator, Trend, condition
from likecal.matching.emulators.regression import EXACT, Term, as_table, basis, select_terms
from likecal.matching.emulators.residual import Covariance, fit_covariance

FEW_INPUTS = 8  # up to this many, the residual sees them all, since a polynomial can miss an effect altogether
HELD_OUT = 7  # one point in this many has no say in the emulator's form


@dataclass(frozen=True)
class Effort:
    """How much work one emulator may take."""

    points: int = 800  # that a correlated residual is conditioned on
    tuning_points: int = 250  # that its covariance is estimated from
    steps: int = 40
    kernels: tuple[str, ...] = ("squared_exponential", "rational_quadratic", "matern52", "exponential")
    highest_order: int = 5


@dataclass(frozen=True, eq=False)
class Data:
    """Training points in three parts: the `focus`, where accuracy matters, in random order; then, up to `local`, points
    close to it; and then points further off, which show a shape that a narrow focus hides."""

    x: Array
    y: Array
    noise: Array  # each output's known variance
    focus: int
    local: int

    @property
    def held_out(self) -> Array:
        """The points of the focus that have no say in an emulator's terms or covariance."""
        rows = np.arange(len(self.y))
        return (rows % HELD_OUT == HELD_OUT - 1) & (rows < self.focus) & (self.focus >= 2 * HELD_OUT)


@dataclass(frozen=True, eq=False)
class Fit:
    """An emulator, with its prediction of each point of the focus from the other points."""

    emulator: Emulator
    mean: Array
    variance: Array  # with the point's own noise
    held_out: Array
    optimism: float  # the factor by which the errors of the points that were not held out are too small
    error: float  # a mean square

    def standardised_errors(self, y: Array) -> Array:
        """As if every point had been held out."""
        return (y[: len(self.mean)] - self.mean) / np.sqrt(self.variance) * np.where(self.held_out, 1, self.optimism)


def fit_emulator(data: Data, effort: Effort, enough: float = 0.0) -> Fit:
    """A regression; or, where that errs by more than `enough` and it helps, a regression with a correlated residual."""
    local = np.arange(data.local)
    wide = _with_far_points(data, len(data.y))
    hints = _terms(data, wide, effort, []) if len(wide) > len(local) else []
    terms = _terms(data, local, effort, hints)
    trend = _trend(terms, data.x[local], ())
    nugget = _nugget(basis(trend.table, trend.place(data.x[local])), data.y[local], data.noise[local])
    best = plain = _conditioned(data, local, trend, nugget)
    enough = max(enough**2, 100 * EXACT * data.y[local].var())
    if data.local < 8 or 2 * effort.points < min(data.focus, 1000):
        return plain
    for rows, chosen in [(_with_far_points(data, effort.points), hints)] * bool(hints) + [(local, terms)]:
        if best.error > enough and (fit := _with_residual(data, rows[: effort.points], chosen, effort, enough)):
            best = min(best, fit, key=lambda fit: fit.error)
    # A correlated residual is ten times as slow to use, so it must remove a good part of the error that is not noise.
    floor = 0.8 * min(best.error, float(data.noise[: data.focus].mean()))
    return best if best.error - floor < 0.7 * (plain.error - floor) else plain


def standardised(values: Array) -> Array:
    return (values - values.mean(0)) / _spread(values)


def _spread(values: Array) -> Array:
    spread = values.std(0)
    return np.where(spread > 1e-13 * np.abs(values).max(0), spread, 1.0)


def _with_far_points(data: Data, size: int) -> Array:
    """`size` rows, of which at least a third are far points if there are so many, mixed evenly with the local ones."""
    far = min(len(data.y) - data.local, max(size // 3, size - data.local))
    parts = [np.arange(min(data.local, size - far)), data.local + np.arange(far)]
    places = [(np.arange(len(part)) + 0.5) / max(len(part), 1) for part in parts]
    return np.concatenate(parts)[np.argsort(np.concatenate(places), kind="stable")]


def _terms(data: Data, rows: Array, effort: Effort, hints: list[Term]) -> list[Term]:
    used = ~data.held_out[rows]
    return select_terms(standardised(data.x[rows])[used], standardised(data.y[rows])[used], effort.highest_order, hints)


def _trend(terms: list[Term], x: Array, also: Iterable[int]) -> Trend:
    active = sorted({*also, *(axis for term in terms for axis in term)})
    table = as_table([tuple(active.index(axis) for axis in term) for term in terms])
    return Trend(
        active=np.array(active, dtype=np.int64), centre=x.mean(0)[active], scale=_spread(x)[active], table=table
    )


def _conditioned(data: Data, rows: Array, trend: Trend, covariance: Covariance | float) -> Fit:
    """Its error is halfway between the mean squared error and the stated variance, and allows for its optimism."""
    emulator, *left_out = condition(trend, covariance, data.x[rows], data.y[rows], data.noise[rows])
    mean, variance = np.empty((2, data.focus))
    used = rows < data.focus
    rest = np.setdiff1d(np.arange(data.focus), rows)
    mean[rows[used]], variance[rows[used]] = (values[used] for values in left_out)
    mean[rest], variance[rest] = emulator.mean(data.x[rest]), emulator.variance(data.x[rest]) + data.noise[rest]
    errors = mean - data.y[: data.focus]
    held_out = data.held_out[: data.focus]
    optimism = _optimism(np.abs(errors) / np.sqrt(variance), held_out)
    return Fit(
        emulator=emulator,
        mean=mean,
        variance=variance,
        held_out=held_out,
        optimism=optimism,
        error=optimism**2 * float(np.mean(errors**2 + variance)) / 2,
    )


def _optimism(sizes: Array, held_out: Array) -> float:
    """How much larger the held-out points' errors are than those of the points that chose the emulator's form."""
    if held_out.sum() < 3:
        return 1.0
    return float(np.clip(sizes[held_out].mean() / max(sizes[~held_out].mean(), 1e-9), 1, 3))


def _nugget(terms: Array, y: Array, noise: Array) -> float:
    """The τ² at which Σ r² / (τ² + noise) equals its degrees of freedom, for least-squares residuals r."""
    squares = (y - terms @ np.linalg.lstsq(terms, y)[0]) ** 2
    freedom = max(len(y) - terms.shape[1], 1)
    least = max(EXACT * float(y.var()), 1e-24 * float(np.mean(y**2)), 1e-3 * float(noise.mean()), 1e-30)

    def excess(log_nugget: float) -> float:
        return float(np.sum(squares / (np.exp(log_nugget) + noise))) - freedom

    if excess(np.log(least)) <= 0:
        return least
    return float(np.exp(brentq(excess, np.log(least), np.log(2 * squares.sum() / freedom), xtol=1e-6)))


def _with_residual(data: Data, rows: Array, terms: list[Term], effort: Effort, enough: float) -> Fit | None:
    """The residual takes over from the terms above second order. It sheds points while it stays good enough."""
    tuning = rows[~data.held_out[rows]][: effort.tuning_points]
    dim = data.x.shape[1]
    kept = [term for term in terms if len(term) <= 2][: max(len(tuning) // 5, 1)]
    trend = _trend(kept, data.x[rows], range(dim) if dim <= FEW_INPUTS else (axis for term in terms for axis in term))
    if not len(trend.active):
        return None
    z = trend.place(data.x[tuning])
    try:
        covariance = fit_covariance(
            z, basis(trend.table, z), data.y[tuning], data.noise[tuning], effort.kernels, effort.steps
        )
        fit = _conditioned(data, rows, trend, covariance)
        while fit.error < enough and len(rows := rows[: 2 * len(rows) // 3]) >= max(100, 3 * len(kept)):
            smaller = _conditioned(data, rows, trend, covariance)
            if smaller.error > enough:
                break
            fit = smaller
    except LinAlgError:
        return None
    return fit
