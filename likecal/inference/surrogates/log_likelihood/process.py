"""The Gaussian process on the log-likelihood, which needs only that one number from each run.

It emulates the root deviance s = √(2 (peak − log L)) as the length of a vector of smooth processes. On that scale the
simulator's noise is about constant, so the noise of log L grows away from the peak. If s ~ N(m, τ²), then
E[L] ∝ exp(−½ m² / (1 + τ²)), which gives the posterior, and √E[L²] ∝ exp(−½ m² / (1 + 2τ²)), the best proposal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.protocol import Moment
from likecal.inference.training import NEAR_DROP, NEAR_RUNS, PLATEAU, Training, outlining_runs
from likecal.numerics.gp import Hyperparameters, estimate_hyperparameters, stationary_kernel
from likecal.numerics.norm import NormProcess, Norms, PosteriorCovariance, fit_norm

# What the process learns from.
IMPOSSIBLE = -1e20  # a log-likelihood below this is taken as −inf
RECURRING = 3  # so is the lowest of all, if so many runs share it
HEADROOM = 1.0  # the peak is put at least this far above the best run, in log-likelihood
MOST_RISE = 200.0  # and further by as much as the best has lately risen, up to this
# Where the priors of the hyperparameters are centred.
LEAST_KNEE = 6.0  # the root deviance of the posterior's far tails, beyond which the fit may be rough
TYPICAL_LENGTHS = (4.0, 8.0)  # on the inputs' axes and the posterior's, in the best runs' standard deviations × √inputs
TYPICAL_SIGNAL, TYPICAL_NUGGET, TYPICAL_KNEE = 2.0, 0.03, 1.5  # as multiples of the root deviance that those runs reach
# How much work a fit may take.
LEAST_SEARCH_RUNS, SEARCH_RUNS_PER_INPUT, MOST_SEARCH_RUNS = 300, 40, 1000  # that GPy is given
SEARCH_STEPS = 20  # its evaluations of their likelihood
GPY_GROWTH = 1.3  # it searches again when the runs have grown by this factor
FIT_STEPS = 200  # evaluations in the search for the mode
CONDITIONING_RUNS = 800  # that the covariance is conditioned on
LEAST_INDUCING, INDUCING_PER_INPUT, MOST_INDUCING = 60, 15, 300  # the cost of a prediction is in proportion
# The vector has a component for each input, one for the headroom, and spares for curved ridges.
SPARE_COMPONENTS, LONGEST_VECTOR = 2, 40
RIPPLE = 0.1  # by which each component is stirred before a fit
# How τ is measured.
MOST_LEVERAGE = 0.9  # or one run that the fit passes through would swamp the left-out errors
MEDIAN_SQUARE = 0.455  # of a standard normal


class Memory(TypedDict, total=False):
    """Where the next fit starts."""

    centre: Array  # the point at which the length scales are measured
    axes: Array  # along which they are measured
    hyperparameters: Array
    anchors: Array  # the inducing points
    dual: Array  # with the next two, the coefficients of the fit
    slope: Array
    intercept: Array
    peak: float  # the log-likelihood at which the fit is 0
    runs: int  # how many had been made
    fresh_error: float  # the variance of the latest errors at good runs that a fit had not seen
    searched_at: int  # the number of runs when the hyperparameters were last searched for


@dataclass(frozen=True, eq=False)
class Observed:
    """What the process learns from."""

    rows: Array  # the runs' places in the history; −1 for those that failed
    x: Array
    log_likelihood: Array  # −inf for a run that failed or was impossible
    rest: Array  # the log-likelihood of the targets that other emulators cover

    @property
    def possible(self) -> Array:
        return np.isfinite(self.log_likelihood)


def observed(training: Training, names: list[str]) -> Observed:
    """The log-likelihood of the named targets, which are either all of them or those without cells.

    Programs often return one huge negative number in place of −inf, so a lowest value that recurs counts as that.
    """
    total = training.log_likelihood[training.deviance.argmin()] - training.deviance / 2
    own = total if len(names) == len(training.peaks) else np.sum([training.peaks[name] for name in names], axis=0)
    lowest = own == own.min()
    impossible = (own < IMPOSSIBLE) | (lowest & (lowest.sum() >= RECURRING) & (own < own.max() - PLATEAU))
    failed = len(training.failed_x)
    return Observed(
        rows=np.r_[training.rows, np.full(failed, -1)],
        x=np.vstack([training.x, training.failed_x]),
        log_likelihood=np.r_[np.where(impossible, -np.inf, own), np.full(failed, -np.inf)],
        rest=np.r_[total - own, np.zeros(failed)],
    )


@dataclass(frozen=True, eq=False)
class LikelihoodProcess:
    """Its methods take the emulators' coordinates."""

    norm: NormProcess
    error: PosteriorCovariance
    peak: float
    spreads: dict[Moment, float]  # 1, 1 + τ² and 1 + 2τ²
    ess_per_run: float  # the most ESS that a run can give, as the simulator's noise is

    def __call__(self, x: Array, moment: Moment) -> Array:
        return self.peak - 0.5 * self.norm.mean(x) ** 2 / self.spreads[moment]

    def gradient(self, x: Array, moment: Moment) -> Array:
        return -self.norm.square_gradient(x) / self.spreads[moment]

    def optimistic(self, x: Array, directions: float, inflation: float) -> Array:
        """log E[L] over the process's variance v too, in k directions: −½ m² / (1 + τ² + v) − ½ k log(1 + τ² + v).

        No run can lessen the doubt where the nugget has grown, so it counts for less there.
        """
        roots, variances = self.error.moments(x)
        spreads = self.spreads[Moment.LOG_MEAN] + inflation * variances / self.norm.hyper.growth(roots)
        return self.peak - 0.5 * (roots**2 / spreads + directions * np.log(spreads))

    def unexplored(self, x: Array) -> Array:
        """Whether the doubt at each point exceeds the width of the likelihood."""
        return self.error.moments(x)[1] > self.spreads[Moment.LOG_MEAN]

    def covariance(self, x: Array) -> tuple[Array, Callable[[int], Array]]:
        """The diagonal and columns of the log-likelihood's covariance: m(x) m(x′) C + ½ C², where C is that of s.

        C is divided by the nugget's growth at each end, so that pivots do not chase the doubt far below the peak.
        """
        roots, diagonal = self.error.moments(x)
        column = self.error.columns(x)
        damping = 1 / self.norm.hyper.growth(roots)

        def combine(each: Array, at: int | slice) -> Array:
            each = each * damping * damping[at]
            return (roots * roots[at] * each + 0.5 * each**2) / self.spreads[Moment.LOG_MEAN] ** 2

        return combine(diagonal, slice(None)), lambda at: combine(column(at), at)


