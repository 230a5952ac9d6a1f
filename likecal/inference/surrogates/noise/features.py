"""What the chain rule is given: the inputs, and perhaps a network's predictions of the residuals.

A regression that cannot follow the mean takes its own error for noise, and its posterior is too thick. That happens
with many inputs, of which the data fix curved combinations. So a network is tried, and used if it predicts better.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.noise.cases import CaseTable
from likecal.inference.surrogates.noise.frame import Frame, fit_frame, softened
from likecal.inference.surrogates.noise.network import Network, fit_network
from likecal.numerics.kernels import flat_top

FOLDS = 5
LEAST_RUNS, MOST_COMPONENTS = 400, 30
FULL_WEIGHT, NEAR_SHARE = 0.3, 0.5  # the shares of the cases that count fully in a network, and that its frame holds
LEAST_GAIN, SURE_GAIN = 1.0, 3.0  # in squared standardised error, and in its standard errors, for a network to be used
BLUR = 0.3  # a variance in the predictions that is not worth resolving, beside the likelihood's own of 1


@dataclass(frozen=True, eq=False)
class Features:
    frame: Frame
    values: Array  # each case's
    networks: Sequence[Network] = ()  # each was fitted without one fold; with none, the features are the inputs
    fold: Array | None = None  # each case's, if there are networks

    def terms(self, x: Array) -> list[tuple[Array, Array]]:
        """The frame's terms and its wall: by each network, or just once."""
        each = self._each(x)
        return [(self.frame.terms(values), self.frame.wall(values)) for values in each]

    def at(self, x: Array) -> Array:
        return np.mean(self._each(x), axis=0)

    def _each(self, x: Array) -> list[Array]:
        return [np.hstack([network(x), x]) for network in self.networks] or [x]


def folds(cases: CaseTable, rng: np.random.Generator) -> Array:
    """Replicates stay together."""
    return (rng.permutation(cases.points.max() + 1) % FOLDS)[cases.points]


def features_for(cases: CaseTable, frame: Frame, every_fold: bool, rng: np.random.Generator) -> Features:
    """With `every_fold`, each case's values come from a network that never saw it."""
    if cases.points.max() < LEAST_RUNS:
        return Features(frame, cases.x)
    (y, weights), fold, seed = _components(cases), folds(cases, rng), rng.integers(2**63)

    def without(place: int) -> Network:  # they start alike, so that they differ by their runs alone
        rows = fold != place
        return fit_network(cases.x[rows], y[rows], weights[rows], np.random.default_rng(seed))

    networks = [without(0)]
    values = networks[0](cases.x)
    if not _beats_regression(y - values, y, cases.x, frame, fold == 0):
        return Features(frame, cases.x)
    for place in range(1, FOLDS if every_fold else 1):
        networks.append(without(place))
        values[fold == place] = networks[-1](cases.x[fold == place])
    return Features(_frame(values, cases), np.hstack([values, cases.x]), networks, fold)


def _components(cases: CaseTable) -> tuple[Array, Array]:
    """The leading components of the residuals, and weights that favour the cases near the data."""
    soft = softened(cases.joined)
    misfit = (soft**2).sum(1) + 1e-9
    weights = np.minimum(np.quantile(misfit, FULL_WEIGHT) / misfit, 1)
    some = slice(None, None, max(len(soft) // 2000, 1))
    axes = np.linalg.svd(soft[some] * np.sqrt(weights[some])[:, None], full_matrices=False)[2]
    return soft @ axes[:MOST_COMPONENTS].T, weights


def _beats_regression(errors: Array, y: Array, x: Array, frame: Frame, held_out: Array) -> bool:
    """Whether the held-out errors are clearly smaller than those of the frame's terms, as the likelihood sees them."""
    terms, inside = frame.terms(x), flat_top(frame.ratio(x))
    fitted = terms.T * (inside * ~held_out)
    theirs = y - terms @ np.linalg.solve(fitted @ terms + np.eye(terms.shape[1]), fitted @ y)
    weights = inside[held_out] / (inside[held_out].sum() + 1e-300)
    ours, theirs = errors[held_out], theirs[held_out]
    precision = np.linalg.inv(np.eye(y.shape[1]) + (ours.T * weights) @ ours)
    gains = (theirs @ precision * theirs).sum(1) - (ours @ precision * ours).sum(1)
    gain = weights @ gains
    return bool(gain > LEAST_GAIN + SURE_GAIN * np.sqrt(weights**2 @ (gains - gain) ** 2))


def _frame(predictions: Array, cases: CaseTable) -> Frame:
    """Round the cases whose predictions come nearest to the data."""
    distance, values = (predictions**2).sum(1), np.hstack([predictions, cases.x])
    near = values[distance <= np.quantile(distance, NEAR_SHARE)]
    blur = np.r_[np.full(predictions.shape[1], BLUR), 1e-4 * cases.x.var(0)]
    return fit_frame(values, cases.joined, near.mean(0), np.cov(near.T) + np.diag(blur), len(near) // 2)
