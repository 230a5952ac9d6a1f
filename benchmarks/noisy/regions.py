"""Many targets: a synthetic serosurvey in each of 16 regions, with two forces of infection each and one rate of waning.

Each region's noise is mild, but the 16 multiply, so few whole runs fit.
"""

import numpy as np

from benchmarks.tasks import Array, Source, Task, serosurvey, uniform

REGIONS, TRIALS, COHORT, LAM = 16, 200, 1000, 0.5


def probabilities(x: Array) -> dict[str, Array]:
    return {f"region{k}": serosurvey(x[:, [1 + 2 * k, 2 + 2 * k, 0]])["positive"] for k in range(REGIONS)}


def make_task() -> Task:
    rng, ranges = np.random.default_rng(33), {"waning": (0.001, 0.1)}
    truth = [0.03]
    for k in range(REGIONS):
        ranges |= {f"child{k}": (0.005, 0.6), f"adult{k}": (0.001, 0.3)}
        truth += [rng.uniform(0.04, 0.35), rng.uniform(0.01, 0.15)]
    sources = {
        name: Source(rng.binomial(TRIALS, p[0]).tolist(), [TRIALS] * 10, [COHORT] * 10, LAM)
        for name, p in probabilities(np.array([truth])).items()
    }
    return Task("regions33", uniform(**ranges), probabilities, sources, 1500)


REGIONS33 = make_task()
