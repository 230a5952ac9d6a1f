"""A normal residual that must lie within bounds at ±1."""

import numpy as np
from scipy.special import log_ndtr

from likecal.arrays import Array

UNIFORM_VARIANCE = 1 / 3  # of the noise on a residual with bounds at ±1


def log_chance_inside(mean: Array, sd: Array) -> Array:
    """log P(|r| ≤ 1) for r ~ N(mean, sd²)."""
    nearer = log_ndtr((1 - np.abs(mean)) / sd)
    further = log_ndtr((-1 - np.abs(mean)) / sd)
    return nearer + np.log(np.maximum(-np.expm1(further - nearer), 1e-300))
