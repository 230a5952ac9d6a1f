"""Estimates with a normal error."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from likecal.arrays import Array
from likecal.problem.kinds.interval import Interval
from likecal.problem.rules import CORRELATION, NOT_NEGATIVE, POSITIVE
from likecal.problem.target import Labels, Target

LARGE_ERROR = 0.95  # the quantile of the runs' estimated errors at which history matching sets its bands


class Normal(Target):
    """`observed` with a normal error of variance sd² + discrepancy². The simulator returns the numbers themselves.

    Parameters
    ----------
    observed : number, list or Series
        An observation may be NaN if it is missing.
    sd, discrepancy : number, list, Series or an input's name
        The error of the data, and the error that the model is allowed. An input is estimated with the others.
    labels : list, optional
        A name for each cell. By default, those of `observed`.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.
    correlation : matrix, number or an input's name, optional
        Of the cells' whole errors. One number ρ is that between neighbours, so cells d apart have ρ to the power d.
    cumulative : bool
        The data and the output are running totals. The errors are then those of each rise.

    Examples
    --------
    >>> prevalence = lc.Normal([0.12, 0.15, 0.19], sd=0.02, correlation=0.6)
    >>> titres = lc.Normal([3.1, 2.4, 2.9], sd="sigma")
    """

    kind, fields, estimable = "normal", ("observed", "sd", "discrepancy"), ("sd", "discrepancy", "correlation")
    options: ClassVar = {"align": "match", "correlation": None, "cumulative": False}

    def __init__(
        self,
        observed: Any,
        sd: Any,
        discrepancy: Any = 0.0,
        *,
        labels: Labels = None,
        align: str = "match",
        correlation: Any = None,
        cumulative: bool = False,
    ) -> None:
        super().__init__(observed, labels, align, cumulative)
        self.sd, self.discrepancy = (
            self._numbers_or_input(name, value, POSITIVE if isinstance(value, str) else NOT_NEGATIVE)
            for name, value in (("sd", sd), ("discrepancy", discrepancy))
        )
        if not self.estimated:
            self._require(np.hypot(self.sd, self.discrepancy) > 0, "sd", self.sd, "above 0")
        self._factor: Array | None = None  # the Cholesky factor of a matrix, for the cells that are observed
        self.correlation = None if correlation is None else self._read_correlation(correlation)
        self.unit = "rise" if self.cumulative else "value"

    @classmethod
    def from_interval(
        cls, low: Any, high: Any, discrepancy: Any = 0.0, *, labels: Labels = None, **options: Any
    ) -> Self:
        """Read `low` to `high` as the observation ± 2 sd.

        Parameters
        ----------
        low, high : number, list or Series
        discrepancy, labels, **options
            As for `Normal`.

        Examples
        --------
        >>> prevalence = lc.Normal.from_interval(0.10, 0.19)
        """
        bounds = Interval(low, high, labels=labels)
        bounds._require(np.isfinite(bounds.high - bounds.low), "a bound", bounds.high - bounds.low, "finite")
        return cls(bounds.observed, (bounds.high - bounds.low) / 4, discrepancy, labels=bounds.cells.labels, **options)

    def _read_correlation(self, given: Any) -> Any:
        if np.ndim(given) == 0:
            value = self._numbers_or_input("correlation", given, CORRELATION)
            return value if isinstance(value, str) else float(value[0])
        size = len(self.labels)
        if isinstance(given, pd.DataFrame):
            rows, columns = (self._per_cell("correlation", pd.Series(range(len(axis)), axis)) for axis in given.axes)
            given = given.to_numpy()[np.ix_(*(np.nan_to_num(places).astype(int) for places in (rows, columns)))]
        if np.shape(given) != (size, size):
            self._complain(f"correlation has shape {np.shape(given)}. Give one number, or a {size} × {size} matrix")
        matrix = self._vector("correlation", np.ravel(given)).reshape(size, size)
        used = matrix[np.ix_(self.present, self.present)]
        if not (np.allclose(used, used.T, atol=1e-6) and np.allclose(used.diagonal(), 1, atol=1e-6)):
            self._complain(
                "correlation must be symmetric, with ones on its diagonal. For a covariance matrix, give the roots of "
                "its diagonal as sd, and divide it by their outer product"
            )
        try:
            self._factor = np.linalg.cholesky(used)
        except np.linalg.LinAlgError:
            self._complain("correlation is not positive definite. Leave out any cell that the others determine")
        return matrix

    @property
    def can_reorder(self) -> bool:
        return self.correlation is None and not self.cumulative

    def _total_sd(self, output: Array) -> Array:
        return np.hypot(self._setting("sd", output), self._setting("discrepancy", output))

    def _links(self, output: Array) -> Array:
        """Each observed cell's correlation with the observed cell before it."""
        cells, rho = np.flatnonzero(self.present), np.asarray(self._setting("correlation", output))
        return np.where(cells > cells[0], (rho[..., cells] if rho.ndim else rho) ** np.diff(cells, prepend=0), 0.0)

    def scores(self, output: Array, cutoff: float = 0.0) -> Array:
        """(y − z) / s, where s² = sd² + discrepancy²."""
        return (self.values(output) - self.estimate) / self._total_sd(output)

    def residuals(self, output: Array) -> Array:
        """L⁻¹ (y − z) / s, where L Lᵀ is the correlation: what the cells before it leave unexplained of each error."""
        errors = self.scores(output)[..., self.present]
        if self._factor is not None:
            rows = errors.reshape(-1, len(self._factor)).T
            return solve_triangular(self._factor, rows, lower=True, check_finite=False).T.reshape(errors.shape)
        if self.correlation is None:
            return errors
        links = self._links(output)
        return (errors - links * np.roll(errors, 1, axis=-1)) / np.sqrt(1 - links**2)

    def log_likelihoods(self, output: Array) -> Array:
        """log L = −Σ (r² + log 2πs²) / 2 − log det L."""
        constant = np.log(2 * np.pi) + 2 * np.log(self._total_sd(output)[..., self.present])
        if self._factor is not None:
            constant = constant + 2 * np.log(self._factor.diagonal())
        elif self.correlation is not None:
            constant = constant + np.log1p(-(self._links(output) ** 2))
        with np.errstate(over="ignore"):
            return -0.5 * (self.residuals(output) ** 2 + constant).sum(-1)

    def variances(self, output: Array) -> Array:
        sd, discrepancy = self._setting("sd", output), self._setting("discrepancy", output)
        return np.stack(np.broadcast_arrays(sd**2, np.zeros_like(self.simulated(output)), discrepancy**2), axis=-2)

    def bands(self, outputs: Array, cutoff: float) -> Array:
        sd = np.sqrt(np.quantile(self.variances(outputs)[:, 0].sum(-2), LARGE_ERROR, axis=0))
        return np.stack([self.estimate, self.estimate - sd * cutoff, self.estimate + sd * cutoff, np.zeros_like(sd)])

    def _noise(self, output: Array, rng: np.random.Generator) -> Array:
        """Standard normal errors, correlated as the target's are."""
        noise, cells = rng.standard_normal(self.simulated(output).shape), np.flatnonzero(self.present)
        if self._factor is not None:
            noise[..., cells] = noise[..., cells] @ self._factor.T
        elif self.correlation is not None:
            links = np.moveaxis(self._links(output), -1, 0)
            for before, cell, link in zip(cells, cells[1:], links[1:], strict=False):
                noise[..., cell] = link * noise[..., before] + np.sqrt(1 - link**2) * noise[..., cell]
        return noise

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return self._totals(self.values(output) + self._total_sd(output) * self._noise(output, rng))

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """δ is Normal(g (z − y), g sd²), where g = discrepancy² / (sd² + discrepancy²)."""
        gain = (self._setting("discrepancy", output) / self._total_sd(output)) ** 2
        spread = np.sqrt(gain) * self._setting("sd", output)
        return gain * (self.estimate - self.values(output)) + spread * self._noise(output, rng)
