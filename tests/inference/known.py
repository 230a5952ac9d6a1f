"""Synthetic noisy simulators whose prior × E[L] is known in closed form."""

from functools import cache

import numpy as np
from scipy import stats

import likecal as lc

STEPS, MEMORY, SHOCK, SD = 8, 0.7, 1.0, 0.4
DATA = np.array([1.9, 1.1, 2.6, 3.9, 3.1, 4.4, 3.2, 4.6])
PRIORS = {"level": (-3.0, 6.0), "trend": (-1.0, 1.5)}
TIMES = np.arange(STEPS)
COVARIANCE = SHOCK**2 * MEMORY ** np.abs(TIMES[:, None] - TIMES)
GRID = dict(
    zip(PRIORS, (a.ravel() for a in np.meshgrid(*(np.linspace(*p, 250) for p in PRIORS.values()))), strict=True)
)


def wander(x, rng):
    """A line, with noise that neighbouring cells share and that is far larger than the data's own."""
    noise = np.linalg.cholesky(COVARIANCE) @ rng.standard_normal(STEPS)
    path = x["level"] + x["trend"] * TIMES + noise
    return {"y": path, "total": path.sum(), "ratio": x["trend"] / (10 + x["level"])}


def problem(simulator=wander, sd=SD):
    return lc.Problem(simulator, PRIORS, {"y": lc.Normal(DATA, sd)})


def exact(sd=SD, log_factor=0.0):
    """The grid's points, their weights, and the log evidence."""
    means = GRID["level"][:, None] + GRID["trend"][:, None] * TIMES
    density = np.exp(stats.multivariate_normal(DATA, COVARIANCE + sd**2 * np.eye(STEPS)).logpdf(means) + log_factor)
    return GRID, density / density.sum(), np.log(density.mean())


@cache
def posterior():
    return lc.calibrate(problem(), 1200, seed=1)
