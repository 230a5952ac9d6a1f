"""How the posterior moves with the discrepancy."""

from html import escape
from typing import Any

import pandas as pd

from likecal.api.printing import printed
from likecal.handles import Handle
from likecal.posterior.sensitivity import Comparison


class Sensitivity(Handle[Comparison]):
    """How the posterior moves with the error that is allowed. Get one from `Posterior.sensitivity`.

    Parameters
    ----------
    table, verdicts : DataFrame
        As the attributes of those names.

    Examples
    --------
    >>> sensitivity = posterior.sensitivity({"looser": {"immune": 0.25}})
    >>> sensitivity.table[["quantity", "shift", "sd_ratio"]]
    """

    def __init__(self, table: pd.DataFrame, verdicts: pd.DataFrame) -> None:
        self._record = Comparison(table, verdicts)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and quantity.

        `shift` is the move of the mean in baseline standard deviations, and `sd_ratio` the change in spread.
        """
        return self._record.table

    @property
    def verdicts(self) -> pd.DataFrame:
        """A row for each scenario: its effective sample size, whether it is reliable, and what to do if not."""
        return self._record.verdicts

    def plot(self) -> Any:
        """A figure of the shift in each quantity under each scenario.

        Examples
        --------
        >>> sensitivity.plot().savefig("sensitivity.png")
        """
        from likecal import plots

        return plots.sensitivity(self)

    def _overview(self) -> pd.DataFrame:
        sizes = self.table.assign(size=self.table["shift"].abs().fillna(0))
        largest = sizes.loc[sizes.groupby("scenario", sort=False)["size"].idxmax(), ["scenario", "quantity", "shift"]]
        largest = largest.rename(columns={"quantity": "moves_most"})
        return self.verdicts.drop(columns="advice").merge(largest, on="scenario")

    def _advice(self) -> list[str]:
        return [f"{row.scenario!s}: {row.advice!s}" for row in self.verdicts.itertuples() if row.advice]

    def __repr__(self) -> str:
        return "\n".join([self._overview().to_string(index=False, float_format=printed), *self._advice()])

    def _repr_html_(self) -> str:
        table = self._overview().to_html(index=False, float_format=printed)
        return table + "".join(f"<p>{escape(line)}</p>" for line in self._advice())
