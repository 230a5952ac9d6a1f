"""Tempered sequential Monte Carlo on the emulator: it finds every mode, and the density's normalising constant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp, ndtri

from likecal.arrays import Array
from likecal.numerics.sampling.mixture import Mixture
from likecal.numerics.sampling.moves import Density, Move, Particles, Tuning, differential, guided, hamiltonian, in_cube
from likecal.numerics.sampling.resampling import systematic

DEFAULT_MOVES = (guided, in_cube(guided), hamiltonian, in_cube(differential))
POPULATION = 1000
FEWEST, FEW_PER_INPUT = 256, 40  # particles for a costly density; enough for the clusters that guide the moves
TRACED = 256  # particles whose paths are kept, to check the mixing
SPELLS = 1, 2, 4, 8, 16  # turns of mixing, each of which has a new guide
DRIFTING, STILL_DRIFTING = 2.0, 1.0  # standard errors that call for a second spell, and for each further one


@dataclass(frozen=True, eq=False)
class Population:
    """Equally weighted particles from a density, and the logarithm of its integral."""

    density: Density
    particles: Particles
    tuning: Tuning
    log_mass: float = 0.0
    log_mass_variance: float = 0.0
    size: int = POPULATION  # of the particles after each step of tempering


def from_prior(density: Density, rng: np.random.Generator, size: int | None = None) -> Population:
    size = size or (min(max(FEWEST, FEW_PER_INPUT * density.prior.dim), POPULATION) if density.costly else POPULATION)
    z = ndtri(np.clip(density.prior.sample(4 * size, rng), 1e-15, 1 - 1e-15))
    return Population(
        density=replace(density, beta=0.0),
        particles=density.at(z),
        tuning=Tuning(Mixture.fit(z[:100], rng), z),
        size=size,
    )


def anneal(population: Population, beta: float, rng: np.random.Generator) -> Population:
    """Raise the temperature to `beta` in steps that each keep half the particles' worth."""
    while population.density.beta < beta:
        density = population.density
        particles = population.particles
        size = population.size
        step = _largest_step(particles.log_likelihood, beta - density.beta, max(0.5 * size, 0.1 * len(particles)))
        log_weights = step * particles.log_likelihood
        total = logsumexp(log_weights)
        weights = np.exp(log_weights - total)
        population = Population(
            density=replace(density, beta=beta if step == beta - density.beta else density.beta + step),
            particles=particles.take(rng.permutation(systematic(weights, size, rng))),
            tuning=population.tuning,
            log_mass=population.log_mass + total - np.log(len(weights)),
            log_mass_variance=population.log_mass_variance
            + 2 * (weights @ weights - 1 / len(weights)),  # twice, for imperfect mixing
            size=size,
        )
        population = mix(population, DEFAULT_MOVES, 0.5, 24, rng)[0]
    return population


def _largest_step(log_likelihood: Array, most: float, ess: float) -> float:
    step = most
    drop = log_likelihood - log_likelihood.max()
    while (weights := np.exp(step * drop)).sum() ** 2 < ess * (weights @ weights):
        step *= 0.8 if weights.sum() > 10 else 0.2
    return step


def enlarged(population: Population, size: int) -> Population:
    """The population with copies of its particles, up to `size`; they must then be moved apart."""
    particles = population.particles
    return replace(population, particles=particles.take(np.arange(max(size, len(particles))) % len(particles)))


def mix(
    population: Population, moves: Sequence[Move], memory: float, most: int, rng: np.random.Generator
) -> tuple[Population, Array]:
    """Move the particles until they correlate with where they began by under `memory`, or for `most` sweeps.

    Also returns the paths of some of them: (particle, sweep, dim).
    """
    particles = population.particles
    start = population.particles
    tuning = population.tuning.fitted_to(start.z, rng)
    origin = _standardised(start)
    paths = []
    memory += np.sqrt(np.log(origin.shape[1]) / len(origin))  # about the largest of so many correlations, by chance
    for sweep in range(most):
        particles, tuning = moves[sweep % len(moves)](population.density, particles, tuning, rng)
        paths.append(particles.z[:TRACED].copy())
        checked = sweep % len(moves) == len(moves) - 1
        if checked and (origin * _standardised(particles)).mean(0).max() < memory:
            break
    return replace(population, particles=particles, tuning=tuning), np.stack(paths, axis=1)


def settled(population: Population, moves: Sequence[Move], most: int, rng: np.random.Generator) -> Population:
    """Mixed, and then again for twice as long, for as long as the particles as a whole drift.

    On a long, curved ridge in many inputs, tempering leaves them in one part of it. They soon forget where they began,
    since the guide is fitted to that part, and so seem mixed. But each new guide takes them a little further.
    """
    for spell, turns in enumerate(SPELLS):
        before = population.particles.z
        for _ in range(turns):
            population = mix(population, moves, 0.25, most, rng)[0]
        if _drift(before, population.particles.z) < (STILL_DRIFTING if spell else DRIFTING):
            break
    return population


def _drift(before: Array, after: Array) -> float:
    """In standard errors: the growth in volume, or the largest move of a mean or a spread beyond what so many give."""
    count, dim = after.shape
    volumes = [np.log(np.linalg.eigvalsh(np.atleast_2d(np.cov(z.T))).clip(1e-30)).sum() / 2 for z in (before, after)]
    old, new = before.std(0) + 1e-15, after.std(0) + 1e-15
    moves = np.r_[(after.mean(0) - before.mean(0)) / np.hypot(old, new), np.log(new / old)] * np.sqrt(count)
    return float(max(np.diff(volumes)[0] * np.sqrt(count / dim), np.abs(moves).max() - np.sqrt(2 * np.log(2 * dim))))


def _standardised(particles: Particles) -> Array:
    table = np.column_stack([particles.z, particles.log_likelihood])
    return (table - table.mean(0)) / (table.std(0) + 1e-9)


def bridged(population: Population, rng: np.random.Generator) -> Population:
    """The integral by bridge sampling against the mixture (Meng and Wong, 1996), wherever the two overlap.

    The estimate from tempering is the worse: particles that lag behind the temperature bias it down.
    """
    density = population.density
    mixture = population.tuning.mixture
    own = population.particles
    drawn = density.at(mixture.sample(len(own), rng))
    ratios = [density.log(particles) - mixture.evaluate(particles.z)[0] for particles in (drawn, own)]
    log_mass = population.log_mass
    for _ in range(30):
        above = expit(ratios[0] - log_mass) + 1e-100
        below = expit(log_mass - ratios[1]) + 1e-100
        log_mass += np.log(above.mean() / below.mean())
    variance = (above.var() / above.mean() ** 2 + below.var() / below.mean() ** 2) / len(own)
    if above.sum() < 5:
        return population
    return replace(population, log_mass=float(log_mass), log_mass_variance=float(variance))
