"""Markov moves for a whole population of particles. Each leaves prior × likelihood^β unchanged.

Particles live in normal scores of the prior's cube, where no edge gets in the way. A ridge that runs into an edge is
straighter in the cube itself, so some moves are made there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from likecal.arrays import Array
from likecal.numerics.sampling.mixture import Mixture
from likecal.problem.priors.prior import Prior

SHORT_STEP, FEW_JUMPS = 0.6, 0.2  # guided moves this poor call for gradients
MOST_LEAPFROGS = 16


def to_cube(z: Array) -> Array:
    return np.clip(ndtr(z), 1e-15, 1 - 1e-15)


def _log_normal(z: Array) -> Array:
    return -0.5 * (np.einsum("ij,ij->i", z, z) + z.shape[1] * np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Particles:
    z: Array
    log_prior: Array
    log_likelihood: Array

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Array) -> "Particles":
        return Particles(z=self.z[rows], log_prior=self.log_prior[rows], log_likelihood=self.log_likelihood[rows])


@dataclass(frozen=True, eq=False)
class Density:
    """prior × exp(β × log_likelihood), in normal scores."""

    prior: Prior
    log_likelihood: Callable[[Array], Array]  # of points in the cube
    gradient: Callable[[Array], Array] | None = None  # at the emulators' coordinates; it need only be roughly right
    beta: float = 1.0
    costly: bool = False  # whether evaluations are to be saved

    def at(self, z: Array) -> Particles:
        cube = to_cube(z)
        return Particles(
            z=z, log_prior=self.prior.log_density(cube) + _log_normal(z), log_likelihood=self.log_likelihood(cube)
        )

    def force(self, z: Array) -> Array:
        """Roughly the slope of the log density."""
        assert self.gradient is not None
        x, ahead = (self.prior.coordinates(to_cube(point)) for point in (z, z + 1e-6))
        return self.beta * self.gradient(x) * (ahead - x) / 1e-6 - z

    def log(self, particles: Particles) -> Array:
        return particles.log_prior + self.beta * particles.log_likelihood


class _CubeDensity(Density):
    """The same density, for particles that are points of the cube."""

    def at(self, z: Array) -> Particles:
        inside = ((z > 1e-15) & (z < 1 - 1e-15)).all(1)
        log_prior = np.full(len(z), -np.inf)
        log_likelihood = np.zeros(len(z))
        if inside.any():
            log_prior[inside], log_likelihood[inside] = (
                self.prior.log_density(z[inside]),
                self.log_likelihood(z[inside]),
            )
        return Particles(z, log_prior, log_likelihood)


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the moves have learnt."""

    mixture: Mixture
    archive: Array  # earlier particles, whose differences give directions
    step: float = 0.7  # of the guided move
    leap: float = 0.5  # of the differential-evolution move
    stride: float = 1.0  # of the Gibbs move
    tick: float = 0.1  # of the leapfrog
    jumps: float = 0.5  # the share of guided moves that are fresh draws from the mixture
    twin: "Tuning | None" = None  # the same, for moves in the cube

    def fitted_to(self, z: Array, rng: np.random.Generator) -> "Tuning":
        cube = to_cube(z)
        twin = replace(self.twin or self, mixture=Mixture.fit(cube, rng), archive=cube)
        return replace(self, mixture=Mixture.fit(z, rng), archive=z, twin=twin)


Move = Callable[[Density, Particles, Tuning, np.random.Generator], tuple[Particles, Tuning]]


def in_cube(move: Move) -> Move:
    """The same move, made in the cube."""

    def moved(density: Density, old: Particles, tuning: Tuning, rng: np.random.Generator) -> tuple[Particles, Tuning]:
        assert tuning.twin is not None
        before = Particles(
            z=to_cube(old.z), log_prior=old.log_prior - _log_normal(old.z), log_likelihood=old.log_likelihood
        )
        after, twin = move(
            _CubeDensity(prior=density.prior, log_likelihood=density.log_likelihood, gradient=None, beta=density.beta),
            before,
            tuning.twin,
            rng,
        )
        z = old.z.copy()
        changed = after.z != before.z
        z[changed] = ndtri(after.z[changed])
        return Particles(z=z, log_prior=after.log_prior + _log_normal(z), log_likelihood=after.log_likelihood), replace(
            tuning, twin=twin
        )

    return moved


def _metropolis(
    density: Density, old: Particles, z: Array, correction: Array | float, rng: np.random.Generator
) -> tuple[Particles, Array]:
    new = density.at(z)
    moved = np.log(rng.random(len(z))) < density.log(new) - density.log(old) + correction
    parts = np.where(moved, new.log_prior, old.log_prior), np.where(moved, new.log_likelihood, old.log_likelihood)
    return Particles(np.where(moved[:, None], z, old.z), *parts), moved


