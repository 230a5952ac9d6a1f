"""Runs where the surrogate is least sure, by pivoted Cholesky: steps 2 and 3 of Oakley and Youngman's section 3.4.2."""

import numpy as np

from likecal.arrays import Array
from likecal.history import Plan
from likecal.inference.designs.step import Step
from likecal.inference.surrogates.protocol import Refinable, Surrogate
from likecal.numerics.pivots import pivoted_cholesky


def typical_error(surrogate: Surrogate, cube: Array) -> float | None:
    """The median of the surrogate's standard deviation for the log-likelihood, if it knows one."""
    return float(np.sqrt(np.median(surrogate.covariance(cube)[0]))) if isinstance(surrogate, Refinable) else None


def choose_pivots(surrogate: Surrogate, cube: Array, most: int, threshold: float) -> tuple[Array, Array]:
    """At most u of the candidates whose pivots exceed v, and those pivots.

    The posterior covariance is pivoted without the nugget, so v is in units of log-likelihood.
    """
    assert isinstance(surrogate, Refinable)
    rows, sizes = pivoted_cholesky(*surrogate.covariance(cube), most, threshold)
    return cube[rows], sizes


def pivots(step: Step, size: int, *, threshold: float) -> Plan:
    """They are no draws from any density, so they get no weight."""
    cube, sizes = choose_pivots(step.model.surrogate, step.candidates, size, threshold)
    return step.plan("refine", cube, {"pivots": sizes, "full": len(cube) == size})
