"""Tempering, its guide and its resampling, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from likecal.numerics.sampling.draws import draw
from likecal.numerics.sampling.mixture import Mixture
from likecal.numerics.sampling.moves import Density
from likecal.numerics.sampling.resampling import effective_size, spread_order, systematic
from likecal.numerics.sampling.smc import anneal, from_prior
from likecal.problem.definition import as_prior
from tests.numerics import known


@pytest.mark.parametrize("sampler", ["smc", "gibbs"])
def test_tempering_finds_both_modes_and_the_integral(sampler):
    rng = np.random.default_rng(1)
    population = anneal(from_prior(known.density(), rng), 1.0, rng)
    assert abs(population.log_mass - known.LOG_MASS) < 4 * np.sqrt(population.log_mass_variance) < 0.5
    draws = draw(population, 2000, sampler, rng)
    assert abs(draws.log_mass - known.LOG_MASS) < 4 * np.sqrt(draws.log_mass_variance) < 0.1
    assert known.largest_error(ndtri(draws.cube), rng, draws.independent) < 4
    assert draws.independent > 500


def test_a_mixture_has_the_density_that_it_draws_from():
    rng = np.random.default_rng(2)
    mixture = Mixture.fit(known.exact(1000, rng), rng)
    axis = np.linspace(-7, 7, 400)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    masses = np.exp(mixture.evaluate(grid)[0]) * (axis[1] - axis[0]) ** 2
    assert masses.sum() == pytest.approx(1, abs=1e-4)
    drawn = mixture.sample(50_000, rng)
    for feature in lambda z: z, np.square, lambda z: z.prod(1):
        assert (abs(feature(drawn).mean(0) - masses @ feature(grid)) < 4 * stats.sem(feature(drawn))).all()


def test_systematic_resampling_is_unbiased_and_within_one_of_its_due():
    rng = np.random.default_rng(3)
    weights = rng.exponential(size=30) * (rng.random(30) < 0.7)
    due = 50 * weights / weights.sum()
    counts = np.array([np.bincount(systematic(weights, 50, rng), minlength=30) for _ in range(2000)])
    assert (abs(counts - due) < 1).all() and not counts[:, weights == 0].any()
    assert (abs(counts.mean(0) - due) <= 4 * np.sqrt(due % 1 * (1 - due % 1) / len(counts))).all()


def test_choosing_along_the_spread_order_beats_a_random_choice():
    rng = np.random.default_rng(4)
    points = known.exact(1000, rng)
    order = spread_order(points)
    assert sorted(order) == list(range(1000))
    means = [points[order][systematic(np.ones(1000), 50, rng)].mean(0) for _ in range(200)]
    assert (np.std(means, 0) < 0.5 * points.std(0) / np.sqrt(50)).all()


def test_the_effective_size():
    assert effective_size(np.log([1, 1, 2]) + 5000) == pytest.approx(16 / 6)
    assert effective_size(np.array([0, -np.inf])) == 1
    assert effective_size(np.full(3, -np.inf)) == 0


def test_particles_that_begin_in_one_part_of_a_long_ridge_spread_along_it():
    """In normal scores, 19 inputs follow the first, which is standard normal."""
    dim, rng = 20, np.random.default_rng(1)

    def log_likelihood(cube):
        z = ndtri(cube)
        return (stats.norm.logpdf(z[:, 1:], 0.2 * z[:, :1], 0.2) - stats.norm.logpdf(z[:, 1:])).sum(1)

    density = Density(as_prior(dict.fromkeys(map(str, range(dim)), (0, 1))), log_likelihood, costly=True)
    first = rng.normal(0.8, 0.05, (800, 1))
    start = density.at(np.hstack([first, rng.normal(0.2 * first, 0.2, (800, dim - 1))]))
    draws = draw(replace(from_prior(density, rng), density=density, particles=start), 1000, "smc", rng)
    found = ndtri(draws.cube[:, 0])
    assert abs(found.mean()) < 4 / np.sqrt(draws.independent) < 0.5
    assert abs(found.std() - 1) < 4 / np.sqrt(2 * draws.independent)
