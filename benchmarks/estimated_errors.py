"""What it costs to estimate a target's error.

The data are 60 synthetic daily counts from a deterministic epidemic with three inputs.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import stats

import likecal as lc
from benchmarks.trial import SEEDS, Figures, Options, Trial

PRIORS = {"beta": (0.25, 0.9), "gamma": (0.1, 0.35), "reported": (0.1, 0.9)}
TRUTH = {"beta": 0.5, "gamma": 0.2, "reported": 0.4}
ERRORS = ("sd", "dispersion", "discrepancy", "lam")
BUDGET = 300


def simulate(x: Mapping[str, float], rng: np.random.Generator | None = None) -> dict[str, np.ndarray]:
    susceptible, infected, new = 0.999, 0.001, []
    for _ in range(60):
        new.append(susceptible * -np.expm1(-x["beta"] * infected))
        susceptible, infected = susceptible - new[-1], infected * (1 - x["gamma"]) + new[-1]
    return {"cases": 20_000 * x["reported"] * np.array(new)}


def problem(error: str, estimated: bool) -> lc.Problem:
    means, rng = simulate(TRUTH)["cases"], np.random.default_rng(1)
    if error == "sd":
        prior, target = (1, 200), lc.Normal(rng.normal(means, 25), error if estimated else 25)
    elif error == "discrepancy":
        drift = np.linalg.cholesky(0.85 ** np.abs(np.subtract.outer(range(60), range(60)))) @ rng.normal(0, 0.2, 60)
        options = {"discrepancy": error if estimated else 0.2, "correlation": 0.85}
        prior, target = (0.05, 0.6), lc.Poisson(rng.poisson(means * np.exp(drift)), expected=True, **options)
    elif error == "lam":
        cases = rng.poisson(rng.gamma(1 + 0.2 * means, 1 / 0.2))
        prior, target = (0.02, 1), lc.Poisson(cases, lam=error if estimated else 0.2)
    else:
        cases = rng.negative_binomial(8, 8 / (8 + means))
        prior, target = stats.loguniform(0.5, 100), lc.NegativeBinomial(cases, error if estimated else 8)
    return lc.Problem(simulate, PRIORS | ({error: prior} if estimated else {}), {"cases": target})


def measure(error: str, estimated: bool, budget: int, seed: int) -> Figures:
    return {"ess": lc.calibrate(problem(error, estimated), budget, seed=seed, progress=False).ess}


def trials(options: Options) -> list[Trial]:
    return [
        Trial(task=error, method=method, budget=BUDGET, seed=seed, measure=partial(measure, error, estimated))
        for error in ERRORS
        for method, estimated in (("fixed", False), ("estimated", True))
        for seed in SEEDS
    ]
