"""The distributions of one cell's count, given a run, and their signed root deviances."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, xlog1py, xlogy

from likecal.arrays import Array

TINY = 1e-300
LARGEST_MEAN = 1e18  # that NumPy can draw a count for
FARTHEST_DROP = 700.0  # in log-likelihood for each event that was impossible, so that residuals stay finite


@dataclass(frozen=True)
class Law(ABC):
    """Every field broadcasts to (..., K). `size` is the observed trials or exposure. Counts need not be whole."""

    size: Array

    @abstractmethod
    def log_pmf(self, z: Array) -> Array: ...

    @abstractmethod
    def mode(self, z: Array) -> tuple["Law", Array]:
        """The law that a simulator could give under which z is likeliest, and how far above that one this is."""

    @abstractmethod
    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        """A draw of the true proportion or rate, having seen z in this size, which may be 0."""

    @abstractmethod
    def shifted(self, error: Array) -> "Law":
        """With `error` added to the log of the mean rate, or to the logit of the mean proportion."""

    def residual(self, z: Array) -> Array:
        """sign(mean − best mean) √(2 (ℓ at the best mean − ℓ))."""
        best, side = self.mode(z)
        return signed_root(side, best.log_pmf(z) - self.log_pmf(z), z)

    def at(self, cells: Array) -> Self:
        """Some of the cells."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: part[..., cells] for name, part in parts.items() if np.ndim(part)})


@dataclass(frozen=True)
class PoissonLaw(Law):
    rate: Array

    def log_pmf(self, z: Array) -> Array:
        """z log μ − μ − log z!, where μ = rate × exposure."""
        mean = self.rate * self.size
        return xlogy(z, mean) - mean - gammaln(z + 1)

    def mode(self, z: Array) -> tuple[Law, Array]:
        return replace(self, rate=z / self.size), self.rate - z / self.size

    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        return self.rate

    def shifted(self, error: Array) -> Law:
        return replace(self, rate=self.rate * np.exp(error))


@dataclass(frozen=True)
class NegativeBinomialLaw(Law):
    rate: Array
    dispersion: Array

    def log_pmf(self, z: Array) -> Array:
        """log of Γ(k + z) / (Γ(k) z!) · (k / (k + μ))^k · (μ / (k + μ))^z, where μ = rate × exposure."""
        k, mean = self.dispersion, self.rate * self.size
        with np.errstate(divide="ignore", over="ignore"):
            return -betaln(k, z + 1) - np.log(k + z) - k * np.log1p(mean / k) - xlog1py(z, k / mean)

    def mode(self, z: Array) -> tuple[Law, Array]:
        return replace(self, rate=z / self.size), self.rate - z / self.size

    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        shape = self.dispersion + z + np.zeros_like(self.rate)
        return self.rate * rng.gamma(shape) / (self.dispersion + self.rate * size)

    def shifted(self, error: Array) -> Law:
        return replace(self, rate=self.rate * np.exp(error))


@dataclass(frozen=True)
class GammaPoissonLaw(Law):
    """Poisson counts at a Gamma(a, b) rate, where a is at least the pseudo-count."""

    a: Array
    b: Array
    pseudo_count: float

    def log_pmf(self, z: Array) -> Array:
        """log of Γ(a + z) / (Γ(a) z!) · (b / (b + E))^a · (E / (b + E))^z."""
        a, b, exposure = self.a, self.b, self.size
        return -betaln(a, z + 1) - np.log(a + z) - a * np.log1p(exposure / b) - z * np.log1p(b / exposure)

    def mode(self, z: Array) -> tuple[Law, Array]:
        """At fixed b. As ψ(x) ≈ log(x − ½), it is a = ½ + z b / E."""
        best = np.maximum(np.where(z > 0, 0.5 + z * self.b / self.size, 0), self.pseudo_count)
        return replace(self, a=best), self.a - best

    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        return rng.gamma(self.a + z) / (self.b + size)

    def shifted(self, error: Array) -> Law:
        return replace(self, b=self.b * np.exp(-error))


