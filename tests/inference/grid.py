"""A synthetic two-input problem whose posterior, prior × E[L], is summed exactly on a grid with SciPy alone."""

from functools import cache

import numpy as np
from scipy import stats

import likecal as lc

AGES, OBSERVED, TRIALS, COHORT = np.array([1, 3, 6, 12.0]), np.array([31, 68, 101, 135]), 200, 2000
SEVERE, CASES = np.array([45, 105]), 1000
PRIORS = {"force": (0.02, 0.8), "reach": (0.3, 1.0)}
LAM = {"positive": 0.3, "severity": 0.1}


def chances(force, reach):
    return reach * -np.expm1(-force * AGES), 0.1 + force


def simulate(x, rng):
    positive, severe = chances(x["force"], x["reach"])
    cases = rng.binomial(CASES, severe)
    outputs = {"positive": (rng.binomial(COHORT, positive), COHORT), "severity": [cases, CASES - cases]}
    return outputs | {"ratio": x["force"] / x["reach"]}


def problem(simulator=simulate, priors=PRIORS):
    targets = {
        "positive": lc.Binomial(OBSERVED, TRIALS, LAM["positive"], labels=AGES.astype(int)),
        "severity": lc.Multinomial(SEVERE, LAM["severity"], labels=["severe", "mild"]),
    }
    return lc.Problem(simulator, priors, targets)


@cache
def _mean_likelihood(z, trials, n, lam):
    levels, y = np.linspace(0, 1, 1001), np.arange(n + 1)
    smoothed = stats.betabinom.pmf(z, trials, 1 + lam * y, 1 + lam * (n - y))
    return levels, np.log(_binomials(n) @ smoothed + 1e-300)


@cache
def _binomials(n):
    return stats.binom.pmf(np.arange(n + 1), n, np.linspace(0, 1, 1001)[:, None])


def exact(positive=LAM["positive"], severity=LAM["severity"], observed=OBSERVED, log_prior=lambda force, reach: 0):
    """The grid's points by name, their weights, and the log evidence. A source with λ of None is left out."""
    axes = [low + (high - low) * (np.arange(300) + 0.5) / 300 for low, high in PRIORS.values()]
    force, reach = (axis.ravel() for axis in np.meshgrid(*axes))
    cells, severe = chances(force[:, None], reach[:, None])
    log_density = log_prior(force, reach) + sum(
        np.interp(cells[:, cell], *_mean_likelihood(int(z), TRIALS, COHORT, positive))
        for cell, z in enumerate(observed)
    )
    if severity:
        log_density += np.interp(severe[:, 0], *_mean_likelihood(int(SEVERE[0]), int(SEVERE.sum()), CASES, severity))
    density = np.exp(log_density)
    return {"force": force, "reach": reach}, density / density.sum(), np.log(density.mean())


def departures(found, weights, expected, expected_weights, ess):
    """The errors of the mean and of the variance, in Monte Carlo standard errors."""
    mean = expected_weights @ expected
    variance, fourth = (expected_weights @ (expected - mean) ** power for power in (2, 4))
    found = np.asarray(found)
    spread = weights @ (found - weights @ found) ** 2
    return (weights @ found - mean) / np.sqrt(variance / ess), (spread - variance) / np.sqrt(
        (fourth - variance**2) / ess
    )


def worst_departure(posterior, answer):
    points, weights = answer[:2]
    errors = [departures(posterior.points[n], posterior.weights, points[n], weights, posterior.ess) for n in points]
    return np.abs(errors).max()


def assert_matches(posterior, answer):
    assert posterior.reliable, posterior.warnings
    assert worst_departure(posterior, answer) < 4
