"""The emulators of the outputs, as a surrogate. They serve where noise is mild, and need the fewest runs there."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.noise_level import explicable_error
from likecal.inference.settings import Settings
from likecal.inference.surrogates.outputs.mean import Memory, OutputMean, fit_output_mean
from likecal.inference.surrogates.outputs.refits import cross_validate
from likecal.inference.surrogates.outputs.telling import most_telling
from likecal.inference.surrogates.protocol import Assessment, CheckableSurrogate, Covariance, Method, Moment

COVERING_RUNS, COVERING_RUNS_PER_INPUT = 10, 2  # that must lie round the posterior, to fix slopes and curvatures


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputSurrogate(CheckableSurrogate):
    cases: Cases
    mean: OutputMean

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.mean(self._placed(cube), moment)

    def gradient(self, x: Array, moment: Moment) -> Array:
        return self.mean.gradient(x, moment)

    def covariance(self, cube: Array) -> Covariance:
        return self.mean.covariance(self._placed(cube))

    def most_telling(self, cube: Array, draws: Array, size: int) -> Array:
        return most_telling(self.mean, self._placed(cube), self._placed(draws), size)

    def assess(self, draws: Array, rng: np.random.Generator) -> Assessment:
        """Errors beyond mild noise are either noise of unknown shape or its own, so they count against the cover."""
        x = self._placed(draws)
        dim = x.shape[1]
        training = self.cases.training
        typical = float(np.median(self.mean(x, Moment.LOG_MEAN)))
        near = (self.mean(training.x, Moment.LOG_MEAN) > typical - 3 * (dim + 6)).sum()
        enough_near = near / (COVERING_RUNS + COVERING_RUNS_PER_INPUT * dim)
        explained = explicable_error(self.cases.noise) / max(self.shared_error, 1e-9)
        return Assessment(
            check=cross_validate(self.mean, training, x, rng),
            cover=float(min(enough_near, explained)),
            ess_per_run=self.ess_per_run,
        )

    def _placed(self, cube: Array) -> Array:
        return self.cases.problem.prior.coordinates(cube)


def fit_outputs(cases: Cases, names: Collection[str], memory: Record) -> OutputSurrogate:
    """For the named targets."""
    problem = replace(cases.problem, targets={name: cases.problem.targets[name] for name in names})
    mean, learnt = fit_output_mean(problem, cases.training, cast(Memory, memory))
    return OutputSurrogate(
        cases=cases, mean=mean, ess_per_run=mean.ess_per_run, shared_error=mean.shared_error, memory=dict(learnt)
    )


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> OutputSurrogate:
    return fit_outputs(cases, cases.problem.targets, memory)


def _fit_to_check(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> OutputSurrogate:
    """Estimated errors are emulated here like any input, and the kernels that were fitted without them will not do."""
    pinned = any(target.estimated for target in cases.problem.targets.values())
    return _fit(cases, settings, {} if pinned else memory, rng)


OUTPUTS = Method(name="outputs", fit=_fit, fit_to_check=_fit_to_check, pins_errors=True)
