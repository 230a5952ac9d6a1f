"""An outbreak of carriage in a care home, calibrated through its own particle filter: python -m models.particle_filter

Each week a carrier clears with probability `clearance`, and anyone else acquires it with probability
1 − exp(−transmission × carriers / residents − IMPORTATION). A weekly swab of everybody finds each carrier with
probability `sensitivity`. The data are synthetic, made with transmission 0.5, clearance 0.25 and sensitivity 0.7.

The filter's likelihood is an unbiased estimate, so the posterior is exact however few particles it has.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

import likecal as lc

Array = NDArray[Any]

RESIDENTS, FIRST_CARRIERS, IMPORTATION = 60, 3, 0.005
POSITIVE = (5, 4, 3, 6, 9, 9, 8, 7, 11, 8, 10, 9, 15, 16, 15, 16, 20, 16, 15, 18, 15, 18, 17, 14, 13, 14)
PARTICLES = 60
PRIORS = {"transmission": (0.05, 2.0), "clearance": (0.02, 0.8), "sensitivity": (0.5, 0.95)}

_LOG_FACTORIALS = gammaln(np.arange(RESIDENTS + 1) + 1)


def next_week(carriers: Array, x: Mapping[str, float], rng: np.random.Generator) -> Array:
    risk = -np.expm1(-x["transmission"] * carriers / RESIDENTS - IMPORTATION)
    return rng.binomial(carriers, 1 - x["clearance"]) + rng.binomial(RESIDENTS - carriers, risk)


def chance_of(positive: int, carriers: Array, sensitivity: float) -> Array:
    """The binomial probability of so many positive swabs."""
    missed = np.maximum(carriers - positive, 0)
    ways = np.exp(_LOG_FACTORIALS[carriers] - _LOG_FACTORIALS[missed] - _LOG_FACTORIALS[positive])
    return (carriers >= positive) * ways * sensitivity**positive * (1 - sensitivity) ** missed


def simulate(x: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
    """A bootstrap filter's estimate of the log-likelihood. It is −inf if no particle can explain some week."""
    carriers, total = np.full(PARTICLES, FIRST_CARRIERS), 0.0
    for positive in POSITIVE:
        carriers = next_week(carriers, x, rng)
        cumulative = chance_of(positive, carriers, x["sensitivity"]).cumsum()
        if cumulative[-1] == 0:
            return {"swabs": -np.inf}
        total += np.log(cumulative[-1] / PARTICLES)
        places = (rng.random() + np.arange(PARTICLES)) / PARTICLES * cumulative[-1]
        carriers = carriers[np.searchsorted(cumulative, places)]
    return {"swabs": total}


def problem() -> lc.Problem:
    return lc.Problem(simulate, PRIORS, {"swabs": lc.LogLikelihood()})


if __name__ == "__main__":
    print(lc.calibrate(problem(), budget=1000, seed=1))
