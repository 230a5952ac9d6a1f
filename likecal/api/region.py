"""The result of a history match: the inputs that are not ruled out."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.errors import LikecalError, whole_number
from likecal.files import PathLike
from likecal.handles import Handle
from likecal.matching import predictions
from likecal.matching.result import Match
from likecal.matching.space.checks import nth_largest
from likecal.seeds import generator


class Region(Handle[Match]):
    """The inputs that no wave has ruled out, and the runs that were made. `history_match` and `load` return one.

    An output is one cell of a target, named `target`, or `target[label]` if there are several. Volume and uniformity
    are by prior mass.

    Examples
    --------
    >>> region = lc.history_match(problem, waves=2, seed=1)
    >>> region.log10_volume, len(region.matches)
    """

    @property
    def stop_reason(self) -> str:
        """Why no further wave was made."""
        return self._record.stop_reason

    @property
    def runs_used(self) -> int:
        """Calls of the simulator, failed ones too. Imported runs are not counted."""
        return self._record.runs_used

    @property
    def log10_volume(self) -> float:
        """log₁₀ of the prior mass that is left; −inf if the region is empty."""
        return self._record.log10_volume

    @property
    def waves(self) -> pd.DataFrame:
        """A row for each wave: its runs, failures and matches, its closest run, its emulators and the volume left."""
        return self._record.waves

    @property
    def runs(self) -> pd.DataFrame:
        """Every run's inputs and outputs, and then its wave, its seed and its own greatest implausibility.

        A name that an earlier column has taken gets an underscore after it.
        """
        return self._record.runs

    @property
    def matches(self) -> pd.DataFrame:
        """The rows of `runs` that match every target."""
        return self._record.matches

    @property
    def conflicts(self) -> list[tuple[str, ...]]:
        """If the region is empty, groups of outputs that cannot be matched together. One alone is out of reach."""
        return self._record.conflicts

    @property
    def warnings(self) -> list[str]:
        """What is wrong or worth knowing, and what to do about it."""
        return self._record.warnings

    def contains(self, frame: Any) -> Array:
        """Whether each row is in the region.

        Parameters
        ----------
        frame : DataFrame or mapping
            The inputs by name.

        Examples
        --------
        >>> region.contains({"force": [0.1, 0.4], "ceiling": [0.95, 0.6]})
        """
        prior = self._record.problem.prior
        return self._record.holds(prior.to_cube(prior.read_frame(frame)))

    def sample(self, size: int, *, seed: int = 0) -> pd.DataFrame:
        """Uniform draws from the region.

        Parameters
        ----------
        size : int
            How many draws.
        seed : int
            Another one gives other draws.

        Examples
        --------
        >>> region.sample(100)
        """
        size, seed, prior = whole_number("size", size, 1), whole_number("seed", seed, 0), self._record.problem.prior
        if self._record.nest.cloud.empty:
            raise LikecalError(" ".join(["An empty region has no points to draw.", *self.warnings[:1]]))
        return prior.frame(
            prior.to_inputs(self._record.nest.sample(size, generator(self._record.nest.seed, "region", seed)))
        )

    def implausibility(self, frame: Any, *, rank: int | None = None) -> Any:
        """A table of each emulated output's greatest implausibility in any wave.

        Parameters
        ----------
        frame : DataFrame or mapping
            The inputs by name.
        rank : int, optional
            Gives a series in place of the table: each row's largest (1), second largest (2), and so on.

        Examples
        --------
        >>> region.implausibility(region.sample(10), rank=1)
        """
        table = self._table(frame, predictions.implausibilities(self._record.nest, self._record.placed(frame)[1]))
        if rank is None:
            return table
        return pd.Series(
            nth_largest(table.to_numpy(), whole_number("rank", rank, 1)), table.index, name="implausibility"
        )

    def emulate(self, frame: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The emulators' prediction of each output's mean, and its standard deviation.

        Where runs fall into two states and a single run must match, it is the mean of those in the target's state.

        Parameters
        ----------
        frame : DataFrame or mapping
            The inputs by name, within their priors.

        Examples
        --------
        >>> mean, sd = region.emulate(region.sample(100))
        """
        found = predictions.predictions(self._record.nest, self._record.placed(frame)[1])
        mean, sd = (self._table(frame, {cell: pair[part] for cell, pair in found.items()}) for part in (0, 1))
        return mean, sd

    def derivatives(self, frame: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The emulators' derivatives and their standard deviations, with a column for each (output, input).

        Parameters
        ----------
        frame : DataFrame or mapping
            The inputs by name.

        Examples
        --------
        >>> slope, sd = region.derivatives({"force": 0.1, "ceiling": 0.95})
        """
        inputs, cube = self._record.placed(frame)
        found = predictions.derivatives(self._record.nest, inputs, cube)
        columns = pd.MultiIndex.from_tuples(
            [(self._record.names[cell], name) for cell, name in found], names=["output", "input"]
        )
        values = np.reshape(list(found.values()), (len(found), 2, len(cube)))
        mean, sd = (pd.DataFrame(values[:, part].T, _index(frame, len(cube)), columns) for part in (0, 1))
        return mean, sd

    def report(self, path: PathLike = "report.html") -> Path:
        """Write one HTML file that opens with the verdict, and needs no network.

        Parameters
        ----------
        path : path
            The file to write. It is returned.

        Examples
        --------
        >>> region.report("match.html")
        """
        from likecal.reporting.report import write_report

        return write_report(self._record, path)

    def save(self, folder: PathLike) -> None:
        """Write region.csv, runs.csv, matches.csv, summary.json and report.html.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Examples
        --------
        >>> region.save("match")
        """
        from likecal.reporting.results import save_region

        save_region(self._record, folder)

    def __repr__(self) -> str:
        return "\n".join([self._record.headline, self.waves.round(2).to_string(), *self.warnings])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p>{escape(sentence)}</p>" for sentence in self.warnings)
        return f"<p><b>{escape(self._record.headline)}</b></p>{self.waves.round(2).to_html()}{warnings}"

    def _table(self, frame: Any, columns: Mapping[int, Array]) -> pd.DataFrame:
        size = len(self._record.problem.prior.read_frame(frame))
        values = np.reshape(list(columns.values()), (len(columns), size)).T
        return pd.DataFrame(values, _index(frame, size), [self._record.names[cell] for cell in columns])


def _index(frame: Any, size: int) -> pd.Index:
    return frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(size)
