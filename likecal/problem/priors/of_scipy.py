"""SciPy's distributions: the frozen ones, such as norm(0, 1), and the newer kind, such as Normal(mu=0, sigma=1)."""

import re
from typing import Any

import numpy as np
from scipy.special import ndtr

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.problem.priors.draws import DRAW_SEED, DRAWS
from likecal.problem.priors.marginals import Marginal, Uniform
from likecal.problem.priors.tabulation import Offered, continuous, discrete, whole_numbers

CUT = 1e-12  # the probability that is left out of each tail
SLOW_DRAWS = 4000  # where each may need a root to be found


def from_scipy(given: Any) -> Marginal | None:
    """None if it is not one of SciPy's."""
    if type(given).__module__.startswith("scipy.stats._multivariate"):
        raise LikecalError(
            "this SciPy distribution is of several numbers at once, and each name here takes one. Give all the priors "
            "as one pm.Model, with a pm.Dirichlet, a pm.MvNormal or the like in it."
        )
    if hasattr(given, "icdf") and hasattr(given, "sample") and not isinstance(given, type):
        return _from_new_kind(given)
    if hasattr(given, "xk") or type(given).__name__ == "rv_histogram":  # these have no parameters to freeze
        given = given()
    return _from_frozen(given) if hasattr(given, "ppf") and hasattr(given, "dist") else None


def _from_frozen(given: Any) -> Marginal:
    arguments = [f"{value}" for value in given.args] + [f"{key}={value}" for key, value in given.kwds.items()]
    name = f"{given.dist.name}({', '.join(arguments)})"
    _check_median(given.ppf(0.5), name)
    if given.dist.name == "uniform":
        return Uniform.between(given.support())
    if hasattr(given.dist, "xk"):
        values = given.dist.xk + (given.support()[0] - given.dist.xk[0]) * 1.0
        listed = ", ".join(f"{value:g}" for value in values[:5]) + (", ..." if len(values) > 5 else "")
        return discrete(values, given.dist.pk.cumsum(), np.empty(0), f"one of {listed}")
    draws = _own_draws(given)
    if hasattr(given, "pmf"):
        values = whole_numbers(given.ppf(CUT), given.ppf(1 - CUT), name)
        return discrete(values, given.cdf(values), draws, name)
    bounded = bool(np.isfinite(given.support()).all())
    return continuous(Offered(name, lambda scores: given.ppf(ndtr(scores)), given.logpdf, draws, bounded))


def _own_draws(given: Any) -> Array:
    """A distribution that has no sampler of its own draws through its quantile function, which would prove nothing."""
    own = any("_rvs" in vars(kind) for kind in type(given.dist).__mro__ if kind.__name__ != "rv_generic")
    if not own or given.dist.name == "vonmises":  # whose draws are wrapped round the circle
        return np.empty(0)
    return given.rvs(size=DRAWS, random_state=np.random.default_rng(DRAW_SEED))


def _from_new_kind(given: Any) -> Marginal:
    name = re.sub(r"(?<=[(\[]) |,? (?=[)\]])", "", " ".join(str(given).split()))
    _check_median(given.icdf(0.5), name)
    kinds = [kind.__name__ for kind in type(given).__mro__]
    if kinds[0] == "Uniform":
        return Uniform.between([float(end) for end in given.support()])
    draws = given.sample(SLOW_DRAWS, rng=np.random.default_rng(DRAW_SEED))
    if "DiscreteDistribution" in kinds:
        values = whole_numbers(given.icdf(CUT), given.icdf(1 - CUT), name)
        return discrete(values, given.cdf(values), draws, name)
    bounded = bool(np.isfinite(given.support()).all())
    return continuous(Offered(name, lambda scores: given.icdf(ndtr(scores)), given.logpdf, draws, bounded))


def _check_median(median: Any, name: str) -> None:
    if np.ndim(median) or np.isnan(median):
        raise LikecalError(f"{name} must have valid parameters, each a single number.")
