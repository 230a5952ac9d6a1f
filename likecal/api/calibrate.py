"""The ways into a calibration: run it, or open its store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from likecal.api.posterior import Posterior
from likecal.api.problem import Problem
from likecal.api.region import Region
from likecal.calibration.planner import CalibrationPlanner
from likecal.calibration.study import TRACK, Study
from likecal.errors import LikecalError, whole_number
from likecal.files import PathLike, as_path
from likecal.handles import unwrapped, wrapped
from likecal.history import Batch, History, Plan
from likecal.matching.result import Match, load_region
from likecal.posterior.result import Result
from likecal.problem.definition import Definition, checked_problem, describe_problem, read_again
from likecal.problem.revision import scenario_problems
from likecal.runs.job import Execution, Job, open_job, read_store
from likecal.runs.run_tables import history_from_table
from likecal.store.codec import alike, as_stored
from likecal.store.problem_changes import breaking_changes
from likecal.surrogate.settings import Settings, positive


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
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    progress: bool | None = None,
    **settings: Any,
) -> Posterior:
    """The posterior of the inputs, from at most `budget` calls of the simulator.

    `store` is a folder that keeps each run as it ends; the same call then resumes. `ess` stops early at that effective
    sample size. `scenarios` names other λs, by target, that the runs should cover. `region`, from `history_match`,
    takes the place of the waves, and `runs` is a table of earlier runs; both train the emulator, outside the budget.

    Runs are made on `workers` local processes, or by an `executor`. One that takes over `timeout` seconds fails, and a
    failed one is tried `retries` more times.

    The method needs no tuning, but takes the `settings` waves, wave_rule, cutoff, mean, kernel, sampler, candidates,
    max_pivots, pivot_threshold, alphas and min_batch; see docs/api.md.
    """
    how = Execution(workers, executor, timeout, retries, progress)
    setup = Setup(problem, budget, seed, store, ess, scenarios, region, runs, settings)
    with setup.job() as job:
        return setup.posterior(job.drive(setup.planner, how, setup.budget))


def load(store: PathLike, problem: Problem | None = None) -> Any:
    """The posterior in a store, or the region if it holds only a history match. No code from the store is run.

    Pass the `problem` to make more runs, or to emulate under a `pm.Model` of priors: no code is ever stored.
    """
    stored, given = read_store(store), None if problem is None else checked_problem(problem)
    if stored.track != TRACK:
        return wrapped(Region, load_region(store, given))
    if given is not None:
        old, new = (
            {"problem": as_stored(describe_problem(p)), "seed": 0, "settings": {}} for p in (stored.problem, given)
        )
        if changes := breaking_changes(old, new, stored.history.runs):
            raise LikecalError(f"The runs in {store} were made for another problem: {'; '.join(changes)}.")
    known = replace(given, targets=stored.problem.targets, new_prior=None) if given else stored.problem
    aims = stored.records.get("aims", {})
    study = Study(known, stored.seed, Settings(**stored.settings), as_path(store).absolute(), aims.get("scenarios", {}))
    return _posterior(replace(study, wanted_ess=aims.get("ess")), stored.history)


def _posterior(study: Study, history: History) -> Posterior:
    if not history.batches:
        raise LikecalError(f"No batch of runs in {study.store} has finished yet. Carry on with the calibration first.")
    return wrapped(Posterior, Result(study, study.problem, history))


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
    ) -> None:
        problem, region = checked_problem(problem), unwrapped(region)
        self.budget = whole_number("budget", budget, 2)
        scenario_problems(problem, scenarios or {})
        lams = {
            str(name): {target: np.asarray(value, float).tolist() for target, value in lam.items()}
            for name, lam in (scenarios or {}).items()
        }
        wanted, folder = (
            None if ess is None else positive("ess", ess),
            None if store is None else as_path(store).absolute(),
        )
        self.study = Study(
            problem, whole_number("seed", seed, 0), Settings.given(settings), folder, lams, region, wanted
        )
        self.earlier = _runs_of(region, problem) + (History() if runs is None else history_from_table(problem, runs))
        self.planner = CalibrationPlanner(self.study, problem, self.budget)

    @contextmanager
    def job(self) -> Iterator[Job]:
        study = self.study
        with open_job(study.problem, study.store, TRACK, study.seed, study.settings.describe()) as job:
            job.adopt(self.earlier)
            aims = {"scenarios": study.scenarios, "ess": study.wanted_ess}
            if job.get("aims") != aims:
                job.put("aims", aims)
            yield job

    def posterior(self, history: History) -> Posterior:
        return _posterior(self.study, history)


def _runs_of(region: Match | None, problem: Definition) -> History:
    """A region's runs, as training data for a problem with the same priors. Its targets may differ."""
    if region is None:
        return History()
    if not isinstance(region, Match):
        raise LikecalError(f"region must come from history_match or load, not {region!r:.60}.")
    if not alike(as_stored(region.problem.prior.describe()), as_stored(problem.prior.describe()), 1e-6):
        raise LikecalError("The region was matched under other priors. Use the same ones, or leave the region out.")
    batches = []
    for batch in region.history.batches:
        runs = tuple(
            replace(run, outputs=run.outputs and read_again(problem, region.problem, run.outputs, inputs))
            for run, inputs in zip(batch.runs, map(problem.prior.mapping, batch.plan.inputs), strict=True)
        )
        batches.append(Batch(Plan("import", batch.plan.cube, batch.plan.inputs), runs))
    return History(tuple(batches))
