"""The emulators of the outputs, which serve where noise is mild, refitted for their check."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.check import CheckResult, HeldOut, check
from likecal.inference.surrogates.noise.frame import REACH, flat_top
from likecal.inference.surrogates.outputs.mean import OutputMean
from likecal.inference.training import Training

FOLDS = 10
UNIFORM_VARIANCE = 1 / 3  # of the noise on a residual with bounds


@dataclass(frozen=True, eq=False)
class Refits:
    mean: OutputMean
    folds: list[OutputMean]
    held_out: HeldOut

    def check(self, x: Array) -> CheckResult:
        """At draws x. The refits keep kernels that all the runs chose, so their spread is too small.

        As in Mallows's Cp, the variance is raised by 1 + 2p / n, for a kernel's p parameters and the n runs that count.
        """
        changes = np.array([fold(x, "posterior") for fold in self.folds]) - self.mean(x, "posterior")
        optimism = 1 + 2 * (2 * x.shape[1] + 1) / np.median(self.held_out.counts)
        return check(x, np.sqrt(optimism) * changes[None], self.held_out, self.data_scores)

    def data_scores(self, x: Array) -> Array:
        """A peak's errors add to the log-likelihood as they stand, so its score is 1."""
        scores = -self.mean.predict(x) @ _whitener(self.mean)
        scores[:, self.mean.components.peak] = 1
        return scores


def refitted(mean: OutputMean, training: Training, best: float, rng: np.random.Generator) -> Refits:
    """`best` is the posterior's typical log-likelihood. Runs that are predicted to come near it count in the check."""
    fold, kinds, dim = rng.permutation(len(training)) % FOLDS, mean.components, training.x.shape[1]
    folds, errors = [mean.without(training.x, fold != place) for place in range(FOLDS)], kinds.scores.copy()
    for place, refit in enumerate(folds):
        errors[fold == place] -= refit.predict(training.x[fold == place])
    drop = np.maximum(best - mean(training.x, "posterior"), 0)
    reach = max(dim + REACH, np.sort(drop)[min(20 + 4 * dim, len(drop) - 1)])
    whitener, own = _whitener(mean), np.ones(errors.shape[1])
    own[kinds.hard] = UNIFORM_VARIANCE
    first = np.clip(errors @ whitener, -8, 8)
    second = first**2 + np.einsum("ij,ik,kj->j", whitener, np.diag(own) + mean.within, whitener) - 1
    second[:, kinds.peak] = 0
    weights = np.repeat(flat_top(drop / reach)[:, None], errors.shape[1], axis=1)
    return Refits(mean, folds, HeldOut(training.x, training.rows, weights, first, second))


def _whitener(mean: OutputMean) -> Array:
    """The symmetric root of (I + Σ)⁻¹, which makes the components' pseudo-data independent and standard."""
    spread, kinds = mean.spreads["posterior"], mean.components
    whitener, (values, vectors) = np.eye(kinds.scores.shape[1]), np.linalg.eigh(spread.precision)
    whitener[np.ix_(kinds.soft, kinds.soft)] = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    whitener[kinds.hard, kinds.hard] = np.sqrt(spread.hard_precision)
    return whitener
