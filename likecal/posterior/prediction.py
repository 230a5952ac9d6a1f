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
from likecal.problem.revision import aim_of
from likecal.runs.job import Execution, open_job
from likecal.runs.resuming import PREDICTIONS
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
    tables = {}
    for name, problem in variants_of(study.problem, simulators, "predict").items():
        outputs = run_variant(study, problem, name, plan, how, targets=False).outputs
        cells = [predicted_cells(problem.targets, each or {}) for each in outputs]
        tables[name] = pd.DataFrame(cells).rename_axis("draw")
    return by_variant(tables, simulators)


def variants_of(problem: Definition, simulators: Any, method: str) -> dict[Any, Definition]:
    """A problem for each simulator, by name. All are checked before any is run."""
    if isinstance(simulators, list | tuple) and any(map(callable, simulators)):
        raise LikecalError('Give the variants by name, as in {"none": simulate, "vaccine": with_vaccine}.')
    only = problem.simulator if simulators is None else simulators
    variants = dict(only) if isinstance(only, Mapping) else {getattr(only, "__name__", "simulator"): only}
    if not variants or any(simulator is None for simulator in variants.values()):
        raise LikecalError(f"There is no simulator to run. Pass one to {method}, or use load(path, problem).")
    return {name: define(each, problem.prior, problem.targets) for name, each in variants.items()}


def by_variant(tables: dict[Any, pd.DataFrame], simulators: Any) -> pd.DataFrame:
    """With the index (variant, draw) if the simulators were named."""
    return pd.concat(tables, names=["variant"]) if isinstance(simulators, Mapping) else next(iter(tables.values()))


def run_variant(study: Study, problem: Definition, name: Any, plan: Plan, how: Execution, *, targets: bool) -> History:
    """Each variant and plan has a track of its own in the store, so that a second call reuses its runs.

    Outputs that are read for the `targets` serve only for those data.
    """

    def planner(history: History) -> Plan | None:
        return None if history.batches else plan

    track = f"{PREDICTIONS}{name}/{hashlib.sha256(plan.inputs.tobytes()).hexdigest()[:8]}"
    track += f"/{aim_of(problem)}" * targets
    with open_job(problem, study.store, track, study.seed, {}) as job:
        return job.drive(planner, how, len(plan), targets=targets)
