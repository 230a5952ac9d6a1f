"""A normal residual as the likelihood sees it: through standard normal noise, or with bounds uniform noise."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from likecal.arrays import Array

LEAST_HARD_VARIANCE = 1e-4  # so that bounds never become a cliff
UNIFORM_VARIANCE = 1 / 3  # of the noise on a residual with bounds at ±1
RAREST = 1e-5  # a tail area; scores beyond it say no more


def log_chance_inside(mean: Array, sd: Array) -> Array:
    """log P(|r| ≤ 1) for r ~ N(mean, sd²)."""
    nearer = log_ndtr((1 - np.abs(mean)) / sd)
    further = log_ndtr((-1 - np.abs(mean)) / sd)
    return nearer + np.log(np.maximum(-np.expm1(further - nearer), 1e-300))


def log_mean_likelihood(mean: Array, variance: Array | float, hard: Array) -> Array:
    """log E[exp(−r² / 2)] = −½ (mean² / (1 + variance) + log(1 + variance)); with bounds, log P(|r| ≤ 1)."""
    total = -0.5 * (mean**2 / (1 + variance) + np.log1p(variance))
    if hard.any():
        sd = np.sqrt(np.broadcast_to(variance, mean.shape)[..., hard] + LEAST_HARD_VARIANCE)
        total[..., hard] = log_chance_inside(mean[..., hard], sd)
    return total


def chance_below(data: Array | float, mean: Array, variance: Array, hard: Array) -> Array:
    """P(r + ε ≤ data). For a uniform ε it is ½ sd [G((u + 1) / sd) − G((u − 1) / sd)], with G(t) = t Φ(t) + φ(t)."""
    gap = data - mean
    soft = ndtr(gap / np.sqrt(1 + variance))
    if not np.any(hard):
        return soft
    sd = np.sqrt(variance + LEAST_HARD_VARIANCE)
    above, below = (t * ndtr(t) + np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) for t in ((gap + 1) / sd, (gap - 1) / sd))
    return np.where(hard, sd * (above - below) / 2, soft)


def normal_score(chance: Array) -> Array:
    return ndtri(np.clip(chance, RAREST, 1 - RAREST))
