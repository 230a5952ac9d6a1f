"""The emulator for noise that is large beside the likelihood's width: the chain rule, fitted round the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.check import MOST_SQUARE, HeldOut
from likecal.inference.surrogates.noise.cases import CaseTable, as_series
from likecal.inference.surrogates.noise.chain import Chain, Series, fit_chain
from likecal.inference.surrogates.noise.features import FOLDS, Features, features_for, folds
from likecal.inference.surrogates.noise.frame import Frame, fit_frame
from likecal.inference.surrogates.noise.regressions import shrunk_mean
from likecal.numerics.kernels import flat_top
from likecal.numerics.through_noise import log_mean_likelihood

Focus = dict[str, Array]  # a centre and a covariance, in the emulators' coordinates

MOST_REPEATS, REPEATED_CELLS, CELLS_A_RUN = 3, 120, 0.2  # see `_repeats`
BEST_SHARE = 0.3  # of the runs, by their fit, give the first focus
NEAR_SHARE = 0.35  # of the held-out cases, by their earlier cells, count in the check
STEADY_PEAK = 0.02  # a standard deviation below which the peak counts as constant


@dataclass(frozen=True, eq=False)
class NoiseEmulator:
    frame: Frame  # of the inputs
    features: Features
    chains: Sequence[Sequence[Chain]]  # by repeat and fold. Their log-likelihoods are averaged
    peak: Array  # coefficients of the frame's terms

    def each(self, x: Array) -> Array:
        """log E[L] by each chain: (repeats, folds, points)."""
        shared, seen = self.frame.terms(x) @ self.peak, self.features.terms(x)
        wall = np.maximum(self.frame.wall(x), np.mean([wall for _, wall in seen], axis=0))
        logs = [[chain.log_likelihood(terms) for chain, (terms, _) in zip(each, cycle(seen))] for each in self.chains]
        return np.array(logs) + shared - wall

    def __call__(self, x: Array) -> Array:
        return self.each(x).mean((0, 1))

    def beyond_edge(self, x: Array) -> Array:
        return (self.frame.wall(x) > 0) | (self.features.frame.wall(self.features.at(x)) > 0)

    def strain(self, x: Array) -> float:
        return self.chains[0][0].strain(self._terms(x))

    def data_scores(self, x: Array) -> Array:
        scores = np.mean([chain.data_scores(self._terms(x)) for chain in self.chains[0]], axis=0)
        return np.column_stack([scores, np.ones(len(x))])

    def _terms(self, x: Array) -> Array:
        return self.features.frame.terms(self.features.at(x))


def first_focus(cases: CaseTable) -> Focus:
    best = cases.x[np.argsort(cases.misfit)[: max(int(BEST_SHARE * len(cases.x)), 2 * cases.x.shape[1] + 2)]]
    return {"centre": best.mean(0), "covariance": 1.5 * np.atleast_2d(np.cov(best.T)) + np.diag(1e-4 * cases.x.var(0))}


def least_runs(runs: int, dim: int) -> int:
    """How many of the runs a frame must hold, for its regressions to be steady."""
    return int(min(0.7 * runs, max(40 + 25 * dim, 8 * np.sqrt(runs))))


def frame_for(cases: CaseTable, focus: Focus) -> Frame:
    runs = len(np.unique(cases.runs))
    least = least_runs(runs, cases.x.shape[1]) * len(cases.x) // runs
    return fit_frame(cases.x, cases.joined, focus["centre"], focus["covariance"], least)


def rough_emulator(cases: CaseTable, focus: Focus, rng: np.random.Generator) -> NoiseEmulator:
    """One quick fit, which is enough to plan runs by."""
    frame = frame_for(cases, focus)
    features, (series, constant, _) = features_for(cases, frame, False, rng), as_series(cases, frame, True, rng)
    chain = fit_chain(features.frame, replace(series, x=features.values))
    return _with_rest(frame, features, [[chain]], cases, series, constant)


def cross_fitted(cases: CaseTable, focus: Focus, rng: np.random.Generator) -> tuple[NoiseEmulator, HeldOut]:
    """A fit for each fold, made without it, and that fold's scores."""
    frame = frame_for(cases, focus)
    features = features_for(cases, frame, True, rng)
    series, constant, neglected = as_series(cases, frame, False, rng)
    repeats = 1 if features.networks else _repeats(len(series.hard), len(np.unique(cases.runs)))
    chains, found = [], np.zeros((3, repeats, 2, *series.residuals.shape[1:]))
    for repeat in range(repeats):
        drawn = replace(series.redrawn(rng), x=features.values)
        fold = folds(cases, rng) if features.fold is None else features.fold
        chains.append([fit_chain(features.frame, drawn.take(fold != place)) for place in range(FOLDS)])
        for place, chain in enumerate(chains[-1]):
            found[:, repeat][:, :, fold == place] = chain.case_scores(drawn.take(fold == place))
    held_out = _held_out(frame, features, cases, series, found.reshape(3, -1, *found.shape[3:]), neglected)
    return _with_rest(frame, features, chains, cases, series, constant), held_out


