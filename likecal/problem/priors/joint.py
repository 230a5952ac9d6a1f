"""A joint prior given as a PyMC model: an ordering, shares that sum to one, a hierarchy.

Each axis of the cube is one of the model's unconstrained values, squeezed by a curve that is fitted to its draws. What
that curve misses, constraints included, is carried by the density on the cube.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any, NoReturn

import numpy as np
from scipy.special import expit, logit
from scipy.stats import qmc

from likecal.arrays import Array, Record
from likecal.errors import LikecalError
from likecal.problem.limits import MAX_INPUTS
from likecal.problem.priors.curve import FAR, Curve
from likecal.problem.priors.draws import DRAW_SEED, POINT_MASS_FIX, differ, point_mass
from likecal.problem.priors.graphs import on_rows, random_variables, side_by_side
from likecal.problem.priors.pools import Pool
from likecal.problem.priors.prior import Prior

QUADRATURE_POINTS = 2**16
CURVE_DRAWS, MODEL_DRAWS = 4000, 12_000  # the first of the model's draws place the curve
AMPLE, SCANT = 2000, 200  # what a pool is worth, in independent draws
MOST_ROUNDED = 0.05  # the share of a variable's draws that may be lost by rounding to a bound
STORED_DRAWS = 1000
EDGE = 1e-15


class JointPrior(Prior):
    """The inputs are the model's free variables and its deterministics, with vectors split into their parts."""

    def __init__(self, model: Any) -> None:
        if model.observed_RVs or not model.free_RVs:
            raise LikecalError("A pm.Model of priors needs free variables, and none observed: give data as targets.")
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        variables = [*model.free_RVs, *model.deterministics]
        results, densities = _graphs(model, variables)
        point = model.initial_point(random_seed=DRAW_SEED)
        shapes = [point[value.name].shape for value in values]
        self._evaluate, self._logp = on_rows(values, shapes, results), on_rows(values, shapes, densities)
        self._model, self._values, self._shapes = model, values, shapes
        start = np.concatenate([point[value.name].ravel() for value in values])[None].astype(float)
        sizes = [array.shape[1:] for array in self._evaluate(start)]
        self._free_shapes = sizes[: len(values)]
        self.names, self.axes = _part_names(variables, sizes), _part_names(model.free_RVs, shapes)
        if len(self.names) > MAX_INPUTS:
            raise LikecalError(f"There are {len(self.names):,} inputs; the limit is {MAX_INPUTS:,}.")
        whole = [(v, size) for v, size in zip(variables, sizes, strict=True) if "int" in v.dtype]
        self.integers = frozenset(_part_names([v for v, _ in whole], [size for _, size in whole]))
        self.labels = dict.fromkeys(self.names, "from the joint model")
        self._whole = np.array([name in self.integers for name in self.axes])
        kinds = [getattr(model.rvs_to_transforms[rv], "name", None) for rv in model.free_RVs]
        self._bounded = np.repeat([kind in ("interval", "logodds") for kind in kinds], [prod(s) for s in shapes])
        draws = self._draws()
        free = side_by_side(self._unconstrain(draws))
        self._refuse_point_masses(draws, free)
        self._curve = Curve.fit(free[:CURVE_DRAWS], start[0], self._whole)
        self._log_mass, rng = 0.0, np.random.default_rng(DRAW_SEED)
        sobol = qmc.Sobol(self.dim, seed=DRAW_SEED).random(QUADRATURE_POINTS)
        self._quadrature = Pool.weighted(sobol, self.log_density(sobol))
        self._pool = self._best_pool(self._drawn_pool(draws, free, rng), rng)
        self._log_mass = self._pool.log_mass

    @property
    def required(self) -> tuple[str, ...]:
        return _part_names(self._model.free_RVs, self._free_shapes)

    @cached_property
    def _unconstrain(self) -> Callable[[Array], list[Array]]:
        free, transforms = self._model.free_RVs, self._model.rvs_to_transforms
        forward = [rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs) for rv in free]
        return on_rows(free, self._free_shapes, forward)

    def _draws(self) -> Array:
        """Forward draws, which ignore potentials."""
        import pymc as pm

        try:
            return side_by_side(pm.draw(self._model.free_RVs, MODEL_DRAWS, random_seed=DRAW_SEED))
        except (NotImplementedError, ValueError) as error:
            raise LikecalError(f"Every prior in the pm.Model must be proper, with valid parameters: {error}") from None

    def _refuse_point_masses(self, draws: Array, values: Array) -> None:
        """A part that never varies, such as a correlation matrix's diagonal, is none if it has no axis."""
        for name, column in zip(self.required, draws.T, strict=True):
            varies = np.ptp(column) > 0 or name in self.axes
            if varies and name not in self.integers and (mass := point_mass(column)):
                raise LikecalError(f"In the pm.Model, {name!r} {mass}. {POINT_MASS_FIX}")
        for axis in np.flatnonzero(np.isinf(values).mean(0) > MOST_ROUNDED):
            raise LikecalError(
                f"In the pm.Model, many draws of {self.axes[axis]!r} are so near its bound that they round to it. Give "
                "it a less extreme prior."
            )

    def _drawn_pool(self, draws: Array, values: Array, rng: np.random.Generator) -> Pool:
        """The draws, weighted by the potentials. One that a transform rules out, such as `ordered`, has no weight."""
        cube = expit(self._curve.logits(values + self._whole * rng.uniform(-0.5, 0.5, values.shape)))
        back = self.to_inputs(np.nan_to_num(cube, nan=0.5))[:, : draws.shape[1]]
        reached = np.isclose(back, draws, rtol=1e-3, atol=1e-6 * np.median(np.abs(draws), axis=0)).all(1)
        cube, reached = np.clip(np.nan_to_num(cube), EDGE, 1 - EDGE), reached & ~np.isnan(values).any(1)
        with_potentials, without = self._log_densities(cube)
        usable = reached & np.isfinite(without)
        if reached.sum() > AMPLE:
            self._hold_against(cube[reached], usable[reached], rng)
        return Pool.weighted(cube, np.subtract(with_potentials, without, np.full(len(cube), -np.inf), where=usable))

    def _hold_against(self, drawn: Array, possible: Array, rng: np.random.Generator) -> None:
        """If the density is the draws' own, it allows them, and moves that keep it leave their distribution alone."""
        wrong = list(self.axes) if possible.mean() < 1 - MOST_ROUNDED else []
        if not wrong:
            some, rest = np.split(drawn[possible], [possible.sum() // 3])
            moved = Pool.weighted(rest, np.zeros(len(rest))).moved(some, lambda u: self._log_densities(u)[1], rng)
            wrong = [name for name, *both in zip(self.axes, moved.T, rest.T, strict=True) if differ(*both)]
        if wrong:
            raise LikecalError(
                f"In the pm.Model, the draws and the density of {', '.join(map(repr, wrong[:5]))} do not agree, so one "
                "of them is wrong. Check the parameters, or build that prior from other distributions."
            )

    def _best_pool(self, drawn: Pool, rng: np.random.Generator) -> Pool:
        """The quadrature is the more even, but misses far tails, narrow peaks and the corners of many dimensions."""
        far = drawn.weights @ (np.abs(logit(drawn.cube)) > FAR[0]).any(1)
        missed = drawn.worth > SCANT and (
            far > 0.001 or abs(self._quadrature.log_mass - drawn.log_mass) > 0.05 + 4 / np.sqrt(drawn.worth)
        )
        pool = drawn if missed or self._quadrature.worth < min(drawn.worth, AMPLE) else self._quadrature
        if not pool.worth:
            raise LikecalError("No point meets the pm.Model's constraints. Loosen them, or build them in by transform.")
        if pool.worth > SCANT:
            return pool
        warnings.warn(
            f"The pm.Model's constraints leave so little of it that {pool.worth:.0f} draws' worth were found. Separate "
            "parts of the prior may be missed, and the evidence is rough. Build the constraints in by transform.",
            stacklevel=2,
        )
        return pool.spread(AMPLE, 20, self.log_density, rng)

    def _unconstrained(self, cube: Array) -> Array:
        values = self._curve.values(logit(np.clip(cube, EDGE, 1 - EDGE)))
        return np.where(self._whole, np.round(values), values)

    def to_inputs(self, cube: Array) -> Array:
        return side_by_side(self._evaluate(self._unconstrained(cube)))

    def to_cube(self, inputs: Array) -> Array:
        return expit(self._curve.logits(side_by_side(self._unconstrain(inputs[:, : len(self.required)]))))

    def _log_densities(self, cube: Array) -> Array:
        """log p(z) + log |dz/du|, with the potentials and without."""
        u = np.clip(cube, EDGE, 1 - EDGE)
        jacobian = (self._curve.log_slope(logit(u)) - np.log(u * (1 - u))).sum(1)
        densities = np.array(self._logp(self._unconstrained(cube))) + jacobian
        return np.where(densities < np.inf, densities, -np.inf)

    def log_density(self, cube: Array) -> Array:
        return self._log_densities(cube)[0] - self._log_mass

    @cached_property
    def _logp_in_own_units(self) -> Callable[[Array], list[Array]]:
        return on_rows(self._values, self._shapes, [self._model.logp(jacobian=False)])

    def log_pdf(self, inputs: Array) -> Array:
        cube = self.to_cube(inputs)
        density = self._logp_in_own_units(self._unconstrained(np.nan_to_num(cube, nan=0.5)))[0]
        return np.where(np.isnan(density) | np.isnan(cube).any(1), -np.inf, density)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._pool.sample(size, self.log_density, rng)

    def coordinates(self, cube: Array) -> Array:
        logits = self._curve.logits(self._unconstrained(cube))
        return np.where(self._bounded, expit(logits), 0.5 + logits / 8)

    def describe(self) -> Record:
        """The quadrature's draws show whether the model has changed. If the pool is another, its own are kept too."""
        names = {"names": list(self.names), "axes": list(self.axes), "integers": sorted(self.integers)}
        record = {"kind": "joint", **names, "centre": self._curve.centre, "scale": self._curve.scale}
        pool = self._quadrature if self._quadrature.worth else self._pool
        record |= self._stored_draws(pool) | ({"bend": self._curve.bend} if self._curve.bent else {})
        return record if pool is self._pool else record | {"draws": self._stored_draws(self._pool)}

    def _stored_draws(self, pool: Pool) -> Record:
        cube = pool.sample(STORED_DRAWS, self.log_density, np.random.default_rng(DRAW_SEED))
        return {"cube": cube, "inputs": self.to_inputs(cube)}


class StoredJointPrior(Prior):
    """What a store knows of a PyMC model, which is code and so is never stored: its names, and 1,000 draws."""

    def __init__(self, record: Record) -> None:
        self._record, self._draws = record, record.get("draws", record)
        self.names, self.axes = tuple(record["names"]), tuple(record["axes"])
        self.integers = frozenset(record["integers"])
        self.labels = dict.fromkeys(self.names, "from the joint model")

    def _needs_model(self, points: Array) -> NoReturn:
        raise LikecalError("This needs the pm.Model of the priors, which is not stored. Use load(path, problem).")

    to_cube = log_density = log_pdf = _needs_model  # type: ignore[assignment]

    def to_inputs(self, cube: Array) -> Array:
        """The inputs of points that came from `sample`."""
        rows = {point.tobytes(): row for row, point in enumerate(self._draws["cube"])}
        if any(point.tobytes() not in rows for point in cube):
            self._needs_model(cube)
        return self._draws["inputs"][[rows[point.tobytes()] for point in cube]]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(self._draws["cube"], size, replace=size > len(self._draws["cube"]))

    def coordinates(self, cube: Array) -> Array:
        return cube

    def describe(self) -> Record:
        return self._record


def _graphs(model: Any, variables: list[Any]) -> tuple[list[Any], list[Any]]:
    """The variables, and the log density with the potentials and without, as functions of the unconstrained values."""
    unnamed = 'Give each random variable a name in the model, as in pm.Normal("mean", 0, 1), in place of a .dist().'
    try:
        results = model.replace_rvs_by_values(variables)
        densities = [model.logp(jacobian=True), model.logp(model.free_RVs, jacobian=True)]
    except (ValueError, NotImplementedError, RuntimeError) as error:
        hint = unnamed if "random variables" in str(error).lower() else ""
        raise LikecalError(f"PyMC has no density for this pm.Model: {str(error).splitlines()[0]:.200} {hint}") from None
    if random_variables([*results, *densities]):
        raise LikecalError(f"The pm.Model rests on a random variable that is not one of its own. {unnamed}")
    return results, densities


def _part_names(variables: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> tuple[str, ...]:
    return tuple(
        f"{variable.name}[{','.join(map(str, index))}]" if shape else variable.name
        for variable, shape in zip(variables, shapes, strict=True)
        for index in np.ndindex(*shape)
    )
