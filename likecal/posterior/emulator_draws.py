"""The posterior according to the last surrogate, uncorrected by weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from likecal.arrays import Array
from likecal.inference import policy
from likecal.inference.cases import Cases
from likecal.inference.diagnosis import traits_of
from likecal.inference.estimates.checked import Fitted
from likecal.inference.memory import recalled
from likecal.inference.study import Study
from likecal.inference.surrogates.model import Model, fit_model
from likecal.inference.surrogates.protocol import Method, Moment
from likecal.numerics.sampling.draws import Draws, Sampler, sampler_of
from likecal.numerics.sampling.resampling import stratified
from likecal.seeds import generator


@dataclass(frozen=True, eq=False)
class EmulatorDraws:
    """Nothing is fitted or sampled until it is asked for."""

    study: Study
    cases: Cases
    checked: Callable[[], Fitted] | None = None  # gives the surrogate to use in place of the planner's

    @property
    def method(self) -> Method:
        """The one that plans for weights."""
        traits = traits_of(self.cases, self.study.settings.mean, recalled(self.cases.history))
        return policy.choose_surrogate(traits).method

    @cached_property
    def model(self) -> Model:
        if self.checked:
            return self.checked().model
        rng = generator(self.study.seed, "emulator")
        with threadpool_limits(1):
            return fit_model(self.method, self.cases, self.study.settings, recalled(self.cases.history), rng)

    @cached_property
    def draws(self) -> Draws:
        """About a thousand draws, with the chains behind them."""
        return self._draw(1000, generator(self.study.seed, "emulated chains"))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """`size` points in the cube, stratified from a larger pool."""
        return stratified(self._draw(size + min(size, 4000), rng).cube, size, rng)

    @cached_property
    def _sampler(self) -> Sampler:
        if self.checked:
            return self.checked().sampler
        rng = generator(self.study.seed, "emulated")
        return sampler_of(self.model.density(Moment.LOG_MEAN), self.study.settings.sampler, rng)

    def _draw(self, size: int, rng: np.random.Generator) -> Draws:
        with threadpool_limits(1):
            return self._sampler(size, rng)
