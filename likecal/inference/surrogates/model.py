"""The emulator of the log-likelihood: emulators of the outputs, a process for the rest, and the risk of failure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.settings import Settings
from likecal.inference.surrogates.log_likelihood.process import PROCESS_RUNS, LikelihoodProcess, fit_process, observed
from likecal.inference.surrogates.nuisance import Nuisance, fit_nuisance
from likecal.inference.surrogates.outputs.mean import OutputMean, fit_output_mean
from likecal.inference.training import training_runs
from likecal.notes import State
from likecal.numerics.sampling.moves import Density
from likecal.numerics.sparse_gp import JointEmulator, Shape, fit_shape, inducing_runs
from likecal.problem.definition import Definition
from likecal.problem.revision import log_tilt

LEAST_RUNS = 5  # with fewer, nothing is emulated


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Its methods take points in the prior's cube."""

    problem: Definition
    mean: OutputMean | None  # of the targets whose cells are emulated
    process: LikelihoodProcess | None  # of the other targets' log-likelihood
    survival: JointEmulator | None  # of 1 for a run that finished and 0 for one that failed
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
        return self._unpinned(cube, total) + self._log_survival(x, purpose)

    def _unpinned(self, cube: Array, emulated: Array) -> Array:
        return self.nuisance(cube, emulated) if self.nuisance else emulated

    def _log_survival(self, x: Array, purpose: str) -> Array:
        if self.survival is None or purpose == "run":
            return np.zeros(len(x))
        chance = np.clip(self.survival.mean(x)[:, 0], 0, 1)
        # Steeper than the chance itself for the posterior, since a smooth emulator blurs a sharp edge.
        return np.log(np.maximum(chance, 0.02) if purpose == "proposal" else np.maximum(chance - 0.05, 1e-6))

    def doubtful_density(self, constrained: float, boldness: float) -> Density:
        """The posterior with the process's own doubt averaged over, so it has mass wherever the truth well might."""

        def log_factor(cube: Array) -> Array:
            assert self.process is not None
            x = self.problem.prior.coordinates(cube)
            total = self.process.allowing_for_doubt(x, constrained, boldness)
            if self.mean is not None:
                total += self.mean(x, "proposal")
            total = self._unpinned(cube, total) + self._log_survival(x, "posterior")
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
        failed_x = training.failed_x[: 0 if problem.ignores_failures else None]
        return Surrogate(problem, mean, None, _fit_survival(training.x, failed_x), nuisance), state
    runs = observed(training_runs(problem, history, PROCESS_RUNS), covered)
    if runs.possible.sum() >= LEAST_RUNS:
        key: Literal["whole", "process"] = "process" if others else "whole"
        process, state[key] = fit_process(runs, settings.kernel, state.get(key, {}))
    survival = _fit_survival(runs.x[runs.possible], runs.x[~runs.possible])
    return Surrogate(problem, mean, process, survival, nuisance), state


def _fit_survival(finished_x: Array, failed_x: Array) -> JointEmulator | None:
    if not len(failed_x) or not len(finished_x):
        return None
    x = np.vstack([finished_x, failed_x])
    finished, weights = (np.arange(len(x)) < len(finished_x))[:, None] * 1.0, np.ones(len(x))
    shape = Shape.default(x.shape[1])
    rows = np.unique(np.linspace(0, len(x) - 1, 500).astype(int))
    shape = fit_shape(
        x[rows], finished[rows], weights[rows], np.unique(np.linspace(0, len(rows) - 1, 80).astype(int)), shape, 20
    )
    return JointEmulator.condition(shape, x, finished, weights, inducing_runs(shape, x, weights, 100))
