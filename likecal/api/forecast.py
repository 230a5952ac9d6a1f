"""Outputs given the data."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from likecal.api.printing import printed
from likecal.handles import Handle
from likecal.posterior.forecasting import Outlook

MOST_SHOWN = 10  # cells of each variant


class Forecast(Handle[Outlook]):
    """The outbreak that happened, and how it goes on. Get one from `Posterior.forecast`.

    Examples
    --------
    >>> forecast = posterior.forecast()
    >>> forecast.reliable, forecast.table.median()
    """

    @property
    def table(self) -> pd.DataFrame:
        """A row for each draw and a column for each cell of each output, those beyond the data too.

        Named variants give the index (variant, draw). They share a draw's past, so take differences draw by draw.
        """
        return self._record.table.copy()

    @property
    def reports(self) -> pd.DataFrame:
        """The same for the targets alone, as they would be reported: with discrepancy and observation error."""
        return self._record.reports.copy()

    @property
    def reliable(self) -> bool:
        """Whether the posterior and every cell pass their checks. If not, `warnings` says why, and what to do."""
        return self._record.reliable

    @property
    def warnings(self) -> list[str]:
        """What is wrong, and what was assumed."""
        return self._record.warnings

    def plot(self, *, outputs: str | Sequence[str] | None = None) -> Any:
        """A fan chart of each target's reports, which runs on from the data.

        Parameters
        ----------
        outputs : list of str, optional
            Targets, one place's series as `target[place]`, or any other outputs.

        Examples
        --------
        >>> forecast.plot().savefig("forecast.png")
        """
        from likecal import plots

        return plots.forecast(self, outputs=outputs)

    def __repr__(self) -> str:
        table = self._record.overview(MOST_SHOWN).to_string(float_format=printed)
        return "\n".join([self._record.headline, table, *(f"! {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self._record.overview(MOST_SHOWN).to_html(float_format=printed)
        return f"<p><b>{escape(self._record.headline)}</b></p><ul>{items}</ul>{table}"
