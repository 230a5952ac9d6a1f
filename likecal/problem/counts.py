"""What the targets that are counts share: smoothing or expected values, running totals and suppressed cells."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from likecal.arrays import Array, Record
from likecal.errors import FailedRunError, OutputError
from likecal.problem.cells.discrepancy import Discrepant, Spacing, spacing_of
from likecal.problem.cells.likelihoods import Law
from likecal.problem.cells.suppressed import MOST_TERMS, CountRange, count_range
from likecal.problem.data_set import Labels
from likecal.problem.labels.keys import as_number
from likecal.problem.labels.times import Times, times_of
from likecal.problem.outputs.pairs import as_pair, labelled_alike
from likecal.problem.rules import COUNT, FRACTION, NOT_NEGATIVE, POSITIVE, SHARE, Rule
from likecal.problem.target import Target

SMALL_COHORT = 0.05  # the quantile of the runs' cohorts, λs and dispersions at which history matching sets its bands


class CountTarget(Target):
    """Counts, compared with a simulated cohort that λ in (0, 1] shrinks, or else with expected values."""

    counted: ClassVar[tuple[str, ...]] = ("observed",)
    estimable = ("lam", "dispersion", "discrepancy", "correlation")
    denominators = True
    family = "successes"
    limits = 0.0, 1.0

    def __init__(
        self,
        observed: Any,
        labels: Labels,
        *,
        align: str = "match",
        lam: Any = 1.0,
        expected: bool = False,
        pseudo_count: float = 1.0,
        dispersion: Any = None,
        discrepancy: Any = None,
        correlation: Any = None,
        cumulative: bool = False,
    ) -> None:
        self.ranges: dict[int, CountRange] = {}  # of the suppressed cells, whose `observed` is the middle
        super().__init__(observed, labels, align, cumulative)
        self._require(COUNT.holds(self.observed), self.counted[0], self.observed, COUNT.text)
        self.lam = self._as_given("lam", lam, FRACTION)
        self.dispersion = None if dispersion is None else self._numbers_or_input("dispersion", dispersion, POSITIVE)
        self.expected = self._flag("expected", expected) or dispersion is not None
        self.smoothed = not self.expected
        if np.size(pseudo_count) != 1 or not FRACTION.holds(self._vector("pseudo_count", pseudo_count))[0]:
            self._complain(f"pseudo_count must be one number, {FRACTION.text}. For no smoothing, use expected=True")
        self.pseudo_count = float(self._vector("pseudo_count", pseudo_count)[0])
        if self.expected and (self.pseudo_count < 1 or "lam" in self.estimated or np.any(self.lam < 1)):
            self._complain(
                "expected values are not smoothed, so they have no lam and no pseudo_count. To allow more error, give "
                f"a {' or a '.join(name for name in ('dispersion', 'discrepancy') if name in self.options)}"
            )
        self._read_discrepancy(discrepancy, correlation)
        if self.cumulative:
            self._check_totals()

    def _as_given(self, name: str, value: Any, rule: Rule) -> Any:
        """As `_numbers_or_input`, but one number stays one."""
        read = self._numbers_or_input(name, value, rule)
        return float(read[0]) if np.size(value) == 1 and not isinstance(read, str) else read

    def _read_discrepancy(self, sd: Any, correlation: Any) -> None:
        if correlation is not None and sd is None:
            self._complain("the correlation is that of a discrepancy. Give its size too, such as discrepancy=0.2")
        if np.size(correlation) != 1:
            self._complain("correlation must be one number, that between neighbours, or the name of an input")
        rule = POSITIVE if isinstance(sd, str) else NOT_NEGATIVE
        self.discrepancy = None if sd is None else self._as_given("discrepancy", sd, rule)
        self.correlation = None if correlation is None else self._as_given("correlation", correlation, SHARE)

    @property
    @abstractmethod
    def size(self) -> Array:
        """The denominator of the observations."""

    @abstractmethod
    def _law(self, y: Array, n: Array, lams: Array, dispersion: Array | None) -> Law:
        """Of each cell's count, given simulated counts that are 0 where there is no observation."""

    def _extra_variance(self, value: Array, dispersion: Array) -> Array:
        """What a dispersion adds to a proportion's variance: p (1 − p) (N − 1) / (N (k + 1))."""
        return self.unit_variance(value) * (1 - 1 / np.maximum(self.size, 1)) / (dispersion + 1)

    def unit_variance(self, value: Array) -> Array:
        """The variance of a value that was estimated from a denominator of one."""
        return value * (1 - value)

    def cohorts(self, output: Array) -> Array:
        """The simulated denominators as they were returned: (..., R, K)."""
        return output[..., 1, :, :]

    def counts(self, output: Array) -> tuple[Array, Array]:
        """The simulated counts and their denominators, each (..., R, K)."""
        return np.maximum(self._steps(output[..., 0, :, :]), 0), self.cohorts(output)

    @property
    def estimate(self) -> Array:
        return self._steps(self.observed) / np.where(self.size > 0, self.size, np.nan)

    @property
    def span(self) -> tuple[Array, Array]:
        low, high = self.estimate, self.estimate
        for cell, within in self.ranges.items():
            low[cell], high[cell] = np.minimum(np.array([within.low, within.high]) / self.size[cell], self.limits[1])
        return low, high

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self._events.copy(), self._events.copy()
        for cell, within in self.ranges.items():
            low[cell], high[cell] = within.low, within.high
        return low, high

    def in_turn(self, data: Array) -> tuple[Array, Array]:
        return self._steps(data), np.broadcast_to(self.size, data.shape)

    @property
    def whole(self) -> bool:
        return all(_all_whole(getattr(self, name)) for name in self.counted)

    def values(self, output: Array) -> Array:
        """y / n. An empty cell says nothing, and takes the observed value."""
        y, n = self.counts(output)
        return np.where(n > 0, y / np.where(n > 0, n, 1), self.estimate if self.smoothed else 0.0)

    @property
    def can_reorder(self) -> bool:
        return super().can_reorder and (self.correlation is None or self._times is not None)

    def lams(self, output: Array) -> Array:
        """Each cell's λ, which is the run's own if it is estimated."""
        return np.where(self.present, self._setting("lam", output), 1.0)

    def law(self, output: Array) -> Law:
        """Of each cell's count, before any `discrepancy`."""
        y, n = self.counts(output)
        return self._law(self._filled(y), self._filled(n), self.lams(output), self._dispersions(output))

    def log_likelihoods(self, output: Array) -> Array:
        if self.discrepancy is None:
            return self._log_chances(self.law(output))[..., self.present].sum(-1)
        return self._discrepant(output).log_likelihood(self._log_chances)

    def residuals(self, output: Array) -> Array:
        """With a discrepancy they are innovations, and the peak varies a little with the fit."""
        if self.discrepancy is None:
            return self._cell_residuals(self.law(output))[..., self.present]
        return self._discrepant(output).innovations(self._log_chances, self._cell_residuals)[..., self.present]

    def scores(self, output: Array, cutoff: float) -> Array:
        """The signed root deviance, which takes in the variances of the data, the simulator and the discrepancy."""
        return self._scores_of(self.law(output), self._discrepancies(output))

    def _scores_of(self, law: Law, sd: Array) -> Array:
        if self.discrepancy is None:
            return self._cell_residuals(law)
        alone = Discrepant(law=law, sd=sd, correlation=np.zeros(1), spacing=self._spacing)
        return alone.innovations(self._log_chances, self._cell_residuals)

    def variances(self, output: Array) -> Array:
        """Equation 4 of Oakley and Youngman: p(1 − p) / N, then q(1 − q) / n, then q(1 − q)(1 − λ) / (λn).

        p is the observed proportion and q the simulated one. For rates, p(1 − p) becomes p. Expected values have no
        noise, their discrepancy is what a dispersion adds, and their p is kept half a count from its limits. A
        `discrepancy` s adds (s q (1 − q))², to first order.
        """
        values, size = self.values(output), np.where(self.size > 0, self.size, np.nan)
        if self.smoothed:
            n = self.counts(output)[1]
            data, simulator = (
                self.unit_variance(self.estimate) / size,
                self.unit_variance(values) / np.where(n > 0, n, 1),
            )
            discrepancy = simulator * (1 / self.lams(output) - 1)
        else:
            margin = np.minimum(0.5 / size, self.limits[1] / 2)
            data = self.unit_variance(np.clip(self.estimate, margin, self.limits[1] - margin)) / size
            simulator, dispersion = np.zeros_like(values), self._dispersions(output)
            discrepancy = simulator if dispersion is None else self._extra_variance(values, dispersion)
        discrepancy = discrepancy + (self._discrepancies(output) * self.unit_variance(values)) ** 2
        return np.stack(np.broadcast_arrays(data, simulator, discrepancy), axis=-2)

    def draw_discrepancy(self, output: Array, rng: np.random.Generator) -> Array:
        """δ = θ* − y / n, where θ* is drawn given both the shrunken cohort and the counts that were published."""
        seen = ~np.isin(np.arange(len(self.labels)), list(self.ranges))
        law = self.law(output)
        if self.discrepancy is not None:
            law = law.shifted(self._discrepant(output).drawn_given(self._log_chances, rng))
        reality = law.reality(rng, seen * self._events, seen * self._filled(self.size))
        return np.where(self.present, reality - self.values(output), np.nan)

    def _new_reality(self, output: Array, rng: np.random.Generator) -> Array:
        """A draw of the true proportions or rates, with no regard to the data unless the target was `informed`."""
        nothing = np.zeros(len(self.labels))
        law = self.law(output) if self.discrepancy is None else self.law(output).shifted(self._new_errors(output, rng))
        return law.reality(rng, nothing, nothing)

    def _new_errors(self, output: Array, rng: np.random.Generator) -> Array:
        if self._past is None or self.correlation is None:
            return self._discrepant(output).drawn(rng)
        seen, fitted = self._past
        return self._discrepant(fitted).drawn_given(lambda law: np.where(seen, self._log_chances(law), 0.0), rng)

    def bands(self, outputs: Array, cutoff: float) -> Array:
        """For a small cohort among the runs, and a large error if that is estimated, so that the bands suit most."""

        def small(values: Array) -> Array:
            return np.quantile(np.nan_to_num(values).reshape(-1, len(self.labels)), SMALL_COHORT, axis=0)

        sizes = small(self.counts(outputs)[1]) if self.smoothed else np.ones(len(self.labels))
        dispersion = self._dispersions(outputs)
        dispersion = None if dispersion is None else small(dispersion)
        lams = small(self.lams(outputs))
        sd = -small(-self._discrepancies(outputs))

        def scores(values: Array) -> Array:
            law = self._law(self._filled(values * sizes)[None], self._filled(sizes), lams, dispersion)
            return self._scores_of(law, sd)[0]

        low, high = (self._edge(scores, score) for score in (-cutoff, cutoff))
        sampling = self.unit_variance(self.estimate) / np.maximum(sizes, 1e-300) * self.smoothed
        return np.stack([self.estimate, low, high, sampling])

    def _edge(self, scores: Callable[[Array], Array], score: float) -> Array:
        """The proportion or rate that has this score, by bisection."""
        size = np.where(self.size > 0, self.size, 1)

        def value(t: Array) -> Array:
            return t if self.limits[1] == 1 else t / (1 - t) * (self._events + 1) / size

        low, high = np.zeros(len(size)), np.full(len(size), 1 - 1e-12)
        open_side = scores(value(low)) > score if score < 0 else scores(value(high)) < score
        for _ in range(44):
            middle = (low + high) / 2
            above = scores(value(middle)) > score
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        # The smoothing moves the best value a little off the observed one, which must still lie within the band.
        observed, least = self.estimate, 1e-3 / size
        edge = np.minimum(value(low), observed - least) if score < 0 else np.maximum(value(high), observed + least)
        return np.where(open_side, np.sign(score) * np.inf, edge)

    def fractional_cell(self, output: Array) -> int | None:
        y = self._filled(self.counts(output)[0])
        fractional = np.nonzero(y != np.round(y))[1]
        return int(fractional[0]) if self.smoothed and len(fractional) and y.max() <= 1 else None

    def columns(self, output: Array) -> dict[str, Array]:
        return {"": output[0], ".n": output[1]} if self.paired or (output[1] != 1).any() else {"": output[0]}

    def arguments(self) -> Record:
        arguments = super().arguments()
        if self.ranges:
            cells = enumerate(self.observed.tolist())
            texts = [self.ranges[cell].text if cell in self.ranges else count for cell, count in cells]
            arguments[self.counted[0]] = np.array(texts, object)
        return arguments

    def constants(self) -> dict[str, Array]:
        constants = super().constants()
        if self.ranges:
            constants["low"], constants["high"] = (np.round(end * self.size, 6) for end in self.span)
        return constants

    @property
    def _adds(self) -> bool:
        return self.paired

    @cached_property
    def _events(self) -> Array:
        """The count that each cell's law is for."""
        return self._filled(self._steps(self.observed))

    @property
    def _most(self) -> Array:
        return self.size * self.limits[1]

    @cached_property
    def _suppressed(self) -> dict[CountRange, Array]:
        cells = defaultdict(list)
        for cell, within in self.ranges.items():
            cells[within].append(cell)
        return {within: np.array(where) for within, where in cells.items()}

    @property
    def _measures_time(self) -> bool:
        return self.correlation is not None

    @cached_property
    def _times(self) -> Times | None:
        return times_of(self.labels, self.cells.meaning) if self.labelled else None

    @cached_property
    def _spacing(self) -> Spacing:
        return spacing_of(self._times, self.present)

    def _discrepancies(self, output: Array) -> Array:
        return self._filled(np.zeros(1) if self.discrepancy is None else self._setting("discrepancy", output))

    def _discrepant(self, output: Array) -> Discrepant:
        return Discrepant(
            law=self.law(output),
            sd=self._discrepancies(output),
            correlation=np.zeros(1) if self.correlation is None else self._setting("correlation", output),
            spacing=self._spacing,
        )

    def _log_chances(self, law: Law) -> Array:
        cells = law.log_pmf(self._events)
        for within, where in self._suppressed.items():
            cells[..., where] = within.log_chance(law.at(where), self._most[where])
        return cells

    def _cell_residuals(self, law: Law) -> Array:
        cells = law.residual(self._events)
        for within, where in self._suppressed.items():
            cells[..., where] = within.residual(law.at(where), self._most[where])
        return cells

    def _dispersions(self, output: Array) -> Array | None:
        return None if self.dispersion is None else np.where(self.present, self._setting("dispersion", output), 1.0)

    def _observations(self, observed: Any) -> Array:
        cells = np.atleast_1d(np.array(observed, dtype=object))
        for cell, text in enumerate(cells):
            if isinstance(text, str) and as_number(text) is None:
                within = count_range(text)
                if within is None or within.low > within.high:
                    self._complain(f'observed has {text!r:.40}, which is no count, and no range such as "<10" or "1-4"')
                if within.terms > MOST_TERMS:
                    self._complain(f"the range {text!r} is too wide. For bounds on so large a count, use Interval")
                self.ranges[cell], cells[cell] = within, np.floor(within.middle)
        return self._vector("observed", cells)

    def _check_totals(self) -> None:
        for cell in list(self.ranges)[:1]:
            self._complain(
                f"the running total in cell {self.labels[cell]!r} is a range. Leave it missing: the next takes it in"
            )
        rule = "no less than the running total before it. Leave a total that was later revised missing"
        self._require(self._steps(self.observed) >= 0, "observed", self.observed, rule)

    def _refuse_proportions(self) -> None:
        """Weighted counts need not be whole, but fractions with no count above 1 are far likelier to be a slip."""
        if np.nanmax(self.observed) <= 1:
            rule = "a count. With no cell above 1, what is not a whole number looks like a proportion or a rate"
            self._require(self.observed == np.round(self.observed), "observed", self.observed, rule)

    def _read(self, value: Any, remarks: list[str]) -> Array:
        """A pair; or, where the simulator need not return one, numbers with a denominator of 1."""
        if value is None or (isinstance(value, float) and np.isnan(value)):
            raise FailedRunError(f"the output is {value}")
        if pair := as_pair(value, len(self.labels), self.paired):
            return self._checked(*self._read_pair(*labelled_alike(*pair), remarks))
        if self.paired:
            raise OutputError(
                f"the output must be a pair (count, denominator), not {value!r:.80}. If it is the expected {self.unit} "
                "itself, give the target expected=True"
            )
        y = self._read_cells(value, remarks).values
        if type(value) is list and len(value) == len(y) == 2:
            remarks.append(
                f"a list of two was read as replicates. If it is a pair (y, n), return the {self.unit} y / n"
            )
        return self._checked(y, np.ones_like(y))

    def _read_pair(self, counts: Any, denominators: Any, remarks: list[str]) -> tuple[Array, Array]:
        found = self._read_cells(counts, remarks, "the count", pair=True)
        y, one_for_all = found.values, np.isscalar(denominators) or getattr(denominators, "ndim", None) == 0
        if one_for_all and found.joined:
            raise OutputError("its age bands are added up, so each needs a denominator of its own, not one for all")
        given = np.full(y.shape, denominators) if one_for_all else denominators
        n = self._read_cells(given, remarks, "the denominator", pair=True).values
        if len(n) not in (1, len(y)):
            raise OutputError(f"the counts have {len(y)} replicate(s), but their denominators have {len(n)}")
        return y, np.broadcast_to(n, y.shape)

    def _checked(self, y: Array, n: Array) -> Array:
        """The pair, with a solver's round-off taken out."""
        pair = np.array([y, n])
        if (pair < 0).any():
            slack = self._slack(y, n)
            self._refuse(y < -slack, y, "but a count cannot be negative")
            self._refuse(n < -slack, n, "but a denominator cannot be negative")
        if self.cumulative:
            falls = self._steps(y) < -self._slack(y, n)
            self._refuse(falls, y, "less than the cell before it, but the target has running totals")
        return np.maximum(pair, 0)


def _all_whole(values: Array) -> bool:
    return bool(np.array_equal(values, np.round(values), equal_nan=True))
