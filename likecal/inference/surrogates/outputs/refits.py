"""Cross-validation of the emulators of the outputs."""

from functools import partial

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.check import CheckResult, HeldOut, check
from likecal.inference.surrogates.outputs.mean import OutputMean
from likecal.inference.surrogates.protocol import Moment
from likecal.inference.training import Training
from likecal.numerics.bounds import UNIFORM_VARIANCE
from likecal.numerics.kernels import flat_top

REFITS = 10  # a refit keeps the kernels, so it is cheap
HALVING_DROP = 6.0  # below the posterior's fit, with one more for each input, at which a held-out run's weight halves
UNSEEN_BIAS = 0.7  # of the held-out runs' standard error counts as error, for a bias that they are too few to show
MOST_SQUARE = 16.0  # of the real data's score
LARGEST_SCORE = 8.0  # so that one wild run cannot decide the check


def cross_validate(mean: OutputMean, training: Training, x: Array, rng: np.random.Generator) -> CheckResult:
    """At the posterior's draws x. The refits keep kernels that all the runs chose, so their spread is too small.

    As in Mallows's Cp, the variance is raised by 1 + 2p / n, for a kernel's p parameters and the n runs that count.
    """
    fold = rng.permutation(len(training)) % REFITS
    refits = [mean.without(training.x, fold != place) for place in range(REFITS)]
    errors = mean.components.scores.copy()
    for place, refit in enumerate(refits):
        errors[fold == place] -= refit.predict(training.x[fold == place])
    own = mean(x, Moment.LOG_MEAN)
    held_out = _held_out(mean, training, errors, float(np.median(own)))
    changes = np.array([refit(x, Moment.LOG_MEAN) for refit in refits]) - own
    optimism = 1 + 2 * (2 * x.shape[1] + 1) / np.median(held_out.counts)
    effects = partial(_effects, mean)
    return check(x, np.sqrt(optimism) * changes, held_out, effects, inflation=REFITS - 1, unseen=UNSEEN_BIAS)


def _held_out(mean: OutputMean, training: Training, errors: Array, typical: float) -> HeldOut:
    """Runs count as far as they are predicted to come near the posterior's `typical` log-likelihood."""
    dim = training.x.shape[1]
    drop = np.maximum(typical - mean(training.x, Moment.LOG_MEAN), 0)
    reach = max(dim + HALVING_DROP, np.sort(drop)[min(20 + 4 * dim, len(drop) - 1)])
    weights = np.repeat(flat_top(drop / reach)[:, None], errors.shape[1], axis=1)
    whitener = _whitener(mean)
    data_variance = np.ones(errors.shape[1])
    data_variance[mean.components.hard] = UNIFORM_VARIANCE
    first = np.clip(errors @ whitener, -LARGEST_SCORE, LARGEST_SCORE)
    second = first**2 + np.einsum("ij,ik,kj->j", whitener, np.diag(data_variance) + mean.within, whitener) - 1
    second[:, mean.components.peak] = 0
    return HeldOut(x=training.x, runs=training.rows, weights=weights, first=first, second=second)


def _effects(mean: OutputMean, x: Array) -> Array:
    """A peak's errors add to the log-likelihood as they stand, so its score is 1."""
    scores = -mean.predict(x) @ _whitener(mean)
    scores[:, mean.components.peak] = 1
    return np.stack([scores, (np.minimum(scores**2, MOST_SQUARE) - 1) / 2])


def _whitener(mean: OutputMean) -> Array:
    """The symmetric root of (I + Σ)⁻¹, which makes the components' pseudo-data independent and standard."""
    spread = mean.spreads[Moment.LOG_MEAN]
    kinds = mean.components
    values, vectors = np.linalg.eigh(spread.precision)
    whitener = np.eye(kinds.scores.shape[1])
    whitener[np.ix_(kinds.soft, kinds.soft)] = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    whitener[kinds.hard, kinds.hard] = np.sqrt(spread.hard_precision)
    return whitener
