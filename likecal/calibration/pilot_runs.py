"""A few runs before a calibration, and the three nested error bars of Oakley and Youngman's equation 4."""

from dataclasses import dataclass

import pandas as pd

from likecal.arrays import Outputs
from likecal.problem.definition import Definition


@dataclass(frozen=True, eq=False)
class Trial:
    """The record inside a `Pilot`."""

    problem: Definition
    run: Outputs  # the best

    @property
    def table(self) -> pd.DataFrame:
        """Half-widths 2√(data), 2√(data + simulator) and 2√(data + simulator + discrepancy) for each cell."""
        tables = []
        for name, target in self.problem.targets.items():
            values = {"observed": target.estimate, "simulated": target.values(self.run[name]).mean(0)}
            bars = target.error_bars(self.run[name])
            tables.append(pd.DataFrame({"target": name, "cell": target.labels, **values, **bars})[target.present])
        return pd.concat(tables, ignore_index=True)
