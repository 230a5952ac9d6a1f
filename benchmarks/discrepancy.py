"""How often intervals cover the truth where a model is out by a smooth factor.

The data are synthetic: 30 daily counts that grow, times exp(e), where e has an sd of 0.2 and a correlation of 0.85
from day to day. The posterior of the growth rate is worked out on a grid, from the target's own likelihood.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

import likecal as lc
from benchmarks.trial import Figures, Options, Trial

DAYS = np.arange(30)
GROWTH = 0.06
COVARIANCE = 0.2**2 * 0.85 ** np.abs(DAYS - DAYS[:, None])
DATA_SETS = 100
ALLOWANCES = {
    "no discrepancy": {},
    "discrepancy=0.2": {"discrepancy": 0.2},
    "discrepancy=0.2, correlation=0.85": {"discrepancy": 0.2, "correlation": 0.85},
}


def drifting(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.poisson(40 * np.exp(GROWTH * DAYS + rng.multivariate_normal(0 * DAYS, COVARIANCE, method="cholesky")))


def coverage(options: dict[str, Any], points: int = 601, data_sets: int = DATA_SETS) -> int:
    """The number of data sets whose 90% interval holds the true growth rate."""
    grid = np.linspace(GROWTH - 0.03, GROWTH + 0.03, points)
    covered = 0
    for seed in range(data_sets):
        target = lc.Poisson(drifting(seed), **options)
        weights = softmax(target.log_likelihoods(target.read(40 * np.exp(np.outer(grid, DAYS)))))
        covered += 0.05 < np.interp(GROWTH, grid, weights.cumsum() - weights / 2) < 0.95
    return covered


def measure(allowance: dict[str, float], budget: int, seed: int) -> Figures:
    """The data sets have the seeds from 0 up."""
    return {"covered": coverage({"expected": True, **allowance}), "data_sets": DATA_SETS}


def trials(options: Options) -> list[Trial]:
    return [
        Trial(task="drifting", method=name, seed=0, measure=partial(measure, allowance))
        for name, allowance in ALLOWANCES.items()
    ]
