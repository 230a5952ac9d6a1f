"""Emulators of the outputs for the targets that have cells, and the process on the log-likelihood for the rest."""

from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.settings import Settings
from likecal.inference.surrogates.log_likelihood.surrogate import ProcessSurrogate, fit_log_likelihood
from likecal.inference.surrogates.outputs.surrogate import OutputSurrogate, fit_outputs
from likecal.inference.surrogates.protocol import Covariance, Method, Moment, Surrogate


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(Surrogate):
    """The two parts are taken to be independent, so their log-likelihoods add, and so do their errors."""

    outputs: OutputSurrogate
    process: ProcessSurrogate

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.outputs.log_likelihood(cube, moment) + self.process.log_likelihood(cube, moment)

    def gradient(self, x: Array, moment: Moment) -> Array:
        return self.outputs.gradient(x, moment) + self.process.gradient(x, moment)

    def covariance(self, cube: Array) -> Covariance:
        diagonal, column = self.outputs.covariance(cube)
        other_diagonal, other_column = self.process.covariance(cube)
        return diagonal + other_diagonal, lambda index: column(index) + other_column(index)

    def optimistic(self, cube: Array, directions: float, inflation: float) -> Array:
        return self.process.optimistic(cube, directions, inflation) + self.outputs.log_likelihood(cube, Moment.LOG_RMS)

    def unexplored(self, cube: Array) -> Array:
        return self.process.unexplored(cube)


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> Surrogate:
    targets = cases.problem.targets
    with_cells = [name for name in targets if targets[name].present.any()]
    without = [name for name in targets if name not in with_cells]
    outputs = fit_outputs(cases, with_cells, memory.get("outputs", {}))
    process = fit_log_likelihood(cases, without, settings, memory.get("process", {}))
    memory = {"outputs": outputs.memory, "process": process.memory}
    if not isinstance(process, ProcessSurrogate):
        return replace(outputs, impossible=process.impossible, memory=memory)
    return Mixed(
        outputs=outputs,
        process=process,
        ess_per_run=outputs.ess_per_run * process.ess_per_run,
        impossible=process.impossible,
        memory=memory,
    )


MIXED = Method(name="both", fit=_fit, pins_errors=True, can_miss_modes=True)
