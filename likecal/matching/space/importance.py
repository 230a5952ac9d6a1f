"""Line sampling to find a space's boundary, and importance sampling from a mixture round the points known."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp

from likecal.arrays import Array
from likecal.matching.space.space import Space
from likecal.numerics.kernels import squared_distances
from likecal.numerics.sampling.resampling import effective_size, systematic

CENTRES, LINES, PILOT = 250, 50, 1000
MOST_DRAWS = 60  # for each point that is wanted


def boundary_points(space: Space, points: Array, size: int, rng: np.random.Generator) -> Array:
    """On each of `size` lines through two known points, the outermost point that is still in the space."""
    first, second = points[rng.integers(len(points), size=(2, size))]
    reach = np.linspace(0, 2, 12)
    trials = first[:, None] + reach[:, None] * (first - second)[:, None]
    inside = space.holds(trials.reshape(-1, points.shape[1])).reshape(size, -1)
    return trials[np.arange(size), (inside * reach).argmax(1)]


@dataclass(frozen=True, eq=False)
class PointMixture:
    """Equal normal components, each of covariance LLᵀ."""

    centres: Array
    lower: Array

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.centres, size) + rng.standard_normal((size, len(self.lower))) @ self.lower.T

    def log_density(self, cube: Array) -> Array:
        a, b = (solve_triangular(self.lower, (x - self.centres[0]).T, lower=True).T for x in (cube, self.centres))
        constant = np.log(len(b)) + np.log(np.diag(self.lower)).sum() + 0.5 * len(self.lower) * np.log(2 * np.pi)
        blocks = np.array_split(a, len(a) // 4000 + 1)
        return np.concatenate([logsumexp(-0.5 * squared_distances(block, b), axis=1) for block in blocks]) - constant


def importance_sample(space: Space, known: Array, size: int, rng: np.random.Generator) -> tuple[Array, float] | None:
    """Draws from the space and the logarithm of its volume; or None, if an effective `size` would take too long.

    Draws come in equal parts from the best mixture and the next broader one, and have the weight prior / mixture.
    Their mean weight is the volume. Islands get their right shares, whatever shares the known points had.
    """
    centres = np.vstack([rng.permutation(known)[:CENTRES], boundary_points(space, known, LINES, rng)])
    mixtures = _mixtures(centres, known)
    best = int(np.argmax([effective_size(_weighted(space, [mixture], PILOT, rng)[1]) for mixture in mixtures]))
    chosen, points, log_weights = mixtures[max(best - 1, 0) : best + 1], known[:0], np.empty(0)
    step = 2 * max(size, PILOT)
    for drawn in range(step, MOST_DRAWS * step // 2 + 1, step):
        new, new_weights = _weighted(space, chosen, step, rng)
        points, log_weights = np.vstack([points, new]), np.concatenate([log_weights, new_weights])
        if effective_size(log_weights) >= size:
            total = logsumexp(log_weights)
            return points[resample(np.exp(log_weights - total), size, rng)], float(total - np.log(drawn))
        if effective_size(log_weights) < size * drawn / (MOST_DRAWS * step / 2):
            break
    return None


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Systematic resampling, shuffled: each row comes up within one of its expected number of times."""
    order = rng.permutation(len(weights))
    return rng.permutation(order[systematic(weights[order], size, rng)])


def _mixtures(centres: Array, known: Array) -> list[PointMixture]:
    """From broad to narrow. The first two are shaped like all the points, and their centres are drawn towards the mean
    so as to be hardly wider. The others are shaped like the steps between near neighbours, and so suit islands."""
    mean, covariance = known.mean(0), np.atleast_2d(np.cov(known.T))
    shapes = [(mean + np.sqrt(1.1 - share) * (centres - mean), share * covariance) for share in (1.0, 0.25)]
    standard = (centres - mean) / np.maximum(known.std(0), 1e-300)
    neighbours = np.argsort(squared_distances(standard, standard), axis=1)
    for count in len(centres) // 8, len(centres) // 30:
        steps = (centres[neighbours[:, 1 : count + 2]] - centres[:, None]).reshape(-1, len(mean))
        shapes.append((centres, 0.5 * steps.T @ steps / len(steps)))
    ridge = np.diag(1e-10 * np.diag(covariance) + 1e-30)
    return [PointMixture(middles, cholesky(shape + ridge, lower=True)) for middles, shape in shapes]


def _weighted(space: Space, mixtures: list[PointMixture], size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Those of `size` draws that are in the space, and their log weights."""
    cube = np.vstack([mixture.sample(size // len(mixtures), rng) for mixture in mixtures])
    cube = cube[space.holds(cube)]
    if not len(cube):
        return cube, np.empty(0)
    proposal = logsumexp([mixture.log_density(cube) for mixture in mixtures], axis=0) - np.log(len(mixtures))
    return cube, space.log_density(cube) - proposal
