"""Two long series, which played no part in the design of the noise emulator. The data are synthetic."""

import numpy as np

from benchmarks.noisy.others import synthetic
from benchmarks.noisy.task import Series, State, leave, weekly


def whooping(state: State, x: State, month: int, rng: np.random.Generator) -> State:
    """Ten years in a town of 50,000, with waning immunity, random swings in contact, and a vaccine from year 6."""
    s, i, onsets = state["s"], state["i"], 0
    contact = x["r0"] * 0.5 * rng.lognormal(0, x["swings"], np.shape(s + x["r0"]))
    for _ in range(2):
        infected = leave(rng, s, contact * (i + 2) / 50_000)
        waned = leave(rng, 50_000 - s - i, 1 / (24 * x["years"]))
        s = s - infected
        s = s + waned - leave(rng, s, x["vaccine"] / 24 * (month >= 60))
        i = i + infected - leave(rng, i, 0.69)
        onsets = onsets + infected
    return {"s": s, "i": i, "cases": rng.binomial(onsets, x["reported"])}


def hospital(state: State, x: State, day: int, rng: np.random.Generator) -> State:
    """Twenty weeks of carriage among 300 patients: daily infections, a weekly screen, and cleaning from day 70."""
    carriers = state["carriers"]
    spread = x["spread"] * (1 - x["cleaning"] * (day >= 70))
    caught = leave(rng, 300 - carriers, spread * carriers / 300 + x["imported"])
    carriers = carriers + caught - leave(rng, carriers, 1 / 12)
    return {"carriers": carriers, "infections": rng.binomial(carriers, x["invasive"])}


LONG = {
    task.name: task
    for task in [
        synthetic(
            "whooping5",
            {
                "r0": (2, 3.5, 6),
                "years": (2, 5, 10),
                "swings": (0.02, 0.12, 0.3),
                "vaccine": (0, 0.1, 0.3),
                "reported": (0.02, 0.08, 0.2),
            },
            {"s": 14_000, "i": 300},
            whooping,
            {"cases": weekly([0] * 120, 0.5)},
            2000,
        ),
        synthetic(
            "hospital4",
            {
                "spread": (0.03, 0.11, 0.2),
                "cleaning": (0, 0.4, 0.9),
                "imported": (0.0002, 0.001, 0.004),
                "invasive": (0.01, 0.05, 0.1),
            },
            {"carriers": 10},
            hospital,
            {
                "infections": weekly([0] * 140, 1.0),
                "carriers": Series("binomial", list(range(6, 140, 7)), [], 150, 300, 1.0),
            },
            2000,
        ),
    ]
}
