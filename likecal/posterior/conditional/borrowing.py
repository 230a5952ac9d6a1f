"""One cell's draws, borrowed from cases that have about the same prediction, and how far they may be out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.check import DRAW_ERROR, MEAN_OVER_RMS
from likecal.numerics.sampling.resampling import systematic
from likecal.posterior.conditional.neighbours import Neighbours, effective_runs

WINDOW = 0.5  # times runs^(−1/3): the sd of the gap in quantiles between a prediction and its lender's
AT_A_LIMIT = 0.02  # an extreme that this share of the runs reach is a limit, such as 0 or the population's size
FAR = 2.0  # times the usual error: across a wider gap between predictions, even a value at a limit is moved
PROBES = 1000
SURE = 3.0  # standard errors, beyond which held-out runs show a bias. Many cells are tested
SPREAD_FACTOR = 1.5  # the mean of the folds' fits is out by about this times their spread


@dataclass(frozen=True, eq=False, kw_only=True)
class Lenders:
    """One cell, on its `Scale`. Arrays are by case."""

    neighbours: Neighbours
    values: Array
    predicted: Array  # by a fit that did not see the case
    blank: float

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.predicted)

    @cached_property
    def _quantiles(self) -> Array:
        return self.neighbours.borrowed[self._order].cumsum()

    @cached_property
    def _usual_error(self) -> float:
        return float(np.sqrt(self.neighbours.borrowed @ (self.values - self.predicted) ** 2))

    @cached_property
    def _limits(self) -> tuple[float, float]:
        low, high = self.values.min(), self.values.max()
        at_low, at_high = (self.neighbours.borrowed @ (self.values == end) > AT_A_LIMIT for end in (low, high))
        return low if at_low else -np.inf, high if at_high else np.inf

    def _borrow(self, predicted: Array, normals: Array) -> tuple[Array, Array]:
        """A lender for each prediction, and its value moved by the gap between their predictions."""
        places = np.interp(predicted, self.predicted[self._order], self._quantiles)
        places = 1 - np.abs(1 - np.abs(places + WINDOW * self.neighbours.lending ** (-1 / 3) * normals))
        lenders = self._order[np.searchsorted(self._quantiles[:-1], places)]
        gaps = predicted - self.predicted[lenders]
        values = self.values[lenders]
        stays = (np.isin(values, self._limits) & (np.abs(gaps) < FAR * self._usual_error)) | (values == self.blank)
        return lenders, np.clip(np.where(stays, values, values + gaps), *self._limits)

    def draw(self, predicted: Array, by_fold: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The draws for these predictions, and their error in their own standard deviations.

        That has three parts: what the doubt in the predictions does to the draws; the luck of the few runs that lend;
        and the bias that held-out runs show beyond doubt. The first comes of the spread among the folds, and of any
        reach beyond the cases' predictions.
        """
        normals = rng.standard_normal(len(predicted))
        lenders, values = self._borrow(predicted, normals)
        joint = predicted + (self.values - self.predicted)[self.neighbours.donors]
        dealt = np.empty(len(values))
        dealt[np.argsort(joint)] = np.sort(values)
        beyond = np.abs(predicted - np.clip(predicted, self.predicted.min(), self.predicted.max())).mean()
        doubt = np.hypot(MEAN_OVER_RMS * SPREAD_FACTOR * by_fold.std(ddof=len(by_fold) > 1), beyond)
        low, high = (self._borrow(predicted[:PROBES] + shift, normals[:PROBES])[1].mean() for shift in (-doubt, doubt))
        own = min(np.std(values - predicted), values.std())
        luck = DRAW_ERROR * own / np.sqrt(effective_runs(np.ones(len(lenders)), self.neighbours.points[lenders]))
        error = np.linalg.norm([(high - low) / 2, luck, own * self._bias(rng)])
        return dealt, float(error / (max(values.std(), self._usual_error / 2) + 1e-300))

    def _bias(self, rng: np.random.Generator) -> float:
        """The cases that are most like the real data stand in for them, and each gets a draw.

        Its true value should be as often above that as below, and as often further from the prediction as nearer. For
        normal errors the mean signs are 0.56 times a shift in the mean, and 0.64 times one in the log of the spread.
        """
        probes = systematic(self.neighbours.probed, PROBES, rng)
        predicted = self.predicted[probes]
        truth = self.values[probes]
        drawn = self._borrow(predicted, rng.standard_normal(PROBES))[1]
        further = np.abs(truth - predicted) - np.abs(drawn - predicted)
        points = self.neighbours.points[probes]
        shifts = []
        for signs in np.sign(truth - drawn) / 0.56, MEAN_OVER_RMS * np.sign(further) / 0.64:
            luck = np.bincount(points, signs - signs.mean()) / PROBES  # centred, or a bias would count as chance
            shifts.append(max(signs.mean() ** 2 - SURE**2 * luck @ luck, 0))
        return float(np.sqrt(sum(shifts)))
