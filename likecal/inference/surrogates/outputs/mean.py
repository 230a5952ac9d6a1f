"""The log-likelihood as emulators of the outputs predict it.

Each cell is emulated as its signed root deviance r, the scale on which its likelihood is exactly exp(−r² / 2). If the
residuals at x are N(m(x), Σ), then E[L] ∝ exp(−½ m′ (I + Σ)⁻¹ m), and √E[L²] ∝ exp(−½ m′ (I + 2Σ)⁻¹ m). The first gives
the posterior. The second gives the importance density that wastes the fewest runs; its Σ takes in the emulators' error
too, so it is wide while they are poor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.outputs.components import Components, principal_components
from likecal.inference.surrogates.protocol import Moment
from likecal.inference.training import NEAR_DROP, NEAR_RUNS, Training
from likecal.numerics.bounds import UNIFORM_VARIANCE, log_chance_inside
from likecal.numerics.kernels import blocks
from likecal.numerics.sparse_gp import JointEmulator, Shape, fit_shape, inducing_runs
from likecal.numerics.spectrum import traces
from likecal.problem.definition import Definition

FIT_RUNS, FIT_INDUCING, FIT_OUTPUTS = 1000, 150, 8  # the most that the search for length scales uses
INDUCING = 300  # at most; the cost of a prediction is in proportion
MOST_RAISED = 10  # or one run whose outputs exploded would wreck the fit near the data
SEARCH_GROWTH = 1.2  # length scales are searched for again when the runs have grown by this factor
INDUCING_PER_FEATURE = 3  # inducing runs kept for each feature that the runs have pinned down
FIRST_HARD_SD = 0.5  # of a residual with bounds at ±1, before its errors are known
# So that bounds never become a cliff.
LEAST_HARD_SD = {Moment.MEAN_LOG: 1.0, Moment.LOG_MEAN: 0.01, Moment.LOG_RMS: 0.05}
SURPRISING_SHARE = 0.02  # of the runs must gain twice their weight for a second fit to be worth its time


class Memory(TypedDict, total=False):
    """Where the next fit starts."""

    shapes: dict[str, Array]  # each kernel's parameters
    inducing: dict[str, int]  # each kernel's number of inducing runs
    searched_at: int  # the number of runs when the shapes were last searched for


@dataclass(frozen=True, eq=False)
class Spread:
    """How far the residuals stray from their predicted means, for one moment."""

    precision: Array  # (I + Σ)⁻¹ of the soft components
    hard_sd: Array

    @property
    def hard_precision(self) -> Array:
        return 1 / (UNIFORM_VARIANCE + self.hard_sd**2)


@dataclass(frozen=True, eq=False)
class OutputMean:
    components: Components
    emulators: list[JointEmulator]
    spreads: dict[Moment, Spread]
    ess_per_run: float  # the most ESS that a run can give, as the simulator's noise is
    within: Array  # the covariance of the components among one run's replicates
    shared_error: float  # tr Σ² / tr Σ of the left-out errors near the data, the size of the errors that cells share
    weights: Array  # of the training runs

    def without(self, x: Array, kept: Array) -> "OutputMean":
        """The same kernels and noise, fitted only to the training runs that are `kept`. `x` holds them all."""
        x = x[kept]
        weights = self.weights[kept]
        emulators = [
            JointEmulator.condition(
                old.shape,
                x,
                self.components.scores[np.ix_(kept, columns)],
                weights,
                inducing_runs(old.shape, x, weights, len(old.anchors)),
            )
            for old, columns in zip(self.emulators, self.components.groups.values(), strict=True)
        ]
        return replace(self, emulators=emulators)

    def predict(self, x: Array) -> Array:
        return np.hstack([emulator.mean(x) for emulator in self.emulators])

    def __call__(self, x: Array, moment: Moment) -> Array:
        return _log_likelihood(self.components, self.predict(x), self.spreads[moment], moment is not Moment.MEAN_LOG)

    def gradient(self, x: Array, moment: Moment) -> Array:
        """The slopes in x, with hard bounds softened to a normal of the same variance."""
        parts = []
        for part in blocks(x, self.emulators[0].anchors):
            means, pull_backs = zip(*(emulator.linearised(part) for emulator in self.emulators), strict=True)
            slopes = self.slopes(np.hstack(means), self.spreads[moment])
            groups = zip(pull_backs, self.components.groups.values(), strict=True)
            parts.append(sum(pull_back(slopes[:, columns]) for pull_back, columns in groups))
        return np.concatenate(parts)

    def slopes(self, scores: Array, spread: Spread) -> Array:
        """Of the log-likelihood, in each component."""
        slopes = np.ones_like(scores)
        soft = self.components.soft
        hard = self.components.hard
        slopes[:, soft] = -scores[:, soft] @ spread.precision
        slopes[:, hard] = -scores[:, hard] * spread.hard_precision
        return slopes

    def covariance(self, x: Array) -> tuple[Array, Callable[[int], Array]]:
        """The diagonal and columns of the covariance of the log-likelihood, to second order in the emulators' errors.

        It is Σₖ [aₖ(x) aₖ(x′) Cₖ + ½ (hₖ Cₖ)²], where a and h are its slope and curvature in component k.
        """
        spread = self.spreads[Moment.LOG_MEAN]
        kinds = self.components
        slopes = self.slopes(self.predict(x), spread)
        curvature = np.zeros(kinds.scores.shape[1])
        curvature[kinds.soft] = spread.precision.diagonal()
        curvature[kinds.hard] = spread.hard_precision
        parts = [emulator.covariance(x) for emulator in self.emulators]

        def combine(each: Array, other: Array) -> Array:
            return (slopes * other * each + 0.5 * (curvature * each) ** 2).sum(1)

        diagonal = combine(np.hstack([part.diagonal() for part in parts]), slopes)
        return diagonal, lambda index: combine(np.hstack([part.column(index) for part in parts]), slopes[index])


def _log_likelihood(components: Components, scores: Array, spread: Spread, bounds: bool = True) -> Array:
    soft = scores[:, components.soft]
    total = np.minimum(scores[:, components.peak], components.highest_peak).sum(1) + components.constant
    total -= 0.5 * np.einsum("ij,ij->i", soft @ spread.precision, soft)
    if bounds and len(components.hard):
        total += log_chance_inside(scores[:, components.hard], spread.hard_sd).sum(1)
    return total


def fit_output_mean(problem: Definition, training: Training, memory: Memory) -> tuple[OutputMean, Memory]:
    """`memory` holds the last fit's kernel shapes. They are searched again only when the runs have grown by a fifth."""
    weights = training.weights
    components = principal_components(problem, training)
    x = training.x
    keys = list(components.groups)
    ys = [components.scores[:, columns] for columns in components.groups.values()]
    shapes = [
        Shape(memory["shapes"][key]) if key in memory.get("shapes", {}) else Shape.default(x.shape[1]) for key in keys
    ]
    sizes = [memory.get("inducing", {}).get(key, INDUCING) for key in keys]
    search = len(training) >= SEARCH_GROWTH * memory.get("searched_at", 0)
    if search:
        shapes = [_search(x, y, weights, shape) for y, shape in zip(ys, shapes, strict=True)]

    def condition(weights: Array) -> list[JointEmulator]:
        return [
            JointEmulator.condition(shape, x, y, weights, inducing_runs(shape, x, weights, size))
            for shape, y, size in zip(shapes, ys, sizes, strict=True)
        ]

    emulators = condition(weights)
    surprising = _with_surprises(training, components, emulators)
    if surprising is not None:
        emulators = condition(surprising)
        weights = surprising
    # A simple output needs few inducing runs, and is then quick to predict.
    sizes = [
        int(np.clip(INDUCING_PER_FEATURE * emulator.learnt.sum(0).max(), INDUCING // 3, INDUCING))
        for emulator in emulators
    ]
    memory = {
        "shapes": {key: shape.parameters for key, shape in zip(keys, shapes, strict=True)},
        "inducing": dict(zip(keys, sizes, strict=True)),
        "searched_at": len(training) if search else memory["searched_at"],
    }
    return _with_spreads(problem, training, components, emulators, weights), memory


def _with_surprises(training: Training, components: Components, emulators: list[JointEmulator]) -> Array | None:
    """New weights if some runs fit badly where the emulators predict a good fit: those must not be played down.

    With several inputs and few runs, the emulators can otherwise settle on a false peak.
    """
    fitted = components.scores - np.hstack([emulator.errors for emulator in emulators])
    plain = Spread(np.eye(len(components.soft)), np.full(len(components.hard), FIRST_HARD_SD))
    fit = _log_likelihood(components, fitted, plain)
    weights = training.weights
    raised = np.clip(training.weights_at(2 * (fit.max() - fit)), weights, MOST_RAISED * weights)
    return raised if (raised - weights).sum() > 1 and (raised > 2 * weights).mean() > SURPRISING_SHARE else None


def _search(x: Array, y: Array, weights: Array, start: Shape) -> Shape:
    rows = np.unique(np.linspace(0, len(x) - 1, FIT_RUNS).astype(int))
    x = x[rows]
    y = y[rows]
    weights = weights[rows]
    variation = weights @ (y - weights @ y / weights.sum()) ** 2
    leading = np.argsort(-variation)[:FIT_OUTPUTS]
    leading = leading[variation[leading] > 1e-6 * variation.max()]
    if not len(leading):
        return start
    steps = 30 if len(x) <= 300 else 15
    return fit_shape(x, y[:, leading], weights, inducing_runs(start, x, weights, FIT_INDUCING), start, steps)


def _with_spreads(
    problem: Definition, training: Training, components: Components, emulators: list[JointEmulator], trained_with: Array
) -> OutputMean:
    """Σ from the errors at the runs that are predicted to fit best.

    Left-out errors measure noise and emulator error together; their product with the fitted errors, the noise alone.
    """
    errors = np.hstack([emulator.errors for emulator in emulators])
    left_out = np.hstack([emulator.left_out_errors for emulator in emulators])
    soft = components.soft
    hard = components.hard
    dim = training.x.shape[1]
    spread = Spread(np.eye(len(soft)), np.full(len(hard), FIRST_HARD_SD))
    for _ in range(2):
        fit = _log_likelihood(components, components.scores - errors, spread)
        least = np.sort(fit)[::-1][min(NEAR_RUNS + dim, len(fit) - 1)]
        near = fit >= least - NEAR_DROP - 0.5 * min(dim, len(soft) + len(hard))
        near &= fit >= min(least, fit.max() - 10 - dim)
        weights = training.weights[near] / training.weights[near].sum()
        within = components.within_runs(problem, training, near)
        total = _covariance(left_out[near], weights)
        spread = _spread(components, within + 2 * total, LEAST_HARD_SD[Moment.LOG_RMS])
    noise = _covariance(np.sign(errors[near]) * np.sqrt(np.abs(errors * left_out))[near], weights)
    spreads = {
        Moment.MEAN_LOG: _spread(components, within, LEAST_HARD_SD[Moment.MEAN_LOG]),
        Moment.LOG_MEAN: _spread(components, within + noise, LEAST_HARD_SD[Moment.LOG_MEAN]),
    }
    return OutputMean(
        components=components,
        emulators=emulators,
        spreads=spreads | {Moment.LOG_RMS: spread},
        ess_per_run=_ess_per_run(components, (components.scores - errors)[near], within, noise),
        within=within,
        shared_error=_shared_size(left_out[near], within, np.r_[soft, hard]),
        weights=trained_with,
    )


def _shared_size(errors: Array, within: Array, columns: Array) -> float:
    errors = np.clip(errors[:, columns], -1e6, 1e6)
    trace, square = traces(errors)
    within = within[np.ix_(columns, columns)]
    return float((square + (within**2).sum()) / (trace + np.trace(within) + 1e-12))


def _ess_per_run(components: Components, scores: Array, within: Array, noise: Array) -> float:
    """E[L]² / E[L²], averaged over the better runs. With C = I + Σ_within, it is the hard cells' chances times

    √|C| √|C + 2Σ| / |C + Σ| × exp(m′ (C + 2Σ)⁻¹ m − m′ (C + Σ)⁻¹ m).
    """
    spreads = [_spread(components, within + times * noise, LEAST_HARD_SD[Moment.LOG_MEAN]) for times in (0, 1, 2)]
    fit = _log_likelihood(components, scores, spreads[1])
    scores = scores[fit >= np.median(fit)]
    soft = scores[:, components.soft]
    logs = [-np.linalg.slogdet(spread.precision)[1] for spread in spreads]
    total = (logs[0] + logs[2]) / 2 - logs[1] + (soft @ (spreads[2].precision - spreads[1].precision) * soft).sum(1)
    total += log_chance_inside(scores[:, components.hard], spreads[1].hard_sd).sum(1)
    return float(np.exp(min(np.nan_to_num(total.mean(), nan=-np.inf), 0)))


def _covariance(errors: Array, weights: Array) -> Array:
    """The second moments, with correlations shrunk by what sampling error could explain (Schäfer and Strimmer)."""
    moments = (errors.T * weights) @ errors
    sd = np.sqrt(moments.diagonal()) + 1e-12
    counts = np.minimum(sd, 1.0)  # a component with next to no error has no say
    standard = errors / sd * counts
    off = 1 - np.eye(len(sd))
    correlation = (standard.T * weights) @ standard
    sampling = ((standard.T**2 * weights) @ standard**2 - correlation**2) * (weights @ weights)
    shrinkage = np.clip((sampling * off).sum() / max((correlation**2 * off).sum(), 1e-300), 1e-3, 1)
    return moments * (1 - shrinkage * off)


def _spread(components: Components, covariance: Array, least_sd: float) -> Spread:
    soft = components.soft
    hard = components.hard
    scale = np.sqrt(1 + covariance.diagonal()[soft])
    balanced = (np.eye(len(soft)) + covariance[np.ix_(soft, soft)]) / np.outer(scale, scale)
    precision = np.linalg.pinv(balanced, hermitian=True) / np.outer(scale, scale) if len(soft) else balanced
    return Spread(precision, np.sqrt(covariance.diagonal()[hard] + least_sd**2))
