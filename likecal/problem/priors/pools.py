"""Weighted points of a joint prior, from which it is sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from likecal.arrays import Array

PARTING_STEPS = 30
LogDensity = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Pool:
    cube: Array
    weights: Array  # they sum to 1, unless no point is possible
    log_mass: float  # of the density, as the mean of the weights before that

    @classmethod
    def weighted(cls, cube: Array, log_weights: Array) -> "Pool":
        if not np.isfinite(log_weights).any():
            return cls(cube, np.zeros(len(cube)), -np.inf)
        total = logsumexp(log_weights)
        return cls(cube, np.exp(log_weights - total), float(total - np.log(len(cube))))

    @property
    def worth(self) -> float:
        """In independent draws."""
        return float(1 / (self.weights @ self.weights)) if self.weights.any() else 0.0

    def pick(self, size: int | tuple[int, int], rng: np.random.Generator) -> Array:
        return self.cube[rng.choice(len(self.cube), size, p=self.weights)]

    def sample(self, size: int, log_density: LogDensity, rng: np.random.Generator) -> Array:
        return self.moved(self.pick(size, rng), log_density, rng)

    def moved(self, start: Array, log_density: LogDensity, rng: np.random.Generator) -> Array:
        """The points after Metropolis steps along the differences of the pool's, which separate any copies."""
        cube, density, (size, dim) = start.copy(), log_density(start), start.shape
        for _ in range(PARTING_STEPS):
            ends = self.pick((2, size), rng)
            step = ends[0] - ends[1] + 0.02 * rng.standard_normal(cube.shape)
            trial = cube + step * rng.random((size, 1)) / np.sqrt(dim)
            new = np.where(((trial > 0) & (trial < 1)).all(1), log_density(trial), -np.inf)
            moved = np.log(rng.random(size)) < new - density
            cube[moved], density[moved] = trial[moved], new[moved]
        return cube

    def spread(self, size: int, rounds: int, log_density: LogDensity, rng: np.random.Generator) -> "Pool":
        """For a pool that is worth few draws: its points, moved again and again along their own differences."""
        pool = Pool(self.pick(size, rng), np.full(size, 1 / size), self.log_mass)
        for _ in range(rounds):
            pool = Pool(pool.moved(pool.cube, log_density, rng), pool.weights, self.log_mass)
        return pool
