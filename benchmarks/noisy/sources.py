"""How a noisy model is observed. A source reads the value of its own name from the state, at each of its periods."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, xlogy

import likecal as lc

Array = np.ndarray
State = dict[str, Array]
MOST_EVENTS = 200_000  # in a period, in any of the models


@dataclass(frozen=True)
class Series:
    """Simulated counts, smoothed by λ: "binomial" of `size` trials, or "poisson" in an exposure of `size`."""

    kind: str
    periods: list[int]
    observed: list[int]
    size: float
    cohort: float  # the simulator's own denominator or exposure
    lam: float

    def target(self) -> Any:
        return {"binomial": lc.Binomial, "poisson": lc.Poisson}[self.kind](self.observed, self.size, lam=self.lam)

    def output(self, values: Array) -> Any:
        return values, self.cohort

    def log_density(self, z: float, y: Array, x: State) -> Array:
        return _smoothed(self.kind, z, self.size, self.cohort, self.lam)[y]

    def draw(self, y: Array, x: State, rng: np.random.Generator) -> Array:
        """The run's discrepancy, and then a sample."""
        if self.kind == "binomial":
            return rng.binomial(int(self.size), rng.beta(1 + self.lam * y, 1 + self.lam * (self.cohort - y)))
        return rng.poisson(self.size * rng.gamma(1 + self.lam * y) / (self.lam * self.cohort))


@cache
def _smoothed(kind: str, z: float, size: float, cohort: float, lam: float) -> Array:
    """The log-likelihood of one observation, for each simulated count."""
    if kind == "binomial":
        y = np.arange(cohort + 1)
        return stats.betabinom.logpmf(z, size, 1 + lam * y, 1 + lam * (cohort - y))
    return stats.nbinom.logpmf(z, 1 + lam * np.arange(MOST_EVENTS + 1), lam * cohort / (lam * cohort + size))


@dataclass(frozen=True, kw_only=True)
class Expected:
    """The simulator returns what is expected in each period."""

    observed: list[float]  # one a period, from the first; NaN where there is none

    @property
    def periods(self) -> list[int]:
        return list(range(len(self.observed)))

    def output(self, values: Array) -> Array:
        return values.astype(float)


@dataclass(frozen=True, kw_only=True)
class Reports(Expected):
    """Counts around the simulator's mean: Poisson, or negative binomial."""

    dispersion: float | str | None = None  # text names an input

    def target(self) -> Any:
        if self.dispersion is None:
            return lc.Poisson(self.observed, expected=True)
        return lc.NegativeBinomial(self.observed, dispersion=self.dispersion)

    def log_density(self, z: float, mean: Array, x: State) -> Array:
        k = self._dispersion(x)
        if k is None:
            return xlogy(z, mean) - mean - gammaln(z + 1)
        ways = gammaln(z + k) - gammaln(k) - gammaln(z + 1)
        return ways + k * np.log(k) + xlogy(z, mean) - (z + k) * np.log(k + mean)

    def draw(self, mean: Array, x: State, rng: np.random.Generator) -> Array:
        k = self._dispersion(x)
        counts = rng.poisson(mean if k is None else rng.gamma(k, mean / k))
        return np.where(np.isnan(self.observed), np.nan, counts)

    def _dispersion(self, x: State) -> Any:
        return x[self.dispersion] if isinstance(self.dispersion, str) else self.dispersion


@dataclass(frozen=True, kw_only=True)
class Survey(Expected):
    """Positives among `trials`, at the simulator's proportion."""

    trials: int

    def target(self) -> Any:
        return lc.Binomial(self.observed, self.trials, expected=True)

    def log_density(self, z: float, share: Array, x: State) -> Array:
        ways = gammaln(self.trials + 1) - gammaln(z + 1) - gammaln(self.trials - z + 1)
        return ways + xlogy(z, share) + xlogy(self.trials - z, 1 - share)

    def draw(self, share: Array, x: State, rng: np.random.Generator) -> Array:
        return np.where(np.isnan(self.observed), np.nan, rng.binomial(self.trials, share))
