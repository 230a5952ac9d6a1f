"""The error e by which a model's rates are out on the log scale, or its proportions on the logit scale."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.problem.cells.autoregression import CellLikelihoods, Chain, Laplace, laplace
from likecal.problem.cells.likelihoods import Law
from likecal.problem.labels.times import Times

ByCell = Callable[[Law], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spacing:
    """The observed cells in order of time, and each one's distance from the one before."""

    cells: Array
    gaps: Array


def spacing_of(times: Times | None, present: Array) -> Spacing:
    """The unit is the median gap between neighbouring labels. Cells that are no times go by their positions."""
    points = np.arange(len(present)) if times is None else times.points
    unit = np.median(np.diff(np.sort(points))) if len(points) > 1 else 1
    cells = np.argsort(points)
    cells = cells[present[cells]]
    return Spacing(cells=cells, gaps=np.diff(points[cells], prepend=points[cells[0]]) / unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Discrepant:
    """A law whose cells are shifted by e, which is normal with Cov(eⱼ, eₖ) = sdⱼ sdₖ ρ^distance. All are (..., K)."""

    law: Law
    sd: Array
    correlation: Array
    spacing: Spacing

    def log_likelihood(self, log_chances: ByCell) -> Array:
        """log ∫ Π P(zₖ | eₖ) p(e) de."""
        return self._laplace(log_chances).log_likelihood().reshape(self._shape[:-1])

    def innovations(self, log_chances: ByCell, residuals: ByCell) -> Array:
        return self._unpacked(self._laplace(log_chances).innovations(self._of_errors(residuals)))

    def drawn(self, rng: np.random.Generator) -> Array:
        """A new e."""
        return self._unpacked(self._prior.draw(rng))

    def drawn_given(self, log_chances: ByCell, rng: np.random.Generator) -> Array:
        """A draw of e given the data, from Laplace's approximation."""
        return self._unpacked(self._laplace(log_chances).posterior.draw(rng))

    @cached_property
    def _parts(self) -> dict[str, Array]:
        """The law's fields that differ between runs."""
        parts = {field.name: getattr(self.law, field.name) for field in fields(self.law)}
        return {name: part for name, part in parts.items() if np.ndim(part) > 1}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, (self.sd, self.correlation, *self._parts.values())))

    def _rows(self, values: Array) -> Array:
        return np.broadcast_to(values, self._shape).reshape(-1, self._shape[-1])

    @cached_property
    def _prior(self) -> Chain:
        cells = self.spacing.cells
        links = self._rows(self.correlation)[:, cells] ** self.spacing.gaps
        links[:, 0] = 0
        return Chain(mean=np.zeros(links.shape), sd=self._rows(self.sd)[:, cells], links=links)

    def _placed(self, series: Array) -> Array:
        """Rows in the order of the cells, with 0 where there is no observation."""
        placed = np.zeros((len(series), self._shape[-1]))
        placed[:, self.spacing.cells] = series
        return placed

    def _unpacked(self, series: Array) -> Array:
        return self._placed(series).reshape(self._shape)

    def _of_errors(self, function: ByCell) -> CellLikelihoods:
        parts = {name: self._rows(part) for name, part in self._parts.items()}

        def by_cell(errors: Array, rows: Array) -> Array:
            law = replace(self.law, **{name: part[rows] for name, part in parts.items()})
            return function(law.shifted(self._placed(errors)))[:, self.spacing.cells]

        return by_cell

    def _laplace(self, log_chances: ByCell) -> Laplace:
        return laplace(self._prior, self._of_errors(log_chances))
