"""One of PyMC's distributions, outside any model."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.problem.priors.draws import DRAW_SEED, DRAWS
from likecal.problem.priors.graphs import random_variables
from likecal.problem.priors.marginals import Continuous, Discrete, Marginal
from likecal.problem.priors.tabulation import (
    MOST_INTEGERS,
    Function,
    Offered,
    continuous,
    discrete,
    whole_numbers,
)

MASS_LEFT_OUT = 1e-4  # at most, of a discrete distribution
SINGLE_DRAWS = 4000  # where they can only be made one at a time
REJECTION_BATCH = 100  # PyMC's rejection sampler sets aside 10,000 numbers for each draw
TOGETHER = "Give the priors as one pm.Model, with a name for each variable."


def from_pymc(given: Any) -> Marginal:
    from pytensor.graph.utils import MissingInputError

    operation = getattr(given.owner, "op", None)
    name = str(getattr(operation, "name", None) or type(operation).__name__.strip("_").removesuffix("RV").lower())
    if given.ndim:
        raise LikecalError("it must be a single number. For several inputs together, pass a pm.Model as the priors.")
    try:
        return _pymc_continuous(given, name) if "float" in given.dtype else _pymc_discrete(given, name)
    except NotImplementedError:
        raise LikecalError(f"PyMC has no distribution function for {name}. Put it in a pm.Model instead.") from None
    except (ValueError, AssertionError, MissingInputError) as error:
        raise LikecalError(f"the parameters of {name} are not valid: {str(error).splitlines()[0]}") from None


def refuse_shared_variables(priors: Mapping[str, Any]) -> None:
    """Priors in a mapping are independent, so none can be made from a model's variable that another is made from."""
    symbolic = {name: prior for name, prior in priors.items() if getattr(prior, "owner", None) is not None}
    users: dict[Any, str] = {}
    for name, prior in symbolic.items():
        for variable in (variable for variable in random_variables([prior]) if variable.name):
            other = users.setdefault(variable, name)
            if priors[other] is not prior:
                raise LikecalError(f"The priors of {other!r} and {name!r} both rest on {variable.name!r}. {TOGETHER}")


def _pymc_continuous(given: Any, name: str) -> Continuous:
    """The distribution function is inverted by bisection, since PyMC has no quantile function for many."""
    import pymc as pm

    try:
        log_cdf = _interpreted(given, pm.logcdf)
        log_cdf(np.zeros(1))  # which checks the parameters
    except NotImplementedError:
        log_pdf = _interpreted(given, pm.logp)
        return continuous(Offered(name, None, log_pdf, _pymc_draws(given)))

    compiled = cache(lambda: _interpreted(given, pm.logp))  # only if the density is needed

    def quantile(scores: Array) -> Array:
        return _bisect(log_cdf, np.log(ndtr(scores)))

    return continuous(Offered(name, quantile, lambda x: compiled()(x), _pymc_draws(given)))


def _pymc_discrete(given: Any, name: str) -> Discrete:
    """Sum the masses over a range far wider than some draws, and widen it until they add up to one."""
    import pymc as pm

    log_mass = _interpreted(given, pm.logp)
    few = pm.draw(given, 200, random_seed=DRAW_SEED, mode="FAST_COMPILE")
    margin = min(5 * np.ptp(few) + 50, MOST_INTEGERS // 10)
    values = whole_numbers(float(few.min() - margin), float(few.max() + margin), name)
    while (cumulative := np.exp(log_mass(values.astype(given.dtype))).cumsum())[-1] < 1 - MASS_LEFT_OUT:
        low = values[0] - (len(values) if cumulative[0] > 0 else 0)
        values = whole_numbers(low, values[-1] + len(values), name)
    return discrete(values, cumulative, _pymc_draws(given), name)


def _pymc_draws(given: Any) -> Array:
    """No draws if PyMC cannot make them, as for a distribution that is truncated far out in its tail."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size
    from pymc.distributions.truncated import TruncatedRV

    with suppress(NotImplementedError, TypeError, RuntimeError, AssertionError, pm.exceptions.TruncationError):
        try:
            rejects = any(isinstance(variable.owner.op, TruncatedRV) for variable in random_variables([given]))
            size, repeats = (REJECTION_BATCH, SINGLE_DRAWS // REJECTION_BATCH) if rejects else (DRAWS, 1)
            many = change_dist_size(given, size, expand=True)
        except NotImplementedError:
            many, repeats = given, SINGLE_DRAWS
        with np.errstate(all="ignore"):
            return np.asarray(pm.draw(many, repeats, random_seed=DRAW_SEED, mode="FAST_COMPILE"), float).ravel()
    return np.empty(0)


def _interpreted(given: Any, method: Callable[[Any, Any], Any]) -> Function:
    """One of a PyMC distribution's functions. It is called too few times to be worth compiling."""
    import pytensor
    import pytensor.tensor as pt

    x = pt.vector(dtype=given.dtype)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the random variables refused below
        result = method(given, x)
    if random_variables([result]):
        raise LikecalError(f"it has a parameter that is itself random. {TOGETHER}")
    function = pytensor.function([x], result, mode="FAST_COMPILE", allow_input_downcast=True)

    def evaluate(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return function(values)

    return evaluate


def _bisect(increasing: Callable[[Array], Array], levels: Array) -> Array:
    """The least x with increasing(x) ≥ level, searched on a scale that spans every size of number."""

    def value(t: Array) -> Array:
        return np.sinh(t) * 1e-150

    low, high = np.full(len(levels), -690.0), np.full(len(levels), 690.0)
    with np.errstate(all="ignore"):
        for _ in range(56):
            middle = (low + high) / 2
            above = increasing(value(middle)) >= levels
            low, high = np.where(above, low, middle), np.where(above, middle, high)
    return value(high)
