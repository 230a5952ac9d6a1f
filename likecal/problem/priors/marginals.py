"""One input's prior, as a map from the unit interval.

Any distribution is reduced to a table of quantiles, so that it can be stored as numbers and used without its library.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from likecal.arrays import Array, Record
from likecal.errors import LikecalError


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    @classmethod
    def between(cls, ends: Any) -> "Uniform":
        if np.shape(np.array(ends, object)) != (2,) or not all(isinstance(end, Real) for end in ends):
            raise LikecalError(f"a range is two numbers, low and high, not {ends!r:.60}.")
        if not -np.inf < ends[0] < ends[1] < np.inf:
            raise LikecalError(f"low must be below high, and both finite, in {ends}. To fix an input, give one number.")
        return cls(float(ends[0]), float(ends[1]))

    @property
    def label(self) -> str:
        return f"uniform({self.low:g}, {self.high:g})"

    def quantile(self, u: Array) -> Array:
        return self.low + u * (self.high - self.low)

    def cdf(self, x: Array) -> Array:
        return np.where((x >= self.low) & (x <= self.high), (x - self.low) / (self.high - self.low), np.nan)

    def log_pdf(self, x: Array) -> Array:
        return np.where(np.isnan(self.cdf(x)), -np.inf, -np.log(self.high - self.low))

    def coordinate(self, u: Array) -> Array:
        return u


@dataclass(frozen=True, eq=False)
class Continuous:
    """Quantiles at normal scores, joined by a monotone cubic."""

    scores: Array
    quantiles: Array
    bounded: bool
    label: str

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self.scores, self.quantiles)

    def _score(self, x: Array) -> Array:
        """The inverse of the curve, by Newton's method; NaN outside the support."""
        inside = (x >= self.quantiles[0]) & (x <= self.quantiles[-1])
        score = np.interp(x, self.quantiles, self.scores)
        above = np.clip(np.searchsorted(self.quantiles, x), 1, len(self.scores) - 1)
        for _ in range(2):
            step = (self._curve(score) - x) / np.maximum(self._curve(score, 1), 1e-300) if inside.any() else 0.0
            score = np.clip(score - np.clip(step, -0.01, 0.01), self.scores[above - 1], self.scores[above])
        return np.where(inside, score, np.nan)

    def quantile(self, u: Array) -> Array:
        return self._curve(np.clip(ndtri(u), self.scores[0], self.scores[-1]))

    def cdf(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return ndtr(self._score(x))

    def log_pdf(self, x: Array) -> Array:
        """log φ(z) − log x′(z), at the normal score z of x."""
        with np.errstate(over="ignore"):
            score = self._score(x)
        density = -0.5 * (score**2 + np.log(2 * np.pi)) - np.log(np.maximum(self._curve(score, 1), 1e-300))
        return np.where(np.isnan(score), -np.inf, density)

    def coordinate(self, u: Array) -> Array:
        return u if self.bounded else unsqueeze_tails(u)


@dataclass(frozen=True, eq=False)
class Discrete:
    """Separate values, each owning the slice of the unit interval that ends at its cumulative probability."""

    values: Array
    cumulative: Array
    label: str

    @cached_property
    def _masses(self) -> Array:
        return np.diff(self.cumulative, prepend=0)

    @property
    def whole(self) -> bool:
        return not (self.values % 1).any()

    def _slice(self, u: Array) -> Array:
        return np.minimum(np.searchsorted(self.cumulative, u), len(self.values) - 1)

    def quantile(self, u: Array) -> Array:
        return self.values[self._slice(u)]

    def cdf(self, x: Array) -> Array:
        at = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)
        same = np.isclose(x, self.values[at], rtol=1e-12, atol=0)  # a spreadsheet keeps 15 digits
        return np.where(same, self.cumulative[at] - self._masses[at] / 2, np.nan)

    def log_pdf(self, x: Array) -> Array:
        u = self.cdf(x)
        return np.where(np.isnan(u), -np.inf, np.log(self._masses[self._slice(u)]))

    def coordinate(self, u: Array) -> Array:
        at = self._slice(u)
        return self.cumulative[at] - self._masses[at] / 2


@dataclass(frozen=True, eq=False)
class Choice(Discrete):
    """Names, or False and True. Designs, emulators and the store see each one's place in `options`."""

    options: list[Any]

    @classmethod
    def among(cls, given: Any) -> "Choice":
        switch = not isinstance(given[0], str)
        options = sorted(map(bool, given)) if switch else list(map(str, given))
        keys = set(map(choice_key, options))
        if len(keys) < max(len(options), 2) or "" in keys:
            raise LikecalError(f"choices must be two or more, none blank and no two alike, not {options!r:.60}.")
        places = np.arange(len(options), dtype=float)
        label = "one of " + ", ".join(map(str, options))
        return cls(values=places, cumulative=(places + 1) / len(options), label=label, options=options)

    @property
    def is_switch(self) -> bool:
        return isinstance(self.options[0], bool)

    def places(self, cells: Any) -> Array:
        """Of a table's cells. One that is no option gets −1, which is outside the prior."""
        known = {choice_key(option): place for place, option in enumerate(self.options)}
        return np.array([known.get(choice_key(cell), -1) for cell in cells], float)


def choice_key(value: Any) -> str:
    """One text for an option as spreadsheets and programs write it: TRUE or 1 for True, and '-a for -a."""
    text = str(value).strip().removeprefix("'").casefold()
    return {"true": "1", "false": "0"}.get(text, text.removesuffix(".0"))


@dataclass(frozen=True)
class Fixed:
    value: float

    @property
    def label(self) -> str:
        return f"fixed at {self.value:g}"


Marginal = Uniform | Continuous | Discrete
_KINDS = {"uniform": Uniform, "continuous": Continuous, "discrete": Discrete, "choice": Choice, "fixed": Fixed}


def unsqueeze_tails(u: Array) -> Array:
    """Normal scores, scaled so that the bulk of the unit interval keeps about its length."""
    return 0.5 + ndtri(np.clip(u, 1e-12, 1 - 1e-12)) / 5


def describe_marginal(marginal: Marginal | Fixed) -> Record:
    kind = next(name for name, cls in _KINDS.items() if type(marginal) is cls)
    return {"kind": kind} | {name: getattr(marginal, name) for name in marginal.__dataclass_fields__}


def is_refinement(old: Record, new: Record) -> bool:
    """Whether a table of quantiles is the old one with more rows, as a later release may make of the same prior."""
    if not old["kind"] == new["kind"] == "continuous" or len(old["scores"]) >= len(new["scores"]):
        return False
    return bool(np.allclose(np.interp(old["scores"], new["scores"], new["quantiles"]), old["quantiles"], 1e-6, 0))


def restore_marginal(record: Record) -> Marginal | Fixed:
    return _KINDS[record["kind"]](**{name: value for name, value in record.items() if name != "kind"})
