"""Draws from prior × likelihood^α on the emulator, by the chosen sampler, with a check of its mixing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.arviz_compat import chain_diagnostics
from likecal.numerics.sampling.moves import Density, gibbs, to_cube
from likecal.numerics.sampling.pymc_steps import sample_with_pymc
from likecal.numerics.sampling.smc import (
    DEFAULT_MOVES,
    POPULATION,
    TRACED,
    Population,
    anneal,
    bridged,
    enlarged,
    from_prior,
    mix,
)

MOST_SWEEPS = 240


@dataclass(frozen=True, eq=False)
class Draws:
    cube: Array
    log_mass: float  # of prior × likelihood^α
    log_mass_variance: float
    chains: Array  # (chain, draw, dim), in the cube
    independent: float  # how many independent draws `cube` is worth
    r_hat: float


Sampler = Callable[[int, np.random.Generator], Draws]  # at least so many draws from one density


def sampler_of(density: Density, name: str, rng: np.random.Generator) -> Sampler:
    """It tempers once, and every call starts from those particles."""
    population = anneal(from_prior(density, rng), 1.0, rng)
    return lambda size, rng: draw(population, size, name, rng)


def draw(population: Population, size: int, sampler: str, rng: np.random.Generator) -> Draws:
    """At least `size` draws. Tempering has found the modes and their shares; the sampler starts from its particles."""
    if sampler not in ("smc", "gibbs"):
        chains = sample_with_pymc(population, size, sampler, rng)
        # The particles count as one more chain, which shows if the others all missed a mode.
        witness = rng.choice(population.particles.z, chains.shape[1])
        ess, r_hat = chain_diagnostics(np.concatenate([chains, witness[None]]))
        ess *= len(chains) / (len(chains) + 1)
        cube = to_cube(chains.reshape(-1, chains.shape[2]))
        worth = float(np.nan_to_num(ess).min())
    else:
        # The mixing is checked after each round of moves. With one or two inputs, a short round is enough.
        moves = DEFAULT_MOVES * (2 if population.density.prior.dim <= 2 else 4) if sampler == "smc" else (gibbs,) * 4
        few = replace(population, particles=population.particles.take(np.arange(np.clip(size, 2 * TRACED, POPULATION))))
        population = mix(few, moves, 0.25, MOST_SWEEPS, rng)[0]  # cheap, before the particles are copied
        population, paths = mix(enlarged(population, size), moves, 0.1, MOST_SWEEPS, rng)
        population = bridged(population, rng)
        cube = to_cube(population.particles.z)
        chains = paths[:, np.linspace(0, paths.shape[1] - 1, 8).astype(int)].reshape(4, -1, paths.shape[2])
        ess, r_hat = chain_diagnostics(chains)
        worth = len(cube) * _independence(float(np.nan_to_num(ess).min()) / TRACED)
    return Draws(
        cube=cube,
        log_mass=population.log_mass,
        log_mass_variance=population.log_mass_variance,
        chains=to_cube(chains),
        independent=worth,
        r_hat=float(r_hat.max()),
    )


def _independence(ess_of_a_path: float) -> float:
    """The share of particles that count as independent.

    A particle that never moved has an ESS of 1 along its path, and one that forgot its start has about 2 or more.
    """
    return float(np.clip((ess_of_a_path - 1) / 0.5, 0.1, 1) ** 2)
