"""Exact posteriors of the noisy tasks, by importance sampling with a particle filter's unbiased estimates of E[L]."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

from benchmarks.noisy.task import Array, NoisyTask, Series

FOLDER = Path(__file__).parent.parent / "reference"


@cache
def cell_table(kind: str, z: int, size: float, cohort: float, lam: float) -> Array:
    """The smoothed log-likelihood of one observation, for each simulated count."""
    if kind == "binomial":
        y = np.arange(cohort + 1)
        return stats.betabinom.logpmf(z, size, 1 + lam * y, 1 + lam * (cohort - y))
    return stats.nbinom.logpmf(z, 1 + lam * np.arange(200_001), lam * cohort / (lam * cohort + size))


def cell(source: Series, period: int, y: Array) -> Array:
    z = source.observed[source.periods.index(period)]
    return cell_table(source.kind, z, source.size, source.cohort, source.lam)[y]


def log_mean_likelihood(
    task: NoisyTask, points: Array, particles: int, rng: np.random.Generator, power: int = 1
) -> Array:
    """The log of an unbiased estimate of E[L ** power] at each point."""
    x, rows = dict(zip(task.priors, points.T[:, :, None], strict=True)), np.arange(len(points))[:, None]
    state = {key: np.full((len(points), particles), value) for key, value in task.start.items()}
    total = np.zeros(len(points))
    for period in range(task.periods):
        state = task.advance(state, x, period, rng)
        terms = [cell(s, period, state[name]) for name, s in task.sources.items() if period in s.periods]
        if terms:
            log_w = power * sum(terms)
            step = logsumexp(log_w, axis=1)
            total += step - np.log(particles)
            edges = np.minimum(np.exp(log_w - step[:, None]).cumsum(1), 1) + rows
            marks = (np.arange(particles) + rng.random((len(points), 1))) / particles + rows
            kept = np.clip(np.searchsorted(edges.ravel(), marks) - rows * particles, 0, particles - 1)
            state = {key: value[rows, kept] for key, value in state.items()}
    return total


def ess(log_w: Array) -> float:
    return float(np.exp(2 * logsumexp(log_w) - logsumexp(2 * log_w)))


def exact_draws(task: NoisyTask, seed: int = 1, size: int = 16000, particles: int = 100) -> Array:
    rng, (low, high) = np.random.default_rng(seed), np.array(list(task.priors.values())).T

    def weigh(proposal: Any, count: int, particles: int, power: int = 1) -> tuple[Array, Array]:
        z = proposal.rvs(count, random_state=rng).reshape(count, -1)
        parts = np.array_split(low + (high - low) * expit(z), max(count // 500, 1))
        f = np.concatenate([log_mean_likelihood(task, part, particles, rng, power) for part in parts]) / power
        return z, f + (log_expit(z) + log_expit(-z)).sum(1) - proposal.logpdf(z)

    proposal, settled = stats.multivariate_t(np.zeros(len(low)), 2.5 * np.eye(len(low)), df=6), 0
    while settled < 2:
        z, log_w = weigh(proposal, 1500, particles // 3)
        heat = 1.0
        while ess(heat * log_w) < 100:
            heat *= 0.8
        w = np.exp(heat * log_w - logsumexp(heat * log_w))
        proposal, settled = stats.multivariate_t(w @ z, 1.2 * np.cov(z.T, aweights=w), df=6), settled + (heat == 1)
    z, log_w = weigh(proposal, size, particles)
    evidence, root = logsumexp(log_w) - np.log(size), logsumexp(weigh(proposal, 500, 4 * particles, 2)[1]) - np.log(500)
    print(
        f"{task.name}: ESS {ess(log_w):.0f}, log evidence {evidence:.2f}, "
        f"most ESS that a real run can give {np.exp(2 * (evidence - root)):.4f}"
    )
    marks = (np.arange(4000) + rng.random()) / 4000
    kept = rng.permutation(np.searchsorted(np.exp(log_w - logsumexp(log_w)).cumsum(), marks))
    return low + (high - low) * expit(z[kept])


def reference(task: NoisyTask) -> Array:
    """4,000 exact draws, which are made if their file is not there."""
    path = FOLDER / f"{task.name}.csv"
    if not path.exists():
        np.savetxt(path, exact_draws(task), delimiter=",", header=",".join(task.priors), comments="", fmt="%.5g")
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
