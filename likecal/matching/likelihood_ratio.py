"""Oakley and Youngman's reduction of the input space (section 4.4), by marginal ranges and pairwise regions."""

from itertools import combinations

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import SlabCheck

MOST_PAIRS = 300


def good_runs(log_likelihoods: Array, cutoff: float, dim: int) -> Array:
    """Whether each run's likelihood ratio to the best exceeds exp(−cutoff).

    A handful of runs cannot outline a region, so the best 10 + 3 dim always count, and so does the best tenth.
    """
    ranked = np.sort(log_likelihoods)[::-1]
    least = ranked[min(max(10 + 3 * dim, len(ranked) // 10), len(ranked)) - 1]
    return (log_likelihoods >= min(ranked[0] - cutoff, least)) & (log_likelihoods > -np.inf)


def outline(points: Array) -> SlabCheck:
    """The range of the points along each axis, and along both diagonals of each standardised pair of axes.

    The range of m points misses more of their region the fewer they are and the more inputs there are, so it is padded
    by ¼ + 4 (dim + 1) / m standard deviations. A sum of two coordinates has thin ends, and gets a further half.
    """
    size, dim = points.shape
    spread = points.std(0)
    spread = np.where(spread > 1e-9, spread, 1.0)  # an integer on which all the points agree is left free
    axes, standard = np.diag(1 / spread), (points - points.mean(0)) / spread
    strength = np.abs(standard.T @ standard)
    pairs = sorted(combinations(range(dim), 2), key=lambda pair: -strength[pair])[:MOST_PAIRS]
    directions = np.column_stack([*axes, *(axes[i] + sign * axes[j] for i, j in pairs for sign in (1, -1))])
    along = points @ directions
    sd = np.where(along.std(0) > 1e-9, along.std(0), 4.0)
    half = np.ptp(along, axis=0) / 2 + sd * (0.25 + 4 * (dim + 1) / size + 0.5 * (np.arange(len(sd)) >= dim))
    return SlabCheck(np.ascontiguousarray(directions / half), (along.max(0) + along.min(0)) / 2 / half)
