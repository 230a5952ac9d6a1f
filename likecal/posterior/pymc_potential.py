"""The emulated likelihood inside the user's own PyMC model.

PyMC starts its chains up to ±1 from the middle of the user's priors, and will not copy a model that has starts of its
own. So the potential is finite everywhere. Where the emulator knows nothing it is a bowl round the best run, down which
a chain finds its way in, and so low that none comes out again.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.inference.designs.waves import Front
from likecal.posterior.emulator_draws import EmulatorDraws
from likecal.posterior.weighted_runs import WeightedRuns

DEPTH = 1e9  # of the bowl: below any log-likelihood inside, yet doubles still hold its slope
STEP = 1e-4  # of the posterior's spread, for the gradient
PRIOR_DRAWS = 1000


def add_potential(emulated: EmulatorDraws, runs: WeightedRuns, variables: Mapping[str, Any], name: str) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    from likecal.numerics.sampling.potential import BlackBox

    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise LikecalError("Call add_to_model inside `with pm.Model():`, after defining the inputs.")
    # PyMC 6 compiles later, with Numba, and says each time that these two operations stay in Python, as they must.
    warnings.filterwarnings("ignore", "Numba will use object mode to run (BlackBox|_Gradient)'s", UserWarning)
    surface = _surface(emulated, runs)
    names = emulated.cases.problem.prior.required
    point = pt.stack([_expression(model, variables, needed) for needed in names])
    _warn_if_apart(point, names, emulated.cases.history.inputs[:, surface.columns])
    return pm.Potential(name, BlackBox(surface, STEP * surface.spread[surface.columns])(point))


@dataclass(frozen=True, eq=False)
class _Surface:
    """The potential, at rows of the inputs that the model supplies."""

    emulated: EmulatorDraws
    region: Any  # of the waves, or None if the emulator was checked across the prior
    columns: list[int]  # those inputs' places among all
    best: Array
    spread: Array

    def __call__(self, points: Array) -> Array:
        prior = self.emulated.cases.problem.prior
        inputs = np.tile(self.best, (len(points), 1))
        inputs[:, self.columns] = points
        cube = prior.to_cube(inputs)
        known = np.asarray(np.isfinite(cube).all(1))
        if self.region and known.any():
            known[known] = self.region.holds(cube[known])
        distances = (points - self.best[self.columns]) / self.spread[self.columns]
        values = -DEPTH - 0.5 * (distances**2).sum(1)
        if known.any():
            values[known] = np.maximum(self.emulated.model.log_likelihood(cube[known]), values[known])
        whole = [name in prior.integers for name in prior.required]
        return np.where((points[:, whole] % 1).any(1), -np.inf, values)


def _surface(emulated: EmulatorDraws, runs: WeightedRuns) -> _Surface:
    prior, history = emulated.cases.problem.prior, emulated.cases.history
    merits = emulated.model.log_likelihood(runs.cube) if emulated.checked else runs.weights
    best = runs.inputs[merits.argmax()]
    return _Surface(
        emulated=emulated,
        region=None if emulated.checked else Front(emulated.study).region(history),
        columns=[prior.names.index(needed) for needed in prior.required],
        best=best,
        spread=np.maximum(np.sqrt(runs.weights @ (runs.inputs - best) ** 2), 1e-3 * history.inputs.std(0)),
    )


def _warn_if_apart(point: Any, names: tuple[str, ...], tried: Array) -> None:
    """Chains that cannot reach the calibration's runs would sample the bowl."""
    import pymc as pm

    try:
        draws = pm.draw(point, PRIOR_DRAWS, random_seed=0, mode="FAST_COMPILE")
    except Exception:  # a flat prior, say, has no draws
        return
    for column in np.flatnonzero((draws.min(0) > tried.max(0)) | (draws.max(0) < tried.min(0))):
        warnings.warn(
            f"The model's prior for {names[column]!r} lies outside the calibration's runs, which go from "
            f"{tried[:, column].min():.3g} to {tried[:, column].max():.3g}. The emulator knows nothing there.",
            stacklevel=4,
        )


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
