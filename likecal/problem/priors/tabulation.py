"""A distribution as a table of quantiles, which must agree with its draws."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.problem.priors.draws import DRAWS, LEVELS, POINT_MASS_FIX, TINY, departs, point_mass
from likecal.problem.priors.marginals import Continuous, Discrete

SCORES = np.linspace(-7, 7, 897)  # the normal scores at which quantiles are tabulated
MOST_INTEGERS = 1_000_000
MOST_KNOTS = 4000
STEEP = 4  # a step of the table is divided if it is this much steeper than its neighbour
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Offered:
    """What a library offers of a continuous distribution. Any of it may be wrong."""

    name: str
    quantile: Function | None  # of normal scores
    log_pdf: Function
    draws: Array  # none if they would only come from the quantile function
    bounded: bool | None = None  # None if the library does not say


def continuous(offered: Offered) -> Continuous:
    """From the quantile function, or if that is missing or disagrees with the draws, from the density."""
    if mass := point_mass(offered.draws):
        raise LikecalError(f"{offered.name} {mass}. {POINT_MASS_FIX}")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # root finding may give up in far tails
        table = offered.quantile and _tabulated(offered.quantile, offered)
        if table and _agrees(table, offered):
            return table
        if (integrated := _integrated(offered)) and _agrees(second := _tabulated(integrated, offered), offered):
            return second
    raise _disagreement(offered.name)


def _disagreement(name: str) -> LikecalError:
    return LikecalError(
        f"the draws, density and distribution function of {name} do not agree, so one of them is wrong. Check its "
        "parameters, or give the same prior from another library."
    )


def _tabulated(quantile: Function, offered: Offered) -> Continuous:
    """A gap between two modes, or a step in the density, would be smeared over, so the table is finer there."""
    scores, values = _increasing(SCORES, quantile(SCORES))
    if len(scores) < 10:
        raise LikecalError(f"{offered.name} has no spread. Check its parameters; to fix an input, give one number.")
    # Between scores of 5 and 7, an unbounded distribution's quantiles still move; a bounded one's hardly do.
    reach = np.interp([-7, -5, 0, 5, 7], scores, values)
    for _ in range(6):
        slopes = np.diff(values) / np.diff(scores)
        gentlest = np.minimum(np.r_[np.inf, slopes[:-1]], np.r_[slopes[1:], np.inf])
        clear = (np.abs(scores[1:]) < 5) & (np.diff(values) > 1e-9 * np.abs(values[1:]) + TINY)
        steps = np.flatnonzero((slopes > STEEP * gentlest) & clear)
        if not 0 < 7 * len(steps) < MOST_KNOTS - len(scores):
            break
        finer = np.linspace(scores[steps], scores[steps + 1], 9)[1:-1].ravel()
        order = np.argsort(both := np.r_[scores, finer])
        scores, values = _increasing(both[order], np.r_[values, quantile(finer)][order])
    if offered.bounded is not None:
        return Continuous(scores, values, offered.bounded, offered.name)
    bounded = reach[4] - reach[0] < 1.1 * (reach[3] - reach[1])
    return Continuous(scores, values, bool(bounded), f"{offered.name}, median {reach[2]:.3g}")


def _increasing(scores: Array, values: Array) -> tuple[Array, Array]:
    finite = np.isfinite(values)
    distinct, first = np.unique(np.maximum.accumulate(values[finite]), return_index=True)
    return scores[finite][first], distinct


def _agrees(table: Continuous, offered: Offered) -> bool:
    """With the draws; and if those are few, with the density, wherever that changes little within a step."""
    if len(offered.draws) and departs(table.quantile(LEVELS), offered.draws):
        return False
    if len(offered.draws) >= DRAWS:
        return True
    x, expected = table.quantiles[np.abs(table.scores) < 4], np.diff(ndtr(table.scores[np.abs(table.scores) < 4]))
    heights = offered.log_pdf(x)
    found = np.diff(x) * np.exp((heights[1:] + heights[:-1]) / 2)
    return bool(np.abs(found - expected)[np.abs(np.diff(heights)) < 0.2].sum() < 0.02)


def _integrated(offered: Offered) -> Function | None:
    """The quantile function, by Gauss's rule between points that the draws place, and far beyond them."""
    if not len(offered.draws):
        return None
    inner = np.quantile(offered.draws, np.r_[0, ndtr(np.linspace(-4, 4, 1500)), 1])
    beyond = np.ptp(np.quantile(offered.draws, [0.05, 0.95])) * np.geomspace(1e-12, 1e9, 1500)
    edges = np.unique(np.r_[inner[0] - beyond, inner, inner[-1] + beyond])
    for _ in range(4):  # to close in on the ends of the support
        ends = np.flatnonzero(np.diff(np.isfinite(offered.log_pdf(edges))))[:20]
        edges = np.unique(np.r_[edges, np.linspace(edges[ends], edges[ends + 1], 100).ravel()])
    edges = edges[np.isfinite(offered.log_pdf(edges))]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    points = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    masses = np.nan_to_num(np.exp(offered.log_pdf(points.ravel()))).reshape(points.shape) @ weights * np.diff(edges)
    below, above = np.r_[0, masses.cumsum()] / masses.sum(), np.r_[masses[::-1].cumsum()[::-1], 0] / masses.sum()
    edges, scores = _increasing(edges, np.where(below < 0.5, ndtri(below), -ndtri(above)))
    if len(edges) < 10:
        return None
    curve = PchipInterpolator(scores, edges)
    return lambda wanted: curve(np.clip(wanted, scores[0], scores[-1]))


def whole_numbers(low: float, high: float, name: str) -> Array:
    if not high - low < MOST_INTEGERS:
        raise LikecalError(f"{name} has over {MOST_INTEGERS:,} values. Use a continuous prior, and round it.")
    return np.arange(low, high + 1)


def discrete(values: Array, cumulative: Array, draws: Array, name: str) -> Discrete:
    possible = np.diff(cumulative, prepend=0) > 0
    if not possible.any() or not abs(cumulative[-1] - 1) < 0.01:
        raise _disagreement(name)
    table = Discrete(values[possible], cumulative[possible] / cumulative[-1], name)
    if len(draws) and departs(table.quantile(LEVELS), draws):
        raise _disagreement(name)
    return table
