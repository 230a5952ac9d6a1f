"""Targets that are counts: binomial, multinomial and Poisson, each smoothed by a discrepancy λ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.problem import likelihoods
from likecal.problem.target import Target


class CountTarget(Target):
    """Counts, compared with a simulated cohort that λ in (0, 1] shrinks."""

    def __init__(self, observed: Any, lam: Any, labels: Sequence[Any] | None) -> None:
        super().__init__(observed, labels)
        self._require(_is_count(self.observed), "observed", self.observed, "a count: a whole number, 0 or more")
        self.lams = self._per_cell("lam", lam)
        self._require((self.lams > 0) & (self.lams <= 1), "lam", self.lams, "above 0 and at most 1")
        self.lam: float | Array = float(self.lams[0]) if np.size(lam) == 1 else self.lams

    @property
    def size(self) -> Array:
        """The denominator of the observations."""
        raise NotImplementedError

    def counts(self, output: Array) -> tuple[Array, Array]:
        """The simulated counts and their denominators, each (..., R, K)."""
        return output[..., 0, :, :], output[..., 1, :, :]

    def unit_variance(self, value: Array) -> Array:
        """The variance of a value that was estimated from a denominator of one."""
        return value * (1 - value)

    def _reality(self, output: Array, rng: np.random.Generator, seen: float) -> Array:
        """A draw of the true proportions or rates, with the data left out (`seen` = 0) or taken in (1)."""
        raise NotImplementedError

    @property
    def estimate(self) -> Array:
        return self.observed / np.where(self.size > 0, self.size, np.nan)

    def values(self, output: Array) -> Array:
        """y / n. An empty cell says nothing, and takes the observed value."""
        y, n = self.counts(output)
        return np.where(n > 0, y / np.where(n > 0, n, 1), self.estimate)

    def variances(self, output: Array) -> Array:
        """Equation 4 of Oakley and Youngman: p(1 − p) / N, then q(1 − q) / n, then q(1 − q)(1 − λ) / (λn).

        p is the observed proportion and q the simulated one. For rates, p(1 − p) becomes p.
        """
        n = self.counts(output)[1]
        simulator = self.unit_variance(self.values(output)) / np.where(n > 0, n, 1)
        data = self.unit_variance(self.estimate) / np.where(self.size > 0, self.size, np.nan)
        parts = np.broadcast_arrays(data, simulator, simulator * (1 - self.lams) / self.lams)
        return np.stack(parts, axis=-2)

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """δ = θ* − y / n, where θ* is drawn given both the shrunken cohort and the data."""
        return np.where(self.present, self._reality(output, rng, 1) - self.values(output), np.nan)

    def fractional_cell(self, output: Array) -> int | None:
        y = np.where(self.present, self.counts(output)[0], 0)
        fractional = np.nonzero(y != np.round(y))[1]
        return int(fractional[0]) if len(fractional) and y.max() <= 1 else None

    def _read_pair(self, value: Any, names: str) -> Array:
        if value is None or (isinstance(value, float) and np.isnan(value)):
            raise FailedRunError(f"the output is {value}")
        listed = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
        if not listed or len(value) != 2:
            raise OutputError(f"the output must be a pair ({names}), not {value!r:.80}")
        y = self._read_cells(value[0], "the count")
        one_for_all = np.isscalar(value[1]) or getattr(value[1], "ndim", None) == 0
        n = self._read_cells(np.full(y.shape, value[1]) if one_for_all else value[1], "the denominator")
        if len(n) not in (1, len(y)):
            raise OutputError(f"the counts have {len(y)} randomisation(s), but their denominators have {len(n)}")
        pair = np.stack(np.broadcast_arrays(y, n))
        self._refuse(pair[0] < 0, pair[0], "but a count cannot be negative")
        self._refuse(pair[1] < 0, pair[1], "but a denominator cannot be negative")
        return pair

    def _filled(self, values: Array) -> Array:
        """`values` with zero in the cells that have no observation."""
        return np.where(self.present, values, 0.0)


class Binomial(CountTarget):
    """`observed` out of `trials` in each cell. The simulator returns a pair (y, n).

    The true proportion is Beta(1 + λy, 1 + λ(n − y)). `lam` is one number, or one for each cell.
    """

    kind, fields = "binomial", ("observed", "trials", "lam")

    def __init__(self, observed: Any, trials: Any, lam: Any = 1.0, *, labels: Sequence[Any] | None = None) -> None:
        super().__init__(observed, lam, labels)
        self.trials = self._per_cell("trials", trials)
        self._require(_is_count(self.trials), "trials", self.trials, "a count: a whole number, 0 or more")
        self._require(self.observed <= self.trials, "observed", self.observed, "no more than trials")

    @property
    def size(self) -> Array:
        return self.trials

    def read(self, value: Any) -> Array:
        pair = self._read_pair(value, "y, n")
        self._refuse(pair[0] > pair[1], pair[0], "which is more than its n. Return (y, n), in that order, with y ≤ n")
        return pair

    def _beta(self, output: Array) -> tuple[Array, Array]:
        y, n = self.counts(output)
        return 1 + self._filled(self.lams * y), 1 + self._filled(self.lams * (n - y))

    def _terms(self, output: Array) -> list[Array]:
        return [part[..., self.present] for part in (self.observed, self.trials, *self._beta(output))]

    def log_likelihoods(self, output: Array) -> Array:
        return likelihoods.beta_binomial(*self._terms(output)).sum(-1)

    def residuals(self, output: Array) -> Array:
        return likelihoods.beta_binomial_residual(*self._terms(output))

    def _reality(self, output: Array, rng: np.random.Generator, seen: float) -> Array:
        a, b = self._beta(output)
        return rng.beta(a + seen * self._filled(self.observed), b + seen * self._filled(self.trials - self.observed))

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        drawn = rng.binomial(self._filled(self.trials).astype(np.int64), self._reality(output, rng, 0))
        return np.where(self.present, drawn, np.nan)


class Poisson(CountTarget):
    """`observed` events in `exposure`. The simulator returns a pair (events, exposure).

    The true rate is Gamma(1 + λy, λ × simulated exposure). `lam` is one number, or one for each cell.
    """

    kind, fields = "poisson", ("observed", "exposure", "lam")

    def __init__(self, observed: Any, exposure: Any, lam: Any = 1.0, *, labels: Sequence[Any] | None = None) -> None:
        super().__init__(observed, lam, labels)
        self.exposure = self._per_cell("exposure", exposure)
        self._require(np.isfinite(self.exposure) & (self.exposure > 0), "exposure", self.exposure, "above 0")

    @property
    def size(self) -> Array:
        return self.exposure

    def unit_variance(self, value: Array) -> Array:
        return value

    def read(self, value: Any) -> Array:
        return self._read_pair(value, "events, exposure")

    def _gamma(self, output: Array) -> tuple[Array, Array]:
        """Shape and rate. With no simulated exposure the Gamma is improper, so the rate has a tiny floor."""
        y, n = self.counts(output)
        rate = np.where(self.present, np.maximum(self.lams * n, 1e-12 * self.exposure), 1.0)
        return 1 + self._filled(self.lams * y), rate

    def _terms(self, output: Array) -> list[Array]:
        return [part[..., self.present] for part in (self.observed, self.exposure, *self._gamma(output))]

    def log_likelihoods(self, output: Array) -> Array:
        return likelihoods.gamma_poisson(*self._terms(output)).sum(-1)

    def residuals(self, output: Array) -> Array:
        return likelihoods.gamma_poisson_residual(*self._terms(output))

    def _reality(self, output: Array, rng: np.random.Generator, seen: float) -> Array:
        a, b = self._gamma(output)
        return rng.gamma(a + seen * self._filled(self.observed)) / (b + seen * self._filled(self.exposure))

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        expected = np.minimum(self._filled(self.exposure) * self._reality(output, rng, 0), 1e18)
        return np.where(self.present, rng.poisson(expected), np.nan)


class Multinomial(CountTarget):
    """`observed` counts in classes that exclude one another. The simulator returns its own counts.

    The true shares are Dirichlet(1 + λy). A class with no observation is left out of both.
    """

    kind, fields = "multinomial", ("observed", "lam")

    def __init__(self, observed: Any, lam: float = 1.0, *, labels: Sequence[Any] | None = None) -> None:
        if np.size(lam) != 1:
            raise LikecalError("Multinomial: lam must be one number for the whole source.")
        super().__init__(observed, lam, labels)
        if self.present.sum() < 2:
            raise LikecalError("Multinomial needs at least two observed classes. For one count, use Binomial.")

    @property
    def size(self) -> Array:
        return np.full(len(self.observed), np.nansum(self.observed))

    def counts(self, output: Array) -> tuple[Array, Array]:
        return output, np.broadcast_to(self._filled(output).sum(-1, keepdims=True), output.shape)

    def read(self, value: Any) -> Array:
        y = self._read_cells(value)
        self._refuse(y < 0, y, "but a count cannot be negative")
        return y

    def _terms(self, output: Array) -> tuple[Array, Array]:
        return self.observed[self.present], 1 + self.lams[0] * output[..., self.present]

    def log_likelihoods(self, output: Array) -> Array:
        return likelihoods.dirichlet_multinomial(*self._terms(output))

    def residuals(self, output: Array) -> Array:
        return likelihoods.dirichlet_multinomial_residual(*self._terms(output))

    def _reality(self, output: Array, rng: np.random.Generator, seen: float) -> Array:
        masses = rng.gamma(self._filled(1 + self.lams * output + seen * self.observed))
        return masses / masses.sum(-1, keepdims=True)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, rng.multinomial(int(self.size[0]), self._reality(output, rng, 0)), np.nan)


def _is_count(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0) & (values == np.round(values))
