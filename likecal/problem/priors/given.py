"""The prior that a user gave for one input."""

from numbers import Real
from typing import Any

import numpy as np

from likecal.errors import LikecalError
from likecal.problem.labels.keys import as_number
from likecal.problem.priors.marginals import Choice, Discrete, Fixed, Marginal, Uniform
from likecal.problem.priors.of_pymc import from_pymc
from likecal.problem.priors.of_scipy import from_scipy
from likecal.problem.priors.tabulation import MOST_INTEGERS


def as_marginal(name: str, given: Any) -> Marginal | Fixed:
    try:
        return _convert(given)
    except LikecalError as error:
        raise LikecalError(f"The prior of {name!r}: {error}") from None


def _are_choices(given: Any) -> bool:
    """Two numbers in quotes are likelier to be a range."""
    items = np.array(given, object)
    if items.shape == (2,) and all(isinstance(item, str) and as_number(item) is not None for item in items):
        return False
    kinds = str, bool | np.bool_
    return items.ndim == 1 and len(items) > 0 and any(all(isinstance(item, kind) for item in items) for kind in kinds)


def _convert(given: Any) -> Marginal | Fixed:
    if isinstance(given, Marginal | Fixed):
        return given
    if isinstance(given, Real):
        if not np.isfinite(float(given)):
            raise LikecalError(f"a fixed value must be finite, not {given}.")
        return Fixed(int(float(given)) if hasattr(given, "__index__") else float(given))
    if isinstance(given, range):
        if not 0 < len(given) <= MOST_INTEGERS:
            raise LikecalError(f"{given} must hold 1 to {MOST_INTEGERS:,} values.")
        return Discrete(np.sort(np.array(given, float)), np.arange(1, len(given) + 1) / len(given), str(given))
    if isinstance(given, tuple | list | np.ndarray):
        return Choice.among(given) if _are_choices(given) else Uniform.between(given)
    if (marginal := from_scipy(given)) is not None:
        return marginal
    if hasattr(given, "owner"):
        return from_pymc(given)
    raise LikecalError(
        f"{given!r:.60} is not a prior. Give (low, high), a fixed number, a range of integers, a list of names, "
        "[False, True], a frozen SciPy distribution such as scipy.stats.norm(0, 1), or a PyMC one such as "
        "pm.Normal.dist(0, 1)."
    )
