"""A surrogate's posterior, flattened by a power α, as particles."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from likecal.arrays import Array
from likecal.numerics.sampling.moves import Density, to_cube
from likecal.numerics.sampling.smc import DEFAULT_MOVES, POPULATION, Population, anneal, enlarged, from_prior, mix

DEFENSIVE_ALPHA = 0.3  # the defensive part of a proposal is this much flatter, so that no weight in the tails is huge
LEAST_TRAINING_ALPHA = 0.5  # twice the posterior's variance, so that with few inputs most runs still lie near it
FLATTENED_SCORES = 2.5  # standard deviations; beyond them a prior falls as it did, so that no run has wild inputs


@dataclass(frozen=True, eq=False)
class Tempered:
    flat: Population  # at the defensive temperature
    sharp: Population  # at α


def temper(density: Density, alpha: float, rng: np.random.Generator) -> Tempered:
    flat = anneal(from_prior(density, rng), DEFENSIVE_ALPHA * alpha, rng)
    return Tempered(flat=flat, sharp=anneal(flat, alpha, rng))


def centred(density: Density, alpha: float) -> Density:
    """The density that, at the temperature α, flattens the prior too: (φ(z) L)^α, in the prior's normal scores z.

    Flattening L alone moves a skewed posterior towards the bulk of its prior, which leaves it at the edge of the runs.
    This keeps the mode where it is. The first, flattest batches flatten the prior no more than the later ones do.
    """
    lift = (1 - max(alpha, training_alpha(density.prior.dim))) / (2 * alpha)

    def log_likelihood(cube: Array) -> Array:
        return density.log_likelihood(cube) + lift * np.minimum(ndtri(cube) ** 2, FLATTENED_SCORES**2).sum(1)

    return replace(density, log_likelihood=log_likelihood, gradient=None)


def training_alpha(dim: int) -> float:
    """The temperature at which noisy runs teach a surrogate most: wide enough to show slopes, and no wider.

    With d inputs the runs lie in a shell, at a squared distance of (d ± √(2d)) / α. At α = 1 − √(2 / d) its inner edge
    is the posterior's own d. Any wider, and the surrogate would learn the posterior only by reaching inwards.
    """
    return max(LEAST_TRAINING_ALPHA, 1 - np.sqrt(2 / dim))


def candidates(population: Population, size: int, rng: np.random.Generator) -> Array:
    """So many of the particles, in the cube."""
    if size > POPULATION:
        population = mix(enlarged(population, size), DEFAULT_MOVES, 0.5, 24, rng)[0]
    return to_cube(population.particles.z[:size])
