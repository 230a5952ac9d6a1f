"""PyVBMC, which gets each run's log-likelihood, and an estimate of its noise."""

from typing import Any

import numpy as np
from pyvbmc import VBMC
from scipy import stats

from benchmarks.exact import run_loglik
from benchmarks.peers.views import Answer
from benchmarks.scoring import DRAWS, Meter, OutOfRuns
from benchmarks.tasks import Array, Task

# The prior's quantiles for the start, the hard bounds, and the plausible bounds that its documentation advises.
BOX = (0.5, 0, 1, 0.16, 0.84)


def bootstrap_sd(task: Task, run: dict[str, Any], rng: np.random.Generator, size: int = 200) -> float:
    """The noise of one run's log-likelihood, by redrawing its counts from their own proportions."""
    again = {}
    for name, source in task.sources.items():
        if source.trials is None:
            again[name] = rng.multinomial(source.cohort, run[name] / source.cohort, size)
        else:
            y, n = run[name]
            again[name] = (rng.binomial(n, y / n, (size, len(n))), n)
    return max(float(run_loglik(task, again).std(ddof=1)), 1e-3)


def calibrate(task: Task, meter: Meter, seed: int) -> Answer:
    """It refuses half-bounded inputs, so it gets the logarithm of a lognormal one."""
    rng = np.random.default_rng(seed)
    logged = np.array([prior.dist.name == "lognorm" for prior in task.priors.values()])
    pairs = zip(task.priors.values(), logged, strict=True)
    priors = [stats.norm(np.log(prior.median()), prior.args[0]) if log else prior for prior, log in pairs]

    def log_joint(point: Array) -> tuple[float, float]:
        point = np.ravel(point)
        run = meter(dict(zip(task.priors, np.where(logged, np.exp(point), point), strict=True)), rng)
        log_prior = sum(prior.logpdf(value) for prior, value in zip(priors, point, strict=True))
        return run_loglik(task, run) + log_prior, bootstrap_sd(task, run, rng)

    box = [np.array([[prior.ppf(level) for prior in priors]]) for level in BOX]
    options = {"specify_target_noise": True, "max_fun_evals": meter.budget, "display": "off", "show_tips": False}
    vbmc = VBMC(log_joint, *box, options=options, seed=seed)
    try:
        posterior = vbmc.optimize()[0]
    except OutOfRuns:
        posterior = vbmc.determine_best_vp()[0]
    draws = posterior.sample(DRAWS)[0]
    return np.where(logged, np.exp(draws), draws), None
