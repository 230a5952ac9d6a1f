"""How far an emulator's posterior may be out, in posterior standard deviations.

The emulator is fitted several times, each without a share of the runs. The spread of those posteriors is its variance.
The runs that each fit never saw give its bias: where the emulator is right, their normal scores are standard normal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from likecal.arrays import Array

DRAW_ERROR = 1.3  # M exact draws have marginals that are out by about this over √M, in Wasserstein distance
MEAN_OVER_RMS = 0.8  # E|e| / √E[e²] for a normal error
MISSED_REACH = 2.0  # n runs can miss a fault in a share 1 / n of the posterior, which may lie this many sd out
# An error that the emulator took for noise is averaged over at most so many cells, or over as many as there are inputs:
# a cell pins down only one direction among those.
MOST_DILUTED = 8
SURE_BIAS = 2.5  # standard errors, beyond which a squared shift counts as bias
SURE_CORRELATION = 2.0  # the same for that of replicates, which is one number and can only be too high


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The normal scores n of runs that the emulator was not fitted to. From `weights` on, arrays are (cases, cells)."""

    x: Array
    runs: Array  # each case's point, since the errors of replicates are not independent
    weights: Array  # how near the case is to the real data
    first: Array  # n, averaged over the data's own noise
    second: Array  # n² − 1, likewise

    @property
    def shares(self) -> Array:
        return self.weights / (self.weights.sum(0) + 1e-300)

    @property
    def counts(self) -> Array:
        """The effective number of runs near the data, in each cell."""
        return 1 / ((_by_run(self.shares, self.runs) ** 2).sum(0) + 1e-300)


@dataclass(frozen=True, eq=False)
class CheckResult:
    """Arrays named after an axis have a value for each input. Its fields are part of the stored format."""

    noise_error: float  # the error that comes of having only so many runs
    bias_error: float  # that which the held-out runs show beyond doubt
    evidence_error: float
    near_runs: float  # how many held-out runs the check rests on, in a typical cell
    refit_sd: Array  # the standard error of each input's mean
    shift: Array  # how far the held-out runs would move that mean
    shift_sd: Array
    cell_score: Array  # each cell's mean held-out score near the data
    cell_spread: Array  # the root mean square of those scores
    cell_runs: Array  # the effective number of runs behind those two

    @property
    def error(self) -> float:
        return float(np.hypot(self.noise_error, self.bias_error))


def check(
    x: Array, refits: Array, held_out: HeldOut, effects: Callable[[Array], Array], *, inflation: float, unseen: float
) -> CheckResult:
    """`x` holds draws from the emulator's posterior, and `refits` each refit's log-likelihood there, less its own.

    The variance among the refits' posteriors is multiplied by `inflation`, which for a jackknife is their number less
    one. `effects` gives the real data's n and (n² − 1) / 2 at some draws, as (2, draws, cells). The share `unseen` of
    the held-out runs' standard error counts as error, for a bias that they are too few to show.
    """
    centre = x.mean(0)
    scale = x.std(0) + 1e-300
    dim = x.shape[1]
    standard = (x - centre) / scale
    variances, axes = np.linalg.eigh(standard.T @ standard / len(x))
    whitener = axes / np.sqrt(np.maximum(variances, 1e-12))
    views = np.hstack([standard, standard @ whitener])
    distances, means, evidence = (np.sqrt(inflation) * part for part in _spread(views, refits))
    moments = np.column_stack([np.ones(len(x)), views - views.mean(0), (views**2 - (views**2).mean(0)) / 2])
    few = slice(1000)
    case_z = (held_out.x - centre) / scale @ whitener
    influence = _influence(moments[few], views[few, dim:], effects(x[few]), case_z, held_out)
    refitting = MEAN_OVER_RMS * max(distances[:dim].mean(), distances[dim:].mean())
    undetected = unseen * np.sqrt((influence[:, 1 : 1 + 2 * dim] ** 2).sum(0).mean())
    evidence = max(evidence, np.linalg.norm(influence[:, 0]))  # refits that agree still share the runs' luck
    near_runs = float(np.median(held_out.counts))
    varying = held_out.second.any(0)  # the others are no scores, but errors in the log-likelihood itself
    return CheckResult(
        noise_error=float(np.linalg.norm([refitting, undetected, MISSED_REACH / near_runs])),
        bias_error=float(MEAN_OVER_RMS * np.hypot(np.sqrt(_worse_view(influence)), _taken_for_noise(held_out))),
        evidence_error=float(np.hypot(evidence, influence[:, 0].sum())),
        near_runs=near_runs,
        refit_sd=means[:dim],
        shift=influence[:, 1 : 1 + dim].sum(0),
        shift_sd=np.sqrt((influence[:, 1 : 1 + dim] ** 2).sum(0)),
        cell_score=(held_out.shares * held_out.first).sum(0)[varying],
        cell_spread=np.sqrt(np.maximum(1 + (held_out.shares * held_out.second).sum(0), 0))[varying],
        cell_runs=held_out.counts[varying],
    )


