"""The simulator's noise, measured from runs at the same inputs."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.surrogates.noise.cases import CaseTable, replicates
from likecal.inference.surrogates.noise.features import Features
from likecal.inference.surrogates.noise.frame import flat_top
from likecal.numerics.spectrum import log_worth, traces
from likecal.problem.definition import Definition

# Residuals whose shared noise has less variance than this are lost in the likelihood's own, which is normal with
# variance 1. So their shape hardly matters, and one covariance describes them.
MILD = 0.7
LEAST_FREEDOM = 4
DOUBT = 12  # with this many degrees of freedom, a measurement must be twice MILD to be believed


@dataclass(frozen=True)
class NoiseLevel:
    shared: float  # tr Σ² / tr Σ of the residuals: the variance of the noise that cells share
    worth: float  # E[L]² / E[L²]: the most that a run can add to the ESS
    freedom: int

    @property
    def mild(self) -> bool:
        """Few runs measure noise roughly. They get the benefit of the doubt, since mild noise is measured again."""
        return self.shared < MILD * (1 + DOUBT / self.freedom)


def measured(problem: Definition, repeats: History) -> NoiseLevel | None:
    """From runs that repeat inputs. It takes residuals to be normal, and the data to be typical of the model."""
    if (~repeats.failed).sum() < 2:
        return None
    cases = replicates(problem, repeats)
    groups = [cases.joined[cases.points == place][:40] for place in np.unique(cases.points)]
    errors = np.vstack([cases.joined[:0], *(helmert(len(group)) @ group for group in groups if len(group) > 1)])
    if len(errors) < LEAST_FREEDOM:
        return None
    trace, square = traces(errors)
    shared, sizes = square / (trace + 1e-12), np.linalg.svd(errors, compute_uv=False) ** 2 / len(errors)
    # So few runs pile the noise into as few directions. The same total in directions of the shared size does not.
    even = max(shared, 1e-3)
    spread_out = trace / even * log_worth(np.array([even]), np.array([1 + even]))
    return NoiseLevel(shared, _of_a_run(problem, repeats, min(log_worth(sizes, 1 + sizes), spread_out)), len(errors))


def worth_near(cases: CaseTable, history: History, features: Features, draws: Array) -> float:
    """The same worth, from the scatter of many runs about a regression on the features, at draws from the posterior."""
    frame, residuals = features.frame, cases.joined
    terms, posterior_terms = frame.terms(features.values), frame.terms(features.at(draws[:500]))
    weights = flat_top(frame.ratio(features.values)) * flat_top(cases.misfit / (2 * np.median(cases.misfit) + 1e-9))
    root = np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(terms * root, residuals * root, rcond=1e-3)[0]
    errors = (residuals - terms @ slopes) * root / np.sqrt(max(weights.sum() - terms.shape[1], 1))
    _, sizes, axes = np.linalg.svd(errors, full_matrices=False)
    each = log_worth(sizes**2, (posterior_terms @ slopes @ axes.T) ** 2)
    return _of_a_run(cases.problem, history, -2 * np.log(np.exp(np.minimum(-each / 2, 300)).mean()))


def _of_a_run(problem: Definition, history: History, log_one: Array | float) -> float:
    """R replicates in a run divide the variance of its likelihood by R."""
    run = next(outputs for outputs in reversed(history.outputs) if outputs)
    count = max(run[name].shape[-2] for name in problem.targets)
    return float(1 / (1 + np.expm1(min(-float(log_one), 600)) / count))
