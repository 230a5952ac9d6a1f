"""The simulator's noise, measured from runs at the same inputs."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from likecal.arrays import Array, Outputs
from likecal.history import History
from likecal.numerics.spectrum import log_worth, traces
from likecal.problem.definition import Definition

# Residuals whose shared noise has less variance than this are lost in the likelihood's own, which is normal with
# variance 1. So their shape hardly matters, and one covariance describes them.
MILD = 0.7
LEAST_FREEDOM = 4  # degrees of freedom, below which a variance says next to nothing
DOUBTFUL_FREEDOM = 12  # with this many, a measurement must be twice MILD to be believed
MOST_REPLICATES = 40  # of one point, which fix its variance well enough
WILDEST = 1e6  # residual, so that fourth powers stay finite


@dataclass(frozen=True, kw_only=True)
class NoiseLevel:
    shared: float  # tr Σ² / tr Σ of the residuals: the variance of the noise that cells share
    ess_per_run: float  # E[L]² / E[L²]: the most that a run can add to the ESS of importance weights
    freedom: int

    @property
    def mild(self) -> bool:
        """Few runs measure noise roughly. They get the benefit of the doubt, since mild noise is measured again."""
        return self.shared < MILD * (1 + DOUBTFUL_FREEDOM / self.freedom)


def explicable_error(noise: NoiseLevel | None) -> float:
    """The largest variance of a surrogate's shared errors that mild noise can account for."""
    return MILD + (0 if noise is None else min(noise.shared, MILD))


def measure_noise(problem: Definition, repeats: History) -> NoiseLevel | None:
    """From runs that repeat inputs. It takes residuals to be normal, and the data to be typical of the model."""
    errors = _contrasts(problem, repeats)
    if len(errors) < LEAST_FREEDOM:
        return None
    trace, square = traces(errors)
    shared = square / (trace + 1e-12)
    variances = np.linalg.svd(errors, compute_uv=False) ** 2 / len(errors)
    # So few runs pile the noise into as few directions. The same total in directions of the shared size does not.
    even = max(shared, 1e-3)
    spread_out = trace / even * log_worth(np.array([even]), np.array([1 + even]))
    log_ess = min(log_worth(variances, 1 + variances), spread_out)
    return NoiseLevel(shared=shared, ess_per_run=ess_of_a_run(problem, repeats, log_ess), freedom=len(errors))


def ess_of_a_run(problem: Definition, history: History, log_ess_of_a_replicate: Array | float) -> float:
    """R replicates in a run divide the variance of its likelihood by R."""
    run = next(outputs for outputs in reversed(history.outputs) if outputs)
    count = max(run[name].shape[-2] for name in problem.targets)
    return float(1 / (1 + np.expm1(min(-float(log_ess_of_a_replicate), 600)) / count))


def _contrasts(problem: Definition, repeats: History) -> Array:
    """Helmert's contrasts among the residuals at each point: independent rows that have the noise's covariance."""
    by_point: dict[bytes, list[Array]] = {}
    for point, run in zip(repeats.cube, repeats.outputs, strict=True):
        if run:
            by_point.setdefault(point.tobytes(), []).append(_residuals(problem, run))
    groups = [np.vstack(rows)[:MOST_REPLICATES] for rows in by_point.values()]
    contrasts = [helmert(len(group)) @ group for group in groups if len(group) > 1]
    return np.vstack(contrasts) if contrasts else np.empty((0, 0))


def _residuals(problem: Definition, run: Outputs) -> Array:
    """(replicates, cells). A target with fewer replicates than another repeats its own."""
    with np.errstate(all="ignore"):
        parts = [target.residuals(run[name][None])[0] for name, target in problem.targets.items()]
    rows = np.arange(max(map(len, parts)))
    joined = np.hstack([part[rows % len(part)] for part in parts])
    return np.clip(np.nan_to_num(joined, nan=WILDEST), -WILDEST, WILDEST)
