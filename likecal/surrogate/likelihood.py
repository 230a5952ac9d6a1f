"""The emulator of the log-likelihood: a mean function, a process for what that misses, and the risk of failure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from likecal.arrays import Array
from likecal.emulators.joint_outputs import JointEmulator, Shape, fit_shape, inducing_runs
from likecal.history import History
from likecal.notes import State
from likecal.problem.definition import Definition
from likecal.problem.revision import log_tilt
from likecal.sampling.moves import Density
from likecal.surrogate.output_mean import OutputMean, fit_output_mean
from likecal.surrogate.process import Correction, fit_correction, fit_whole
from likecal.surrogate.settings import Settings
from likecal.surrogate.training import Training, training_runs

LEAST_RUNS = 5  # with fewer, nothing is emulated


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Its methods take points in the prior's cube."""

    problem: Definition
    mean: OutputMean | None  # None is the paper's constant
    correction: Correction
    survival: JointEmulator | None  # of 1 for a run that finished and 0 for one that failed

    @property
    def noise_limit(self) -> float:
        """The most ESS that one run can give, as far as the output emulators can tell."""
        return 1.0 if self.mean is None else self.mean.noise_limit

    def log_likelihood(self, cube: Array, purpose: str = "posterior") -> Array:
        """For "run", one finished run's expected log L; for "posterior", log E[L]; for "proposal", log √E[L²]."""
        x = self.problem.prior.coordinates(cube)
        total = self.correction(x)
        if self.mean is not None:
            total += self.mean(x, purpose)
        if self.survival is not None and purpose != "run":
            chance = np.clip(self.survival.mean(x)[:, 0], 0, 1)
            # Steeper than the chance itself for the posterior, since a smooth emulator blurs a sharp edge.
            total += np.log(np.maximum(chance, 0.02) if purpose == "proposal" else np.maximum(chance - 0.05, 1e-6))
        return total

    def density(self, purpose: str) -> Density:
        """The emulated posterior. A prior that was changed by reweighting enters as a factor of the likelihood."""

        def log_factor(cube: Array) -> Array:
            return np.maximum(self.log_likelihood(cube, purpose) + log_tilt(self.problem, cube), -1e30)

        gradient = partial(self.mean.gradient, purpose=purpose) if self.mean else None
        return Density(self.problem.prior, log_factor, gradient)

    def covariance(self, cube: Array) -> tuple[Array, Callable[[int], Array]]:
        """The diagonal and columns of the log-likelihood's posterior covariance, without the nugget."""
        x, parts = self.problem.prior.coordinates(cube), []
        if self.mean is not None:
            parts.append(self.mean.covariance(x))
        if self.correction.process is not None:
            covariance = self.correction.process.covariance(x)
            scale = np.minimum(self.correction.largest_sd / np.sqrt(covariance.diagonal() + 1e-300), 1)
            parts.append((covariance.diagonal() * scale**2, lambda at: covariance.column(at) * scale * scale[at]))
        zeros = np.zeros(len(x))
        return sum((part[0] for part in parts), zeros), lambda index: sum((part[1](index) for part in parts), zeros)


def fit_surrogate(problem: Definition, history: History, settings: Settings, state: State) -> tuple[Surrogate, State]:
    """The emulator, and the state from which to start the next fit."""
    if (~history.failed).sum() < LEAST_RUNS:
        return Surrogate(problem, None, Correction(None, 0.0, 0.0), None), state
    training, state = training_runs(problem, history), state.copy()
    mean = None
    if settings.mean == "outputs":
        mean, state["outputs"] = fit_output_mean(problem, training, state.get("outputs", {}))
        correction, state["process"] = fit_correction(training, mean, settings, state.get("process", {}))
    else:
        correction, state["process"] = fit_whole(training, settings, state.get("process", {}))
    return Surrogate(problem, mean, correction, _fit_survival(training)), state


def _fit_survival(training: Training) -> JointEmulator | None:
    if not len(training.failed_x):
        return None
    x = np.vstack([training.x, training.failed_x])
    finished, weights = (np.arange(len(x)) < len(training))[:, None] * 1.0, np.ones(len(x))
    shape = Shape.default(x.shape[1])
    rows = np.unique(np.linspace(0, len(x) - 1, 500).astype(int))
    shape = fit_shape(
        x[rows], finished[rows], weights[rows], np.unique(np.linspace(0, len(rows) - 1, 80).astype(int)), shape, 20
    )
    return JointEmulator.condition(shape, x, finished, weights, inducing_runs(shape, x, weights, 100))
