"""Fresh runs at posterior draws, with common random numbers across variants of the simulator."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.history import History, Plan
from likecal.inference.study import Study
from likecal.posterior.result import Result
from likecal.problem.definition import Definition, define
from likecal.problem.other_outputs import predicted_cells
from likecal.runs.job import Execution, open_job
from likecal.seeds import run_seeds


def predict(result: Result, draws: int, simulators: Any, how: Execution) -> pd.DataFrame:
    study = result.study
    runs = result.sample
    rows = result.resample(draws, result.rng("draws", None))
    plan = Plan(
        stage="predict",
        cube=runs.cube[rows],
        inputs=runs.inputs[rows],
        seeds=run_seeds(study.seed, "predict", np.arange(len(rows))),
    )
    if isinstance(simulators, list | tuple) and any(map(callable, simulators)):
        raise LikecalError('Give the variants by name, as in {"none": simulate, "vaccine": with_vaccine}.')
    several = isinstance(simulators, Mapping)
    only = study.problem.simulator if simulators is None else simulators
    variants = dict(simulators) if several else {getattr(only, "__name__", "simulator"): only}
    if not variants or any(simulator is None for simulator in variants.values()):
        raise LikecalError("There is no simulator to run. Pass one to predict, or use load(path, problem).")
    problems = {name: define(each, study.problem.prior, study.problem.targets) for name, each in variants.items()}
    tables = {name: _run(study, problem, str(name), plan, how) for name, problem in problems.items()}
    return pd.concat(tables, names=["variant"]) if several else next(iter(tables.values()))


def _run(study: Study, problem: Definition, name: str, plan: Plan, how: Execution) -> pd.DataFrame:
    """Each variant and set of draws has a track of its own in the store, so that a second call reuses its runs."""

    def planner(history: History) -> Plan | None:
        return None if history.batches else plan

    track = f"predict/{name}/{hashlib.sha256(plan.inputs.tobytes()).hexdigest()[:8]}"
    with open_job(problem, study.store, track, study.seed, {}) as job:
        history = job.drive(planner, how, len(plan), targets=False)
    return pd.DataFrame([predicted_cells(problem.targets, outputs or {}) for outputs in history.outputs]).rename_axis(
        "draw"
    )
