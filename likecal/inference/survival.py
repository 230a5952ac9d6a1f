"""The chance that a run finishes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from likecal.arrays import Array
from likecal.inference.surrogates.noise.frame import Frame, flat_top
from likecal.inference.surrogates.noise.regressions import logit

PLANE_PRECISION = 0.01  # of the prior on the logit's slopes: weak, so that it can follow a sharp edge
CURVE_PRECISIONS = 1e4, 30.0, 1.0, 0.03  # on its other terms; the evidence picks one


@dataclass(frozen=True, eq=False)
class Survival:
    frame: Frame
    coefficients: Array | None  # None if no run near the frame failed

    def log_chance(self, x: Array) -> Array:
        return np.zeros(len(x)) if self.coefficients is None else log_expit(self.frame.terms(x) @ self.coefficients)


def fit_survival(frame: Frame, finished: Array, failed: Array) -> Survival:
    """Logistic regression on the frame's terms, with the prior that has the most evidence by Laplace's method."""
    x, shares = np.vstack([finished, failed]), np.r_[np.ones(len(finished)), np.zeros(len(failed))]
    terms, weights = frame.terms(x), flat_top(frame.ratio(x))
    if weights @ (1 - shares) < 0.5:
        return Survival(frame, None)
    fits = []
    for precision in CURVE_PRECISIONS:
        prior = np.where(frame.groups == 0, PLANE_PRECISION, precision)
        found = logit(terms, shares, weights, prior)
        logs = log_expit(terms @ found), log_expit(-terms @ found)
        curvature = (terms.T * (weights * np.exp(logs[0] + logs[1]))) @ terms + np.diag(prior)
        cost = prior @ found**2 + np.linalg.slogdet(curvature)[1] - np.log(prior).sum()
        fits.append((weights @ np.where(shares, *logs) - cost / 2, found))
    return Survival(frame, max(fits, key=lambda fit: fit[0])[1])
