"""Space-filling designs in the prior's unit cube."""

import numpy as np

from likecal.arrays import Array
from likecal.numerics.kernels import squared_distances
from likecal.problem.priors.prior import Prior

MOST_SWAPS = 600


def prior_points(prior: Prior, size: int, rng: np.random.Generator) -> Array:
    """A random Latin hypercube; or, if the prior is a joint one, draws from it."""
    if not prior.flat:
        return prior.sample(size, rng)
    strata = rng.permuted(np.tile(np.arange(size), (prior.dim, 1)), axis=1).T
    return np.ascontiguousarray((strata + rng.random(strata.shape)) / size)


def latin_hypercube(prior: Prior, size: int, rng: np.random.Generator) -> Array:
    """A maximin Latin hypercube. A joint prior's constraints allow none, so its draws are thinned instead."""
    if not prior.flat:
        return maximin_thin(prior.sample(size + min(2 * size, 2000), rng), size, rng)
    cube = prior_points(prior, size, rng)
    return _part_closest(cube, rng) if size > 2 and prior.dim > 1 else cube


def maximin_thin(points: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` of the points: the first at random, and each next one as far as can be from those chosen."""
    if not 0 < size < len(points):
        return points[:size]
    scaled = (points - points.mean(0)) / np.maximum(points.std(0), 1e-300)
    lengths = np.einsum("ij,ij->i", scaled, scaled)
    chosen = [int(rng.integers(len(points)))]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < size:
        last = chosen[-1]
        np.minimum(nearest, lengths + lengths[last] - 2 * (scaled @ scaled[last]), out=nearest)
        nearest[last] = -np.inf
        chosen.append(int(nearest.argmax()))
    return points[chosen]


def _part_closest(cube: Array, rng: np.random.Generator) -> Array:
    """Swap a coordinate of the most crowded point with another point's, whenever that leaves both less crowded."""
    size, dim = cube.shape
    blocks = [_neighbours(cube, rows) for rows in np.array_split(np.arange(size), -(-size // 64))]
    neighbour, gap = (np.concatenate(part) for part in zip(*blocks, strict=True))
    for _ in range(min(5 * size, MOST_SWAPS, 20_000_000 // cube.size)):
        crowded = int(gap.argmin())
        axis = rng.integers(dim)
        pair = np.array([crowded, (crowded + rng.integers(1, size)) % size])
        cube[pair, axis] = cube[pair[::-1], axis]
        if _neighbours(cube, pair)[1].min() <= gap[crowded]:
            cube[pair, axis] = cube[pair[::-1], axis]
            continue
        # A gap that has just narrowed is seen from the end that moved, so only these rows need a new search.
        stale = np.union1d(pair, np.flatnonzero((neighbour == pair[0]) | (neighbour == pair[1])))
        neighbour[stale], gap[stale] = _neighbours(cube, stale)
    return cube


def _neighbours(cube: Array, rows: Array) -> tuple[Array, Array]:
    """For each of the rows, its nearest other point and the squared distance to it."""
    distances = squared_distances(cube[rows], cube)
    distances[np.arange(len(rows)), rows] = np.inf
    return distances.argmin(1), distances.min(1)
