"""A few runs before a calibration, and the three nested error bars of Oakley and Youngman's equation 4."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import chi2

from likecal.arrays import Array, Outputs
from likecal.history import History
from likecal.inference.cases import all_have_cells
from likecal.inference.noise_level import NoiseLevel, measure_noise
from likecal.numerics.sampling.resampling import effective_size
from likecal.problem.definition import Definition, log_likelihoods

BY_CHANCE = 0.002  # of a cell's replicates varying so much more than counting alone explains


@dataclass(frozen=True, eq=False)
class Trial:
    """The record inside a `Pilot`."""

    problem: Definition
    run: Outputs  # the best
    repeats: History  # fresh runs at its inputs

    @property
    def table(self) -> pd.DataFrame:
        """Half-widths 2√(data), 2√(data + simulator) and 2√(data + simulator + discrepancy) for each cell."""
        tables = []
        for name, target in self.problem.targets.items():
            values = {"observed": target.estimate, "simulated": target.values(self.run[name]).mean(0)}
            bars = self._widened(name, target.error_bars(self.run[name]))
            tables.append(pd.DataFrame({"target": name, "cell": target.labels, **values, **bars})[target.present])
        return pd.concat(tables, ignore_index=True)

    @property
    def noise(self) -> NoiseLevel | None:
        return measure_noise(self.problem, self.repeats) if all_have_cells(self.problem) and len(self.repeats) else None

    @property
    def effective_repeats(self) -> float:
        """(ΣL)² / ΣL² of the repeats."""
        return effective_size(log_likelihoods(self.problem, self.repeats.outputs))

    def _widened(self, name: str, bars: dict[str, Array]) -> dict[str, Array]:
        """The simulator's share is that of counting, unless the repeats show that it is surely more."""
        target = self.problem.targets[name]
        values = [target.values(run[name]) for run in self.repeats.outputs if run]
        if len(values) < 2:
            return bars
        rows = np.vstack(values)
        seen = 4 * rows.var(0, ddof=1)
        counting = bars["simulator"] ** 2 - bars["data"] ** 2
        more = np.where(seen * (len(rows) - 1) > counting * chi2.isf(BY_CHANCE, len(rows) - 1), seen - counting, 0)
        return {part: width if part == "data" else np.sqrt(width**2 + more) for part, width in bars.items()}
