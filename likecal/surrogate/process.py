"""The Gaussian process on the log-likelihood: the whole emulator under a constant mean, or else a correction."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.emulators.gp import Estimate, GaussianProcess, estimate_correlation
from likecal.notes import ProcessState
from likecal.surrogate.output_mean import OutputMean
from likecal.surrogate.settings import Settings
from likecal.surrogate.training import Training

FIT_RUNS, PROCESS_RUNS = 250, 1000  # the most runs for the length scales, and for the process itself


@dataclass(frozen=True, eq=False)
class Correction:
    """What is added to the mean function. With no process, the mean left nothing but noise about a constant."""

    process: GaussianProcess | None
    low: float  # the process is held to these bounds, so that it invents nothing far from the runs
    high: float
    largest_sd: float = np.inf

    def __call__(self, x: Array) -> Array:
        if self.process is None:
            return np.full(len(x), self.high)
        return np.clip(self.process.mean(x), self.low, self.high)


def fit_whole(training: Training, settings: Settings, state: ProcessState) -> tuple[Correction, ProcessState]:
    """The paper's emulator. To suit a stationary process, drops beyond the cut-off grow only as their logarithm."""
    rows, cutoff = np.arange(len(training)), settings.cutoff
    rows = np.union1d(rows[: PROCESS_RUNS // 4], rows[-3 * PROCESS_RUNS // 4 :])
    drop = training.deviance[rows] / 2
    squeezed = np.where(drop > cutoff, cutoff * (1 + np.log(np.maximum(drop, cutoff) / cutoff)), drop)
    x, y = training.x[rows], training.log_likelihood[training.deviance.argmin()] - squeezed
    if y.std() < 1e-9:
        return Correction(None, y[0], y[0]), state
    estimate = _estimate(x, y, settings, state)
    process = GaussianProcess.condition(estimate.correlation, x, y)
    return Correction(process, -np.inf, y.max() + 5), {"parameters": estimate.parameters}


def fit_correction(
    training: Training, mean: OutputMean, settings: Settings, state: ProcessState
) -> tuple[Correction, ProcessState]:
    """A process for what the output emulators miss near the posterior, kept only if it predicts runs that are left out.

    The noise of log L is skewed and grows away from the peak, and a process that followed it would do harm. After a
    fit that was not kept, the next is tried when the runs have grown by half.
    """
    rows = np.flatnonzero(mean.near & (training.weights == 1))[-PROCESS_RUNS // 2 :]
    x = training.x[rows]
    y = training.log_likelihood[rows] - mean(x, "run")
    level = float(y.mean()) if len(y) else 0.0
    if len(y) < max(5 * x.shape[1] + 20, 1.5 * state.get("idle_at", 0)) or y.std() < 0.05:
        return Correction(None, level, level), state
    estimate = _estimate(x, y, settings, state)
    process = GaussianProcess.condition(estimate.correlation, x, y)
    errors, scatter = np.abs(process.left_out_errors()), np.abs(y - np.median(y))
    if estimate.gain < 4 + x.shape[1] or errors.mean() > 0.75 * scatter.mean():
        return Correction(None, level, level), {"idle_at": len(y)}
    fitted = process.mean(x)
    return Correction(process, fitted.min(), fitted.max(), float(y.std())), {"parameters": estimate.parameters}


def _estimate(x: Array, y: Array, settings: Settings, state: ProcessState) -> Estimate:
    rows = np.unique(np.linspace(0, len(y) - 1, FIT_RUNS).astype(int))
    return estimate_correlation(x[rows], y[rows], settings.kernel or "RBF", state.get("parameters"), 20)
