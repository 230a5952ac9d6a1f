"""The emulator of the log-likelihood: emulators of the outputs, a process for the rest, and the risk of failure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.failures import Chance, chance_of_any_likelihood
from likecal.inference.settings import Settings
from likecal.inference.surrogates.log_likelihood.process import PROCESS_RUNS, LikelihoodProcess, fit_process, observed
from likecal.inference.surrogates.nuisance import Nuisance, fit_nuisance
from likecal.inference.surrogates.outputs.mean import OutputMean, fit_output_mean
from likecal.inference.training import training_runs
from likecal.notes import State
from likecal.numerics.sampling.moves import Density
from likecal.problem.definition import Definition
from likecal.problem.revision import log_tilt

LEAST_RUNS = 5  # with fewer, nothing is emulated


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Its methods take points in the prior's cube."""

    problem: Definition
    mean: OutputMean | None  # of the targets whose cells are emulated
    process: LikelihoodProcess | None  # of the other targets' log-likelihood
    survival: Chance | None
    nuisance: Nuisance | None = None  # brings in any sd or dispersion that is estimated, which `problem` has pinned

    @property
    def parts(self) -> list[OutputMean | LikelihoodProcess]:
        return [part for part in (self.mean, self.process) if part is not None]

    @property
    def kind(self) -> str:
        """Which emulators do the work: those of the "outputs", that of the "likelihood", "both", or "none" as yet."""
        return ("none", "outputs", "likelihood", "both")[(self.mean is not None) + 2 * (self.process is not None)]

    @property
    def noise_limit(self) -> float:
        """The most ESS that one run can give, as far as the emulators can tell."""
        return float(np.prod([part.noise_limit for part in self.parts]))

    def log_likelihood(self, cube: Array, purpose: str = "posterior") -> Array:
        """For "run", one finished run's expected log L; for "posterior", log E[L]; for "proposal", log √E[L²]."""
        x = self.problem.prior.coordinates(cube)
        total = sum((part(x, purpose) for part in self.parts), np.zeros(len(x)))
        return self._unpinned(cube, total) + self._log_survival(cube, purpose)

    def _unpinned(self, cube: Array, emulated: Array) -> Array:
        return self.nuisance(cube, emulated) if self.nuisance else emulated

    def _log_survival(self, cube: Array, purpose: str) -> Array:
        if self.survival is None or purpose == "run":
            return np.zeros(len(cube))
        return self.survival.floored_log(cube) if purpose == "proposal" else self.survival.log(cube)

    def doubtful_density(self, constrained: float, boldness: float) -> Density:
        """The posterior with the process's own doubt averaged over, so it has mass wherever the truth well might."""

        def log_factor(cube: Array) -> Array:
            assert self.process is not None
            x = self.problem.prior.coordinates(cube)
            total = self.process.allowing_for_doubt(x, constrained, boldness)
            if self.mean is not None:
                total += self.mean(x, "proposal")
            total = self._unpinned(cube, total) + self._log_survival(cube, "posterior")
            return np.maximum(total + log_tilt(self.problem, cube), -1e30)

        return Density(self.problem.prior, log_factor)

    def density(self, purpose: str) -> Density:
        """The emulated posterior. A prior that was changed by reweighting enters as a factor of the likelihood."""

        def log_factor(cube: Array) -> Array:
            return np.maximum(self.log_likelihood(cube, purpose) + log_tilt(self.problem, cube), -1e30)

        def gradient(x: Array) -> Array:
            return sum((part.gradient(x, purpose) for part in self.parts), np.zeros(x.shape))

        return Density(self.problem.prior, log_factor, gradient)

    def covariance(self, cube: Array) -> tuple[Array, Callable[[int], Array]]:
        """The diagonal and columns of the log-likelihood's posterior covariance, without the nugget."""
        x = self.problem.prior.coordinates(cube)
        parts = [part.covariance(x) for part in self.parts]
        zeros = np.zeros(len(x))
        return sum((part[0] for part in parts), zeros), lambda index: sum((part[1](index) for part in parts), zeros)


def fit_surrogate(problem: Definition, history: History, settings: Settings, state: State) -> tuple[Surrogate, State]:
    """The emulator, and the state from which to start the next fit.

    The process covers the whole log-likelihood if the settings ask for that, or if it has won the contest. Otherwise
    it covers only the targets that have no cells to emulate.
    """
    if (~history.failed).sum() < LEAST_RUNS:
        return Surrogate(problem, None, None, None), state
    nuisance = fit_nuisance(problem, history)
    problem = nuisance.pinned
    whole = settings.mean == "constant" or state.get("contest", {}).get("process_leads", False)
    training, state = training_runs(problem, history), state.copy()
    covered = [name for name, residuals in training.residuals.items() if whole or not residuals.shape[1]]
    others = {name: target for name, target in problem.targets.items() if name not in covered}
    mean = process = None
    if others:
        rest = replace(problem, targets=others) if covered else problem
        mean, state["outputs"] = fit_output_mean(rest, training, state.get("outputs", {}))
    if not covered:
        return Surrogate(
            problem, mean, None, chance_of_any_likelihood(problem, history, np.empty(0, int)), nuisance
        ), state
    runs = observed(training_runs(problem, history, PROCESS_RUNS), covered)
    if runs.possible.sum() >= LEAST_RUNS:
        key: Literal["whole", "process"] = "process" if others else "whole"
        process, state[key] = fit_process(runs, settings.kernel, state.get(key, {}))
    survival = chance_of_any_likelihood(problem, history, runs.rows[~runs.possible & (runs.rows >= 0)])
    return Surrogate(problem, mean, process, survival, nuisance), state