def guided(density: Density, old: Particles, tuning: Tuning, rng: np.random.Generator) -> tuple[Particles, Tuning]:
    """z′ = μ + √(1 − s²) (z − μ) + s ε within a cluster N(μ, Σ) of the mixture, or a fresh draw from the whole mixture.

    Both are reversible for the mixture. The fresh draws carry particles between modes.
    """
    mixture = tuning.mixture
    size = len(old)
    before, responsibilities = mixture.evaluate(old.z)
    own = np.minimum((responsibilities.cumsum(0) < rng.random(size)).sum(0), len(responsibilities) - 1)
    jump = rng.random(size) < tuning.jumps
    clusters = np.where(jump, mixture.pick(size, rng), own)
    step = np.where(jump, 1.0, np.minimum(tuning.step * rng.lognormal(0, 0.5, size), 1))[:, None]
    centre = mixture.means[clusters]
    z = centre + np.sqrt(1 - step**2) * (old.z - centre) + step * mixture.noise(clusters, rng)
    new, moved = _metropolis(density, old, z, before - mixture.evaluate(z)[0], rng)
    local, far = (moved[rows].sum() / max(rows.sum(), 1) for rows in (~jump, jump))
    return new, replace(tuning, step=min(tuning.step * np.exp(local - 0.3), 1.0), jumps=np.clip(4 * far, 0.1, 0.8))


def differential(
    density: Density, old: Particles, tuning: Tuning, rng: np.random.Generator
) -> tuple[Particles, Tuning]:
    """A step along the difference of two earlier particles, in all inputs or in a few (ter Braak and Vrugt, 2008)."""
    size, dim = old.z.shape
    ends = tuning.archive[rng.integers(len(tuning.archive), size=(2, size))]
    share = rng.choice([min(2 / dim, 0.5), 0.4, 1.0], (size, 1))
    chosen = rng.random((size, dim)) < share
    chosen[np.arange(size), rng.integers(dim, size=size)] = True
    scale = tuning.leap * rng.lognormal(0, 1, (size, 1)) / np.sqrt(chosen.sum(1, keepdims=True))
    new, moved = _metropolis(density, old, old.z + (ends[0] - ends[1]) * chosen * scale, 0.0, rng)
    return new, replace(tuning, leap=tuning.leap * np.exp(moved.mean() - 0.3))


def hamiltonian(density: Density, old: Particles, tuning: Tuning, rng: np.random.Generator) -> tuple[Particles, Tuning]:
    """Hamiltonian Monte Carlo, for ridges so thin and curved that guided steps are short; elsewhere, a guided step."""
    if density.gradient is None or tuning.step > SHORT_STEP or tuning.jumps > FEW_JUMPS:
        return guided(density, old, tuning, rng)
    root = tuning.mixture.roots[-1]
    z = old.z  # the wide cluster's, which spans all the particles
    tick = tuning.tick * rng.uniform(0.4, 1.6, (len(z), 1))
    start = rng.standard_normal(z.shape)
    momentum = start + tick / 2 * (density.force(z) @ root.T)
    steps = int(np.clip(1.3 / tuning.tick, 2, MOST_LEAPFROGS))
    for step in range(steps):
        z = z + tick * (momentum @ root)
        kick = density.force(np.clip(z, -9, 9)) @ root.T
        momentum = momentum + tick * (1 if step < steps - 1 else 0.5) * np.clip(kick, -1e6, 1e6)
    new, moved = _metropolis(density, old, z, 0.5 * (start**2 - momentum**2).sum(1), rng)
    return new, replace(tuning, tick=min(tuning.tick * np.exp(moved.mean() - 0.65), 0.5))


def gibbs(density: Density, old: Particles, tuning: Tuning, rng: np.random.Generator) -> tuple[Particles, Tuning]:
    """Metropolis-within-Gibbs, one input at a time: step 1 of Oakley and Youngman's section 3.4.2."""
    accepted = 0.0
    spreads = tuning.archive.std(0)
    for axis, spread in enumerate(spreads):
        z = old.z.copy()
        z[:, axis] += tuning.stride * spread * rng.lognormal(0, 1, len(z)) * rng.standard_normal(len(z))
        old, moved = _metropolis(density, old, z, 0.0, rng)
        accepted += moved.mean() / len(spreads)
    return old, replace(tuning, stride=tuning.stride * np.exp(accepted - 0.44))
