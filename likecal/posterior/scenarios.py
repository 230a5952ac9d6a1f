"""Variants of the simulator, given the data. Each repeats the inputs and seeds of some runs, and takes their place."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from likecal.arrays import Array, Outputs
from likecal.history import History, Plan
from likecal.inference.findings import Finding
from likecal.posterior.conditional.loosening import loose, tight
from likecal.posterior.conditional.moving import Moved, doubts, joined, moved
from likecal.posterior.conditional.neighbours import Neighbours
from likecal.posterior.conditional.runs import ConditionalRuns, Conditioning, conditioning_on
from likecal.posterior.courses import Courses, courses_of, with_left_out
from likecal.posterior.pasts import Past, findings_of_past, past_of
from likecal.posterior.prediction import run_variant
from likecal.posterior.result import Result
from likecal.problem.definition import Definition
from likecal.runs.job import Execution

MORE_DRAWS = "A larger `draws` would help, since it allows each variant more runs."
FEWEST_RUNS = 25  # of a variant, for a regression
FURTHER_DRAWS = 1000  # which show where the posterior lies, however few are wanted
MOST_FAILED = 0.05  # of a variant's runs; with more, those that are left may not be typical

Variants = dict[Any, History | None]  # None for the calibrated simulator itself


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenarios:
    courses: dict[Any, Courses]  # by variant, with a row for each draw
    met: Courses  # those that were held against the data
    findings: list[Finding]
    runs: int = 0  # that the variants took


def draw_scenarios(result: Result, rows: Array, problems: dict[Any, Definition], how: Execution) -> Scenarios:
    """`rows` are the draws' in the result's sample."""
    sample = result.sample
    conditioning = sample.conditioning if isinstance(sample, ConditionalRuns) else None
    runs = np.unique(sample.rows[rows])
    if conditioning:
        few = conditioning.neighbours.thinned(max(len(rows), FEWEST_RUNS))
        runs = np.unique(few.runs)
    variants = _run(result, runs, problems, how)
    pasts = _pasts(result.problem, [result.history.outputs[run] for run in runs], variants)
    if stand_ins := _stand_ins(pasts):
        variants = _run(result, runs, problems, how, variants)
        lead = _made(variants)[stand_ins[0]]
        pasts = _pasts(result.problem, lead.outputs, variants)
        found = _afresh(result, lead, variants, rows)
    elif conditioning:
        found = _moved(conditioning, few, runs, variants, rows, stored=True)
    else:
        found = _weighted(result, variants, rows)
    findings = [*found.findings, *findings_of_past(pasts), *of_failures(_made(variants))]
    return replace(found, findings=findings, runs=sum(map(len, _made(variants).values())))


def _made(variants: Variants) -> dict[Any, History]:
    return {name: history for name, history in variants.items() if history is not None}


def _run(
    result: Result, runs: Array, problems: dict[Any, Definition], how: Execution, made: Variants | None = None
) -> Variants:
    """Once the others have been `made`, the calibrated simulator is run too."""
    history = result.history
    seeds = np.array([history.runs[run].seed for run in runs])
    plan = Plan(stage="predict", cube=history.cube[runs], inputs=history.inputs[runs], seeds=seeds)
    variants = dict(made or dict.fromkeys(problems))
    for name, problem in problems.items():
        if variants[name] is None and (made or problem.simulator is not result.study.problem.simulator):
            variants[name] = run_variant(result.study, problem, name, plan, how, targets=True)
    return variants


def _pasts(problem: Definition, reference: list[Outputs | None], variants: Variants) -> dict[Any, Past]:
    return {name: past_of(problem, reference, made.outputs) for name, made in _made(variants).items()}


def _stand_ins(pasts: dict[Any, Past]) -> list[Any]:
    """Stored runs cannot be repeated if they were made elsewhere, or several to a call. A variant's then serve."""
    return [] if Past.SAME in pasts.values() else [name for name, past in pasts.items() if past is Past.OTHER_LUCK]


