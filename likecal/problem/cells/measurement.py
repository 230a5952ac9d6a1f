"""The error of a measurement in standard units: normal or Student's t, and perhaps seen only as beyond a limit."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, log_ndtr, ndtr, ndtri_exp, stdtr, stdtrit

from likecal.arrays import Array
from likecal.problem.cells.likelihoods import TINY
from likecal.problem.cells.suppressed import ABOVE, AT_LEAST, AT_MOST, BELOW
from likecal.problem.labels.keys import as_number

LIMIT = re.compile(rf"(?i)\s*(?:(?P<below>{AT_MOST}|{BELOW})|{AT_LEAST}|{ABOVE})\s*(?P<number>\S.*)")


def split_limit(text: str) -> tuple[str, str] | None:
    """ "<" or ">", and the rest of text such as "<2.5" or "≥ 640"."""
    found = LIMIT.fullmatch(text)
    return ("<" if found["below"] else ">", found["number"]) if found else None


def detection_limit(text: str) -> tuple[int, float] | None:
    """−1 for a value below the limit or 1 for one above it, and the limit."""
    sign, rest = split_limit(text) or ("", "")
    limit = as_number(rest)
    return None if limit is None else (-1 if sign == "<" else 1, limit)


@dataclass(frozen=True, eq=False)
class NormalError:
    def log_pdf(self, x: Array) -> Array:
        return -0.5 * (self.root_deviance(x) ** 2 + np.log(2 * np.pi))

    def log_cdf(self, x: Array) -> Array:
        return log_ndtr(x)

    def root_deviance(self, x: Array) -> Array:
        """sign(x) √(2 (log f(0) − log f(x)))."""
        return x

    def normal_score(self, x: Array) -> Array:
        """Φ⁻¹(F(x))."""
        return x

    def at_score(self, score: Array) -> Array:
        """The inverse of `normal_score`."""
        return score

    def spread(self, rng: np.random.Generator, shape: tuple[int, ...], seen: Array | None = None) -> Array:
        """The error is this times a standard normal. It is drawn afresh, or given the error that was `seen`."""
        return np.ones(shape)

    def draw_below(self, rng: np.random.Generator, limit: Array) -> Array:
        """F⁻¹(U F(limit))."""
        return np.minimum(self.at_score(ndtri_exp(self.log_cdf(limit) - rng.exponential(size=limit.shape))), limit)


@dataclass(frozen=True, eq=False)
class StudentError(NormalError):
    df: Array

    def log_pdf(self, x: Array) -> Array:
        """−(ν + 1) log(1 + x² / ν) / 2 − log(√ν B(ν / 2, ½))."""
        return -0.5 * (self.root_deviance(x) ** 2 + np.log(self.df)) - betaln(self.df / 2, 0.5)

    def log_cdf(self, x: Array) -> Array:
        return np.log(np.maximum(stdtr(self.df, x), TINY))

    def root_deviance(self, x: Array) -> Array:
        return np.sign(x) * np.sqrt(2 * (self.df + 1) * np.log(np.hypot(1, x / np.sqrt(self.df))))

    def normal_score(self, x: Array) -> Array:
        return -np.sign(x) * ndtri_exp(self.log_cdf(-np.abs(x)))

    def at_score(self, score: Array) -> Array:
        return -np.sign(score) * stdtrit(self.df, ndtr(-np.abs(score)))

    def spread(self, rng: np.random.Generator, shape: tuple[int, ...], seen: Array | None = None) -> Array:
        """Its square is ν / χ²(ν), or (ν + x²) / χ²(ν + 1) given an error x."""
        freedom = np.broadcast_to(self.df + (seen is not None), shape)
        return np.sqrt((self.df + (0 if seen is None else seen**2)) / np.maximum(rng.chisquare(freedom), TINY))
