"""Stochastic models as their users write them: one hidden epidemic a run, and the reports that it should give."""

import numpy as np

from benchmarks.noisy.task import State, leave

BACKGROUND = 0.1  # reports that are expected with no case, so that a run that has died out is not impossible
COUNTIES = "abcd"


def consett(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """Measles among 38,000, from one case. Most runs die out, and then cannot give a later report at all."""
    s = state["s"] if week else np.round(38_000 * x["susceptible"]).astype(int)
    i, ended = state["i"], 0
    for _ in range(7):
        infected = leave(rng, s, x["beta"] * i / 38_000 / 7)
        gone = leave(rng, i, 2 / 7)
        s, i, ended = s - infected, i + infected - gone, ended + gone
    return {"s": s, "i": i, "cases": x["reported"] * ended}


def tristan(state: State, x: State, day: int, rng: np.random.Generator) -> State:
    """Influenza among 284 islanders, some of whom are not protected by a first attack."""
    s, e, i, t, onsets = state["s"], state["e"], state["i"], state["t"], 0
    for _ in range(2):
        infected = leave(rng, s, 0.5 * x["r0"] / x["days"] * i / 284)
        ill = leave(rng, e, 0.5 / x["latent"])
        well = leave(rng, i, 0.5 / x["days"])
        waned = leave(rng, t, 0.5 / x["immune_days"])
        s = s - infected + rng.binomial(waned, 1 - x["protected"])
        e, i, t, onsets = e + infected - ill, i + ill - well, t + well - waned, onsets + ill
    stocks = {"s": s, "e": e, "i": i, "t": t}
    return stocks | {"cases": x["reported"] * onsets + BACKGROUND, "attacks": state["attacks"] + onsets}


def kikwit(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """Ebola, with control that grows from the eleventh week. Onsets and deaths are both reported."""
    e, i, onsets, removed = state["e"], state["i"], 0, 0
    for step in range(3):
        contact = x["r0"] / x["days"] * np.exp(-x["control"] * max(week + step / 3 - 10, 0))
        ill = leave(rng, e, 7 / 3 / x["latent"])
        gone = leave(rng, i, 7 / 3 / x["days"])
        e = np.minimum(e + rng.poisson(7 / 3 * contact * i) - ill, 10**6)
        i, onsets, removed = i + ill - gone, onsets + ill, removed + gone
    return {"e": e, "i": i, "onsets": 0.92 * onsets + BACKGROUND, "deaths": x["fatality"] * removed + BACKGROUND}


def toronto(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """SARS, with a reproduction number that follows a random walk."""
    log_r = state["log_r"] * x["memory"] + x["volatility"] * rng.standard_normal(np.shape(state["now"]))
    mean = x["r"] * np.exp(log_r) * (0.6 * state["now"] + 0.4 * state["before"]) + x["imports"]
    now = rng.poisson(np.minimum(mean, 1e5))
    return {"log_r": log_r, "now": now, "before": state["now"], "cases": now + BACKGROUND}


def measles(state: State, x: State, fortnight: int, rng: np.random.Generator) -> State:
    """Measles in a town of 300,000 over four years, with school terms, births and imports."""
    s, i = state["s"], state["i"]
    contact = x["r0"] * (1 + x["swing"] * np.cos(2 * np.pi * fortnight / 26)) / 300_000
    new = np.minimum(rng.poisson(rng.gamma(i + x["imports"], contact * s * (i + 1) ** -0.03)), s)
    return {"s": s - new + 230, "i": new, "cases": x["reported"] * new + BACKGROUND}


def ricker(state: State, x: State, year: int, rng: np.random.Generator) -> State:
    """A chaotic population (Wood, Nature 2010)."""
    n = state["n"] * np.exp(x["log_r"] - state["n"] + x["sigma"] * rng.standard_normal(np.shape(state["n"])))
    return {"n": n, "counts": x["scale"] * n + 1e-3}


def steps(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """An epidemic among 200,000 whose contacts change every three weeks, seen in admissions, deaths and a survey."""
    s, i, new = state["s"], state["i"], 0
    for _ in range(2):
        infected = leave(rng, s, 3.5 * x[f"r{min(week // 3, 7)}"] / 6 * i / 200_000)
        s, i, new = s - infected, i + infected - leave(rng, i, 3.5 / 6), new + infected
    stocks = {"s": s, "i": i, "new": new, "last": state["new"]}
    return stocks | {
        "admissions": x["severe"] * state["new"] + BACKGROUND,
        "deaths": x["fatal"] * x["severe"] * state["last"] + BACKGROUND,
        "immune": 1 - s / 200_000,
        "next_month": state["next_month"] + (week >= 24) * x["severe"] * new,
        "infected": 200_000 - s,
    }


def counties(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """Four counties of 30,000, each with its own transmission, control and imports."""
    new = {}
    for k in COUNTIES:
        s, i, infections = state[f"s_{k}"], state[f"i_{k}"], 0
        contact = x[f"r_{k}"] / x["days"] * (1 - x[f"control_{k}"] * (week >= 8))
        for _ in range(2):
            infected = leave(rng, s, 3.5 * contact * (i + x[f"imports_{k}"]) / 30_000)
            s, i, infections = s - infected, i + infected - leave(rng, i, 3.5 / x["days"]), infections + infected
        new |= {f"s_{k}": s, f"i_{k}": i, k: x["reported"] * infections + BACKGROUND}
    return new


def rising(state: State, x: State, week: int, rng: np.random.Generator) -> State:
    """SEIR among 50,000, seen until just before its peak."""
    s, e, i, onsets = state["s"], state["e"], state["i"], 0
    for _ in range(3):
        infected = leave(rng, s, 7 / 3 * x["r0"] / x["days"] * i / 50_000)
        ill = leave(rng, e, 7 / 3 / 4)
        s, e, i, onsets = s - infected, e + infected - ill, i + ill - leave(rng, i, 7 / 3 / x["days"]), onsets + ill
    stocks = {"s": s, "e": e, "i": i}
    return stocks | {
        "cases": x["reported"] * onsets + BACKGROUND,
        "next_month": state["next_month"] + (week >= 11) * x["reported"] * onsets,
        "infected": 50_000 - s,
    }
