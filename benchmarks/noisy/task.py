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

Array = np.ndarray
State = dict[str, Array]


@dataclass(frozen=True)
class Series:
    """Counts at some periods: "binomial" of `size` trials, or "poisson" in an exposure of `size`."""

    kind: str
    periods: list[int]
    observed: list[int]
    size: float
    cohort: float  # the simulator's own denominator or exposure
    lam: float


@dataclass(frozen=True)
class NoisyTask:
    name: str
    priors: dict[str, tuple[float, float]]  # uniform
    start: dict[str, int]
    advance: Callable[[State, State, int, np.random.Generator], State]  # one period; a source reads the key of its name
    sources: dict[str, Series]
    budget: int

    @property
    def periods(self) -> int:
        return 1 + max(max(source.periods) for source in self.sources.values())

    def simulate(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        states = [self.start]
        for period in range(self.periods):
            states.append(self.advance(states[-1], x, period, rng))
        return {
            name: (np.array([states[t + 1][name] for t in s.periods]), s.cohort) for name, s in self.sources.items()
        }

    def problem(self, simulator: Any = None) -> lc.Problem:
        kinds = {"binomial": lc.Binomial, "poisson": lc.Poisson}
        targets = {name: kinds[s.kind](s.observed, s.size, lam=s.lam) for name, s in self.sources.items()}
        return lc.Problem(simulator or self.simulate, self.priors, targets)

    def observed_at(self, truth: dict[str, float], rng: np.random.Generator) -> "NoisyTask":
        """The task with synthetic data, drawn as the likelihood says: a run, then its discrepancy, then a sample."""
        run, sources = self.simulate(truth, rng), {}
        for name, s in self.sources.items():
            y, n = run[name]
            if s.kind == "binomial":
                observed = rng.binomial(int(s.size), rng.beta(1 + s.lam * y, 1 + s.lam * (n - y)))
            else:
                observed = rng.poisson(s.size * rng.gamma(1 + s.lam * y) / (s.lam * n))
            sources[name] = replace(s, observed=observed.tolist())
        return replace(self, sources=sources)


def leave(rng: np.random.Generator, count: Array, hazard: Array) -> Array:
    return rng.binomial(count, -np.expm1(-hazard))


def weekly(observed: list[int], lam: float) -> Series:
    return Series("poisson", list(range(len(observed))), observed, 1.0, 1.0, lam)
