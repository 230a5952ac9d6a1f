"""Targets on a continuous scale: a normal error, or hard bounds."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from likecal.arrays import Array
from likecal.problem.target import Target


class Normal(Target):
    """`observed` with a normal error of variance sd² + discrepancy². The simulator returns the numbers themselves."""

    kind, fields = "normal", ("observed", "sd", "discrepancy")

    def __init__(self, observed: Any, sd: Any, discrepancy: Any = 0.0, *, labels: Sequence[Any] | None = None) -> None:
        super().__init__(observed, labels)
        self.sd, self.discrepancy = self._per_cell("sd", sd), self._per_cell("discrepancy", discrepancy)
        for name, values in ("sd", self.sd), ("discrepancy", self.discrepancy):
            self._require(np.isfinite(values) & (values >= 0), name, values, "a finite number, 0 or more")
        self._total_sd = np.hypot(self.sd, self.discrepancy)
        self._require(self._total_sd > 0, "sd", self.sd, "above 0")

    @classmethod
    def from_interval(cls, low: Any, high: Any, discrepancy: Any = 0.0, *, labels: Sequence[Any] | None = None) -> Self:
        """Read `low` to `high` as the observation ± 2 sd."""
        bounds = Interval(low, high, labels=labels)
        return cls(bounds.observed, (bounds.high - bounds.low) / 4, discrepancy, labels=labels)

    def read(self, value: Any) -> Array:
        return self._read_cells(value)

    def residuals(self, output: Array) -> Array:
        return ((output - self.observed) / self._total_sd)[..., self.present]

    def log_likelihoods(self, output: Array) -> Array:
        """log L = −Σ (r² + log 2πs²) / 2, where r = (y − z) / s and s² = sd² + discrepancy²."""
        constant = np.log(2 * np.pi) + 2 * np.log(self._total_sd[self.present])
        with np.errstate(over="ignore"):
            return -0.5 * (self.residuals(output) ** 2 + constant).sum(-1)

    def variances(self, output: Array) -> Array:
        return np.stack(np.broadcast_arrays(self.sd**2, np.zeros_like(output), self.discrepancy**2), axis=-2)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, output + self._total_sd * rng.standard_normal(output.shape), np.nan)

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """δ is Normal(g (z − y), g sd²), where g = discrepancy² / (sd² + discrepancy²)."""
        gain = (self.discrepancy / self._total_sd) ** 2
        return gain * (self.observed - output) + np.sqrt(gain) * self.sd * rng.standard_normal(output.shape)


class Interval(Target):
    """Hard bounds: the likelihood is 1 if every cell lies from `low` to `high`, and otherwise 0."""

    kind, fields, hard = "interval", ("low", "high"), True

    def __init__(self, low: Any, high: Any, *, labels: Sequence[Any] | None = None) -> None:
        lows, highs = self._vector("low", low), self._vector("high", high)
        self.observed = lows if len(lows) >= len(highs) else highs  # sets the number of cells
        self.low, self.high = self._per_cell("low", low), self._per_cell("high", high)
        super().__init__((self.low + self.high) / 2, labels)
        self._require(self.low < self.high, "low", self.low, "below high")

    def read(self, value: Any) -> Array:
        return self._read_cells(value)

    def residuals(self, output: Array) -> Array:
        """The distance from the middle in half-widths, so that the bounds are at ±1."""
        return (2 * (output - self.observed) / (self.high - self.low))[..., self.present]

    def log_likelihoods(self, output: Array) -> Array:
        inside = ((output >= self.low) & (output <= self.high))[..., self.present]
        return np.where(inside.all(-1), 0.0, -np.inf)

    def variances(self, output: Array) -> Array:
        """The bounds stand at ± 2 sd."""
        zeros = np.zeros_like(output)
        return np.stack([zeros + ((self.high - self.low) / 4) ** 2, zeros, zeros], axis=-2)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, output, np.nan)

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, np.zeros_like(output), np.nan)
