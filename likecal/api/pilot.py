"""Choosing λ before a calibration: the three nested error bars of Oakley and Youngman's equation 4."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from likecal.api.printing import printed
from likecal.api.problem import Problem
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.handles import Handle, wrapped
from likecal.history import History, Plan
from likecal.inference.pilot_runs import Trial
from likecal.inference.settings import positive
from likecal.inference.training import training_runs
from likecal.numerics.sampling.design import latin_hypercube
from likecal.problem.counts import CountTarget
from likecal.problem.definition import checked_problem, target_named
from likecal.runs.job import Execution, open_job
from likecal.seeds import generator

KEY = "The last three columns are half-widths of nested 95% bars: each adds its own error to the one before."


class Pilot(Handle[Trial]):
    """The best of a few runs. Get one from `pilot`.

    Examples
    --------
    >>> pilot = lc.pilot(problem, runs=20)
    >>> pilot.table
    """

    @property
    def table(self) -> pd.DataFrame:
        """Each cell's observed and simulated value, and the half-widths of its three nested 95% bars."""
        return self._record.table

    def lam_for(self, target: str, error: float, *, cell: str | None = None) -> float:
        """The λ that lets the model be out by `error`.

        Setting 2 √(p (1 − p) (1 − λ) / (λ n)) = error × p gives λ = 1 / (1 + n (error × p)² / (4 p (1 − p))).

        Parameters
        ----------
        target : str
            Its name.
        error : float
            As a fraction of the observed value p: 0.1 for 10%.
        cell : str, optional
            A label. By default, the cell with the largest observed count.

        Examples
        --------
        >>> pilot.lam_for("immune", error=0.1)
        """
        return 1 / (1 + (positive("error", error) / self._unit_error(target, cell)) ** 2)

    def error_for(self, target: str, lam: float | None = None, *, cell: str | None = None) -> float:
        """The inverse of `lam_for`: how far out, as a fraction, a λ lets the model be.

        Parameters
        ----------
        target : str
            Its name.
        lam : float, optional
            By default, the target's own.
        cell : str, optional
            A label. By default, the cell with the largest observed count.

        Examples
        --------
        >>> pilot.error_for("immune", lam=0.1)
        """
        counts, index = self._cell(target, cell)
        chosen = counts if lam is None else counts.replace(lam=lam)
        if "lam" in chosen.estimated:
            raise LikecalError(f"The λ of {target!r} is estimated. Give one to convert, as in lam=0.1.")
        value = chosen.lams(self._record.run[target])[index]
        return float(self._unit_error(target, cell) * np.sqrt((1 - value) / value))

    def plot(self) -> Any:
        """A figure of the nested bars, with the run beside them.

        Examples
        --------
        >>> pilot.plot().savefig("bars.png")
        """
        from likecal import plots

        return plots.error_bars(self)

    def _cell(self, name: str, cell: str | None) -> tuple[CountTarget, int]:
        target = target_named(self._record.problem, name)
        if not (isinstance(target, CountTarget) and target.smoothed):
            raise LikecalError(f"The target {name!r} is not a count that is smoothed, so it has no λ.")
        if cell is None:
            informative = np.nan_to_num(target.unit_variance(target.estimate)) > 0
            return target, int(np.where(informative, target.observed, -1).argmax())
        if str(cell) not in target.labels:
            raise LikecalError(f"The target {name!r} has no cell {cell!r}. {did_you_mean(cell, target.labels)}")
        return target, target.labels.index(str(cell))

    def _unit_error(self, name: str, cell: str | None) -> float:
        """2 √(p (1 − p) / n) / p."""
        target, index = self._cell(name, cell)
        value, size = target.estimate[index], target.counts(self._record.run[name])[1][:, index].mean()
        if not (target.unit_variance(value) > 0 and size > 0):
            raise LikecalError(
                f"Cell {target.labels[index]!r} of {name!r} is empty or full, so it has no relative error."
            )
        return float(2 * np.sqrt(target.unit_variance(value) / size) / value)

    def _notes(self) -> str:
        noise = self._record.noise
        if noise is None or noise.mild:
            return KEY
        return (
            f"{KEY} The simulator's noise is large beside the likelihood's width: {len(self._record.repeats)} "
            f"runs at the same inputs had importance weights with an ESS of {self._record.effective_repeats:.1f}. "
            "Where that leaves the budget short, calibrate emulates the noise."
        )

    def __repr__(self) -> str:
        return self.table.to_string(index=False, float_format=printed, max_rows=60) + f"\n{self._notes()}"

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, float_format=printed, max_rows=60) + f"<p>{self._notes()}</p>"


def pilot(
    problem: Problem,
    runs: int = 20,
    *,
    at: Mapping[str, float] | None = None,
    replicates: int = 6,
    seed: int = 0,
    **execution: Any,
) -> Pilot:
    """Make a few runs, and measure the error bars and the simulator's noise at the best.

    Parameters
    ----------
    problem : Problem
    runs : int
        How many to spread over the prior.
    at : mapping, optional
        Inputs for one run, in place of those.
    replicates : int
        How many more runs to make at the best inputs, to measure the noise.
    seed : int
    **execution
        `workers`, `executor`, `timeout`, `retries` and `progress`, as for `calibrate`.

    Examples
    --------
    >>> lc.pilot(problem, runs=20).lam_for("immune", error=0.1)
    """
    definition = checked_problem(problem)
    prior, how = definition.prior, Execution.given(execution, "runs", "at", "replicates", "seed")
    replicates = whole_number("replicates", replicates, 0)
    if at is None:
        cube = latin_hypercube(prior, whole_number("runs", runs, 1), generator(whole_number("seed", seed, 0), "pilot"))
    else:
        cube = prior.to_cube(prior.read_frame(at))
        if np.isnan(cube).any():
            raise LikecalError(f"at: {prior.axes[np.nonzero(np.isnan(cube))[1][0]]!r} is outside its prior.")
    first = Plan("wave", cube, prior.to_inputs(cube))

    def best(history: History) -> int:
        training = training_runs(definition, History(history.batches[:1]))
        return int(training.rows[training.deviance.argmin()])

    def planner(history: History) -> Plan | None:
        if not history.batches:
            return first
        if len(history.batches) > 1 or history.failed.all() or not replicates:
            return None
        rows = np.full(replicates, best(history))
        return Plan("replicate", first.cube[rows], first.inputs[rows])

    with open_job(definition, None, "pilot", seed, {}) as job:
        history = job.drive(planner, how, len(first) + replicates)
    if history.failed.all():
        raise LikecalError(f"Every pilot run failed. The first said:\n{history.runs[0].message}")
    return wrapped(Pilot, Trial(definition, history.outputs[best(history)] or {}, history.only("replicate")))