def fit_process(runs: Observed, kernel: Any, memory: Memory) -> tuple[LikelihoodProcess, Memory]:
    """`memory` holds the last fit, from which this one starts."""
    data, peak, focus = _as_norms(runs)
    dim = runs.x.shape[1]
    count = int(runs.rows.max()) + 1
    typical = _typical(data, focus, kernel)
    inducing = min(LEAST_INDUCING + INDUCING_PER_INPUT * dim, MOST_INDUCING)
    hyper = typical
    start = _first_guess(data, focus)
    fresh = np.full(len(data.x), np.nan)
    if "peak" in memory:
        hyper = Hyperparameters(
            kernel=typical.kernel, centre=memory["centre"], axes=memory["axes"], parameters=memory["hyperparameters"]
        )
        start = NormProcess(
            hyper=hyper,
            anchors=memory["anchors"],
            dual=memory["dual"],
            slope=memory["slope"],
            intercept=memory["intercept"],
        ).vectors(data.x)
        expected = np.sqrt(np.maximum((start**2).sum(1) + 2 * (peak - memory["peak"]), 0))
        fresh = np.where(runs.rows >= memory["runs"], data.values - expected, np.nan)
    norm = fit_norm(data, hyper, start + _ripples(data.x, focus, start.shape[1]), inducing, FIT_STEPS)
    search = count >= GPY_GROWTH * memory.get("searched_at", 0)
    if search:
        norm = fit_norm(data, _searched(norm, data, typical), norm.vectors(data.x), inducing, FIT_STEPS)
    process, fresh_error = _assessed(norm, data, runs.rest, peak, fresh, memory.get("fresh_error", np.inf))
    return process, {
        "centre": norm.hyper.centre,
        "axes": norm.hyper.axes,
        "hyperparameters": norm.hyper.parameters,
        "anchors": norm.anchors,
        "dual": norm.dual,
        "slope": norm.slope,
        "intercept": norm.intercept,
        "peak": peak,
        "runs": count,
        "fresh_error": fresh_error,
        "searched_at": count if search else memory["searched_at"],
    }


