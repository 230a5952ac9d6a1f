"""Counts that were published as a range, such as "<10", and the chance that a count falls in it."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import Law, signed_root

MOST_TERMS = 2000  # counts whose chances are added up for one range
TAIL_TERMS = 200  # of an open range, where its chance is too small to take from 1
SMALL_TAIL = 1e-8
BELOW, AT_MOST = r"<|under|below|(?:less|fewer) than", r"<=|≤|=<|up to|at most"
ABOVE, AT_LEAST = r">|over|above|(?:more|greater) than", r">=|≥|=>|at least"


@dataclass(frozen=True)
class CountRange:
    """From `low` to `high`, both included."""

    low: float
    high: float

    @property
    def text(self) -> str:
        return f">={self.low:.0f}" if self.high == np.inf else f"{self.low:.0f}-{self.high:.0f}"

    @property
    def middle(self) -> float:
        """What stands for the count where one number is needed."""
        return self.low if self.high == np.inf else (self.low + self.high) / 2

    @property
    def terms(self) -> float:
        return self.low if self.high == np.inf else self.high - self.low + 1

    def log_chance(self, law: Law, most: Array) -> Array:
        """log P(low ≤ count ≤ high), in cells whose counts cannot exceed `most`."""
        if self.high < np.inf:
            return np.minimum(_log_sum(law, self.low, self.high, most), 0)
        rest = -np.expm1(_log_sum(law, 0, self.low - 1, most))
        tail = _log_sum(law, self.low, self.low + TAIL_TERMS, most)
        return np.where(rest > SMALL_TAIL, np.log(np.maximum(rest, SMALL_TAIL)), tail)

    def residual(self, law: Law, most: Array) -> Array:
        """The signed root deviance. A Poisson count is likeliest to be in the range at the range's geometric mean."""
        chance = self.log_chance(law, most)
        centre = np.exp((gammaln(self.high + 1) - gammaln(self.low)) / self.terms) if self.high < np.inf else np.inf
        likeliest = np.where(self.high < most, centre, most) if self.low else np.zeros(len(most))
        if np.isinf(likeliest).any():
            return signed_root(np.array(-1), -chance, np.array(self.low))
        best, side = law.mode(likeliest)
        return signed_root(side, self.log_chance(best, most) - chance, likeliest)


def count_range(text: str) -> CountRange | None:
    """From "<10", "≤9", "1-4", "1 to 4", ">100", "100+" and the like."""
    text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text.strip().casefold())
    if both := re.fullmatch(r"(\d{1,15})\s*(?:[-–—−]|to)\s*(\d{1,15})", text):
        return CountRange(float(both[1]), float(both[2]))
    for before, after, ends in [
        (BELOW, "", lambda n: (0, n - 1)),
        (AT_MOST, "", lambda n: (0, n)),
        ("", "or (?:less|fewer)", lambda n: (0, n)),
        (ABOVE, "", lambda n: (n + 1, np.inf)),
        (AT_LEAST, "", lambda n: (n, np.inf)),
        ("", r"\+|or more", lambda n: (n, np.inf)),
    ]:
        if one := re.fullmatch(rf"(?:{before})\s*(\d{{1,15}})\s*(?:{after})", text):
            return CountRange(*ends(float(one[1])))
    return None


def _log_sum(law: Law, low: float, high: float, most: Array) -> Array:
    total = law.log_pmf(np.zeros(len(most))) - np.inf
    for count in np.arange(low, min(high, most.max()) + 1):
        total = np.logaddexp(total, np.where(count <= most, law.log_pmf(np.minimum(count, most)), -np.inf))
    return total
