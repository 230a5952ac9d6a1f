"""Counts that vary more than Poisson ones."""

from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import Law, NegativeBinomialLaw
from likecal.problem.data_set import Labels
from likecal.problem.kinds.poisson import EventTarget


class NegativeBinomial(EventTarget):
    """`observed` counts with variance μ + μ² / k. The simulator returns their means μ.

    Parameters
    ----------
    observed : number, list or Series
        It need not be whole. An observation may be NaN if it is missing, or a range such as "<10" or "1-4".
    dispersion : number, list or an input's name
        k, above 0. The larger it is, the nearer the counts are to Poisson ones.
    exposure : number, list or Series, optional
        If it is given, the simulator returns rates, and μ = rate × exposure.
    labels : list, optional
        A name for each cell. By default, those of `observed`.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.
    discrepancy : number, list or an input's name, optional
        The sd of an error e by which the model may be out: its rates by a factor exp(e).
    correlation : number or an input's name, optional
        ρ, from 0 to 1: that of e in neighbouring cells, by their times if the labels are times. 1 is one common bias.
    cumulative : bool
        The data and the output are running totals, and each rise is negative binomial.

    Examples
    --------
    >>> cases = lc.NegativeBinomial([3, 11, 9, 40], dispersion="k")
    >>> problem = lc.Problem(simulate, {"beta": (0.1, 1), "k": (1, 50)}, {"cases": cases})
    """

    kind, fields = "negative_binomial", ("observed", "dispersion", "exposure")
    options: ClassVar = {"align": "match", "discrepancy": None, "correlation": None, "cumulative": False}

    def __init__(
        self,
        observed: Any,
        dispersion: Any,
        exposure: Any = None,
        *,
        labels: Labels = None,
        align: str = "match",
        discrepancy: Any = None,
        correlation: Any = None,
        cumulative: bool = False,
    ) -> None:
        if dispersion is None:
            self._complain("it needs a dispersion: a number, or the name of an input")
        super().__init__(
            observed,
            exposure,
            labels,
            align=align,
            dispersion=dispersion,
            discrepancy=discrepancy,
            correlation=correlation,
            cumulative=cumulative,
        )

    def _law(self, y: Array, n: Array, lams: Array, dispersion: Array | None) -> Law:
        assert dispersion is not None
        rate = y / np.where(n > 0, n, np.inf)
        return NegativeBinomialLaw(
            np.where(self.present, self.exposure, 1.0), rate, np.where(self.present, dispersion, 1)
        )

    def _extra_variance(self, value: Array, dispersion: Array) -> Array:
        return value**2 / dispersion
