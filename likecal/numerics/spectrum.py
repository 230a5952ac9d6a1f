"""How large a simulator's noise is beside the likelihood's width, and what that leaves a run worth."""

import numpy as np

from likecal.arrays import Array


def traces(errors: Array) -> tuple[float, float]:
    """Unbiased estimates of tr Σ and tr Σ² from independent rows: the means of eᵢ·eᵢ and, for i ≠ j, of (eᵢ·eⱼ)²."""
    count = len(errors)
    lengths = (errors**2).sum(1)
    products = errors @ errors.T if count < errors.shape[1] else errors.T @ errors
    return float(lengths.mean()), float(max((products**2).sum() - lengths @ lengths, 0) / max(count * (count - 1), 1))


def log_worth(variances: Array, offsets: Array) -> Array:
    """log (E[L]² / E[L²]) for independent normal residuals, with these variances and squared means, summed over them.

    Each gives ½ log (1 + 2v) − log (1 + v) − m² v / ((1 + v) (1 + 2v)).
    """
    misfit = offsets * variances / ((1 + variances) * (1 + 2 * variances))
    return (0.5 * np.log1p(2 * variances) - np.log1p(variances) - misfit).sum(-1)
