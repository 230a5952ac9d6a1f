"""What a distribution's own draws say about it.

A prior belongs to a model and not to a study, so these draws have a constant seed in place of the user's.
"""

import numpy as np
from scipy.special import ndtr

from likecal.arrays import Array

DRAW_SEED = 0
DRAWS = 50_000
STANDARD_ERRORS = 5.5  # so that a sound prior is refused less than once in a million
LEVELS = ndtr(np.linspace(-3.6, 3.6, 49))  # the cumulative probabilities that are checked
TINY = 1e-140  # numbers closer than this are not told apart, nor are those beyond its inverse


def departs(quantiles: Array, draws: Array) -> bool:
    """Whether the share of the draws below any of the quantiles at `LEVELS` is too far from its level."""
    ordered, quantiles = np.sort(np.clip(draws, -1 / TINY, 1 / TINY)), np.clip(quantiles, -1 / TINY, 1 / TINY)
    rounding = 1e-12 * np.abs(quantiles) + TINY
    below, up_to = (np.searchsorted(ordered, quantiles + side * rounding) / len(draws) for side in (-1, 1))
    slack = STANDARD_ERRORS * np.sqrt(LEVELS * (1 - LEVELS) / len(draws)) + STANDARD_ERRORS / len(draws)
    return bool(((below > LEVELS + slack) | (up_to < LEVELS - slack)).any())


def differ(first: Array, second: Array) -> bool:
    """Whether two samples are from different distributions, by the largest gap between their distribution functions."""
    marks = np.quantile(second, LEVELS)
    one, other = (np.searchsorted(np.sort(sample), marks) / len(sample) for sample in (first, second))
    return bool(np.abs(one - other).max() > 0.6 * STANDARD_ERRORS * np.sqrt(1 / len(first) + 1 / len(second)))


def point_mass(draws: Array) -> str:
    """Words for a value that a continuous variable takes again and again, or "" if there is none.

    A value that only repeats through rounding has others right beside it.
    """
    values, counts = np.unique(draws[np.isfinite(draws)], return_counts=True)
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    alone = np.minimum(gaps[:-1], gaps[1:]) > 1e-13 * np.abs(values) + TINY
    if not (masses := counts * (alone & (counts > 3))).any():
        return ""
    return f"is exactly {values[masses.argmax()]:g} in {100 * masses.max() / len(draws):.3g}% of its draws"


POINT_MASS_FIX = (
    "A continuous input cannot have a point mass. Build one in a pm.Model from variables that have none, as in "
    'pm.Deterministic("a", pm.math.maximum(raw, 0)), or a Bernoulli variable times a continuous one.'
)
