"""Simulators whose noise builds up over time, as in a real stochastic or agent-based model.

One run is one epidemic: it may die out, or take off a week early, so its cells err together and far from normally.
Each is a Markov chain, which lets `exact.py` find prior(x) * E[L(x)] with a particle filter. A calibrator sees
only `simulate`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import likecal as lc
from benchmarks.noisy.sources import Array, Reports, Series, State, Survey

IMPOSSIBLE = -1e6  # stands for a cell's log-likelihood of −∞, so that a sampler whose runs all miss can go on


@dataclass(frozen=True)
class NoisyTask:
    name: str
    priors: dict[str, tuple[float, float]]  # uniform
    start: dict[str, float]
    advance: Callable[[State, State, int, np.random.Generator], State]  # one period
    sources: dict[str, Series | Reports | Survey]
    budget: int
    outcomes: tuple[str, ...] = ()  # keys of the last state, such as the outbreak's size so far
    ahead: int = 0  # periods that are simulated past the data

    @property
    def periods(self) -> int:
        return 1 + max(max(source.periods) for source in self.sources.values())

    @property
    def counts(self) -> Array:
        """All the data, one source after another."""
        cells = np.concatenate([source.observed for source in self.sources.values()], dtype=float)
        return cells[~np.isnan(cells)]

    def simulate(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        states = [self.start]
        for period in range(self.periods + self.ahead):
            states.append(self.advance(states[-1], x, period, rng))
        series = {
            name: source.output(np.array([states[period + 1][name] for period in source.periods]))
            for name, source in self.sources.items()
        }
        return series | {name: float(states[-1][name]) for name in self.outcomes}

    def problem(self, simulator: Any = None) -> lc.Problem:
        targets = {name: source.target() for name, source in self.sources.items()}
        return lc.Problem(simulator or self.simulate, self.priors, targets)

    def log_likelihood(self, run: dict[str, Any], x: dict[str, float]) -> float:
        return sum(
            max(float(source.log_density(z, value, x)), IMPOSSIBLE)
            for name, source in self.sources.items()
            for z, value in zip(source.observed, _values(run[name]), strict=True)
            if not np.isnan(z)
        )

    def observed_in(self, run: dict[str, Any], x: dict[str, float], rng: np.random.Generator) -> "NoisyTask":
        """The task with synthetic data, drawn from that run as the likelihood says."""
        sources = {
            name: replace(source, observed=source.draw(_values(run[name]), x, rng).tolist())
            for name, source in self.sources.items()
        }
        return replace(self, sources=sources)

    def observed_at(self, truth: dict[str, float], rng: np.random.Generator) -> "NoisyTask":
        return self.observed_in(self.simulate(truth, rng), truth, rng)


def _values(output: Any) -> Array:
    return output[0] if isinstance(output, tuple) else output


def leave(rng: np.random.Generator, count: Array, hazard: Array) -> Array:
    return rng.binomial(count, -np.expm1(-hazard))


def weekly(observed: list[int], lam: float) -> Series:
    return Series("poisson", list(range(len(observed))), observed, 1.0, 1.0, lam)
