"""Four small epidemics. The school's counts are real (British Medical Journal 1978;1:578); the rest are synthetic."""

import numpy as np

from benchmarks.noisy.task import NoisyTask, Series, State, leave, weekly


def school(state: State, x: State, day: int, rng: np.random.Generator) -> State:
    s, i = state["s"], state["in_bed"]
    for _ in range(4):
        infected = leave(rng, s, x["beta"] * i / 763 / 4)
        s, i = s - infected, i + infected - leave(rng, i, x["gamma"] / 4)
    return {"s": s, "in_bed": i}


def endemic(state: State, x: State, quarter: int, rng: np.random.Generator) -> State:
    """An infection with no immunity among 1,000 people, and a campaign from the third year."""
    i, contact = state["infected"], x["r0"] / x["months"] * (1 - x["campaign"] * (quarter >= 8))
    for _ in range(3):
        i = i + leave(rng, 1000 - i, contact * i / 1000) - leave(rng, i, 1 / x["months"])
    return {"infected": i}


def town(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """SEIR among 20,000 from five cases, with distancing from week 8, under-reporting and a last serosurvey."""
    s, e, i, onsets = state["s"], state["e"], state["i"], 0
    contact = x["r0"] / x["days"] * (1 - x["distancing"] * (week >= 8))
    for _ in range(4):
        infected, ill = leave(rng, s, 1.75 * contact * i / 20000), leave(rng, e, 1.75 / 4)
        s, e, i, onsets = s - infected, e + infected - ill, i + ill - leave(rng, i, 1.75 / x["days"]), onsets + ill
    return {"s": s, "e": e, "i": i, "cases": rng.binomial(onsets, x["reported"]), "immune": 20000 - s}


def districts(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """SIR in three districts of 5,000 along a road. It starts in the first, and reaches the others by chance."""
    state = dict(state)
    new = [0, 0, 0]
    for _ in range(2):
        i = [state[f"i{k}"] for k in range(3)]
        near = [i[1], i[0] + i[2], i[1]]
        for k in range(3):
            contact = x[f"r{k}"] / x["days"] * (1 - x["control"] * (week >= 12))
            infected = leave(rng, state[f"s{k}"], 3.5 * contact * (i[k] + 10 ** x["log_travel"] * near[k]) / 5000)
            state[f"s{k}"] = state[f"s{k}"] - infected
            state[f"i{k}"] = i[k] + infected - leave(rng, i[k], 3.5 / x["days"])
            new[k] = new[k] + infected
    return state | {name: rng.binomial(new[k], x["reported"]) for k, name in enumerate(["west", "centre", "east"])}


EPIDEMICS = {
    task.name: task
    for task in [
        NoisyTask(
            "endemic3",
            {"r0": (1.1, 3), "months": (1.5, 8), "campaign": (0, 0.6)},
            {"infected": 30},
            endemic,
            {
                "infected": Series(
                    "binomial",
                    list(range(16)),
                    [25, 34, 66, 88, 121, 128, 143, 131, 126, 104, 113, 106, 95, 88, 104, 103],
                    400,
                    1000,
                    1.0,
                )
            },
            1000,
        ),
        NoisyTask(
            "school2",
            {"beta": (0.8, 3), "gamma": (0.2, 1)},
            {"s": 762, "in_bed": 1},
            school,
            {
                "in_bed": Series(
                    "binomial",
                    list(range(14)),
                    [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4],
                    763,
                    763,
                    0.25,
                )
            },
            1000,
        ),
        NoisyTask(
            "town4",
            {"r0": (1.2, 3.5), "days": (3, 8), "distancing": (0, 0.7), "reported": (0.1, 0.6)},
            {"s": 19995, "e": 0, "i": 5},
            town,
            {
                "cases": weekly(
                    [0, 4, 9, 19, 22, 59, 110, 212, 285, 284, 278, 286, 272, 285, 237, 198, 190, 143, 122, 121], 0.3
                ),
                "immune": Series("binomial", [9, 19], [97, 275], 500, 20000, 0.05),
            },
            2000,
        ),
        NoisyTask(
            "districts7",
            {
                "r0": (1.1, 2.5),
                "r1": (1.1, 2.5),
                "r2": (1.1, 2.5),
                "days": (4, 9),
                "control": (0, 0.6),
                "log_travel": (-3.5, -1.5),
                "reported": (0.2, 0.7),
            },
            {"s0": 4995, "s1": 5000, "s2": 5000, "i0": 5, "i1": 0, "i2": 0},
            districts,
            {
                "west": weekly([3, 7, 6, 31, 46, 117, 162, 254, 277, 224, 190, 125, 42, 24, 8, 4, 5, 4, 1, 0], 0.15),
                "centre": weekly([0, 0, 0, 0, 1, 8, 13, 21, 71, 153, 279, 376, 269, 184, 93, 55, 17, 7, 6, 4], 0.15),
                "east": weekly([0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 8, 20, 47, 92, 130, 188, 191, 181, 158, 117], 0.15),
            },
            4000,
        ),
    ]
}
