"""Ratios, and other positive estimates whose errors are factors."""

from typing import Any, Self

import numpy as np

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import TINY
from likecal.problem.data_set import Labels
from likecal.problem.kinds.normal import Normal, finite_bounds


class LogNormal(Normal):
    """`observed`, whose logarithm has a normal error. The simulator returns the numbers themselves, not their logs.

    Parameters
    ----------
    observed : number, list or Series
        Above 0. An observation may be NaN if it is missing, or beyond a limit of detection, such as "<2.5".
    sd, discrepancy : number, list, Series or an input's name
        Of the natural logarithm: the error of the data, and the error that the model is allowed.
    labels, align, correlation, cumulative, df
        As for `Normal`.

    Examples
    --------
    >>> viral_load = lc.LogNormal([5200, 310, "<50"], sd=0.4)
    """

    kind = "lognormal"
    limits = 0.0, np.inf

    @classmethod
    def from_interval(
        cls, low: Any, high: Any, discrepancy: Any = 0.0, *, labels: Labels = None, **options: Any
    ) -> Self:
        """Read `low` to `high` as ± 2 sd on the log scale, so that the observation is their geometric mean.

        Parameters
        ----------
        low, high : number, list or Series
        discrepancy, labels, **options
            As for `LogNormal`.

        Examples
        --------
        >>> odds_ratio = lc.LogNormal.from_interval(1.2, 7.5)
        """
        bounds = finite_bounds(low, high, labels)
        for cell in np.flatnonzero(bounds.low <= 0)[:1]:
            cls._complain(f"low is {bounds.low[cell]:g} in cell {bounds.labels[cell]!r}; it must be above 0")
        sd = np.log(bounds.high / bounds.low) / 4
        return cls(np.sqrt(bounds.low * bounds.high), sd, discrepancy, labels=bounds.cells.labels, **options)

    def _check_scale(self) -> None:
        rule = 'above 0. Write a value that was too small to measure as its limit, such as "<0.5"'
        self._require(self.estimate > 0, "observed", self.estimate, rule)

    def _read(self, value: Any, remarks: list[str]) -> Array:
        y = super()._read(value, remarks)
        self._refuse(self._steps(y) < -self._slack(y), y, "but cannot be negative. Return the value, not its logarithm")
        return y

    def scaled(self, values: Array) -> Array:
        return np.where(values == -np.inf, values, np.log(np.maximum(values, TINY)))

    def unscaled(self, values: Array) -> Array:
        return np.exp(values)

    @property
    def _stretch(self) -> Array:
        return self.estimate
