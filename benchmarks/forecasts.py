"""How often a forecast's intervals hold what came, over synthetic outbreaks whose inputs are drawn from the prior."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import likecal as lc
from benchmarks.noisy.task import leave
from benchmarks.trial import Figures, Options, Trial

PRIORS = {"r0": (1.2, 2.2), "reported": (0.1, 0.6)}
POPULATION, DISPERSION = 20_000, 15
SEEN, MONTH, WEEKS = 10, 4, 20
CAMPAIGN = 0.3  # the cut in contacts, from the week after the data
FEWEST_CASES = 30  # nobody forecasts an outbreak that died out at once. A rule on the data leaves coverage as it is
DATA_SETS = 50
BUDGET = 800


def simulate(x: dict[str, float], rng: np.random.Generator, cut: float = 0.0) -> dict[str, Any]:
    """SEIR from four cases, with four days in each stage."""
    s, e, i = POPULATION - 4, 0, 4
    onsets = np.zeros(WEEKS)
    for week in np.repeat(np.arange(WEEKS), 2):
        contact = x["r0"] * (1 - cut * (week >= SEEN))
        infected, ill, well = leave(rng, np.array([s, e, i]), 3.5 / 4 * np.array([contact * i / POPULATION, 1, 1]))
        s, e, i = s - infected, e + infected - ill, i + ill - well
        onsets[week] += ill
    return {"cases": pd.Series(x["reported"] * onsets + 0.1, range(1, WEEKS + 1)), "later": onsets[SEEN:].sum()}


def trials(options: Options) -> list[Trial]:
    return [Trial(task="campaign2", budget=BUDGET, seed=seed, measure=measure) for seed in range(DATA_SETS)]


def measure(budget: int, seed: int) -> Figures:
    """The share of the forecast that is below the truth, with ties broken at random."""
    rng = np.random.default_rng(seed)
    reports, averted = _outbreak(rng)
    problem = lc.Problem(simulate, PRIORS, {"cases": lc.NegativeBinomial(reports.iloc[:SEEN], dispersion=DISPERSION)})
    posterior = lc.calibrate(problem, budget, seed=seed, progress=False)
    forecast = posterior.forecast({"none": simulate, "campaign": partial(simulate, cut=CAMPAIGN)}, progress=False)
    month = slice(SEEN, SEEN + MONTH)
    later = forecast.table["later"].unstack("variant")
    return {
        "rank_reports": _rank(forecast.reports.loc["none"].iloc[:, month].sum(axis=1), reports.iloc[month].sum(), rng),
        "rank_averted": _rank(later["none"] - later["campaign"], averted, rng),
        "posterior_reliable": posterior.reliable,
        "reliable": forecast.reliable,
    }


def _outbreak(rng: np.random.Generator) -> tuple[pd.Series, float]:
    """Its reports, and the cases that the campaign would avert."""
    while True:
        x = {name: rng.uniform(*bounds) for name, bounds in PRIORS.items()}
        luck = rng.integers(2**31)
        without, within = (simulate(x, np.random.default_rng(luck), cut) for cut in (0, CAMPAIGN))
        reports = rng.poisson(rng.gamma(DISPERSION, without["cases"] / DISPERSION))
        if reports[:SEEN].sum() >= FEWEST_CASES:
            return pd.Series(reports, without["cases"].index), without["later"] - within["later"]


def _rank(draws: pd.Series, truth: float, rng: np.random.Generator) -> float:
    return float((draws < truth).mean() + rng.random() * (draws == truth).mean())
