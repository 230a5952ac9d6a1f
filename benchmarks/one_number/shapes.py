"""Log-likelihoods of awkward shapes, each with an exact posterior. All their data are synthetic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

import likecal as lc
from benchmarks.tasks import Array
from models import particle_filter as care_home


@dataclass(frozen=True)
class Shape:
    name: str
    priors: dict[str, Any]  # frozen scipy distributions
    log_likelihood: Callable[[Array], Array]  # exact, of (points, inputs)
    budget: int
    box: list[tuple[float, float]]  # holds the posterior
    estimate: Callable[[Mapping[str, float], np.random.Generator], float] | None = None  # what a run gives, if noisy
    draws: int = 400_000  # in each round of importance sampling for the reference
    rounds: int = 0  # that are drawn from a Student's t fitted to the round before

    def simulate(self, x: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
        if self.estimate:
            return {"fit": self.estimate(x, rng)}
        return {"fit": float(self.log_likelihood(np.array([[x[name] for name in self.priors]]))[0])}

    def problem(self, simulator: Any = None) -> lc.Problem:
        return lc.Problem(simulator or self.simulate, self.priors, {"fit": lc.LogLikelihood()})

    def reference(self, size: int = 4000) -> Array:
        """Draws of the exact posterior, by importance sampling from the box."""
        rng, (low, high) = np.random.default_rng(0), np.transpose(self.box)
        x = low + (high - low) * stats.qmc.Halton(len(low), seed=rng).random(self.draws)
        weights = self._weights(x, np.zeros(len(x)))
        for _ in range(self.rounds):
            while weights.sum() ** 2 < 500 * (weights @ weights):
                weights = weights**0.8
            guide = stats.multivariate_t(np.average(x, 0, weights), np.cov(x.T, aweights=weights), df=6)
            x = guide.rvs(self.draws, rng)
            weights = self._weights(x, guide.logpdf(x))
        cumulative = weights.cumsum()
        return x[np.searchsorted(cumulative, (0.5 + np.arange(size)) / size * cumulative[-1])]

    def _weights(self, x: Array, log_guide: Array) -> Array:
        logs = sum(prior.logpdf(column) for prior, column in zip(self.priors.values(), x.T, strict=True)) - log_guide
        allowed = np.isfinite(logs)
        logs[allowed] += self.log_likelihood(x[allowed])
        return np.exp(np.maximum(logs - logs.max(), -700))


def banana(x: Array) -> Array:
    return -0.5 * ((x[:, 0] - 1) ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.1) ** 2)


def two_peaks(x: Array) -> Array:
    """Narrow, far apart and of different sizes, with 70% and 30% of the mass."""
    peaks = ((0.7, [0.25, 0.3, 0.6], 0.03), (0.3, [0.8, 0.7, 0.3], 0.015))
    return logsumexp([np.log(share) + stats.norm.logpdf(x, at, sd).sum(1) for share, at, sd in peaks], axis=0)


def ordered(x: Array) -> Array:
    """Impossible unless a < b < c, and the posterior presses on both edges."""
    fit = -0.5 * (((x - [0.42, 0.4, 0.5]) / 0.06) ** 2).sum(1)
    return np.where((np.diff(x, axis=1) > 0).all(1), fit, -np.inf)


def growth(x: Array) -> Array:
    """Poisson counts with a log-quadratic trend. Under vague priors it spans hundreds of orders of magnitude."""
    weeks, cases = np.arange(10), np.array([4, 9, 13, 31, 44, 71, 80, 104, 95, 88])
    log_rate = np.minimum(x @ weeks ** np.arange(3)[:, None], 700)
    return (cases * log_rate - np.exp(log_rate) - gammaln(cases + 1)).sum(1)


def funnel(x: Array) -> Array:
    """Five measurements, with their mean and the logarithm of their standard deviation unknown."""
    return stats.norm.logpdf([[9.1], [10.4], [11.9], [9.8], [12.6]], x[:, 0], np.exp(x[:, 1])).sum(0)


def _cohort() -> tuple[Array, Array]:
    rng = np.random.default_rng(7)
    covariates = np.column_stack([np.ones(150), rng.normal(size=(150, 9)) + rng.normal(size=(150, 1))])
    return covariates, rng.random(150) < 1 / (1 + np.exp(-covariates @ np.linspace(-1, 1, 10)))


COVARIATES, ILL = _cohort()


def logistic(x: Array) -> Array:
    return -np.logaddexp(0, (x @ COVARIATES.T) * np.where(ILL, -1, 1)).sum(1)


def noisy_logistic(x: Mapping[str, float], rng: np.random.Generator) -> float:
    """An unbiased estimate whose noise rises with the first input, from about 0.6 to 1.4 across the posterior."""
    point = np.array([list(x.values())])
    sd = np.clip(1 + 0.8 * (point[0, 0] + 1), 0.3, 3)
    return float(logistic(point)[0] + rng.normal(-(sd**2) / 2, sd))


def carriage(x: Array) -> Array:
    """The care home's exact likelihood, by the forward algorithm over the number of carriers."""
    size = care_home.RESIDENTS
    counts, unit = np.arange(size + 1), np.exp(-2j * np.pi * np.arange(size // 2 + 1) / (size + 1))
    totals = []
    for transmission, clearance, sensitivity in x:
        risk = -np.expm1(-transmission * counts / size - care_home.IMPORTATION)[:, None]
        stay, join = clearance + (1 - clearance) * unit, 1 - risk + risk * unit
        moves = np.maximum(np.fft.irfft(stay ** counts[:, None] * join ** (size - counts[:, None]), size + 1), 0)
        state = 1.0 * (counts == care_home.FIRST_CARRIERS)
        for chances in stats.binom.pmf(np.array(care_home.POSITIVE)[:, None], counts, sensitivity):
            state = state @ moves * chances
        totals.append(np.log(state.sum() + 1e-300))
    return np.array(totals)


def filtered(x: Mapping[str, float], rng: np.random.Generator) -> float:
    return care_home.simulate(x, rng)["swabs"]


def _each(names: str, prior: Any) -> dict[str, Any]:
    return dict.fromkeys(names, prior)


_UNIT, _TEN = _each("abc", stats.uniform()), _each("abcdefghij", stats.norm(0, 2.5))
_HOME = {name: stats.uniform(low, high - low) for name, (low, high) in care_home.PRIORS.items()}

SHAPES = {
    shape.name: shape
    for shape in [
        Shape("banana2", _each("ab", stats.norm(0, 10)), banana, 600, [(-3.5, 5.5), (-1, 31)]),
        Shape("two_peaks3", _UNIT, two_peaks, 1000, [(0.1, 0.9), (0.15, 0.8), (0.2, 0.75)], draws=2_000_000),
        Shape("ordered3", _UNIT, ordered, 1000, [(0.1, 0.8)] * 3),
        Shape("vague3", _each("abc", stats.norm(0, 10)), growth, 1000, [(0, 3), (0, 2), (-0.2, 0)], None, 50_000, 4),
        Shape("funnel2", {"a": stats.norm(0, 100), "b": stats.norm(0, 5)}, funnel, 600, [(-10, 32), (-1.5, 4)]),
        Shape("logistic10", _TEN, logistic, 2000, [(-2, 2)] * 10, None, 30_000, 6),
        Shape("noisy_logistic10", _TEN, logistic, 3000, [(-2, 2)] * 10, noisy_logistic, 30_000, 6),
        Shape("filter3", _HOME, carriage, 1000, list(care_home.PRIORS.values()), filtered, 6000, 1),
    ]
}
