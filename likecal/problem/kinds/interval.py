"""Hard bounds."""

from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array
from likecal.problem.data_set import Labels
from likecal.problem.labels.labelled import as_labelled
from likecal.problem.target import Target

INSIDE = 0.1  # how far within a lone bound history matching aims, in interquartile ranges of the runs


class Interval(Target):
    """Hard bounds: the likelihood is 1 if every cell lies from `low` to `high`, and otherwise 0.

    Parameters
    ----------
    low, high : number, list or Series
        Either may be infinite, for a bound on one side. A cell with NaN is left out.
    labels : list, optional
        A name for each cell. By default, those of the bounds.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.

    Examples
    --------
    >>> peak_day = lc.Interval(30, 45)
    >>> took_off = lc.Interval(100, np.inf)
    """

    kind, fields, hard = "interval", ("low", "high"), True
    options: ClassVar = {"align": "match"}

    def __init__(self, low: Any, high: Any, *, labels: Labels = None, align: str = "match") -> None:
        leading = max(low, high, key=lambda bound: (as_labelled(bound) is not None, np.size(bound)))
        super().__init__(leading, labels, align)
        self.low, self.high = self._per_cell("low", low), self._per_cell("high", high)
        self._require(~(self.low >= self.high), "low", self.low, "below high")
        # 1 for a lower bound alone and −1 for an upper one, which then stands as the observation.
        self._open = np.isinf(self.high) * 1.0 - np.isinf(self.low)
        ends = np.where(np.isinf(self.low), self.high, self.low), np.where(np.isinf(self.high), self.low, self.high)
        bounded = np.isfinite(ends[0]) & np.isfinite(ends[1])
        self.observed = self._vector("observed", np.where(bounded, ends, np.nan).sum(0) / 2)
        if not self.present.any():
            self._complain("every bound is missing or infinite. Leave the target out")

    def _observations(self, observed: Any) -> Array:
        """Until the bounds are read, this only sets the number of cells."""
        return np.where(np.isnan(self._vector("a bound", observed)), np.nan, 0.0)

    @property
    def span(self) -> tuple[Array, Array]:
        return np.where(self._open, self.low, self.observed), np.where(self._open, self.high, self.observed)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _distances(self, output: Array) -> Array:
        """From the middle in half-widths, so that the bounds are at ±1.

        A lone bound b has no width, so t = (y − b) / |b| serves: the distance is t − 1 below a lower bound, and above
        it t / (1 + t) − 1, which joins smoothly and rises to 0.
        """
        with np.errstate(invalid="ignore"):
            within = self._open * (output - self.observed) / np.where(self.observed == 0, 1, np.abs(self.observed))
            lone = self._open * (within / (1 + np.maximum(within, 0)) - 1)
            return np.where(self._open, lone, 2 * (output - self.observed) / (self.high - self.low))

    def _inside(self, output: Array) -> Array:
        return (output >= self.low) & (output <= self.high)

    def residuals(self, output: Array) -> Array:
        return self._distances(output)[..., self.present]

    def log_likelihoods(self, output: Array) -> Array:
        return np.where(self._inside(output)[..., self.present].all(-1), 0.0, -np.inf)

    def scores(self, output: Array, cutoff: float) -> Array:
        """The bounds are at ±cutoff. Rounding must not move a value on a bound to its other side."""
        distances = self._distances(output)
        return cutoff * np.where(self._inside(output), np.clip(distances, -1, 1), distances)

    def bands(self, outputs: Array, cutoff: float) -> Array:
        quartiles = np.quantile(np.nan_to_num(outputs[:, 0]), [0.25, 0.75], axis=0)
        spread = np.maximum(quartiles[1] - quartiles[0], 1e-3 * np.where(self.observed == 0, 1, np.abs(self.observed)))
        half = (self.high - self.low) / 2
        with np.errstate(invalid="ignore"):
            edges = np.where(self._open, [self.low, self.high], [self.observed - half, self.observed + half])
        return np.stack([self.observed + self._open * INSIDE * spread, *edges, np.zeros_like(spread)])

    def variances(self, output: Array) -> Array:
        """A pair of bounds stands at ± 2 sd."""
        zeros = np.zeros_like(output)
        return np.stack([zeros + np.where(self._open, 0, (self.high - self.low) / 4) ** 2, zeros, zeros], axis=-2)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, output, np.nan)
