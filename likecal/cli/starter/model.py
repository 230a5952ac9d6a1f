"""A stochastic SIR model of influenza in a boarding school. The infectious boys are the ones in bed.

One run is one outbreak, which may come early, come late or die out. likecal learns that noise from the runs.
"""

import numpy as np

BOYS = 763
DAYS = 21  # a week beyond the data, which `likecal forecast` shows
ISOLATED_FROM = 4  # the day
STEPS_A_DAY = 8


def simulate(x: dict[str, float], rng: np.random.Generator, isolation: float = 0.0) -> dict[str, object]:
    """`x` has the inputs by name. Take every random number from `rng`. `isolation` is set by a variant."""
    infectious, susceptible, in_bed = 1, BOYS - 1, {}
    for day in range(1, DAYS + 1):
        beta = x["beta"] * (1 - isolation * (day >= ISOLATED_FROM))
        for _ in range(STEPS_A_DAY):
            infected = rng.binomial(susceptible, 1 - np.exp(-beta * infectious / BOYS / STEPS_A_DAY))
            recovered = rng.binomial(infectious, 1 - np.exp(-x["gamma"] / STEPS_A_DAY))
            susceptible = susceptible - infected
            infectious = infectious + infected - recovered
        in_bed[day] = infectious
    return {
        "in_bed": (in_bed, BOYS),  # a binomial target takes a pair: y of n. Here y is labelled by the day
        "R0": x["beta"] / x["gamma"],  # outputs that are no target are stored too
        "infected": BOYS - susceptible,
    }
