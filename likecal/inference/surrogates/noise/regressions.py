"""Weighted regressions for a mean, a variance and a chance.

Rows come as (copies × cases): each case stands several times, with fresh noise on its predictors. `weights` sum to the
effective number of cases.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from likecal.arrays import Array

UNSHRUNK = 0  # the group whose coefficients have a flat prior
FLAT, TIGHTEST = 1e-3, 1e4  # prior precisions
FIRST_RIDGE = 30.0  # in cases, where the search for the precisions starts
EVIDENCE_STEPS, NEWTON_STEPS = 5, 3
LEAST_NOISE = 0.02  # a variance that is nothing beside the likelihood's own, which is 1
VARIANCE_FLOOR = 0.3  # variances well below it hardly change a density, so they get no more weight
SLOPE_PRECISION = 10.0  # of the prior on a log variance's slope in a standardised predictor
CHANCE_PRECISION = 0.3  # the same, for a logit
MOST_SQUARE = 15.0  # of a standardised error, so that one wild case cannot set a variance
LOG_VARIANCES = -8.0, 12.0


def shrunk_mean(
    terms: Array, y: Array, weights: Array, groups: Array, copies: int, precisions: Array | None = None
) -> tuple[Array, Array]:
    """Ridge coefficients m, and each one's prior precision α, which its group shares.

    α = Σ (1 − α Sⱼⱼ) / Σ mⱼ² over the group maximises the evidence (MacKay, 1992). The noise variance is that of a
    case's mean error over its copies, since only that limits what the cases can show.
    """
    root, cases = np.sqrt(weights), weights.sum()
    weighted, free = terms * root[:, None].astype(terms.dtype), groups == UNSHRUNK
    gram, moment = (weighted.T @ weighted).astype(float), (weighted.T @ (y * root).astype(terms.dtype)).astype(float)
    gram += np.diag(np.finfo(terms.dtype).eps * 10 * gram.diagonal())
    errors = y - terms @ (_inverse(gram + np.diag(np.where(free, FLAT, FIRST_RIDGE / 10))) @ moment).astype(terms.dtype)
    by_case = weights.reshape(copies, -1).sum(0)
    mean_errors = (weights * errors).reshape(copies, -1).sum(0) / (by_case + 1e-300)
    noise = by_case @ mean_errors**2 / max(cases - len(groups) / 2, cases / 3) + LEAST_NOISE
    alpha = np.where(free, FLAT, FIRST_RIDGE) / noise if precisions is None else precisions
    for _ in range(EVIDENCE_STEPS if precisions is None else EVIDENCE_STEPS // 2):
        covariance = _inverse(gram / noise + np.diag(alpha))
        mean, learnt = covariance @ moment / noise, 1 - alpha * covariance.diagonal()
        best = (np.bincount(groups, learnt) + 1e-3) / (np.bincount(groups, mean**2) + 1e-9)
        alpha = np.where(free, alpha, np.clip(best, FLAT / noise, TIGHTEST)[groups])
    return mean, alpha


def variances(terms: Array, coefficients: Array) -> Array:
    return np.exp(np.clip(terms @ coefficients, *LOG_VARIANCES))


def log_variance(terms: Array, errors: Array, weights: Array, start: Array | None = None) -> Array:
    """The h for which errors are N(0, exp(terms · h)), by Fisher scoring. The first term is the constant."""
    coefficients, prior = np.zeros(terms.shape[1]), np.r_[1e-6, np.full(terms.shape[1] - 1, SLOPE_PRECISION)]
    coefficients[0] = np.log(weights @ errors**2 / weights.sum() + 1e-3)
    coefficients = coefficients if start is None else start
    for _ in range(NEWTON_STEPS):
        own = variances(terms, coefficients)
        share = own / (own + VARIANCE_FLOOR)
        excess = np.minimum((errors**2 + VARIANCE_FLOOR) / (own + VARIANCE_FLOOR) - 1, MOST_SQUARE)
        information = (terms.T * (weights * share**2 / 2)) @ terms + np.diag(prior)
        slope = terms.T @ (weights * share * excess / 2) - prior * coefficients
        coefficients = coefficients + np.clip(np.linalg.solve(information, slope), -1, 1)
    return coefficients


def logit(terms: Array, shares: Array, weights: Array, prior: Array) -> Array:
    """The g for which `shares` have the mean expit(terms · g), by Newton's method. `prior` holds its precisions."""
    coefficients = np.zeros(terms.shape[1])
    for _ in range(3 * NEWTON_STEPS):
        chance = expit(terms @ coefficients)
        information = (terms.T * (weights * chance * (1 - chance))) @ terms + np.diag(prior)
        slope = terms.T @ (weights * (shares - chance)) - prior * coefficients
        coefficients = coefficients + np.clip(np.linalg.solve(information, slope), -2, 2)
    return coefficients


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, which rounding may have left not quite so."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True)
    root = lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root
