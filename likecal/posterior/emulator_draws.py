"""The posterior according to the last emulator, uncorrected by weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.estimates.checked import Fitted
from likecal.inference.planner import last_notes
from likecal.inference.study import Study
from likecal.inference.surrogates.model import Surrogate, fit_surrogate
from likecal.numerics.sampling.draws import Draws, draw
from likecal.numerics.sampling.resampling import spread_order, systematic
from likecal.numerics.sampling.smc import Population, anneal, from_prior
from likecal.problem.definition import Definition
from likecal.seeds import generator


@dataclass(frozen=True, eq=False)
class EmulatorDraws:
    """Nothing is fitted or sampled until it is asked for."""

    study: Study
    problem: Definition
    history: History
    checked: Callable[[], Fitted] | None = None  # gives the emulator to use in place of the planner's

    def log_likelihood(self, cube: Array) -> Array:
        return self.checked().log_likelihood(cube) if self.checked else self.surrogate.log_likelihood(cube)

    @cached_property
    def surrogate(self) -> Surrogate:
        with threadpool_limits(1):
            return fit_surrogate(
                self.problem, self.history, self.study.settings, last_notes(self.history).get("state", {})
            )[0]

    @cached_property
    def population(self) -> Population:
        if self.checked:
            return self.checked().population
        rng = generator(self.study.seed, "emulated")
        with threadpool_limits(1):
            return anneal(from_prior(self.surrogate.density("posterior"), rng), 1.0, rng)

    @cached_property
    def draws(self) -> Draws:
        """About a thousand draws, with the chains behind them."""
        return self._draw(1000, generator(self.study.seed, "emulated chains"))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """`size` points in the cube, stratified from a larger pool."""
        pool = self._draw(size + min(size, 4000), rng).cube
        return rng.permutation(pool[spread_order(pool)[systematic(np.ones(len(pool)), size, rng)]])

    def _draw(self, size: int, rng: np.random.Generator) -> Draws:
        with threadpool_limits(1):
            return draw(self.population, size, self.study.settings.sampler, rng)
