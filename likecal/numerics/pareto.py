"""Pareto-smoothed importance weights (Vehtari and others, 2024).

ArviZ has them too, but its versions take tails of different lengths, and one finds no fit for the shortest. A verdict
must not depend on which is installed.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import genpareto

from likecal.arrays import Array

FEWEST_WEIGHTS = 25  # whose tail of a fifth is the least that can be fitted
PRIOR_SHAPE, PRIOR_WEIGHT = 0.5, 10  # the paper's pull on k, as of so many more weights
LEVEL_TAIL = np.log(4)  # a tail whose logarithms span less than this is all but level


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """The log weights with their upper tail smoothed, and the tail's shape k.

    k is infinite where too few weights are positive for a tail to be fitted. The fit is blind to scale, and can call a
    tail heavy whose weights are all but equal. So for a level tail, Hill's estimate caps it.
    """
    order = np.argsort(log_weights)[np.isinf(log_weights).sum() :]
    if len(order) < FEWEST_WEIGHTS:
        return log_weights, np.inf
    size = int(np.ceil(min(len(order) / 5, 3 * np.sqrt(len(order)))))
    top = log_weights.max()
    ranked = log_weights[order[-size - 1 :]] - top
    parted = np.exp(ranked + 1e-9 * np.arange(size + 1))  # so that no two tie
    shape, scale = _fit(parted[1:] - parted[0])
    if -ranked[0] < LEVEL_TAIL and not shape < PRIOR_SHAPE:
        return log_weights, float((ranked[1:] - ranked[0]).mean())
    if not np.isfinite(shape):
        return log_weights, np.inf
    quantiles = genpareto.ppf(np.arange(0.5, size) / size, shape, loc=parted[0], scale=scale)
    smoothed = log_weights.copy()
    smoothed[order[-size:]] = top + np.log(np.minimum(quantiles, 1))
    return smoothed, shape


def _fit(excesses: Array) -> tuple[float, float]:
    """The shape and scale for these sorted excesses, by Zhang and Stephens' (2009) posterior mean of θ = −k / σ."""
    size = len(excesses)
    points = 30 + int(np.sqrt(size))
    quartile = excesses[int(size / 4 + 0.5) - 1]
    with np.errstate(all="ignore"):
        grid = 1 / excesses[-1] + (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile)
        shapes = np.log1p(-np.outer(grid, excesses)).mean(1)
        theta = softmax(size * (np.log(-grid / shapes) - shapes - 1)) @ grid
        shape = np.log1p(-theta * excesses).mean()
        return float((size * shape + PRIOR_WEIGHT * PRIOR_SHAPE) / (size + PRIOR_WEIGHT)), float(-shape / theta)
