"""So many out of so many."""

from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import BetaBinomialLaw, BinomialLaw, Law
from likecal.problem.counts import CountTarget
from likecal.problem.data_set import Labels
from likecal.problem.rules import COUNT


class Binomial(CountTarget):
    """`observed` out of `trials` in each cell.

    The simulator returns a pair (y, n), and the true proportion is Beta(c + λy, c + λ(n − y)) for a pseudo-count c.

    Parameters
    ----------
    observed, trials : number, list or Series
        They need not be whole. An observation may be NaN if it is missing, or a range such as "<10" or "1-4".
    lam : number, list or an input's name
        λ in (0, 1], for all cells or for each. A smaller one allows the model more error.
    labels : list, optional
        A name for each cell. By default, those of `observed`.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.
    expected : bool
        The simulator returns the proportion p itself, and nothing is smoothed.
    dispersion : number, list or an input's name, optional
        k, for counts that vary more than binomial ones: the true proportion is Beta(kp, k(1 − p)). Implies `expected`.
    discrepancy : number, list or an input's name, optional
        The sd of an error e by which the model may be out: e is added to the logit of its proportion.
    correlation : number or an input's name, optional
        ρ, from 0 to 1: that of e in neighbouring cells, by their times if the labels are times. 1 is one common bias.
    pseudo_count : number
        c in (0, 1].
    cumulative : bool
        The data and the output are running totals in one cohort. Each rise is out of those who were left.

    Examples
    --------
    >>> survey = lc.Binomial([58, 110], trials=300, lam=0.05, labels=["0-4", "5-9"])
    >>> weighted = lc.Binomial(31.4, 212.7, expected=True)
    """

    kind = "binomial"
    fields = ("observed", "trials", "lam")
    counted = ("observed", "trials")
    unit = "proportion"
    options: ClassVar = {
        "align": "match",
        "expected": False,
        "dispersion": None,
        "discrepancy": None,
        "correlation": None,
        "pseudo_count": 1.0,
        "cumulative": False,
    }

    def __init__(
        self,
        observed: Any,
        trials: Any,
        lam: Any = 1.0,
        *,
        labels: Labels = None,
        align: str = "match",
        expected: bool = False,
        dispersion: Any = None,
        discrepancy: Any = None,
        correlation: Any = None,
        pseudo_count: float = 1.0,
        cumulative: bool = False,
    ) -> None:
        super().__init__(
            observed,
            labels,
            align=align,
            lam=lam,
            expected=expected,
            dispersion=dispersion,
            discrepancy=discrepancy,
            correlation=correlation,
            pseudo_count=pseudo_count,
            cumulative=cumulative,
        )
        count_name, trials_name = self.counted
        self.trials = self._per_cell(trials_name, trials, COUNT)
        self.paired = self.smoothed
        self._fit_ranges()
        self._require(self.observed <= self.trials, count_name, self.observed, f"no more than {trials_name}")
        if (self.trials == np.round(self.trials))[self.present].all():
            self._refuse_proportions()
        if self.cumulative:
            same = self.trials == self.trials[self.present][0]
            self._require(same, "trials", self.trials, "the same in every cell, as running totals are of one cohort")
            self.unit = "new, as a proportion of those left"

    def _fit_ranges(self) -> None:
        """ "<10" out of 3 trials is at most 3."""
        observed = self.observed.copy()
        for cell, within in self.ranges.items():
            observed[cell] = max(within.low, min(observed[cell], np.floor(self.trials[cell] / 2)))
        self.observed = self._vector("observed", observed)

    @property
    def size(self) -> Array:
        return self.trials - self.observed + self._steps(self.observed) if self.cumulative else self.trials

    def in_turn(self, data: Array) -> tuple[Array, Array]:
        if not self.cumulative:
            return super().in_turn(data)
        return self._steps(data), self.trials - data + self._steps(data)

    @property
    def _form(self) -> str:
        return "proportions"

    def counts(self, output: Array) -> tuple[Array, Array]:
        y, n = super().counts(output)
        return y, np.maximum(n - output[..., 0, :, :], 0) + y if self.cumulative else n

    def _checked(self, y: Array, n: Array) -> Array:
        pair = super()._checked(y, n)
        if not (y > n).any():
            return pair
        over = "which is more than its n. Return (y, n), in that order, with y ≤ n"
        if self.expected:
            over = "but an expected proportion is at most 1. Divide by the size of the simulated cohort"
        self._refuse(y > n + self._slack(y, n), y, over)
        return np.stack([np.where(pair[0] > pair[1], pair[1], pair[0]), pair[1]])

    def _law(self, y: Array, n: Array, lams: Array, dispersion: Array | None) -> Law:
        return proportion_law(self, self._filled(self.size), y, n, lams, dispersion)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        """Trials that are not whole are rounded for the draw, which is then scaled back."""
        trials = self._filled(self.trials)
        chances = self._new_reality(output, rng)
        whole = np.maximum(np.round(trials), trials > 0)
        if not self.cumulative:
            drawn = rng.binomial(whole.astype(np.int64), chances)
        else:
            drawn, left = np.zeros(chances.shape, np.int64), np.full(chances.shape[:-1], int(whole.max()))
            for cell in np.flatnonzero(self.present):
                drawn[..., cell] = rng.binomial(left, chances[..., cell])
                left = left - drawn[..., cell]
        return np.minimum(self._totals(drawn * (trials / np.maximum(whole, 1))), trials)


def proportion_law(
    target: CountTarget, trials: Array, y: Array, n: Array, lams: Array, dispersion: Array | None
) -> Law:
    """Of a count out of `trials`, given y out of n from the simulator."""
    if target.smoothed:
        least = target.pseudo_count
        return BetaBinomialLaw(trials, least + lams * y, least + lams * (n - y), least)
    p = np.minimum(y / np.where(n > 0, n, 1), 1)
    if dispersion is None:
        return BinomialLaw(trials, p)
    return BetaBinomialLaw(trials, dispersion * p, dispersion * (1 - p), 0.0)