def _searched(norm: NormProcess, data: Norms, typical: Hyperparameters) -> Hyperparameters:
    """GPy's estimate from some of the runs. They can understate the nugget, which all the runs' errors bound."""
    most = np.clip(SEARCH_RUNS_PER_INPUT * data.x.shape[1], LEAST_SEARCH_RUNS, MOST_SEARCH_RUNS)
    seen = norm.linearised(data).take(np.flatnonzero(~data.floors))
    some = seen.take(_evenly(np.arange(len(seen.y)), most))
    hyper = estimate_hyperparameters(some, norm.hyper.parameters, typical, SEARCH_STEPS)
    errors = (seen.y - seen.levels) / hyper.growth(seen.levels)
    return hyper.with_nugget_sd(max(hyper.nugget_sd, np.sqrt(_variance(errors))))


def _variance(errors: Array) -> float:
    """From the median, since a few runs fit far worse than predicted."""
    return float(np.median(errors**2)) / MEDIAN_SQUARE


def _as_norms(runs: Observed) -> tuple[Norms, float, Array]:
    """The root deviances, the peak that they are measured from, and the rows of the best runs, in order.

    The true peak is unknown. One put too high is harmless, as a constant component takes up the slack. An impossible
    run says only that the fit is poor there, and weakly, since the edge may cut through the posterior.
    """
    values = runs.log_likelihood[runs.possible]
    dim = runs.x.shape[1]
    order = np.argsort(-(runs.log_likelihood + runs.rest), kind="stable")[: len(values)]
    focus = order[: max(outlining_runs(dim), len(order) // 10)]
    best = values.max()
    rise = values.max() - values[: 2 * len(values) // 3].max()
    peak = best + HEADROOM + (best - np.sort(values)[-(dim + 2) :][0]) + min(rise, MOST_RISE)
    roots = np.sqrt(2 * (peak - np.where(runs.possible, runs.log_likelihood, peak)))
    roots[~runs.possible] = max(LEAST_KNEE, roots[focus].max())
    return Norms(x=runs.x, values=roots, floors=~runs.possible), float(peak), focus


def _standardised(x: Array, focus: Array) -> tuple[Array, Array]:
    """By the best runs, whose standard deviations come second. An integer on which they agree takes all the runs'."""
    sd = x[focus].std(0)
    sd = np.where(sd > 1e-12, sd, x.std(0) + 1e-12)
    return (x - x[focus].mean(0)) / sd, sd


def _typical(data: Norms, focus: Array, kernel: Any) -> Hyperparameters:
    """Hyperparameters that suit the spread of the best runs, and their principal axes."""
    standard, sd = _standardised(data.x, focus)
    dim = data.x.shape[1]
    spectrum, rotation = np.linalg.eigh(standard[focus].T @ standard[focus] / len(focus))
    axes = np.column_stack([np.eye(dim), rotation / np.sqrt(np.where(spectrum > 1e-10, spectrum, 1))]) / sd[:, None]
    reach = max(LEAST_KNEE, data.values[focus].max())
    scales = [TYPICAL_SIGNAL * reach, 1.0, TYPICAL_NUGGET * reach, TYPICAL_KNEE * reach]
    parameters = np.r_[np.log(np.repeat(TYPICAL_LENGTHS, dim) * np.sqrt(dim)), np.zeros(dim), np.log(scales)]
    return Hyperparameters(
        kernel=stationary_kernel(kernel), centre=data.x[focus].mean(0), axes=axes, parameters=parameters
    )


def _first_guess(data: Norms, focus: Array) -> Array:
    """Vectors of about the right lengths that point away from the best run."""
    standard = _standardised(data.x, focus)[0]
    size = len(data.x)
    vectors = np.column_stack([np.ones(size), standard - standard[focus[0]], np.zeros((size, SPARE_COMPONENTS))])
    vectors = vectors[:, :LONGEST_VECTOR]
    lengths = np.minimum(data.values, 3 * data.values[focus].max())
    return vectors * (lengths / np.linalg.norm(vectors, axis=1))[:, None]


def _ripples(x: Array, focus: Array, components: int) -> Array:
    """A different wave for each component. One that had shrunk to nothing would have no slope by which to grow."""
    phases = np.arange(1, 1 + components) ** 2
    directions = np.sin(np.outer(np.arange(1, 1 + x.shape[1]) ** 2, phases)) / np.sqrt(x.shape[1])
    return RIPPLE * np.sin(_standardised(x, focus)[0] @ directions + phases)


def _evenly(rows: Array, most: int) -> Array:
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


def _assessed(
    norm: NormProcess, data: Norms, rest: Array, peak: float, fresh: Array, fresh_error: float
) -> tuple[LikelihoodProcess, float]:
    """τ² from the errors at the runs that are predicted to fit best, and the variance of the `fresh` ones among them.

    Left-out errors measure noise and the process's error together, and widen the proposal. They can be no worse than
    the last fit's at runs that it had not seen. Their product with the fitted errors measures the noise alone. Then a
    run is worth E[L]² / E[L²] of a draw.
    """
    dim = data.x.shape[1]
    rows = _evenly(np.arange(len(data.x)), CONDITIONING_RUNS)
    seen = norm.linearised(data)
    few = seen.take(rows)  # each stands for several runs, so it has less noise
    error = PosteriorCovariance.given(norm, replace(few, scales=few.scales * np.sqrt(len(rows) / len(data.x))))
    fit = np.where(data.floors, -np.inf, rest - 0.5 * seen.levels**2)
    least = min(np.sort(fit[~data.floors])[-(NEAR_RUNS + dim) :][0], fit.max() - NEAR_DROP - dim)
    near = seen.take(_evenly(np.flatnonzero(fit >= least), CONDITIONING_RUNS))
    fresh = fresh[(fit >= least) & ~np.isnan(fresh)]
    fresh_error = _variance(fresh) if len(fresh) >= NEAR_RUNS else fresh_error
    kept = 1 - np.minimum(error.moments(near.x)[1] / near.noise_sd(norm.hyper) ** 2, MOST_LEVERAGE)
    fitted = _variance(near.y - near.levels)
    level = np.median(near.levels) ** 2
    total = max(min(_variance((near.y - near.levels) / kept), fresh_error), fitted)
    noise = float(np.sqrt(fitted * total))
    limit = np.sqrt(1 + 2 * noise) / (1 + noise) * np.exp(level / (1 + 2 * noise) - level / (1 + noise))
    spreads = {Moment.MEAN_LOG: 1.0, Moment.LOG_MEAN: 1 + noise, Moment.LOG_RMS: 1 + 2 * total}
    return LikelihoodProcess(norm=norm, error=error, peak=peak, spreads=spreads, ess_per_run=float(limit)), fresh_error
