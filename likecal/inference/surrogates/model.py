"""A surrogate with what wraps any of them: estimated errors, the chance of failure, and the prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.failures import Chance, chance_of_any_likelihood
from likecal.inference.settings import Settings
from likecal.inference.surrogates.nuisance import Nuisance, fit_nuisance
from likecal.inference.surrogates.protocol import Differentiable, Method, Moment, Surrogate
from likecal.numerics.sampling.moves import Density
from likecal.problem.definition import Definition
from likecal.problem.revision import log_tilt

LOWEST = -1e30  # log density, since a sampler cannot compare one −inf with another


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    surrogate: Surrogate
    nuisance: Nuisance
    chance: Chance  # that L > 0

    @property
    def problem(self) -> Definition:
        """As the surrogate saw it."""
        return self.nuisance.pinned

    def log_likelihood(self, cube: Array, moment: Moment = Moment.LOG_MEAN) -> Array:
        """E[log L] is that of a run that finishes. The others allow for failure."""
        return self.completed(cube, self.surrogate.log_likelihood(cube, moment), moment)

    def completed(self, cube: Array, emulated: Array, moment: Moment) -> Array:
        total = self.nuisance(cube, emulated)
        if moment is Moment.LOG_MEAN:
            return total + self.chance.log(cube)
        if moment is Moment.LOG_RMS:
            return total + self.chance.log_root(cube)
        return total

    def density(self, moment: Moment) -> Density:
        """prior × exp(that moment)."""
        surrogate = self.surrogate
        gradient = partial(surrogate.gradient, moment=moment) if isinstance(surrogate, Differentiable) else None
        density = density_of(self.problem, lambda cube: self.log_likelihood(cube, moment), gradient)
        return replace(density, costly=surrogate.costly)


def density_of(
    problem: Definition, log_likelihood: Callable[[Array], Array], gradient: Callable[[Array], Array] | None = None
) -> Density:
    """A prior that was changed by reweighting enters as a factor of the likelihood."""

    def log_factor(cube: Array) -> Array:
        return np.maximum(log_likelihood(cube) + log_tilt(problem, cube), LOWEST)

    return Density(prior=problem.prior, log_likelihood=log_factor, gradient=gradient)


def fit_model(method: Method, cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> Model:
    """The method's quick fit. `memory` holds every method's."""
    nuisance = fit_nuisance(cases.problem, cases.history) if method.pins_errors else Nuisance(cases.problem)
    if nuisance.pinned is not cases.problem:
        cases = Cases(nuisance.pinned, cases.history)
    surrogate = method.fit(cases, settings, memory.get(method.name, {}), rng)
    return wrapped_surrogate(surrogate, cases, nuisance)


def wrapped_surrogate(surrogate: Surrogate, cases: Cases, nuisance: Nuisance | None = None) -> Model:
    chance = chance_of_any_likelihood(cases.problem, cases.history, surrogate.impossible)
    return Model(surrogate=surrogate, nuisance=nuisance or Nuisance(cases.problem), chance=chance)
