"""Runs as the emulators see them: residuals, and a weight that says how much each one matters."""

from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.history import Batch, History
from likecal.inference.failures import failed_as_zero
from likecal.problem.definition import Definition, log_likelihoods, map_runs
from likecal.problem.row_order import sorted_rows
from likecal.problem.target import Target

MOST_RUNS = 4000  # beyond this, more runs hardly improve a proposal
PLATEAU = 40.0  # the least deviance within which runs have full weight
LARGEST_RESIDUAL = 1e12  # so that sums of squares stay finite
# Errors are measured at the best runs: this many, and those this far below, each with more for each input.
NEAR_RUNS, NEAR_DROP = 10, 3.0

_summaries: WeakKeyDictionary[Target, WeakKeyDictionary[Batch, dict[str, Array]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Training:
    """The runs that finished. For a target without hard bounds, log L = peak − Σ residual² / 2."""

    rows: Array  # their places in the history
    x: Array  # the emulators' coordinates
    outputs: list[Outputs]
    residuals: dict[str, Array]  # (runs, cells in the order of `sorted_rows`), averaged over replicates
    peaks: dict[str, Array]  # NaN where lost in rounding; for a target with no residuals, its log-likelihood
    log_likelihood: Array  # of the targets without hard bounds
    deviance: Array  # −2 log L above the best run's, with hard bounds softened
    failed_x: Array  # of the failed runs that count as likelihood 0

    def __len__(self) -> int:
        return len(self.x)

    @property
    def possible(self) -> Array:
        """Which runs the data could have come from, hard bounds apart."""
        return self.log_likelihood > -(LARGEST_RESIDUAL**2)

    @property
    def weights(self) -> Array:
        return self.weights_at(self.deviance)

    def weights_at(self, deviance: Array) -> Array:
        """1 for runs near the data, and falling beyond, so that the rest only say where the fit is bad.

        The plateau is wider than the simulator's noise, so no run gains weight by luck.
        """
        rank = min(max(outlining_runs(self.x.shape[1]), len(self) // 10), len(self) - 1)
        return falling_weights(deviance, max(PLATEAU, np.sort(self.deviance)[rank]))


def outlining_runs(dim: int) -> int:
    """The fewest runs that can outline where the fit is good."""
    return 2 * dim + 5


def falling_weights(deviance: Array, plateau: float) -> Array:
    return np.maximum(plateau / np.maximum(deviance, plateau), 1e-40) ** 1.5


def training_runs(problem: Definition, history: History, most: int = MOST_RUNS) -> Training:
    """At most so many runs: the first ones, which cover the prior, and the last, which cover the posterior."""
    chosen = np.ones(len(history), bool)
    chosen[most // 3 : max(len(history) - 2 * most // 3, 0)] = False
    used = np.unique(history.batch_of[chosen])
    among = chosen[np.isin(history.batch_of, used) & ~history.failed]
    residuals = {}
    peaks = {}
    log_likelihood = np.zeros(among.sum())
    softened = np.zeros(among.sum())
    for name, target in problem.targets.items():
        parts = [_summary(name, target, history.batches[index]) for index in used]
        table = np.concatenate([part for part in parts if len(part)])[among]
        residuals[name] = table[:, 2:]
        peaks[name] = table[:, 1]
        log_likelihood += table[:, 0]
        softened += 3 * (table[:, 2:] ** 2).sum(1) * target.hard  # a uniform on ±1 has variance 1/3
    outputs = [outputs for outputs, keep in zip(history.outputs, chosen, strict=True) if keep and outputs]
    soft = {name: target for name, target in problem.targets.items() if not target.hard}
    if any(sum(run[name].shape[-2] > 1 for name in soft) > 1 for run in outputs):  # they may share their rows
        log_likelihood = np.maximum(log_likelihoods(replace(problem, targets=soft), outputs), -(LARGEST_RESIDUAL**2))
    deviance = softened - 2 * log_likelihood
    done = chosen & ~history.failed
    return Training(
        rows=np.flatnonzero(done),
        x=problem.prior.coordinates(history.cube[done]),
        outputs=outputs,
        residuals=residuals,
        peaks=peaks,
        log_likelihood=log_likelihood,
        deviance=deviance - deviance.min(),
        failed_x=problem.prior.coordinates(history.cube[chosen & failed_as_zero(problem, history)]),
    )


def _summary(name: str, target: Target, batch: Batch) -> Array:
    """A row for each finished run: log-likelihood, peak, residuals. It is worked out once for a batch."""
    known = _summaries.setdefault(target, WeakKeyDictionary()).setdefault(batch, {})
    if name not in known:
        rows = sorted_rows(target)
        outputs = [run.outputs[name][..., rows] for run in batch.runs if run.outputs]
        known[name] = map_runs(partial(_summarise, target.reordered(rows)), outputs)
    return known[name]


def _summarise(target: Target, outputs: Array) -> Array:
    residuals = target.residuals(outputs)
    if target.hard:
        exact = np.zeros((len(outputs), 2))
    else:
        wild = np.abs(residuals).max((1, 2), initial=0) > 1e4  # the peak would be lost in rounding
        with np.errstate(over="ignore", invalid="ignore"):
            peak = (target.log_likelihoods(outputs) + 0.5 * (residuals**2).sum(-1)).mean(1)
        log_likelihood = np.maximum(target.log_likelihood(outputs), -(LARGEST_RESIDUAL**2))
        peak = np.where(wild | np.isinf(peak), np.nan, peak) if residuals.shape[-1] else log_likelihood
        exact = np.column_stack([log_likelihood, peak])
    return np.column_stack([exact, np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL).mean(1)])
