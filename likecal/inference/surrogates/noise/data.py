"""The cells of all the targets as one table, and synthetic data for them that are drawn from the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.surrogates.noise.order import Source, sources_of
from likecal.problem.definition import Definition
from likecal.problem.target import cell_name

MOST_VALUES = 20_000_000  # in the runs that are kept, which bounds the memory
MOST_ROWS_A_RUN = 20  # of one run; more add little to what is known at its inputs
LARGEST = 1e12  # so that a run that exploded leaves every sum finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """Several data sets: (cells, sets)."""

    values: Array
    sizes: Array  # the trials that were left, or the exposure


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells:
    """Those with an observation that the others do not determine, one source after another."""

    sources: list[Source]

    def joined(self, parts: list[Array]) -> Array:
        """From an array for each source, whose first axis has all its cells."""
        return np.concatenate([part[s.target.free] for s, part in zip(self.sources, parts, strict=True)])

    @cached_property
    def source(self) -> Array:
        return self.joined([np.full(len(each.rows), place) for place, each in enumerate(self.sources)])

    @cached_property
    def series(self) -> Array:
        pairs = np.column_stack([self.source, self.joined([each.series for each in self.sources])])
        return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def times(self) -> Array:
        return self.joined([each.times for each in self.sources])

    @cached_property
    def family(self) -> Array:
        return np.array([each.target.family for each in self.sources])[self.source]

    @cached_property
    def names(self) -> Array:
        labels = [[cell_name(s.name, label, len(s.rows)) for label in s.target.labels] for s in self.sources]
        return self.joined([np.array(each) for each in labels])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of the real data. They are equal unless a cell was published as a range."""
        low, high = zip(*(each.target.bounds for each in self.sources), strict=True)
        return self.joined(list(low)), self.joined(list(high))

    @cached_property
    def real(self) -> Data:
        return self.tabled([each.target.observed[None] for each in self.sources])

    def tabled(self, data: list[Array]) -> Data:
        """From each source's data sets, in the form of its `observed`."""
        values, sizes = zip(*(s.target.in_turn(each) for s, each in zip(self.sources, data, strict=True)), strict=True)
        clipped = np.clip(self.joined([each.T for each in values]), -LARGEST, LARGEST)
        return Data(values=clipped, sizes=self.joined([each.T for each in sizes]))

    def within(self, data: Data) -> Array:
        """Where a data set lies in a range that was published."""
        low, high = (bound[:, None] for bound in self.bounds)
        return (low < high) & (data.values >= low) & (data.values <= high)


@dataclass(frozen=True, eq=False, kw_only=True)
class Examples:
    """A row for each replicate of each finished run."""

    cells: Cells
    runs: Array  # its run's place in the history
    x: Array  # the prior's coordinates, or a warp of them
    outputs: list[Array]  # each source's, as (rows, ..., 1, cells)

    @cached_property
    def points(self) -> Array:
        """A number for each row, which those at the same inputs share."""
        return np.unique(self.x, axis=0, return_inverse=True)[1].ravel()

    @property
    def as_given(self) -> dict[str, Array]:
        """Each target's outputs, with its cells in the user's order."""
        pairs = zip(self.cells.sources, self.outputs, strict=True)
        return {source.name: outputs[..., np.argsort(source.rows)] for source, outputs in pairs}

    def draw(self, rows: Array, rng: np.random.Generator) -> Data:
        pairs = zip(self.cells.sources, self.outputs, strict=True)
        return self.cells.tabled([source.target.replicate(outputs[rows], rng)[:, 0] for source, outputs in pairs])

    @cached_property
    def residuals(self) -> Array:
        """(rows, cells), against the real data."""
        pairs = zip(self.cells.sources, self.outputs, strict=True)
        with np.errstate(all="ignore"):
            joined = np.hstack([source.target.residuals(outputs)[:, 0] for source, outputs in pairs])
        return np.clip(np.nan_to_num(joined, nan=LARGEST), -LARGEST, LARGEST)

    @property
    def misfit(self) -> Array:
        """Σ log(1 + residual²) for each row, which still ranks runs that could not have given the data."""
        return np.log1p(self.residuals**2).sum(1)


def examples_of(problem: Definition, history: History) -> Examples:
    """Of very many runs, the last. A target with fewer replicates than another repeats its own."""
    sources = sources_of(problem)
    most = MOST_VALUES // sum(len(source.rows) for source in sources)
    finished = [(run, outputs) for run, outputs in enumerate(history.outputs) if outputs][-most:]
    allowed = min(most // len(finished), MOST_ROWS_A_RUN)
    rows = [
        (run, outputs, replicate)
        for run, outputs in finished
        for replicate in range(min(max(outputs[name].shape[-2] for name in problem.targets), allowed))
    ]
    runs = np.array([run for run, _, _ in rows])
    tables = [np.array([_replicate(outputs[s.name], row) for _, outputs, row in rows])[..., s.rows] for s in sources]
    x = problem.prior.coordinates(history.cube[runs])
    return Examples(cells=Cells(sources=sources), runs=runs, x=x, outputs=tables)


def _replicate(output: Array, row: int) -> Array:
    return output[..., [row % output.shape[-2]], :]
