"""Tests on a series of cells: for running totals, for correlated residuals, and for counts that were scaled up."""

import numpy as np
from scipy.stats import chi2, norm

from likecal.arrays import Array

FALSE_ALARM = 1e-3  # of each test
FEWEST_TOTALS, FEWEST_RESIDUALS, FEWEST_VALUES = 8, 12, 12
LEAST_CORRELATION = 0.3  # which widens an interval by a third
LEAST_VARIANCE = 0.1  # of residuals, below which their pattern hardly matters
LEAST_STEP = 3.5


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
