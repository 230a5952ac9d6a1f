"""Estimates with a normal error."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri, ndtri_exp

from likecal.arrays import Array, Record
from likecal.problem.cells.measurement import NormalError, StudentError, detection_limit
from likecal.problem.data_set import Labels
from likecal.problem.kinds.interval import Interval
from likecal.problem.labels.keys import as_number
from likecal.problem.rules import CORRELATION, NOT_NEGATIVE, POSITIVE
from likecal.problem.target import Target

LARGE_ERROR = 0.95  # the quantile of the runs' estimated errors at which history matching sets its bands


class Normal(Target):
    """`observed` with a normal error of variance sd² + discrepancy². The simulator returns the numbers themselves.

    Parameters
    ----------
    observed : number, list or Series
        An observation may be NaN if it is missing, or beyond a limit of detection, such as "<2.5" or ">640".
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
    df : number or an input's name, optional
        For heavy tails: the whole error is Student's t with these degrees of freedom, and sd is its scale. With a
        correlation, that is true of what the cells before it leave unexplained.

    Examples
    --------
    >>> prevalence = lc.Normal([0.12, 0.15, 0.19], sd=0.02, correlation=0.6)
    >>> titres = lc.Normal([3.1, 2.4, 2.9], sd="sigma")
    """

    kind = "normal"
    fields = ("observed", "sd", "discrepancy")
    estimable = ("sd", "discrepancy", "correlation", "df")
    options: ClassVar = {"align": "match", "correlation": None, "cumulative": False, "df": None}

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
        df: Any = None,
    ) -> None:
        super().__init__(observed, labels, align, cumulative)
        self.sd, self.discrepancy = (
            self._numbers_or_input(name, value, POSITIVE if isinstance(value, str) else NOT_NEGATIVE)
            for name, value in (("sd", sd), ("discrepancy", discrepancy))
        )
        if not self.estimated:  # so far, only an sd or a discrepancy can be
            self._require(np.hypot(self.sd, self.discrepancy) > 0, "sd", self.sd, "above 0")
        self._factor: Array | None = None  # the Cholesky factor of a matrix, for the cells that are observed
        self.correlation = None if correlation is None else self._read_correlation(correlation)
        self.df = None if df is None else self._numbers_or_input("df", df, POSITIVE)
        self.unit = "rise" if self.cumulative else "value"
        self._check_scale()
        if self.censored and (self.cumulative or self.correlation is not None):
            self._complain("a value beyond a limit cannot have a correlation, or be a running total")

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
        bounds = finite_bounds(low, high, labels)
        return cls(bounds.observed, (bounds.high - bounds.low) / 4, discrepancy, labels=bounds.cells.labels, **options)

    def _observations(self, observed: Any) -> Array:
        """A value beyond a limit stands at that limit, with a side of −1 if it is below and 1 if it is above."""
        cells = np.atleast_1d(np.array(observed, dtype=object))
        self._sides = np.zeros(len(cells), int)
        for cell, text in enumerate(cells):
            if isinstance(text, str) and as_number(text) is None:
                if (limit := detection_limit(text)) is None:
                    self._complain(f'observed must be numbers, or limits such as "<2.5", not {text!r:.40}')
                self._sides[cell], cells[cell] = limit
        return self._vector("observed", cells if self.censored else observed)

    def _check_scale(self) -> None:
        """Refuse observations that cannot be `scaled`."""

    def scaled(self, values: Array) -> Array:
        """To the scale on which errors add."""
        return values

    def unscaled(self, values: Array) -> Array:
        return values

    @property
    def _stretch(self) -> Array:
        """The slope of `unscaled` at each observation."""
        return np.ones(len(self.labels))

    @property
    def censored(self) -> bool:
        return bool(self._sides.any())

    @property
    def span(self) -> tuple[Array, Array]:
        return np.where(self._sides < 0, -np.inf, self.estimate), np.where(self._sides > 0, np.inf, self.estimate)

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self.span
        return self.scaled(low), self.scaled(high)

    def in_turn(self, data: Array) -> tuple[Array, Array]:
        return self.scaled(self._steps(data)), np.ones(data.shape)

    def arguments(self) -> Record:
        if not self.censored:
            return super().arguments()
        cells = zip(self._sides, self.observed.tolist(), strict=True)
        texts = [f"{'<' if side < 0 else '>'}{value!r}" if side else value for side, value in cells]
        return super().arguments() | {"observed": np.array(texts, object)}

    def constants(self) -> dict[str, Array]:
        return super().constants() | (dict(zip(("low", "high"), self.span, strict=True)) if self.censored else {})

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

    def _standardised(self, output: Array) -> Array:
        """(y − z) / s, where s² = sd² + discrepancy²."""
        return (self.scaled(self.values(output)) - self.scaled(self.estimate)) / self._total_sd(output)

    def _whitened(self, output: Array) -> Array:
        """L⁻¹ (y − z) / s, where L Lᵀ is the correlation: what the cells before it leave unexplained of each error."""
        errors = self._standardised(output)[..., self.present]
        if self._factor is not None:
            rows = errors.reshape(-1, len(self._factor)).T
            return solve_triangular(self._factor, rows, lower=True, check_finite=False).T.reshape(errors.shape)
        if self.correlation is None:
            return errors
        links = self._links(output)
        return (errors - links * np.roll(errors, 1, axis=-1)) / np.sqrt(1 - links**2)

    def _error(self, output: Array) -> NormalError:
        """Of the observed cells."""
        return NormalError() if self.df is None else StudentError(self._setting("df", output)[..., self.present])

    def _censored(self, error: NormalError, x: Array, seen: Array, beyond: Callable[[Array], Array]) -> Array:
        """`seen`, but for cells beyond a limit: those get a function of log F(±x), the chance of lying there."""
        sides = self._sides[self.present]
        return np.where(sides, beyond(error.log_cdf(sides * x)), seen) if sides.any() else seen

    def log_likelihoods(self, output: Array) -> Array:
        """Σ log(f(x) / s) − log det L for whitened errors x, with log F(±x) for a cell beyond a limit."""
        error = self._error(output)
        x = self._whitened(output)
        log_scale = np.log((self._total_sd(output) * self._stretch)[..., self.present])
        if self._factor is not None:
            log_scale = log_scale + np.log(self._factor.diagonal())
        elif self.correlation is not None:
            log_scale = log_scale + np.log1p(-(self._links(output) ** 2)) / 2
        with np.errstate(over="ignore"):
            return self._censored(error, x, error.log_pdf(x) - log_scale, lambda chance: chance).sum(-1)

    def residuals(self, output: Array) -> Array:
        error = self._error(output)
        x = self._whitened(output)
        sides = self._sides[self.present]
        return self._censored(error, x, error.root_deviance(x), lambda chance: -sides * np.sqrt(-2 * chance))

    def _normal_scores(self, output: Array, x: Array) -> Array:
        """Φ⁻¹(F(x)). A cell beyond a limit stands at the median of what lies there."""
        error = self._error(output)
        sides = self._sides[self.present]
        return self._censored(error, x, error.normal_score(x), lambda chance: sides * ndtri_exp(chance - np.log(2)))

    def misses(self, output: Array) -> Array:
        return self._normal_scores(output, self._whitened(output))

    def scores(self, output: Array, cutoff: float = 0.0) -> Array:
        return self._placed(self._normal_scores(output, self._standardised(output)[..., self.present]))

    def variances(self, output: Array) -> Array:
        sd, discrepancy = (self._stretch * self._setting(name, output) for name in ("sd", "discrepancy"))
        return np.stack(np.broadcast_arrays(sd**2, np.zeros_like(self.simulated(output)), discrepancy**2), axis=-2)

    def bar_ends(self, cells: Array, half_widths: Array) -> Array:
        reach = half_widths / self._stretch[cells]
        low, high = (self.scaled(end[cells]) for end in self.span)
        return self.unscaled(np.array([low - reach, high + reach]))

    def bands(self, outputs: Array, cutoff: float) -> Array:
        def large(values: Array) -> Array:
            return np.quantile(values.reshape(-1, values.shape[-1]), LARGE_ERROR, axis=0)

        score = np.where(self._sides, -ndtri(min(2 * ndtr(-cutoff), 1)), cutoff)[self.present]
        reach = large(self._total_sd(outputs)) * self._placed(large(self._error(outputs).at_score(score)))
        low, high = (self.unscaled(self.scaled(self.estimate) + side * reach) for side in (-1, 1))
        edges = np.where(self._sides < 0, -np.inf, low), np.where(self._sides > 0, np.inf, high)
        return np.stack([self.estimate, *edges, np.zeros_like(reach)])

    def _placed(self, observed: Array) -> Array:
        """From the observed cells to all of them."""
        cells = np.full((*observed.shape[:-1], len(self.labels)), np.nan)
        cells[..., self.present] = observed
        return cells

    def _noise(self, output: Array, rng: np.random.Generator, seen: Array | None = None) -> Array:
        """Standard errors, correlated as the target's are. Heavy tails may be drawn given the whitened errors."""
        noise = rng.standard_normal(self.simulated(output).shape)[..., self.present]
        noise = noise * self._error(output).spread(rng, noise.shape, seen)
        if self._factor is not None:
            noise = noise @ self._factor.T
        elif self.correlation is not None:
            links = np.moveaxis(self._links(output), -1, 0)
            known = self._known_errors(noise.shape)
            for cell, link in enumerate(links[1:], 1):
                before = np.where(np.isnan(known[..., cell - 1]), noise[..., cell - 1], known[..., cell - 1])
                noise[..., cell] = link * before + np.sqrt(1 - link**2) * noise[..., cell]
        return self._placed(noise)

    def _known_errors(self, shape: tuple[int, ...]) -> Array:
        """(z − y) / s in the cells of which the target was `informed`, and NaN in the others."""
        if self._past is None:
            return np.full(shape, np.nan)
        return np.where(self._past[0], -self._standardised(self._past[1]), np.nan)[..., self.present]

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        """The measurements as they would be with no limit of detection."""
        errors = self._total_sd(output) * self._noise(output, rng)
        return self._totals(self.unscaled(self.scaled(self.values(output)) + errors))

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """δ is Normal(g (z − y), g sd²), where g = discrepancy² / (sd² + discrepancy²). A hidden z is drawn first."""
        total = self._total_sd(output)
        errors = self._standardised(output)
        seen = self._whitened(output)
        if (sides := self._sides[self.present]).any():
            seen = np.where(sides, sides * self._error(output).draw_below(rng, sides * seen), seen)
            errors = self._placed(seen)
        gain = (self._setting("discrepancy", output) / total) ** 2
        spread = np.sqrt(gain) * self._setting("sd", output)
        simulated = self.scaled(self.values(output))
        reality = simulated - gain * total * errors + spread * self._noise(output, rng, seen)
        return self.unscaled(reality) - self.unscaled(simulated)


def finite_bounds(low: Any, high: Any, labels: Labels) -> Interval:
    bounds = Interval(low, high, labels=labels)
    bounds._require(np.isfinite(bounds.high - bounds.low), "a bound", bounds.high - bounds.low, "finite")
    return bounds
