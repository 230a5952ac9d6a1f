"""Reference posteriors from the tasks' closed forms: tempered SMC, then differential-evolution MCMC.

It shares no code with likecal. A file that is deleted from benchmarks/reference is made anew.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, logit, logsumexp

from benchmarks.files import stored
from benchmarks.tasks import Array, Task

GRID = np.linspace(-25, 25, 5001)


def binomial_term(z: Any, trials: Any, y: Array, n: Any, lam: float) -> Array:
    return stats.betabinom.logpmf(z, trials, 1 + lam * y, 1 + lam * (n - y))


def multinomial_term(observed: list[int], y: Array, lam: float) -> Array:
    z, a = np.asarray(observed), 1 + lam * y
    total, cells = a.sum(-1), gammaln(z + a) - gammaln(a) - gammaln(z + 1)
    return gammaln(z.sum() + 1) + gammaln(total) - gammaln(total + z.sum()) + cells.sum(-1)


def run_loglik(task: Task, run: dict[str, Any]) -> Array:
    """The smoothed log-likelihood of one simulator run, or of a stack of them."""
    return sum(
        binomial_term(s.observed, s.trials, *run[name], s.lam).sum(-1)
        if s.trials
        else multinomial_term(s.observed, run[name], s.lam)
        for name, s in task.sources.items()
    )


def cell_table(z: int, trials: int, n: int, lam: float) -> Array:
    """log E[likelihood] of one binomial cell, on GRID of logit probabilities."""
    if n > 10**6:  # simulator noise is negligible
        return binomial_term(z, trials, n * expit(GRID), n, lam)
    y = np.arange(n + 1)
    base = binomial_term(z, trials, y, n, lam) + gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
    modes, half = np.maximum.accumulate(np.searchsorted(-np.diff(base), GRID)), int(4 * np.sqrt(n)) + 20
    table = np.empty(len(GRID))
    for index, (mode, g) in enumerate(zip(modes, GRID, strict=True)):
        near = slice(max(0, mode - half), mode + half)
        terms = base[near] + y[near] * g
        table[index] = terms.max() + np.log(np.exp(terms - terms.max()).sum())
    return table - n * np.logaddexp(0, GRID)


def marginal_loglik(task: Task, rng: np.random.Generator) -> Callable[[Array], Array]:
    """log E[L] at rows of inputs. Shared noise is integrated out on a grid."""
    tables = {
        name: [cell_table(*cell, s.lam) for cell in zip(s.observed, s.trials, s.cohort, strict=True)]
        for name, s in task.sources.items()
        if s.trials
    }
    scores = np.linspace(-5, 5, 61) if task.shared_noise else np.zeros(1)
    log_shares = -(scores**2) / 2 - logsumexp(-(scores**2) / 2)

    def loglik(x: Array) -> Array:
        total = np.tile(log_shares, (len(x), 1))
        for name, p in task.probabilities(x).items():
            s = task.sources[name]
            if s.trials:
                g = logit(np.clip(p, 1e-15, 1 - 1e-15))[:, :, None] + task.shared_noise * scores
                total += sum(np.interp(g[:, cell], GRID, table) for cell, table in enumerate(tables[name]))
            else:  # an unbiased estimate: the chain stays exact
                y = rng.multinomial(s.cohort, p, size=(2, len(p)))
                total += (logsumexp(multinomial_term(s.observed, y, s.lam), 0) - np.log(2))[:, None]
        return logsumexp(total, axis=1)

    return loglik


def exact_draws(task: Task, seed: int = 1, size: int = 4000, sweeps: int = 100) -> Array:
    rng = np.random.default_rng(seed)
    loglik, dim = marginal_loglik(task, rng), len(task.priors)

    def to_x(u: Array) -> Array:
        return np.column_stack([prior.ppf(column) for prior, column in zip(task.priors.values(), u.T, strict=True)])

    u = rng.random((size, dim))
    f, beta, scale = loglik(to_x(u)), 0.0, 0.5
    while beta < 1:
        step = 1 - beta
        while (w := np.exp(step * (f - f.max()))).sum() ** 2 / (w**2).sum() < size / 2:
            step *= 0.9
        beta = 1.0 if step == 1 - beta else beta + step
        keep = rng.choice(size, size, p=w / w.sum())
        u, f = u[keep], f[keep]
        for _ in range(10 * sweeps if beta == 1 else sweeps):
            lengths = np.where(rng.random((size, 1)) < 0.1, 1, scale * rng.lognormal(0, 1, (size, 1)))  # 1 joins modes
            jump = (u[rng.permutation(size)] - u[rng.permutation(size)]) * lengths
            new = u + jump * (rng.random((size, dim)) < rng.choice([0.3, 1], (size, 1)))
            inside = ((new > 0) & (new < 1)).all(1)
            g = np.full(size, -np.inf)
            g[inside] = loglik(to_x(new[inside]))
            move = np.log(rng.random(size)) < beta * (g - f)
            u[move], f[move] = new[move], g[move]
            scale *= np.exp((move.mean() - 0.3) / 3)
    return to_x(u)


def reference(task: Task) -> Array:
    return stored(task.name, task.priors, lambda: exact_draws(task, sweeps=100 if len(task.priors) > 5 else 30))
