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
MOST_SQUARE = 16.0  # of a score
MOST_DILUTED = 8  # an error that the emulator took for noise is averaged over at most so many cells
UNSEEN_BIAS = 0.7  # of the held-out runs' standard error counts as error, for a bias that they are too few to show
SURE_BIAS = 2.5  # standard errors, beyond which a squared shift counts as bias


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The normal scores n of runs that the emulator was not fitted to. From `weights` on, arrays are (cases, cells)."""

    x: Array
    runs: Array  # each case's point, since the errors of replicates are not independent
    weights: Array  # how near the case is to the real data
    first: Array  # n, averaged over the data's own noise
    second: Array  # n² − 1, likewise
    surplus: Array | None = None  # the cell's real likelihood less the emulator's, over their mean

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


def check(x: Array, refits: Array, held_out: HeldOut, data_scores: Callable[[Array], Array]) -> CheckResult:
    """`x` holds draws from the emulator's posterior, and `refits` each refit's log-likelihood there, less its own.

    The refits come as (repeats, folds, draws). Each repeat gives a jackknife, and their variances are averaged.
    """
    centre = x.mean(0)
    scale = x.std(0) + 1e-300
    standard = (x - centre) / scale
    dim = x.shape[1]
    variances, axes = np.linalg.eigh(standard.T @ standard / len(x))
    whitener = axes / np.sqrt(np.maximum(variances, 1e-12))
    views = np.hstack([standard, standard @ whitener])
    jackknives = zip(*(_jackknife(views, folds) for folds in refits), strict=True)
    distances, means, evidence = (np.sqrt(np.square(each).mean(0)) for each in jackknives)
    few = slice(1000)
    influences, *of_shape = _influences(
        np.column_stack([np.ones(len(x)), views - views.mean(0), (views**2 - (views**2).mean(0)) / 2])[few],
        (standard @ whitener)[few],
        data_scores(x[few]),
        (held_out.x - centre) / scale @ whitener,
        held_out,
    )
    bias = MEAN_OVER_RMS * np.sqrt(max(map(_worse_view, (influences, *of_shape))))
    unseen = UNSEEN_BIAS * np.sqrt(
        min((each[:, 1 : 1 + 2 * dim] ** 2).sum(0).mean() for each in (influences, *of_shape))
    )
    noise = np.hypot(MEAN_OVER_RMS * max(distances[:dim].mean(), distances[dim:].mean()), unseen)
    weights = held_out.shares
    counts = held_out.counts
    varying = held_out.second.any(0)  # the others are no scores, but errors in the log-likelihood itself
    return CheckResult(
        noise_error=float(np.hypot(noise, MISSED_REACH / np.median(counts))),
        bias_error=float(np.hypot(bias, MEAN_OVER_RMS * _taken_for_noise(held_out))),
        evidence_error=float(np.sqrt(evidence**2 + influences[:, 0].sum() ** 2)),
        near_runs=float(np.median(counts)),
        refit_sd=means[:dim],
        shift=influences[:, 1 : 1 + dim].sum(0),
        shift_sd=np.sqrt((influences[:, 1 : 1 + dim] ** 2).sum(0)),
        cell_score=(weights * held_out.first).sum(0)[varying],
        cell_spread=np.sqrt(np.maximum(1 + (weights * held_out.second).sum(0), 0))[varying],
        cell_runs=counts[varying],
    )


def equivalent_draws(error: float, draws: float) -> float:
    """The number of exact draws that are as far out as `draws` from a posterior with this error."""
    return float(1 / ((error / DRAW_ERROR) ** 2 + 1 / max(draws, 1e-9)))


def _jackknife(views: Array, refits: Array) -> tuple[Array, Array, float]:
    """√((K − 1) × the mean square) over K refits: of each marginal's distance, of its mean, and of the log evidence."""
    weights = softmax(refits, axis=1)
    count = len(refits)
    changes = weights - weights.mean(0)
    order = np.argsort(views, axis=0)
    gaps = np.diff(np.take_along_axis(views, order, axis=0), axis=0)
    distances = np.array([(np.abs(change[order].cumsum(0))[:-1] * gaps).sum(0) for change in changes])
    evidence = logsumexp(refits, axis=1)
    parts = distances, changes @ views, evidence - evidence.mean()
    distances, means, evidence = (np.sqrt((count - 1) * (part**2).mean(0)) for part in parts)
    return distances, means, float(evidence)


def _influences(moments: Array, z: Array, data_scores: Array, case_z: Array, held_out: HeldOut) -> list[Array]:
    """The influence function: each held-out run's share in the change that they would make to the means of `moments`.

    In each cell, n and (n² − 1) / 2 are regressed on the inputs, to give δ₁(x) and δ₂(x). The real density is then
    about the emulator's times 1 + δ₁ n + δ₂ (n² − 1), which at the data's own score is the error in the log-likelihood.
    Any second array comes from the real likelihoods themselves. It is noisier, but sees errors of shape too.
    """
    terms, case_terms = (np.column_stack([np.ones(len(part)), part]) for part in (z, case_z))
    influences = np.zeros((1 if held_out.surplus is None else 2, len(case_z), moments.shape[1]))
    for cell, score in enumerate(data_scores.T):
        weighted = case_terms * held_out.weights[:, [cell]]
        solver = weighted @ np.linalg.pinv(weighted.T @ case_terms, hermitian=True)
        parts = [(0, held_out.first, score), (0, held_out.second, (np.minimum(score**2, MOST_SQUARE) - 1) / 2)]
        for place, errors, effect in [*parts, (1, held_out.surplus, np.ones(len(z)))]:
            if errors is not None:
                influences[place] += (solver * errors[:, [cell]]) @ ((terms.T * effect) @ moments / len(z))
    return [_by_run(each, held_out.runs) for each in influences]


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
    chance = SURE_BIAS**2 * each @ each
    return float(max(total - chance / total, 0) / np.clip(held_out.second.any(0).sum(), 1, MOST_DILUTED))


def _worse_view(influences: Array) -> float:
    """The sure squared shift of the means and the spreads: of the inputs, or, if more, of their principal axes."""
    means, axes, spreads, axes_spreads = map(_sure_square, np.split(influences[:, 1:], 4, axis=1))
    return max(means + spreads, axes + axes_spreads)


def _by_run(values: Array, runs: Array) -> Array:
    totals = np.zeros((runs.max() + 1, values.shape[1]))
    np.add.at(totals, runs, values)
    return totals


def _sure_square(influences: Array) -> float:
    """The mean squared shift, less what chance would give and SURE_BIAS standard deviations of that."""
    shift = influences.sum(0)
    covariance = influences.T @ influences
    chance = np.trace(covariance) + SURE_BIAS * np.sqrt(2 * (covariance**2).sum())
    return float(max(shift @ shift - chance, 0) / len(shift))
