"""A survival curve, as a life table."""

from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array
from likecal.problem.data_set import Labels
from likecal.problem.kinds.binomial import Binomial
from likecal.problem.labels.times import times_of


class Survival(Binomial):
    """`events` among those `at_risk` in each of a series of intervals, the first of which starts the follow-up.

    The simulator returns a pair: its survivors at each interval's end, and its cohort at the start. The events are
    binomial, with the chance 1 − Sₖ / Sₖ₋₁ for a simulated curve S, which is smoothed as in a `Binomial`.

    Parameters
    ----------
    events : list or Series
        In order of time. One may be a range such as "<10".
    at_risk : list or Series
        At each interval's start. Take off half of those who were lost to follow-up during it.
    lam : number, list or an input's name
        λ in (0, 1], for all cells or for each. A smaller one allows the model more error.
    labels : list, optional
        The time at each interval's end. By default, those of `events`.
    align : "match" or "interpolate"
        How a labelled output meets the labels: cell for cell; or at each time, between the output's own.
    expected : bool
        The simulator returns S itself, the share that survives to each interval's end, and nothing is smoothed.
    dispersion, discrepancy, correlation, pseudo_count
        As for `Binomial`. They apply to each interval's chance of the event.

    Examples
    --------
    >>> deaths = lc.Survival([21, 14, 9], at_risk=[200, 171, 150], expected=True, labels=[1, 2, 3])
    """

    kind = "survival"
    fields = ("events", "at_risk", "lam")
    counted = ("events", "at_risk")
    options: ClassVar = {name: value for name, value in Binomial.options.items() if name != "cumulative"}
    unit = "events per person at risk"

    def __init__(
        self,
        events: Any,
        at_risk: Any,
        lam: Any = 1.0,
        *,
        labels: Labels = None,
        align: str = "match",
        expected: bool = False,
        dispersion: Any = None,
        discrepancy: Any = None,
        correlation: Any = None,
        pseudo_count: float = 1.0,
    ) -> None:
        super().__init__(
            events,
            at_risk,
            lam,
            labels=labels,
            align=align,
            expected=expected,
            dispersion=dispersion,
            discrepancy=discrepancy,
            correlation=correlation,
            pseudo_count=pseudo_count,
        )
        self.events = self.observed
        self.at_risk = self.trials
        self._check_intervals()

    def _check_intervals(self) -> None:
        if self.align == "sum":
            self._complain("survivors are not summed over time. Use align='interpolate'")
        for cell in np.flatnonzero(~self.present[:-1] & self.present[1:])[:1]:
            self._complain(f"the events of interval {self.labels[cell]!r} are missing. Give it 0 events and 0 at risk")
        times = times_of(self.labels, self.cells.meaning)
        for cell in np.flatnonzero(np.diff(times.ends) < 0)[:1] if times else ():
            self._complain(f"interval {self.labels[cell + 1]!r} is out of order. Sort the intervals by time")

    @property
    def _form(self) -> str:
        return "survivors"

    @property
    def _adds(self) -> bool:
        return False

    @property
    def can_reorder(self) -> bool:
        return False

    def counts(self, output: Array) -> tuple[Array, Array]:
        """The simulated events in each interval, and those who were left at its start."""
        survivors = output[..., 0, :, :]
        before = _at_start(survivors, self.cohorts(output))
        return np.maximum(before - survivors, 0), before

    def fractional_cell(self, output: Array) -> int | None:
        """A curve of shares may have many small steps, so it is the cohort that shows it."""
        return super().fractional_cell(output) if (self._filled(self.cohorts(output)) <= 1).all() else None

    def _checked(self, y: Array, n: Array) -> Array:
        pair = super()._checked(y, n)
        slack = self._slack(y, n)
        self._refuse(np.abs(n - n[:, :1]) > slack, n, "but the denominator must be the cohort at the start, throughout")
        self._refuse(y > _at_start(y, n) + slack, y, "more than the cell before it. Return those who survive")
        return pair


def _at_start(survivors: Array, cohort: Array) -> Array:
    return np.concatenate([cohort[..., :1], survivors[..., :-1]], axis=-1)