def _repeats(cells: int, runs: int) -> int:
    """How often to fit, with fresh folds and pseudo-data. In a long series, much of the error is the pseudo-data's.

    Each repeat costs a regression for every cell. A study that has spent more on runs can afford more of them.
    """
    return int(np.clip(max(REPEATED_CELLS, CELLS_A_RUN * runs) // cells, 1, MOST_REPEATS))


def _held_out(
    frame: Frame, features: Features, cases: CaseTable, series: Series, found: Array, neglected: Array
) -> HeldOut:
    """What no cell carries is checked as one more, whose errors add to the log-likelihood as they stand."""
    (scores, far, fit), real = found, np.exp(log_mean_likelihood(series.residuals[0], 1e-12, series.hard))
    inside = flat_top(np.maximum(frame.ratio(cases.x), features.frame.ratio(features.values)))
    weights, near = _near(far, inside), _near_data(frame, cases)
    total, typical = weights.sum(0) + 1e-300, (weights * fit).sum((0, 1)) / weights.sum((0, 1)) + 1e-100
    errors = scores, np.minimum(scores**2, MOST_SQUARE) - 1, (real - fit) / typical
    neglected = neglected - np.average(neglected, weights=near)
    columns = zip(errors, (neglected, 0 * neglected, neglected), strict=True)
    parts = [np.column_stack([(weights * each).sum(0) / total, extra]) for each, extra in columns]
    return HeldOut(cases.x, cases.points, np.column_stack([total / len(scores), near]), *parts)


def _near(far: Array, inside: Array) -> Array:
    """Weights for the share of cases whose earlier cells are nearest the data."""
    order = np.argsort(far.mean(0), axis=0)
    last = (inside[order].cumsum(0) >= NEAR_SHARE * inside.sum()).argmax(0)
    radius = np.take_along_axis(far.mean(0), order, axis=0)[last, np.arange(far.shape[2])]
    return inside[:, None] * flat_top(far / (radius + 1e-300))


def _with_rest(
    frame: Frame, features: Features, chains: list[list[Chain]], cases: CaseTable, series: Series, constant: float
) -> NoiseEmulator:
    peak = _peak(frame, cases, series)
    peak[0] += constant
    return NoiseEmulator(frame, features, chains, peak)


def _near_data(frame: Frame, cases: CaseTable) -> Array:
    return flat_top(frame.ratio(cases.x)) * flat_top(cases.misfit / (np.quantile(cases.misfit, 0.6) + 1e-9))


def _peak(frame: Frame, cases: CaseTable, series: Series) -> Array:
    """log E[exp(peak)] given the inputs and the data. It varies with a simulated cohort's size, or an estimated sd."""
    terms = frame.terms(cases.x)
    weights = _near_data(frame, cases)
    level = np.average(cases.peaks, weights=weights)
    if np.average((cases.peaks - level) ** 2, weights=weights) < STEADY_PEAK**2:
        return np.r_[level, np.zeros(terms.shape[1] - 1)]
    data = np.clip(series.unshifted().data.reshape(2 * len(terms), -1), -50, 50)
    both, y = np.hstack([np.tile(terms, (2, 1)), data]), np.tile(cases.peaks - level, 2)
    weights, scale = np.tile(weights, 2) / 2, 10.0  # the peak is wanted to a tenth of what a residual is
    mean = shrunk_mean(both, scale * y, weights, np.r_[frame.groups, np.full(data.shape[1], 4)], 2)[0] / scale
    mean[0] += level + np.average((y - both @ mean) ** 2, weights=weights) / 2
    return mean[: terms.shape[1]]
