"""What a history match has found, and its stored form."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array, Record
from likecal.errors import LikecalError
from likecal.files import PathLike
from likecal.history import History
from likecal.matching import records, wording
from likecal.matching.cells import cell_values, hard_cells, output_names, run_scores
from likecal.matching.conflicts import find_conflicts
from likecal.matching.emulators.variance import replicates_of
from likecal.matching.nest import Nest
from likecal.matching.wave import MatchSettings
from likecal.problem.definition import Definition, restore_targets
from likecal.problem.rereading import Rereader
from likecal.store.reading import read_store


@dataclass(frozen=True, eq=False)
class Match:
    """The record inside a `Region`: the waves so far, and the runs that they were fitted to."""

    problem: Definition
    history: History
    nest: Nest
    settings: MatchSettings = field(default_factory=MatchSettings)
    stop_reason: str = ""
    stored_conflicts: tuple[tuple[int, ...], ...] = ()  # they take long to find

    @property
    def runs_used(self) -> int:
        """Calls of the simulator, failed ones too. Imported runs are not counted."""
        return len(self.history) - len(self.history.only("import"))

    @property
    def log10_volume(self) -> float:
        """log₁₀ of the prior mass that is left; −inf if the region is empty."""
        return float(self.nest.cloud.log_volume / np.log(10))

    @property
    def waves(self) -> pd.DataFrame:
        """A row for each wave: its runs, failures and matches, its closest run, its emulators and the volume left."""
        return wording.wave_table(self)

    @property
    def runs(self) -> pd.DataFrame:
        """Every run's inputs and outputs, and then its wave, its seed and its own greatest implausibility.

        A name that an earlier column has taken gets an underscore after it.
        """
        history, ends = self.history, [wave.runs for wave in self.nest.waves]
        about = {
            "wave": np.searchsorted(ends, np.arange(len(history)), side="right") + 1,
            "seed": [run.seed for run in history.runs],
            "implausibility": self.run_implausibility.max(1),
        }
        outputs = pd.DataFrame(cell_values(self.problem, history.outputs), columns=self.names)
        table = pd.concat([self.problem.prior.frame(history.inputs), outputs, pd.DataFrame(about)], axis=1)
        while (taken := table.columns.duplicated()).any():
            table.columns = table.columns.where(~taken, table.columns + "_")
        return table

    @property
    def matches(self) -> pd.DataFrame:
        """The rows of `runs` that match every target."""
        return self.runs[self.matched]

    @property
    def conflicts(self) -> list[tuple[str, ...]]:
        """If the region is empty, groups of outputs that cannot be matched together. One alone is out of reach."""
        return [tuple(self.names[cell] for cell in group) for group in self.conflict_cells]

    @property
    def warnings(self) -> list[str]:
        """Sentences that say what is amiss and what to do."""
        return wording.warnings_for(self)

    @property
    def headline(self) -> str:
        size = "Empty region" if self.nest.cloud.empty else f"Region of {10**self.log10_volume:.2g} of the prior"
        counts = f"{len(self.nest.waves)} wave(s) and {self.runs_used:,} runs, with {self.matched.sum():,} match(es)"
        return f"{size} after {counts}. Stopped: {self.stop_reason}."

    def holds(self, cube: Array) -> Array:
        return self.nest.space.holds(cube)

    def design(self, size: int, rng: np.random.Generator) -> Array:
        return self.nest.design(size, rng)

    @cached_property
    def names(self) -> list[str]:
        return output_names(self.problem)

    @cached_property
    def run_implausibility(self) -> Array:
        return run_implausibility(self.problem, self.history, self.settings)

    @cached_property
    def matched(self) -> Array:
        return (self.run_implausibility <= self.settings.cutoff).all(1) & ~self.history.failed

    @cached_property
    def conflict_cells(self) -> tuple[tuple[int, ...], ...]:
        if self.stored_conflicts:
            return self.stored_conflicts
        nest = self.nest
        checks = [check for wave in nest.waves for check in wave.outputs]
        if not checks or not nest.cloud.empty:
            return ()
        starts = np.vstack([nest.cloud.points[:4], *(cloud.points[:200] for cloud in nest.clouds[:-1])])
        groups = find_conflicts(checks, nest.prior, starts, self.run_implausibility <= self.settings.cutoff)
        return tuple(tuple(group) for group in groups)

    def placed(self, frame: Any) -> tuple[Array, Array]:
        """The inputs, and their points in the cube."""
        inputs = self.problem.prior.read_frame(frame)
        cube = self.problem.prior.to_cube(inputs)
        if len(outside := np.flatnonzero(np.isnan(cube).any(1))):
            name = self.problem.prior.axes[int(np.isnan(cube[outside[0]]).argmax())]
            raise LikecalError(f"In row {outside[0]}, {name!r} is outside its prior, where there is no emulator.")
        return inputs, cube

    def stopped(self, reason: str) -> "Match":
        return self if reason == self.stop_reason else replace(self, stop_reason=reason)

    def describe(self) -> Record:
        """Everything but the problem and the runs, for `restore_region`."""
        nest = self.nest
        sampled = len(nest.clouds) > len(nest.waves)
        return {
            "version": records.VERSION,
            "seed": nest.seed,
            "batches": len(self.history.batches),
            "targets": {name: target.describe() for name, target in self.problem.targets.items()},
            "settings": records.pack(self.settings),
            "waves": records.pack(nest.waves),
            "clouds": records.pack(nest.clouds),
            "conflicts": records.pack(self.conflict_cells) if sampled else [],
            "stop_reason": self.stop_reason,
        }


def run_implausibility(problem: Definition, history: History, settings: MatchSettings) -> Array:
    """How close each run came, with no emulator: (runs, cells), and infinite for a failed run.

    If the mean must match, each run has the value of its point: |mean score| / √(1 + s² / K), where s² is the
    variance of its K replicates' scores. The bounds of an Interval make no such allowance.
    """
    scores, done = run_scores(problem, history.outputs, settings.cutoff), np.flatnonzero(~history.failed)
    if settings.match == "mean" and len(done):
        points = replicates_of(history.inputs[done], scores[done])
        means = points.means / np.sqrt(1 + ~hard_cells(problem) * points.variances / points.counts[:, None])
        point_of = {history.inputs[done[first]].tobytes(): row for row, first in enumerate(points.first)}
        scores[done] = means[[point_of[inputs.tobytes()] for inputs in history.inputs[done]]]
    return np.where(np.isnan(scores), np.inf, np.abs(scores))


def restore_region(record: Record, problem: Definition, history: History) -> Match:
    """A region from `describe`, with no refit. `history` may have gone on since."""
    if record["version"] > records.VERSION:
        raise LikecalError("This region was stored by a newer version of likecal. Upgrade likecal to open it.")
    history = History(history.batches[: record["batches"]])
    waves, clouds = records.unpack(record["waves"]), list(records.unpack(record["clouds"]))
    nest = Nest(problem.prior, record["seed"], waves, history.cube, clouds)
    settings, conflicts = records.unpack(record["settings"]), records.unpack(record["conflicts"])
    return Match(problem, history, nest, settings, record["stop_reason"], conflicts)


def load_region(store: PathLike, problem: Definition | None = None) -> Match:
    """The region in a store, as of its last finished wave. `problem` supplies the simulator and any joint prior."""
    stored = read_store(store, "match")
    if "region" not in stored.records:
        raise LikecalError(f"The history match in {store} has not finished its first wave. Run it again to resume.")
    record = stored.records["region"]
    if problem and problem.inputs != stored.problem.inputs:
        raise LikecalError(
            f"The region in {store} has the inputs {', '.join(stored.problem.inputs)}; the problem has not."
        )
    prior = (problem or stored.problem).prior
    matched = Definition(problem.simulator if problem else None, prior, restore_targets(record["targets"]))
    history = Rereader(stored.problem.targets, matched).history(stored.history)  # the table may have changed since
    return restore_region(record, matched, history)
