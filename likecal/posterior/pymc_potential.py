"""The emulated likelihood inside the user's own PyMC model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.inference.designs.waves import Front
from likecal.posterior.emulator_draws import EmulatorDraws
from likecal.posterior.weighted_runs import WeightedRuns

WALL = 100.0  # log-likelihood units lost outside the waves' region; being finite, it lets a chain that starts there in


def add_potential(emulated: EmulatorDraws, runs: WeightedRuns, variables: Mapping[str, Any], name: str) -> Any:
    """The potential is −inf outside the calibration's priors, where there was no run to learn from."""
    import pymc as pm
    import pytensor.tensor as pt

    from likecal.numerics.sampling.potential import BlackBox

    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise LikecalError("Call add_to_model inside `with pm.Model():`, after defining the inputs.")
    # PyMC 6 compiles later, with Numba, and says each time that these two operations stay in Python, as they must.
    warnings.filterwarnings("ignore", "Numba will use object mode to run (BlackBox|_Gradient)'s", UserWarning)
    prior = emulated.cases.problem.prior
    region = None if emulated.checked else Front(emulated.study).region(emulated.cases.history)
    columns = [prior.names.index(needed) for needed in prior.required]
    best = runs.inputs[emulated.model.log_likelihood(runs.cube).argmax() if emulated.checked else runs.weights.argmax()]

    def log_likelihood(points: Array) -> Array:
        inputs = np.tile(best, (len(points), 1))
        inputs[:, columns] = points
        cube = prior.to_cube(inputs)
        known = np.asarray(np.isfinite(cube).all(1))
        cube = np.where(known[:, None], cube, 0.5)
        walls = WALL * ~region.holds(cube) if region else 0.0
        return np.where(known, emulated.model.log_likelihood(cube) - walls, -np.inf)

    steps = 1e-4 * np.maximum(
        np.sqrt(runs.weights @ (runs.inputs - best) ** 2), 1e-3 * emulated.cases.history.inputs.std(0)
    )
    point = pt.stack([_expression(model, variables, needed) for needed in prior.required])
    for needed, column in zip(prior.required, columns, strict=True):
        variable = variables.get(needed, model.named_vars.get(needed))
        if any(variable is free for free in model.free_RVs) and model.rvs_to_initial_values[variable] is None:
            _start_at(model, variable, best[column])
    _allow_copies(model.root)
    return pm.Potential(name, BlackBox(log_likelihood, steps[columns])(point))


class _Start(np.ndarray):
    """An initial value that likecal chose, and not the user."""


def _start_at(model: Any, variable: Any, value: float) -> None:
    """Start the chains at the best run, if the user's prior allows that value."""
    model.set_initval(variable, np.asarray(value, variable.dtype).view(_Start))
    with np.errstate(all="ignore"):
        start = model.initial_point(random_seed=0)[model.rvs_to_values[variable].name]
    if not np.isfinite(start):
        model.set_initval(variable, None)


def _allow_copies(model: Any) -> None:
    """PyMC will not copy a model, as `pm.do` must, if any of `rvs_to_initial_values.values()` is set.

    The starts cannot be left out, since the middle of the user's prior may be where the potential is −inf. So they are
    hidden from that one question. A copy has PyMC's usual starts, and the user's own still stop it.
    """
    from pymc.util import treedict

    class Starts(treedict):
        def values(self) -> Any:
            return [None if isinstance(value, _Start) else value for value in super().values()]

    model.rvs_to_initial_values.__class__ = Starts


def _expression(model: Any, variables: Mapping[str, Any], name: str) -> Any:
    """The scalar for one input. `shares[1]` is looked up whole, and then as a part of `shares`."""
    import pytensor.tensor as pt

    known = {**model.named_vars, **variables}
    whole, _, index = name.partition("[")
    if name in known:
        found = pt.as_tensor_variable(known[name])
    elif index and whole in known:
        found = pt.as_tensor_variable(known[whole])[tuple(int(part) for part in index[:-1].split(","))]
    else:
        raise LikecalError(f"The model has no variable {name!r}. Define one, or pass variables={{{name!r}: ...}}.")
    if found.ndim:
        raise LikecalError(f"The variable for the input {name!r} must be a single number.")
    return found.astype("float64")
