"""Exact posteriors of the noisy tasks, by importance sampling with a particle filter's unbiased estimates of E[L].

Each draw carries one particle's path, so its outcomes are exact too, given the data.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logsumexp, softmax

from benchmarks.files import stored
from benchmarks.noisy.task import IMPOSSIBLE, Array, NoisyTask, State

DRAWS = 4000
PARTICLES = 100
WANTED_ESS = 1500  # at which a reference errs by about 0.03
MOST_POINTS = 30_000  # that are weighted in search of that ESS
POINTS_A_ROUND = 1500
POINTS_AT_ONCE = 250  # whose particles fit in a processor's cache
MOST_ROUNDS = 20  # of fitting the proposal
CENTRES = 150  # of the proposal: enough to follow a curved ridge


def filtered(task: NoisyTask, points: Array, particles: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At each point, the log of an unbiased estimate of E[L], and one draw of the outcomes."""
    x = dict(zip(task.priors, points.T[:, :, None], strict=True))
    state = {key: np.full((len(points), particles), value) for key, value in task.start.items()}
    total = np.zeros(len(points))
    for period in range(task.periods):
        state = task.advance(state, x, period, rng)
        if terms := _log_densities(task, period, state, x):
            log_w = np.maximum(sum(terms), IMPOSSIBLE)
            total += logsumexp(log_w, axis=1) - np.log(particles)
            state = _taken(state, _resampled(softmax(log_w, axis=1), particles, rng))
    state = _taken(state, rng.integers(particles, size=(len(points), 1)))
    for period in range(task.periods, task.periods + task.ahead):
        state = task.advance(state, x, period, rng)
    return total, np.hstack([points[:, :0], *(state[name] for name in task.outcomes)])


def _log_densities(task: NoisyTask, period: int, state: State, x: State) -> list[Array]:
    return [
        source.log_density(z, state[name], x)
        for name, source in task.sources.items()
        for when, z in zip(source.periods, source.observed, strict=True)
        if when == period and not np.isnan(z)
    ]


def _resampled(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """For each row of weights, the columns that systematic resampling keeps."""
    rows = np.arange(len(weights))[:, None]
    edges = np.minimum(weights.cumsum(1), 1) + rows
    marks = (np.arange(size) + rng.random(rows.shape)) / size + rows
    columns = weights.shape[1]
    return np.clip(np.searchsorted(edges.ravel(), marks) - rows * columns, 0, columns - 1)


def _taken(state: State, kept: Array) -> State:
    return {key: np.take_along_axis(value, kept, axis=1) for key, value in state.items()}


def ess(log_w: Array) -> float:
    return float(np.exp(2 * logsumexp(log_w) - logsumexp(2 * log_w)))


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A mixture of Student's t distributions, in the logits of the inputs' ranges."""

    centres: Array
    shape: Array

    def weighted(self, task: NoisyTask, particles: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """A round of logits, their log weights, and their inputs and outcomes."""
        low, high = np.transpose(list(task.priors.values()))
        kernel = stats.multivariate_t(np.zeros(len(low)), self.shape, df=5)
        z = rng.choice(self.centres, POINTS_A_ROUND) + kernel.rvs(POINTS_A_ROUND, rng).reshape(POINTS_A_ROUND, -1)
        x = low + (high - low) * expit(z)
        parts = [filtered(task, part, particles, rng) for part in np.array_split(x, len(x) // POINTS_AT_ONCE)]
        fit, outcomes = map(np.concatenate, zip(*parts, strict=True))
        density = logsumexp([kernel.logpdf(z - centre) for centre in self.centres], axis=0)
        return z, fit + (log_expit(z) + log_expit(-z)).sum(1) - density, np.hstack([x, outcomes])


def _fitted_proposal(task: NoisyTask, rng: np.random.Generator) -> Proposal:
    """Each round's weights are flattened until they can be fitted. It ends when two have needed little of that."""
    inputs = len(task.priors)
    local = min(0.1 * inputs, 1.0)  # each part's share of the spread: with many inputs, the mixture is nearly one t
    proposal = Proposal(centres=np.zeros((1, inputs)), shape=2.5 * np.eye(inputs))
    settled = 0
    for _ in range(MOST_ROUNDS):
        z, log_w, _ = proposal.weighted(task, PARTICLES // 2, rng)
        heat = 1.0
        while ess(heat * log_w) < 20 * inputs:
            heat *= 0.85
        w = softmax(heat * log_w)
        centres = w @ z + np.sqrt(1 - 0.9 * local) * (rng.choice(z, CENTRES, p=w) - w @ z)
        proposal = Proposal(centres=centres, shape=local * np.cov(z.T, aweights=w))
        settled += heat > 0.7
        if settled == 2:
            break
    return proposal


def exact_draws(task: NoisyTask, seed: int = 1) -> Array:
    rng = np.random.default_rng(seed)
    proposal = _fitted_proposal(task, rng)
    _, log_w, draws = proposal.weighted(task, PARTICLES, rng)
    while len(log_w) < MOST_POINTS and ess(log_w) < WANTED_ESS:
        _, more, drawn = proposal.weighted(task, PARTICLES, rng)
        log_w = np.append(log_w, more)
        draws = np.vstack([draws, drawn])
    print(f"{task.name}: the reference has an ESS of {ess(log_w):.0f}", flush=True)
    return draws[rng.permutation(_resampled(softmax(log_w)[None], DRAWS, rng)[0])]


def reference(task: NoisyTask) -> Array:
    """Exact draws of the inputs, and then of the outcomes."""
    return stored(task.name, [*task.priors, *task.outcomes], partial(exact_draws, task))


def worth(draws: Array) -> float:
    """The ESS of resampled draws, from how often they repeat."""
    return ess(np.log(np.unique(draws, axis=0, return_counts=True)[1]))
