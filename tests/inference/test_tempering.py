"""Where the runs that teach the noise emulator are put."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from likecal.inference.designs.importance import propose
from likecal.inference.tempering import FLATTENED_SCORES, centred, temper
from likecal.numerics.sampling.moves import Density
from likecal.problem.definition import as_prior

ALPHA, SIZE = 0.5, 2000
POSTERIOR = stats.norm(-1.2, 0.5)  # of the first input's normal score; the data say nothing of the second


def log_likelihood(cube):
    z = ndtri(cube[:, 0])
    return POSTERIOR.logpdf(z) - stats.norm.logpdf(z)


@pytest.fixture(scope="module")
def tempered():
    density = Density(as_prior({"a": (0, 1), "b": (0, 1)}), log_likelihood)
    return temper(centred(density, ALPHA), ALPHA, np.random.default_rng(0))


def test_the_runs_stay_round_a_posterior_that_lies_to_one_side_of_its_prior(tempered):
    """Flattening the likelihood alone would put their mean at −0.96, and leave the second input's spread at 1."""
    grid = np.linspace(-8, 8, 4001)
    beyond = (1 - ALPHA) * np.maximum(grid**2 - FLATTENED_SCORES**2, 0) / 2
    for z, exact in zip(tempered.sharp.particles.z.T, (POSTERIOR, stats.norm), strict=True):
        weights = np.exp(ALPHA * exact.logpdf(grid) - beyond)
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert abs(z.mean() - mean) < 4 * sd / np.sqrt(len(z))
        assert abs(z.std() - sd) < 4 * sd / np.sqrt(2 * len(z))
    assert abs(np.median(tempered.sharp.particles.z[:, 0]) - POSTERIOR.mean()) < 0.3 * POSTERIOR.std()


def test_their_weights_still_give_the_posterior_under_the_prior_as_it_was(tempered):
    cube, log_proposal, notes = propose([tempered], SIZE, "smc", None, np.random.default_rng(1))
    weights = np.exp(log_likelihood(cube) - log_proposal)
    assert abs(weights.mean() - 1) < 4 * np.sqrt(stats.sem(weights) ** 2 + notes["log_mass_variance"])
    scores = (ndtri(cube) - [POSTERIOR.mean(), 0]) / [POSTERIOR.std(), 1]
    terms = weights[:, None] * np.hstack([scores, scores**2 - 1])
    assert (abs(terms.mean(0)) < 4 * stats.sem(terms)).all()
