"""Fresh runs at posterior draws, with common random numbers across variants of the simulator."""

import hashlib
import logging
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError
from likecal.history import History, Plan
from likecal.inference.study import Study
from likecal.posterior.result import Result
from likecal.problem.definition import Definition, define
from likecal.problem.outputs.others import LABELS, OWN, PAIR, predicted_cells
from likecal.problem.outputs.whole import WHOLE
from likecal.problem.revision import aim_of
from likecal.runs.job import Execution, open_job
from likecal.runs.resuming import PREDICTIONS
from likecal.seeds import run_seeds
from likecal.simulators.command import Command
from likecal.simulators.vectorised import Vectorised
from likecal.store.codec import alike
from likecal.store.simulator_changes import REPEATED, spread

ByOutput = dict[str, pd.DataFrame]  # each has a row for each draw, and a column for each cell, under its label

log = logging.getLogger("likecal")


def predict(result: Result, draws: int, simulators: Any, how: Execution) -> pd.DataFrame:
    tables = {}
    for name, history in fresh_runs(result, draws, simulators, how).items():
        cells = [predicted_cells(result.study.problem.targets, each or {}) for each in history.outputs]
        tables[name] = pd.DataFrame(cells).rename_axis("draw")
    return by_variant(tables, simulators)


def fresh_runs(result: Result, draws: int, simulators: Any, how: Execution) -> dict[Any, History]:
    study = result.study
    runs = result.sample
    rows = result.resample(draws, result.rng("draws", None))
    plan = Plan(
        stage="predict",
        cube=runs.cube[rows],
        inputs=runs.inputs[rows],
        seeds=run_seeds(study.seed, "predict", np.arange(len(rows))),
    )
    variants = variants_of(study.problem, simulators, "predict")
    return {name: run_variant(study, problem, name, plan, how, targets=False) for name, problem in variants.items()}


def by_output(problem: Definition, history: History) -> ByOutput:
    """Of `fresh_runs`."""
    runs = [each or {} for each in history.outputs]
    tables = {}
    for name in dict.fromkeys(name for run in runs for name in run if not name.startswith(OWN)):
        parts = ({key: run[key] for key in (name, LABELS + name, PAIR + name) if key in run} for run in runs)
        tables[name] = under_labels(name, pd.DataFrame([predicted_cells(problem.targets, part) for part in parts]))
    return tables


def under_labels(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The column `name[label]` becomes `label`. An output of one number has an empty label."""
    return table.rename(columns=lambda column: column[len(name) + 1 : -1])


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
        try:
            return job.drive(planner, how, len(plan), targets=targets)
        except LikecalError as error:
            if problem.simulator is not study.problem.simulator:
                error.args = (f"Variant {name!r}: {error}",)
            raise


def up_to_date(result: Result, variants: dict[Any, Definition], how: Execution) -> dict[Any, Definition]:
    """The calibrated simulator is run like any variant, if a store's runs are no longer what it gives.

    A price may have changed, or an output have been added, and stored runs would then differ from a variant's by more
    than the policy. On its own it is run only if it has their past, since they are more in number.
    """
    own = [name for name, each in variants.items() if each.simulator is result.study.problem.simulator]
    if not own or not result.study.store:
        return variants
    changed = _changed_outputs(result, variants[own[0]], how)
    if not changed:
        return variants
    if len(own) == len(variants) and changed & result.problem.targets.keys():
        if not isinstance(result.study.problem.simulator, Vectorised):
            log.warning("The simulator does not repeat the stored runs. If it has changed, calibrate it again.")
        return variants
    log.info("The stored runs are not just what the simulator now gives, so %r is run too.", own[0])
    return variants | {name: replace(variants[name], simulator=_twin(variants[name].simulator)) for name in own}


def _changed_outputs(result: Result, problem: Definition, how: Execution) -> set[str]:
    """In a few of the posterior's runs, when they are made again."""
    history = result.history
    runs = np.array(spread(np.unique(result.sample.rows).tolist(), REPEATED))
    seeds = np.array([history.runs[run].seed for run in runs])
    plan = Plan(stage="predict", cube=history.cube[runs], inputs=history.inputs[runs], seeds=seeds)
    how = replace(how, progress=False)
    try:
        again = run_variant(replace(result.study, store=None), problem, "", plan, how, targets=True).outputs
    except LikecalError:  # with other luck, so few may all be filtered out; a real fault shows when it is run in full
        return set(problem.targets)
    pairs = [(history.outputs[run] or {}, new or {}) for run, new in zip(runs, again, strict=True)]
    names = {name for pair in pairs for each in pair for name in each if name.startswith(WHOLE) or OWN not in name}
    return {name for name in names for old, new in pairs if not alike(_array(old, name), _array(new, name))}


def _array(outputs: Outputs, name: str) -> Array | None:
    return np.asarray(outputs[name]) if name in outputs else None


def _twin(simulator: Any) -> Any:
    """The same simulator as another object, for which no stored run stands in."""
    if isinstance(simulator, list | tuple):
        return Command(simulator)
    return copy(simulator) if isinstance(simulator, Command | Vectorised) else partial(simulator)
