"""A density with two unequal, tilted modes, whose exact draws and integral are known."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

from likecal.numerics.sampling.moves import Density
from likecal.problem.definition import as_prior

SHARES = np.array([0.7, 0.3])
MODES = [  # in normal scores of the cube
    stats.multivariate_normal([-0.8, 0.3], [[0.16, 0.12], [0.12, 0.16]]),
    stats.multivariate_normal([1.2, -0.6], [[0.04, -0.02], [-0.02, 0.25]]),
]
LOG_MASS = -3.0


def log_likelihood(cube):
    z = ndtri(cube)
    mixed = logsumexp([np.log(share) + mode.logpdf(z) for share, mode in zip(SHARES, MODES, strict=True)], axis=0)
    return LOG_MASS + mixed - stats.norm.logpdf(z).sum(1)


def rough_gradient(cube):
    """Towards the larger mode alone: a wrong gradient may slow a move, but must not bias it."""
    return -8 * (cube - ndtr(MODES[0].mean))


def density():
    return Density(as_prior({"a": (0, 1), "b": (0, 1)}), log_likelihood, rough_gradient)


def exact(size, rng):
    """In normal scores."""
    first = rng.random((size, 1)) < SHARES[0]
    return np.where(first, *(mode.rvs(size, random_state=rng) for mode in MODES))


def features(z):
    """Means, spreads, tilt, a mode's share and a tail."""
    return np.column_stack([z, z**2, z.prod(1), z[:, 0] > 0.5, z[:, 1] > 1, log_likelihood(ndtr(z))])


def largest_error(z, rng, worth=None):
    """How far the draws' features are from those of exact draws, in standard errors."""
    truth = features(exact(200_000, rng))
    error = truth.std(0) * np.sqrt(1 / (worth or len(z)) + 1 / len(truth))
    return np.abs((features(z).mean(0) - truth.mean(0)) / error).max()