def equivalent_draws(error: float, draws: float) -> float:
    """The number of exact draws that are as far out as `draws` from a posterior with this error."""
    return float(1 / ((error / DRAW_ERROR) ** 2 + 1 / max(draws, 1e-9)))


def _spread(views: Array, refits: Array) -> tuple[Array, Array, Array]:
    """The root mean square over the refits: of each marginal's distance, of its mean, and of the log evidence."""
    weights = softmax(refits, axis=1)
    changes = weights - weights.mean(0)
    order = np.argsort(views, axis=0)
    gaps = np.diff(np.take_along_axis(views, order, axis=0), axis=0)
    distances = np.array([(np.abs(change[order].cumsum(0))[:-1] * gaps).sum(0) for change in changes])
    means = changes @ views
    return np.sqrt((distances**2).mean(0)), np.sqrt((means**2).mean(0)), logsumexp(refits, axis=1).std()


def _influence(moments: Array, z: Array, effects: Array, case_z: Array, held_out: HeldOut) -> Array:
    """Each run's share in the change that the held-out runs would make to the posterior means of `moments`.

    In each cell, n and n² − 1 are regressed on the inputs, to give δ₁(x) and δ₂(x). The real density is then about the
    emulator's times 1 + δ₁ n + δ₂ (n² − 1) / 2, which at the data's own score is the error in the log-likelihood.
    """
    terms, case_terms = (np.column_stack([np.ones(len(part)), part]) for part in (z, case_z))
    total = np.zeros((len(case_z), moments.shape[1]))
    for cell in range(effects.shape[2]):
        weighted = case_terms * held_out.weights[:, [cell]]
        leverage = weighted @ np.linalg.pinv(weighted.T @ case_terms, hermitian=True)
        for errors, effect in zip((held_out.first, held_out.second), effects[:, :, cell], strict=True):
            total += (leverage * errors[:, [cell]]) @ ((terms.T * effect) @ moments / len(z))
    return _by_run(total, held_out.runs)


def _taken_for_noise(held_out: HeldOut) -> float:
    """The correlation ρ of replicates' scores, beyond chance. The posterior is about 1 + ρ times too thick.

    An emulator that cannot follow the mean widens its noise to match, and its scores look right. But replicates share
    that error, as they do not share noise. The last half of the cases count, since early ones may crowd into one part.
    """
    late = np.arange(len(held_out.x)) >= len(held_out.x) // 2
    points = held_out.runs
    weights = held_out.weights * np.outer(late, held_out.second.any(0))
    scores = weights * np.clip(held_out.first, -3, 3)
    products, pairs = (_by_run(each, points) ** 2 - _by_run(each**2, points) for each in (scores, weights))
    each = (products / (pairs.sum(0) + 1)).sum(1)
    total = max(each.sum(), 1e-9)
    chance = SURE_CORRELATION**2 * each @ each
    cells = np.clip(held_out.second.any(0).sum(), 1, max(MOST_DILUTED, held_out.x.shape[1]))
    return float(max(total - chance / total, 0) / cells)


def _worse_view(influence: Array) -> float:
    """The sure squared shift of the means and the spreads: of the inputs, or, if more, of their principal axes."""
    means, axes, spreads, axes_spreads = map(_sure_square, np.split(influence[:, 1:], 4, axis=1))
    return max(means + spreads, axes + axes_spreads)


def _by_run(values: Array, runs: Array) -> Array:
    totals = np.zeros((runs.max() + 1, values.shape[1]))
    np.add.at(totals, runs, values)
    return totals


def _sure_square(influence: Array) -> float:
    """The mean squared shift, less what chance would give and SURE_BIAS standard deviations of that."""
    shift = influence.sum(0)
    covariance = influence.T @ influence
    chance = np.trace(covariance) + SURE_BIAS * np.sqrt(2 * (covariance**2).sum())
    return float(max(shift @ shift - chance, 0) / len(shift))
