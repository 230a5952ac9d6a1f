"""The rule for failed runs, and the one model of where they fail.

A surrogate learns E[L] from the runs that finished. What a failure adds depends on what the user said that it means:

- "impossible": its likelihood is 0, so E[L] is multiplied by P(finish | x), and its weight is 0.
- "ignore": it says nothing, so E[L] stands. But the runs that finish are draws from proposal × P(finish | x), and that
  takes the proposal's place in their weights.
"""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.numerics.classifier import Classifier, fit_classifier
from likecal.problem.definition import Definition
from likecal.problem.priors.prior import Prior

# A run that beat longer odds than this gets no more weight for it, and no proposal is thinned by more.
LEAST_CHANCE = 0.02
MOST_CLASSIFIED = 6000  # they fix a chance to about a hundredth


@dataclass(frozen=True, eq=False)
class Chance:
    """The chance that a run at a point of the cube comes to something."""

    prior: Prior
    classifier: Classifier | None = None  # None if every run did, or none

    def log(self, cube: Array) -> Array:
        if self.classifier is None:
            return np.zeros(len(cube))
        return self.classifier.log_chance(self.prior.coordinates(cube))

    def floored_log(self, cube: Array) -> Array:
        return np.maximum(self.log(cube), np.log(LEAST_CHANCE))

    def log_root(self, cube: Array) -> Array:
        """The factor on a proposal. The best is √E[L²], which goes as the root of the chance.

        An edge is blunted, or a run just beyond the fitted one would get a huge weight.
        """
        if self.classifier is None:
            return np.zeros(len(cube))
        log_chance = self.classifier.log_chance(self.prior.coordinates(cube), blunt=True)
        return np.maximum(log_chance / 2, np.log(LEAST_CHANCE))


def _fit_chance(prior: Prior, cube: Array, succeeded: Array) -> Chance:
    if succeeded.all() or not succeeded.any():
        return Chance(prior)
    rows = np.unique(np.linspace(0, len(cube) - 1, MOST_CLASSIFIED).astype(int))
    return Chance(prior, fit_classifier(prior.coordinates(cube[rows]), succeeded[rows]))


def failed_as_zero(problem: Definition, history: History) -> Array:
    """Which runs failed, and have likelihood 0 for that reason."""
    return history.failed & (not problem.ignores_failures)


def chance_of_finishing(problem: Definition, history: History) -> Chance:
    return _fit_chance(problem.prior, history.cube, ~history.failed)


def chance_of_any_likelihood(problem: Definition, history: History, impossible: Array) -> Chance:
    """P(L > 0 | x), the factor on a surrogate. `impossible` lists finished runs that it set aside for L = 0."""
    zero = failed_as_zero(problem, history)
    counted = zero | ~history.failed
    zero[impossible] = True
    return _fit_chance(problem.prior, history.cube[counted], ~zero[counted])
