"""A surrogate's posterior, flattened by a power α, as particles."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.numerics.sampling.moves import Density, to_cube
from likecal.numerics.sampling.smc import DEFAULT_MOVES, POPULATION, Population, anneal, enlarged, from_prior, mix

DEFENSIVE_ALPHA = 0.3  # the defensive part of a proposal is this much flatter, so that no weight in the tails is huge
LEAST_TRAINING_ALPHA = 0.35  # about three times the posterior's variance


@dataclass(frozen=True, eq=False)
class Tempered:
    flat: Population  # at the defensive temperature
    sharp: Population  # at α


def temper(density: Density, alpha: float, rng: np.random.Generator) -> Tempered:
    flat = anneal(from_prior(density, rng), DEFENSIVE_ALPHA * alpha, rng)
    return Tempered(flat=flat, sharp=anneal(flat, alpha, rng))


def training_alpha(dim: int) -> float:
    """The temperature at which noisy runs teach a surrogate most: wide enough to show slopes, and no wider."""
    return max(LEAST_TRAINING_ALPHA, 1 - 2 / np.sqrt(dim))


def candidates(population: Population, size: int, rng: np.random.Generator) -> Array:
    """So many of the particles, in the cube."""
    if size > POPULATION:
        population = mix(enlarged(population, size), DEFAULT_MOVES, 0.5, 24, rng)[0]
    return to_cube(population.particles.z[:size])
