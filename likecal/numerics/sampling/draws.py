"""Draws from prior × likelihood^α on the emulator, by the chosen sampler, with a check of its mixing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from likecal.arrays import Array
from likecal.arviz_compat import chain_diagnostics
from likecal.numerics.sampling.moves import Density, gibbs, to_cube
from likecal.numerics.sampling.pymc_steps import sample_with_pymc
from likecal.numerics.sampling.resampling import effective_size, systematic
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
    settled,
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
        density = population.density
        moves = DEFAULT_MOVES * (2 if density.prior.dim <= 2 or density.costly else 4)
        moves = moves if sampler == "smc" else (gibbs,) * 4
        count = min(max(size, 2 * TRACED), POPULATION, len(population.particles))
        few = replace(population, particles=population.particles.take(np.arange(count)))
        population = settled(few, moves, MOST_SWEEPS, rng)  # cheap, before the particles are copied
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


def corrected(draws: Draws, old: Density, new: Density, rng: np.random.Generator) -> Draws:
    """Draws from one density, resampled for a similar one with the same prior."""
    log_weights = new.log_likelihood(draws.cube) - old.log_likelihood(draws.cube)
    size = len(log_weights)
    share = effective_size(log_weights) / size
    return replace(
        draws,
        cube=draws.cube[rng.permutation(systematic(softmax(log_weights), size, rng))],
        log_mass=draws.log_mass + float(logsumexp(log_weights) - np.log(size)),
        log_mass_variance=draws.log_mass_variance + (1 / share - 1) / size,
        independent=draws.independent * share,
    )


def _independence(ess_of_a_path: float) -> float:
    """The share of particles that count as independent.

    A particle that never moved has an ESS of 1 along its path, and one that forgot its start has about 2 or more.
    """
    return float(np.clip((ess_of_a_path - 1) / 0.5, 0.1, 1) ** 2)
