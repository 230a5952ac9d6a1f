"""The stochastic SEIRS model of the hmer tutorial (Scarponi and Iskauskas), simulated by Gillespie's algorithm.

S → E at rate beta·S·I/N, E → I at gamma·E, I → R at delta·I, and R → S at mu·R. Rates are per day.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]

POPULATION, FIRST_INFECTIOUS = 1000, 50
DAYS = (10, 15, 20, 25, 30)


def simulate(x: Mapping[str, float], rng: np.random.Generator) -> dict[str, Array]:
    """The number who are infectious on each of `DAYS`, in one epidemic."""
    beta, gamma, delta, mu = (float(x[name]) for name in ("beta", "gamma", "delta", "mu"))
    return {"infectious": _epidemic(beta, gamma, delta, mu, rng)}


@njit(cache=True)
def _epidemic(beta: float, gamma: float, delta: float, mu: float, rng: np.random.Generator) -> Array:
    s, e, i, r = POPULATION - FIRST_INFECTIOUS, 0, FIRST_INFECTIOUS, 0
    infectious = np.zeros(len(DAYS))
    for index, day in enumerate(DAYS):
        # Waiting times have no memory, so the clock may start again at each day of observation.
        time = float(DAYS[index - 1]) if index else 0.0
        while e + i > 0:
            infection, onset, recovery, waning = beta * s * i / POPULATION, gamma * e, delta * i, mu * r
            total = infection + onset + recovery + waning
            time += rng.standard_exponential() / total
            if time > day:
                break
            pick = rng.random() * total
            if pick < infection:
                s, e = s - 1, e + 1
            elif pick < infection + onset:
                e, i = e - 1, i + 1
            elif pick < infection + onset + recovery:
                i, r = i - 1, r + 1
            else:
                r, s = r - 1, s + 1
        infectious[index] = i
    return infectious
