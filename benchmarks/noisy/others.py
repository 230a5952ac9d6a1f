"""Noisy models that are no single wave of an epidemic, or that are seen in other ways. All the data are synthetic."""

from typing import Any

import numpy as np

from benchmarks.noisy.task import NoisyTask, Series, State, leave, weekly


def branching(state: State, x: State, generation: int, rng: np.random.Generator) -> State:
    """Superspreading from ten cases, with control from generation 7. The dispersion shows only in the noise."""
    mean, dispersion = (x["before"] if generation < 7 else x["after"]), 10 ** x["log_dispersion"]
    pressure = rng.gamma(dispersion * state["cases"] + 1e-9) * mean / dispersion
    return {"cases": np.minimum(rng.poisson(pressure), 100_000)}


def ward(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """Carriage among 40 patients who come and go, with better hygiene from week 15. It often fades out and returns."""
    carriers, spread = state["carriers"], x["spread"] * (1 - x["hygiene"] * (week >= 15))
    for _ in range(2):
        caught, left = leave(rng, 40 - carriers, 3.5 * spread * carriers / 40), leave(rng, carriers, 0.25)
        carriers = carriers + caught + rng.binomial(40 - carriers - caught, 0.25 * x["imported"]) - left
    return {"carriers": carriers}


def seasons(state: State, x: State, month: int, rng: np.random.Generator) -> State:
    """Three winters of an infection with waning immunity among 10,000, kept going by a few imported cases."""
    s, i, onsets = state["s"], state["i"], 0
    for week in range(4):
        contact = x["r0"] * 0.5 * (1 + x["swing"] * np.cos(2 * np.pi * (month + week / 4) / 12))
        infected, waned = leave(rng, s, contact * (i + 1) / 10000), leave(rng, 10000 - s - i, 1 / (48 * x["years"]))
        s, i, onsets = s - infected + waned, i + infected - leave(rng, i, 0.69), onsets + infected
    return {"s": s, "i": i, "cases": rng.binomial(onsets, x["reported"])}


def cohort(state: State, x: State, year: int, rng: np.random.Generator) -> State:
    """Eighty people followed for ten years, through illness to death."""
    ill, dead = state["ill"], state["dead"]
    fell, died = leave(rng, 80 - ill - dead, x["onset"] * np.exp(x["ageing"] * (year - 5))), leave(rng, ill, x["dying"])
    return {"ill": ill + fell - died, "dead": dead + died}


def villages(state: State, x: State, village: int, rng: np.random.Generator) -> State:
    """The final size in each of ten villages of 300, from one case. Each dies out or takes off."""
    s = rng.binomial(np.full(np.shape(state["attacked"]), 299), 1 - x["immune"])
    i, attacked = np.ones_like(s), np.ones_like(s)
    while np.any(i):
        i = leave(rng, s, x["r0"] * i / 300)
        s, attacked = s - i, attacked + i
    return {"attacked": attacked}


def daily(state: State, x: State, day: int, rng: np.random.Generator) -> State:
    """Sixty days of diagnoses, and of a death or so a day, among 20,000, with a lockdown from day 35."""
    s, e, i, grave = state["s"], state["e"], state["i"], state["grave"]
    infected = leave(rng, s, x["beta"] * (1 - x["lockdown"] * (day >= 35)) * i / 20000)
    ill, ended, deaths = leave(rng, e, 1 / 3), leave(rng, i, 1 / 5), leave(rng, grave, 1 / 7)
    stocks = {"s": s - infected, "e": e + infected - ill, "i": i + ill - ended}
    grave = grave - deaths + rng.binomial(ended, x["fatal"])
    return stocks | {"grave": grave, "diagnoses": rng.binomial(ill, x["reported"]), "deaths": deaths}


def synthetic(name: str, inputs: dict[str, tuple[float, float, float]], *rest: Any) -> NoisyTask:
    """Each input has its low, true and high value."""
    task = NoisyTask(name, {key: (low, high) for key, (low, _, high) in inputs.items()}, *rest)
    return task.observed_at({key: true for key, (_, true, _) in inputs.items()}, np.random.default_rng(3))


def _of(cells: int, trials: int, cohort: int, lam: float) -> Series:
    return Series("binomial", list(range(cells)), [], trials, cohort, lam)


OTHERS = {
    task.name: task
    for task in [
        synthetic(
            "branching3",
            {"before": (0.8, 1.6, 2.5), "after": (0.3, 0.7, 1.3), "log_dispersion": (-1, -0.4, 0.5)},
            {"cases": 10},
            branching,
            {"cases": weekly([0] * 14, 0.5)},
            1000,
        ),
        synthetic(
            "ward3",
            {"spread": (0.02, 0.12, 0.25), "hygiene": (0, 0.5, 1), "imported": (0, 0.04, 0.15)},
            {"carriers": 8},
            ward,
            {"carriers": _of(30, 40, 40, 1.0)},
            1000,
        ),
        synthetic(
            "seasons4",
            {"r0": (1.2, 1.8, 2.6), "swing": (0, 0.2, 0.4), "years": (0.3, 0.8, 2), "reported": (0.05, 0.15, 0.4)},
            {"s": 6000, "i": 20},
            seasons,
            {"cases": weekly([0] * 36, 0.3)},
            2000,
        ),
        synthetic(
            "cohort3",
            {"onset": (0.02, 0.12, 0.4), "ageing": (-0.1, 0.1, 0.3), "dying": (0.02, 0.2, 0.6)},
            {"ill": 0, "dead": 0},
            cohort,
            {"ill": _of(10, 300, 80, 1.0), "dead": _of(10, 300, 80, 1.0)},
            1000,
        ),
        synthetic(
            "villages2",
            {"r0": (1, 2.4, 4), "immune": (0, 0.25, 0.6)},
            {"attacked": 0},
            villages,
            {"attacked": _of(10, 300, 300, 0.5)},
            1000,
        ),
        synthetic(
            "daily4",
            {
                "beta": (0.25, 0.5, 0.8),
                "lockdown": (0, 0.55, 0.9),
                "reported": (0.1, 0.3, 0.6),
                "fatal": (0.005, 0.02, 0.05),
            },
            {"s": 19980, "e": 10, "i": 10, "grave": 0},
            daily,
            {"diagnoses": weekly([0] * 60, 0.5), "deaths": weekly([0] * 60, 1.0)},
            1000,
        ),
    ]
}
