"""The ways into a calibration: run it, or open its store."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from likecal.api.posterior import Posterior
from likecal.api.problem import Problem
from likecal.api.region import Region
from likecal.arrays import Record
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.files import PathLike, as_path
from likecal.handles import unwrapped, wrapped
from likecal.history import Batch, History, Plan
from likecal.inference.cases import Cases, all_have_cells, runs_to_check
from likecal.inference.estimates.protocol import Estimate
from likecal.inference.planner import CalibrationPlanner
from likecal.inference.settings import Settings, positive
from likecal.inference.study import BASES, FAILURES, TRACK, Study
from likecal.matching.result import Match, load_region
from likecal.posterior.result import Result, kept, with_stored
from likecal.problem.definition import Definition, checked_problem, describe_problem, missing_notes, read_again
from likecal.problem.rereading import MissingCellsError, Rereader, same_cells
from likecal.problem.revision import scenario_problems
from likecal.problem.scenarios import stored_scenario
from likecal.runs.job import Execution, Job, open_job, read_store
from likecal.runs.run_tables import history_from_table
from likecal.store.codec import alike, as_stored
from likecal.store.problem_changes import breaking_changes

log = logging.getLogger("likecal")


def calibrate(
    problem: Problem,
    budget: int = 2000,
    *,
    seed: int = 0,
    store: PathLike | None = None,
    ess: float | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    region: Region | None = None,
    runs: pd.DataFrame | None = None,
    basis: str = "auto",
    failures: str = "impossible",
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    progress: bool | None = None,
    **settings: Any,
) -> Posterior:
    """The posterior of the inputs, from at most `budget` calls of the simulator.

    Parameters
    ----------
    problem : Problem
    budget : int
        The most runs. All are spent unless `ess` is given. With 0, the posterior comes from `runs` alone.
    seed : int
        Every random number follows from it.
    store : path, optional
        A folder that keeps each run as it ends. The same call then resumes.
    ess : float, optional
        Stop as soon as the result is worth this many exact draws.
    scenarios : mapping, optional
        Other allowances that the runs should cover: `{name: {target: λ}}`, or `{name: {target: {option: value}}}`.
    region : Region, optional
        From `history_match`, in place of the first waves. Its runs train the emulator, outside the budget.
    runs : DataFrame, optional
        Runs that were made elsewhere. They too train the emulator, outside the budget.
    basis : {"auto", "runs", "emulator"}
        What the result rests on: importance weights from real runs, or an emulator that is checked against runs that
        it never saw. "auto" takes the weights wherever the budget can make them reliable.
    failures : {"impossible", "ignore"}
        Whether a failed run has likelihood zero, or says nothing about its inputs. To condition on an outbreak's
        taking off, return None when it does not, and use "ignore".
    workers, executor : optional
        Make the runs on this many local processes, or through an executor such as a Dask client.
    timeout, retries : optional
        A run that takes over `timeout` seconds fails, and a failed one is tried `retries` more times.
    progress : bool, optional
        Whether to show a bar. By default, on a terminal.
    **settings
        `min_batch` keeps a cluster busy. The method needs no tuning, but also takes `waves`, `wave_rule`, `cutoff`,
        `mean`, `kernel`, `sampler`, `candidates`, `max_pivots`, `pivot_threshold` and `alphas`: see the public
        interface, in the manual.

    Examples
    --------
    >>> posterior = lc.calibrate(problem, budget=200, seed=1, store="results")
    >>> posterior.reliable, posterior.basis
    """
    how = Execution(workers, executor, timeout, retries, progress)
    setup = Setup(problem, budget, seed, store, ess, scenarios, region, runs, settings, basis, failures)
    with setup.job() as job:
        if setup.budget:
            job.drive(setup.planner, how, setup.budget)
        return setup.posterior(job)


def load(store: PathLike, problem: Problem | None = None) -> Any:
    """The posterior in a store, or the region if it holds only a history match. No code from the store is run.

    Parameters
    ----------
    store : path
        The folder of a calibration or a history match.
    problem : Problem, optional
        Needed to make more runs, or to emulate under a `pm.Model` of priors, since no code is ever stored.

    Examples
    --------
    >>> lc.load("results").summary()
    """
    stored, given = read_store(store), None if problem is None else checked_problem(problem)
    if stored.track != TRACK:
        return wrapped(Region, load_region(store, given))
    if given is not None:
        _check_same(stored.problem, given, store)
    known = replace(given, targets=stored.problem.targets, new_prior=None) if given else stored.problem
    aims = stored.records.get("aims", {})
    known = replace(known, ignores_failures=aims.get("failures") == "ignore")
    study = Study(
        problem=known,
        seed=stored.seed,
        settings=Settings(**stored.settings),
        store=as_path(store).absolute(),
        scenarios=aims.get("scenarios", {}),
        wanted_ess=aims.get("ess"),
        basis=aims.get("basis", "runs"),  # format 1 knew only weights
        budget=max(aims.get("budget", 0), stored.history.spent + stored.pending),
    )
    return wrapped(Posterior, _result(study, stored.history, stored.records.get("checked")))


def _check_same(stored: Definition, given: Definition, store: PathLike) -> None:
    """The posterior is that of the stored data, so other data must not pass unremarked."""
    old, new = ({"problem": as_stored(describe_problem(p)), "seed": 0, "settings": {}} for p in (stored, given))
    if changes := breaking_changes(old, new):
        raise LikecalError(f"The runs in {store} were made for another problem: {'; '.join(changes)}.")
    for name, target in given.targets.items():
        if not same_cells(stored.targets[name], target):
            other = "cells"
        elif not np.array_equal(stored.targets[name].observed, target.observed, equal_nan=True):
            other = "observations"
        else:
            continue
        log.warning(
            f"This is the posterior of the data in {store}, and the problem has other {other} for {name!r}. To take "
            "those, resume the calibration with that problem, or use reweight(observed=)."
        )


def _result(study: Study, history: History, checked: Record | None) -> Result:
    if not history.batches:
        raise LikecalError(f"No batch of runs in {study.store} has finished yet. Carry on with the calibration first.")
    return with_stored(Result(study, study.problem, history), checked)


class Setup:
    """A calibration's arguments, all checked before the store is touched or a run is made."""

    def __init__(
        self,
        problem: Any,
        budget: int,
        seed: int,
        store: PathLike | None,
        ess: float | None,
        scenarios: Mapping[str, Mapping[str, Any]] | None,
        region: Any,
        runs: pd.DataFrame | None,
        settings: Mapping[str, Any],
        basis: str,
        failures: str,
    ) -> None:
        for name, value, choices in ("basis", basis, BASES), ("failures", failures, FAILURES):
            if not isinstance(value, str) or value not in choices:
                raise LikecalError(f"{name} cannot be {value!r}. {did_you_mean(value, choices)}")
        problem, region = replace(checked_problem(problem), ignores_failures=failures == "ignore"), unwrapped(region)
        self.budget = whole_number("budget", budget, 2 if budget or (runs is None and region is None) else 0)
        scenario_problems(problem, scenarios or {})
        named = {str(name): stored_scenario(problem, scenario) for name, scenario in (scenarios or {}).items()}
        self.study = Study(
            problem=problem,
            seed=whole_number("seed", seed, 0),
            settings=Settings.given(settings),
            store=None if store is None else as_path(store).absolute(),
            scenarios=named,
            region=region,
            wanted_ess=None if ess is None else positive("ess", ess),
            basis=basis,
            budget=self.budget,
        )
        self.earlier = _runs_of(region, problem) + (History() if runs is None else history_from_table(problem, runs))
        self.planner = CalibrationPlanner(self.study, problem, self.budget, self._reported)
        self._latest: Result | None = None
        if basis == "emulator" or not self.budget:
            _check_emulable(self.study, None if self.budget else self.earlier)

    @contextmanager
    def job(self) -> Iterator[Job]:
        study = self.study
        with open_job(study.problem, study.store, TRACK, study.seed, study.settings.describe()) as job:
            job.adopt(self.earlier)
            aims: Record = {
                "scenarios": study.scenarios,
                "ess": study.wanted_ess,
                "basis": study.basis,
                "failures": FAILURES[study.problem.ignores_failures],
                "budget": study.budget,
                "missing": missing_notes(study.problem),
            }
            earlier = job.get("aims") or {}
            for note in aims["missing"]:
                if note not in earlier.get("missing", []):
                    log.warning(note)
            if earlier != aims:
                job.put("aims", aims)
            yield job

    def posterior(self, job: Job) -> Posterior:
        result = self._latest
        if result is None or len(result.history.batches) != len(job.history.batches):
            result = _result(self.study, job.history, job.get("checked"))
        return wrapped(Posterior, kept(result, job))

    def _reported(self, history: History) -> Estimate:
        """The result is kept, so that a job which stops by it reports the very same."""
        self._latest = Result(self.study, self.study.problem, history)
        return self._latest.estimate


