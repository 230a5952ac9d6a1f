"""Events in an exposure, or plain counts."""

from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array, Record
from likecal.problem.cells.likelihoods import LARGEST_MEAN, GammaPoissonLaw, Law, PoissonLaw
from likecal.problem.counts import CountTarget
from likecal.problem.data_set import Labels
from likecal.problem.rules import POSITIVE


class EventTarget(CountTarget):
    """Counts with no upper limit. With no exposure, the rate is the count itself."""

    family = "events"
    limits = 0.0, np.inf
    _flows = True

    def __init__(self, observed: Any, exposure: Any, labels: Labels, **options: Any) -> None:
        super().__init__(observed, labels, **options)
        self._plain = exposure is None
        self.exposure = self._per_cell("exposure", 1.0 if self._plain else exposure, POSITIVE)
        self.paired = self.smoothed and not self._plain
        self.unit = ("new " if self.cumulative else "") + (
            "count" if (self.exposure[self.present] == 1).all() else "rate"
        )
        self._refuse_proportions()

    @property
    def size(self) -> Array:
        return self.exposure

    @property
    def _form(self) -> str:
        return "rates"

    @property
    def _adds(self) -> bool:
        return self.paired or self._plain

    def unit_variance(self, value: Array) -> Array:
        return value

    def arguments(self) -> Record:
        return super().arguments() | ({"exposure": None} if self._plain else {})

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        expected = self._filled(self.exposure) * self._new_reality(output, rng)
        return self._totals(rng.poisson(np.minimum(expected, LARGEST_MEAN)))


class Poisson(EventTarget):
    """`observed` events in `exposure`.

    The simulator returns a pair (events, exposure), or just its events if there is no `exposure`. The true rate is
    Gamma(c + λy, λ × simulated exposure) for a pseudo-count c.

    Parameters
    ----------
    observed : number, list or Series
        It need not be whole. An observation may be NaN if it is missing, or a range such as "<10" or "1-4".
    exposure : number, list or Series, optional
        Person-years or the like. Leave it out for plain counts.
    lam : number, list or an input's name
        λ in (0, 1], for all cells or for each. A smaller one allows the model more error.
    labels : list, optional
        A name for each cell. By default, those of `observed`.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.
    expected : bool
        The simulator returns the rate itself, or the expected count, and nothing is smoothed.
    discrepancy : number, list or an input's name, optional
        The sd of an error e by which the model may be out: its rates by a factor exp(e).
    correlation : number or an input's name, optional
        ρ, from 0 to 1: that of e in neighbouring cells, by their times if the labels are times. 1 is one common bias.
    pseudo_count : number
        c in (0, 1].
    cumulative : bool
        The observed and the simulated events are running totals. An exposure is still each step's own.

    Examples
    --------
    >>> incidence = lc.Poisson([12, 30], exposure=[8200, 7900], lam=0.5)
    >>> deaths = lc.Poisson([12, "<10", "1-4"], expected=True)
    >>> cases = lc.Poisson([41, 56, 80, 77], expected=True, discrepancy=0.2, correlation=0.85)
    """

    kind, fields = "poisson", ("observed", "exposure", "lam")
    options: ClassVar = {
        "align": "match",
        "expected": False,
        "discrepancy": None,
        "correlation": None,
        "pseudo_count": 1.0,
        "cumulative": False,
    }

    def __init__(
        self,
        observed: Any,
        exposure: Any = None,
        lam: Any = 1.0,
        *,
        labels: Labels = None,
        align: str = "match",
        expected: bool = False,
        discrepancy: Any = None,
        correlation: Any = None,
        pseudo_count: float = 1.0,
        cumulative: bool = False,
    ) -> None:
        super().__init__(
            observed,
            exposure,
            labels,
            align=align,
            lam=lam,
            expected=expected,
            discrepancy=discrepancy,
            correlation=correlation,
            pseudo_count=pseudo_count,
            cumulative=cumulative,
        )

    def _law(self, y: Array, n: Array, lams: Array, dispersion: Array | None) -> Law:
        """With no simulated exposure the Gamma is improper, so its rate has a tiny floor."""
        exposure = np.where(self.present, self.exposure, 1.0)
        if self.expected:
            return PoissonLaw(exposure, y / np.where(n > 0, n, np.inf))
        rate = np.where(self.present, np.maximum(lams * n, 1e-12 * exposure), 1.0)
        return GammaPoissonLaw(exposure, self.pseudo_count + lams * y, rate, self.pseudo_count)
