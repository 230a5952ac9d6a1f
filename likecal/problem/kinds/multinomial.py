"""Cases split into classes."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import TINY, BetaBinomialLaw, BinomialLaw, Law, dirichlet_multinomial
from likecal.problem.counts import CountTarget
from likecal.problem.data_set import Labels
from likecal.problem.kinds.binomial import proportion_law
from likecal.problem.target import Target


class Multinomial(CountTarget):
    """`observed` counts in classes that exclude one another.

    The simulator returns its own counts y, and the true shares are Dirichlet(c + λy) for a pseudo-count c.

    Parameters
    ----------
    observed : list or Series
        It need not be whole. A class whose observation is NaN is left out of the data and of the output.
    lam : number or an input's name
        λ in (0, 1]. A smaller one allows the model more error.
    labels : list, optional
        A name for each class. By default, those of `observed`.
    align : "match", "interpolate" or "sum"
        How a labelled output meets the labels: cell for cell; at each time, between the output's own; or summed over
        the interval up to each time, or over each age band.
    expected : bool
        The simulator returns the shares p themselves, or numbers in proportion to them, and nothing is smoothed.
    dispersion : number or an input's name, optional
        k, for counts that vary more than multinomial ones: the true shares are Dirichlet(kp). Implies `expected`.
    pseudo_count : number
        c in (0, 1].

    Examples
    --------
    >>> stages = lc.Multinomial([41, 120, 133, 90], lam=0.1, labels=["A", "B", "C", "D"])
    """

    kind, fields, unit, denominators = "multinomial", ("observed", "lam"), "share", False
    options: ClassVar = {"align": "match", "expected": False, "dispersion": None, "pseudo_count": 1.0}

    def __init__(
        self,
        observed: Any,
        lam: Any = 1.0,
        *,
        labels: Labels = None,
        align: str = "match",
        expected: bool = False,
        dispersion: Any = None,
        pseudo_count: float = 1.0,
    ) -> None:
        for name, value in ("lam", lam), ("dispersion", dispersion):
            if np.size(value) != 1:
                self._complain(f"{name} must be one number for the whole target")
        super().__init__(
            observed, labels, align=align, lam=lam, expected=expected, dispersion=dispersion, pseudo_count=pseudo_count
        )
        if isinstance(self.dispersion, np.ndarray):
            self.dispersion = float(self.dispersion[0])
        for cell in list(self.ranges)[:1]:
            self._complain(f"class {self.labels[cell]!r} is a range. Join it to another class, or use Poisson")
        if self.present.sum() < 2:
            self._complain("it needs at least two observed classes. For one count, use Binomial")
        self._refuse_proportions()

    @property
    def size(self) -> Array:
        return np.full(len(self.observed), np.nansum(self.observed))

    @property
    def free(self) -> Array:
        return self.present & (self.present.cumsum() < self.present.sum())

    def in_turn(self, data: Array) -> tuple[Array, Array]:
        """Each class is out of itself and those after it."""
        return data, np.cumsum(self._filled(data)[..., ::-1], axis=-1)[..., ::-1]

    @property
    def _form(self) -> str:
        return "classes"

    def can_score(self, old: Target) -> bool:
        return super().can_score(old) and (old.smoothed or not self.smoothed)

    def cohorts(self, output: Array) -> Array:
        y = self.simulated(output)
        return np.broadcast_to(self._filled(y).sum(-1, keepdims=True), y.shape)

    def counts(self, output: Array) -> tuple[Array, Array]:
        return self.simulated(output), self.cohorts(output)

    def columns(self, output: Array) -> dict[str, Array]:
        return {"": self.simulated(output)}

    @property
    def _adds(self) -> bool:
        return True

    def _read(self, value: Any, remarks: list[str]) -> Array:
        y = self._read_cells(value, remarks).values
        return self._checked(y, np.zeros_like(y))[0]

    def _law(self, y: Array, n: Array, lams: Array, dispersion: Array | None) -> Law:
        """Each class against all the others together."""
        return proportion_law(self, self._filled(self.size), y, n, lams, dispersion)

    def _masses(self, output: Array) -> Array:
        """The Dirichlet's parameters; or, if there is none, the shares."""
        if self.smoothed:
            return self._filled(self.pseudo_count + self.lams(output) * self.simulated(output))
        shares, dispersion = self.values(output), self._dispersions(output)
        return self._filled(shares if dispersion is None else np.maximum(dispersion * shares, TINY))

    @property
    def _exact(self) -> bool:
        return self.expected and self.dispersion is None

    def log_likelihoods(self, output: Array) -> Array:
        z, masses = self.observed[self.present], self._masses(output)[..., self.present]
        if self._exact:
            return gammaln(z.sum() + 1) + (xlogy(z, masses) - gammaln(z + 1)).sum(-1)
        return dirichlet_multinomial(z, masses)

    def residuals(self, output: Array) -> Array:
        """Those of the K − 1 counts, each class against those after it, whose chances multiply to the likelihood."""
        z, masses = self.observed[self.present], self._masses(output)[..., self.present]
        trials, rest = np.cumsum(z[::-1])[::-1][:-1], np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]
        if self._exact:
            return BinomialLaw(trials, (masses / np.maximum(rest, TINY))[..., :-1]).residual(z[:-1])
        least = self.pseudo_count if self.smoothed else 0.0
        return BetaBinomialLaw(trials, masses[..., :-1], rest[..., 1:], least).residual(z[:-1])

    def _shares(self, output: Array, rng: np.random.Generator, seen: Array) -> Array:
        """A draw of the true shares. Gamma(a) is Gamma(a + 1) × U^(1/a), whose log does not underflow for a small a."""
        masses = self._masses(output)
        if not self._exact:
            shape = np.maximum(masses + seen, TINY)
            logs = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
            masses = self._filled(np.exp(logs - logs.max(-1, keepdims=True)))
        masses = np.where(masses.any(-1, keepdims=True), masses, self.present)
        return masses / masses.sum(-1, keepdims=True)

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        return np.where(self.present, self._shares(output, rng, self._events) - self.values(output), np.nan)

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        """A total that is not whole is rounded for the draw, which is then scaled back."""
        total = max(round(self.size[0]), 1)
        return self._totals(rng.multinomial(total, self._shares(output, rng, np.zeros(1))) * (self.size / total))