def _weighted(result: Result, variants: Variants, rows: Array) -> Scenarios:
    """Each draw is a real run, or the variant's repeat of it."""
    sample = result.sample
    shown = with_left_out(result.problem, result.study.problem)
    quantiles = result.rng("replicates", None).random(len(rows))
    replicates = dict.fromkeys(shown.targets, np.zeros(len(rows), int))
    replicates |= {name: sample.replicates(name, rows, quantiles) for name in result.problem.targets}
    met = courses_of(shown, [sample.outputs[row] for row in rows], replicates)
    places = np.unique(sample.rows[rows], return_inverse=True)[1]
    courses = {
        name: met if made is None else courses_of(shown, [made.outputs[place] for place in places], replicates)
        for name, made in variants.items()
    }
    return Scenarios(courses=courses, met=met, findings=[])


def _afresh(result: Result, lead: History, variants: Variants, rows: Array) -> Scenarios:
    """One variant's runs are conditioned on the data, in place of the stored ones."""
    sample = result.sample
    rng = result.rng("conditional variants", None)
    queried = np.r_[rows, sample.resample(FURTHER_DRAWS, rng)]
    problems = result.problem, result.study.problem
    conditioning = conditioning_on(*problems, lead, sample.cube[queried], sample.inputs[queried], rng)
    others = {name: None if made is lead else made for name, made in variants.items()}
    runs = np.arange(len(lead))
    return _moved(conditioning, conditioning.neighbours, runs, others, np.arange(len(rows)), stored=False)


def _moved(
    conditioning: Conditioning, few: Neighbours, runs: Array, variants: Variants, rows: Array, *, stored: bool
) -> Scenarios:
    """The variants have repeated these `runs`, among which are those of the `few` neighbours.

    Each cell is moved given the first twin that it has: in the conditioned runs, or else in an earlier variant. Once
    the variants repeat all the `stored` runs, more draws bring them no more, and only a larger budget helps.
    """
    met = conditioning.draws.take(rows)
    errors = conditioning.every.errors
    findings = list(doubts(errors, conditioning.advice(errors) if stored else MORE_DRAWS))
    exhausted = stored and few is conditioning.neighbours
    courses = dict.fromkeys(variants, met)
    for made in _made(variants).values():
        few = few.among(runs[~made.failed])
    base = _restricted(conditioning, few)
    replicates = dict.fromkeys(conditioning.problem.targets, few.replicates)
    for name, made in _made(variants).items():
        outputs = [made.outputs[place] for place in np.searchsorted(runs, few.runs)]
        like = courses_of(conditioning.problem, outputs, replicates)
        with threadpool_limits(1):
            found = moved(few, loose(like), "variant", base)
        courses[name] = tight(found.draws, like).take(rows)
        advice = conditioning.advice(found.errors) if exhausted else MORE_DRAWS
        findings += [replace(each, text=f"Variant {name!r}: {each.text}") for each in doubts(found.errors, advice)]
        base = joined([base, found])
    return Scenarios(courses=courses, met=met, findings=findings)


def _restricted(conditioning: Conditioning, few: Neighbours) -> Moved:
    """To the rows of those neighbours."""
    every, some = (pd.MultiIndex.from_arrays([each.runs, each.replicates]) for each in (conditioning.neighbours, few))
    runs = conditioning.every.runs.iloc[every.get_indexer(some)].reset_index(drop=True)
    return replace(conditioning.every, runs=runs)


def of_failures(variants: dict[Any, History]) -> Iterator[Finding]:
    for name, history in variants.items():
        if history.failed.any():
            first = history.runs[int(history.failed.argmax())].message.strip().rpartition("\n")[2]
            yield Finding(
                f"Variant {name!r}: {history.failed.sum():,} of {len(history):,} runs failed, so its draws describe "
                f"only runs that finish. The first said: {first:.200}",
                blocking=bool(history.failed.mean() > MOST_FAILED),
            )
