"""Tests on a series of cells: for running totals, for patterns in residuals, and for counts that were scaled up."""

import numpy as np
from scipy.stats import chi2, norm

from likecal.arrays import Array

FALSE_ALARM = 1e-3  # of each test
FEWEST_TOTALS, FEWEST_RESIDUALS, FEWEST_VALUES = 8, 12, 12
LEAST_CORRELATION = 0.3  # which widens an interval by a third
LEAST_VARIANCE = 0.1  # of residuals, below which their pattern hardly matters
LEAST_STEP = 3.5
LATE_CELLS = 1, 2, 4, 7  # the lengths of a series' end that are tested for a shortfall
FEWEST_OTHERS, MOST_OUTLIERS = 5, 2  # cells that must fit, and that may not, for a miss to be one cell's


def looks_cumulative(observed: Array, fitted: Array, sd: Array, counted: bool) -> bool:
    """Whether a series that never falls is too smooth for independent errors, yet as rough as running totals are.

    Independent errors would have made it fall somewhere, with chance 1 − Π Φ(fitted rise / its sd); and they give
    second differences of variance 6 sd², whose sum of squares has about 18 / 35 of a degree of freedom for each.
    Running totals of counts give 2 sd² × rise / total, while a curve with no noise at all gives next to nothing.
    """
    start = int(np.argmax(observed > 0)) if counted else 0
    observed = observed[start:]
    fitted = fitted[start:]
    sd = sd[start:]
    if len(observed) < FEWEST_TOTALS or not (sd > 0).all() or observed[-1] <= observed[0]:
        return False
    bends = np.array([np.diff(series, 2) / sd[1:-1] for series in (observed, observed - fitted)]) ** 2
    smooth = chi2.cdf(bends.mean(1).min() / 6 * (freedom := 18 / 35 * (len(observed) - 2)), freedom)
    monotone = norm.logcdf(np.diff(np.sort(fitted)) / np.hypot(sd[1:], sd[:-1])).sum()
    rises = (observed[2:] - observed[:-2]) / np.abs(observed[1:-1]) if counted else np.full(len(observed) - 2, 0.01)
    noisy = bends.sum(1).min() > 0.3 * rises.sum()
    return bool(noisy and (smooth < FALSE_ALARM or monotone < np.log(FALSE_ALARM / 10)))


def neighbour_correlation(residuals: Array, weights: Array) -> float:
    """That of the mean of the runs' residuals, or 0 if chance or the simulator's own noise could explain it.

    For K independent residuals it is about normal with variance 1 / K. A simulator's noise may be correlated from cell
    to cell in a correct model, so the stretches must be larger than the differences between runs.
    """
    size = residuals.shape[1]
    mean = weights @ residuals
    centred = mean - mean.mean()
    between = weights @ (residuals - mean).var(1)
    if size < FEWEST_RESIDUALS or not centred.var() > max(LEAST_VARIANCE, between):
        return 0.0
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    telling = correlation > max(LEAST_CORRELATION, norm.isf(FALSE_ALARM) / np.sqrt(size) - 1 / size)
    return correlation if telling else 0.0


def late_cells(misses: Array) -> int:
    """How many of the last cells lie below the model by more than chance allows, and by more than any earlier cell.

    The sum of m independent misses has a variance of m, or less once the model has been fitted to them.
    """
    if len(misses) < FEWEST_RESIDUALS + max(LATE_CELLS):
        return 0
    sums = [misses[-count:].sum() / np.sqrt(count) for count in LATE_CELLS]
    count = LATE_CELLS[int(np.argmax(sums))]
    telling = max(sums) > norm.isf(FALSE_ALARM / len(LATE_CELLS))
    return count if telling and misses[-1] > np.abs(misses[: -max(LATE_CELLS)]).max() else 0


def outlier(misses: Array) -> int | None:
    """The cell that misses most, if chance cannot explain it among so many, and nearly all the others fit."""
    beyond = int(np.sum(np.abs(misses) > norm.isf(FALSE_ALARM / 2 / len(misses))))
    alone = 0 < beyond <= MOST_OUTLIERS and len(misses) - beyond >= FEWEST_OTHERS
    return int(np.abs(misses).argmax()) if alone else None


def count_step(counts: Array) -> float:
    """The number of which all are multiples, apart from rounding to whole numbers; or 0 if it is small."""
    values = np.unique(np.round(counts[np.isfinite(counts)], 6))
    if len(values) < FEWEST_VALUES or (gaps := np.diff(values)).min() < LEAST_STEP:
        return 0.0
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    for most in 3, 30, np.inf:  # each estimate is good enough to count the steps in longer gaps
        near = gaps[gaps < (most + 0.5) * step]
        step = near.sum() / np.round(near / step).sum()
    slack = 1.0 if step > 10 and (values == np.round(values)).all() else 1e-4 * step
    return float(step) if (np.abs(values - step * np.round(values / step)) <= slack + 1e-5 * values).all() else 0.0