@dataclass(frozen=True)
class BinomialLaw(Law):
    p: Array

    def log_pmf(self, z: Array) -> Array:
        """log of C(N, z) p^z (1 − p)^(N − z)."""
        rest = self.size - z
        return xlogy(z, self.p) + xlog1py(rest, -self.p) - betaln(z + 1, rest + 1) - np.log1p(self.size)

    def mode(self, z: Array) -> tuple[Law, Array]:
        best = z / np.maximum(self.size, TINY)
        return replace(self, p=best), self.p - best

    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        return self.p

    def shifted(self, error: Array) -> Law:
        tilted = self.p * np.exp(error)
        return replace(self, p=tilted / (tilted + (1 - self.p)))


@dataclass(frozen=True)
class BetaBinomialLaw(Law):
    """Binomial counts at a Beta(a, b) proportion, where a and b are at least the pseudo-count, which may be 0."""

    a: Array
    b: Array
    pseudo_count: float

    def log_pmf(self, z: Array) -> Array:
        """log of C(N, z) B(a + z, b + N − z) / B(a, b), which is equation 2 of Oakley and Youngman."""
        a, b, trials = np.maximum(self.a, TINY), np.maximum(self.b, TINY), self.size
        return betaln(a + z, b + (trials - z)) - betaln(a, b) - betaln(z + 1, trials - z + 1) - np.log1p(trials)

    def mode(self, z: Array) -> tuple[Law, Array]:
        """At fixed a + b. As ψ(x) ≈ log(x − ½), it is a = ½ + (a + b − 1) z / N, unless a or b can be far below 1."""
        total, least = self.a + self.b, self.pseudo_count
        best = 0.5 + (total - 1) * z / np.maximum(self.size, 1) if least >= 0.5 else self._searched(z, total)
        best = np.clip(best, least, total - least)
        return replace(self, a=best, b=total - best), self.a - best

    def _searched(self, z: Array, total: Array) -> Array:
        """The root of ψ(a + z) − ψ(a) = ψ(b + N − z) − ψ(b), by bisection in log(a / b)."""
        odds, total = np.zeros(np.broadcast_shapes(total.shape, z.shape)), np.maximum(total, 1e-100)
        for step in 16 * 0.5 ** np.arange(22):
            a, b = total * expit(odds), total * expit(-odds)
            odds += step * np.sign(digamma(a + z) - digamma(a) - digamma(b + (self.size - z)) + digamma(b))
        return total * np.where(z == 0, 0, np.where(z == self.size, 1, expit(odds)))

    def reality(self, rng: np.random.Generator, z: Array, size: Array) -> Array:
        return rng.beta(np.maximum(self.a + z, TINY), np.maximum(self.b + (size - z), TINY))

    def shifted(self, error: Array) -> Law:
        """At fixed a + b."""
        tilted = self.a * np.exp(error)
        scale = (self.a + self.b) / np.maximum(tilted + self.b, TINY)
        return replace(self, a=tilted * scale, b=self.b * scale)


def dirichlet_multinomial(z: Array, a: Array) -> Array:
    """log of N! Γ(A) / Γ(A + N) · Π Γ(aₖ + zₖ) / (Γ(aₖ) zₖ!), where A = Σ aₖ and N = Σ zₖ."""
    total, size = a.sum(-1), z.sum()
    cells = gammaln(a + z) - gammaln(a) - gammaln(z + 1)
    return gammaln(size + 1) + gammaln(total) - gammaln(total + size) + cells.sum(-1)


def signed_root(side: Array, drop: Array, z: Array) -> Array:
    return np.sign(side) * np.sqrt(2 * np.maximum(np.where(drop < np.inf, drop, FARTHEST_DROP * (z + 1)), 0))
