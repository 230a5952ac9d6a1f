"""The process on the log-likelihood, as a surrogate."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.settings import Settings
from likecal.inference.surrogates.flat import FEWEST_TO_FIT, Flat
from likecal.inference.surrogates.log_likelihood.process import LikelihoodProcess, Memory, fit_process, observed
from likecal.inference.surrogates.protocol import Covariance, Method, Moment, Surrogate
from likecal.inference.training import training_runs
from likecal.problem.priors.prior import Prior

MOST_PROCESS_RUNS = 12_000  # each says only one number, so it can use more than the emulators of the outputs do


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessSurrogate(Surrogate):
    prior: Prior
    process: LikelihoodProcess

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.process(self.prior.coordinates(cube), moment)

    def gradient(self, x: Array, moment: Moment) -> Array:
        return self.process.gradient(x, moment)

    def covariance(self, cube: Array) -> Covariance:
        return self.process.covariance(self.prior.coordinates(cube))

    def optimistic(self, cube: Array, directions: float, inflation: float) -> Array:
        return self.process.optimistic(self.prior.coordinates(cube), directions, inflation)

    def unexplored(self, cube: Array) -> Array:
        return self.process.unexplored(self.prior.coordinates(cube))


def fit_log_likelihood(cases: Cases, names: list[str], settings: Settings, memory: Record) -> ProcessSurrogate | Flat:
    """For the named targets, which are either all of them or those without cells."""
    runs = observed(training_runs(cases.problem, cases.history, MOST_PROCESS_RUNS), names)
    impossible = runs.rows[~runs.possible & (runs.rows >= 0)]
    if runs.possible.sum() < FEWEST_TO_FIT:
        return Flat(impossible=impossible, memory=memory)
    process, learnt = fit_process(runs, settings.kernel, cast(Memory, memory))
    return ProcessSurrogate(
        prior=cases.problem.prior,
        process=process,
        ess_per_run=process.ess_per_run,
        impossible=impossible,
        memory=dict(learnt),
    )


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> Surrogate:
    return fit_log_likelihood(cases, list(cases.problem.targets), settings, memory)


LOG_LIKELIHOOD = Method(name="likelihood", fit=_fit, pins_errors=True, can_miss_modes=True)