def _check_emulable(study: Study, all_runs: History | None) -> None:
    """`all_runs` is given if there will be no others."""
    why = 'basis="emulator"' if all_runs is None else "budget=0"
    if study.basis == "runs":
        raise LikecalError('Runs that were made elsewhere have no importance weights. With budget=0, use basis="auto".')
    if not all_have_cells(study.problem):
        raise LikecalError(
            f"{why} needs the outputs behind a likelihood, and a LogLikelihood target has none. Give a budget and "
            'basis="auto", for importance weights.'
        )
    if all_runs is not None and not Cases(study.problem, all_runs).can_check:
        raise LikecalError(
            f"{why} needs at least {runs_to_check(study.problem):,} earlier runs that finished inside the priors, with "
            f"a likelihood above 0, and there are {_usable(Cases(study.problem, all_runs)):,}. Give more runs, or "
            "a budget."
        )


def _usable(cases: Cases) -> int:
    return int(cases.training.possible.sum()) if cases.finished else 0


def _runs_of(region: Match | None, problem: Definition) -> History:
    """A region's runs, as training data for a problem with the same priors. Its targets may differ."""
    if region is None:
        return History()
    if not isinstance(region, Match):
        raise LikecalError(f"region must come from history_match or load, not {region!r:.60}.")
    if not alike(as_stored(region.problem.prior.describe()), as_stored(problem.prior.describe()), 1e-6):
        raise LikecalError("The region was matched under other priors. Use the same ones, or leave the region out.")
    reader = Rereader(region.problem.targets, problem)
    try:
        history = reader.history(region.history)
    except MissingCellsError as error:
        raise LikecalError(f"The region was matched to other data: {error}. Match again, or leave it out.") from None
    held = replace(region.problem, targets=region.problem.targets | reader.changed)
    batches = []
    for batch in history.batches:
        runs = tuple(
            replace(run, outputs=run.outputs and read_again(problem, held, run.outputs, inputs))
            for run, inputs in zip(batch.runs, map(problem.prior.mapping, batch.plan.inputs), strict=True)
        )
        batches.append(Batch(Plan("import", batch.plan.cube, batch.plan.inputs), runs))
    return History(tuple(batches))
