"""Whether runs that were drawn for one problem cover the posterior of another.

A smaller λ, a target left out or a wider prior can move mass to where no run was drawn, and the weights of the runs
that exist cannot show that. The emulator, fitted afresh to the same outputs, can.
"""

import shlex
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import wasserstein_distance

from likecal.arrays import Record
from likecal.errors import LikecalError
from likecal.inference.cases import any_has_cells
from likecal.inference.estimates.weights import MOST_PARETO_K, Weights
from likecal.inference.findings import MOSTLY_UNEXPLORED, RELIABLE_ESS, Finding, Goal
from likecal.inference.memory import last_notes
from likecal.inference.settings import Settings
from likecal.posterior.emulator_draws import EmulatorDraws
from likecal.posterior.weighted_runs import WeightedRuns
from likecal.problem.definition import Definition
from likecal.problem.priors.joint import StoredJointPrior
from likecal.problem.revision import aim_of, revise
from likecal.problem.scenarios import scenario_between

EMULATOR_ALLOWANCE, SAMPLING_ALLOWANCE = 0.12, 3.0  # a gap of a + b / √ESS standard deviations is no evidence
PROCESS_ALLOWANCE = 0.3  # in place of a, for the process on the log-likelihood, which is rougher


def shortfalls(emulated: EmulatorDraws, weights: Weights, runs: WeightedRuns) -> Iterator[str]:
    """Clauses that say how the runs fall short of the posterior; none if they cover it."""
    problem = emulated.cases.problem
    aim = aim_of(problem)
    yield from beyond_old_prior(problem, runs)
    planned = [batch.aim == aim or aim in batch.batch.plan.notes.get("covers", ()) for batch in weights.batches]
    if all(planned) or weights.shares @ planned > 0.5:
        return
    if weights.ess < RELIABLE_ESS or weights.pareto_k > MOST_PARETO_K:
        yield "too few of them carry weight"
        return
    if isinstance(problem.prior, StoredJointPrior):
        yield "that cannot be checked without the pm.Model of the priors, which load(path, problem) supplies"
        return
    yield from _disagreement(emulated, weights, runs)


def second_opinion(emulated: EmulatorDraws, weights: Weights, runs: WeightedRuns, goal: Goal) -> Iterator[Finding]:
    """The process on the log-likelihood can miss a mode or the end of a ridge, and its weights look none the worse.

    So the runs are held against the process as all of them leave it, or against emulators of the outputs if the
    settings kept those out.
    """
    study = emulated.study
    notes = last_notes(emulated.cases.history)
    constant = study.settings.mean == "constant"
    if weights.ess < RELIABLE_ESS or emulated.checked or not emulated.method.can_miss_modes:
        return
    if notes.get("unexplored", 0.0) > MOSTLY_UNEXPLORED:
        yield Finding(
            "The runs ended while the emulator was still in doubt about inputs that no run has tried, so the "
            f"posterior may reach further. To check, add runs: {goal.remedy}."
        )
    if isinstance(study.problem.prior, StoredJointPrior):
        return
    if constant and any_has_cells(emulated.cases.problem):
        witness = replace(emulated, study=replace(study, settings=Settings()))
        clauses = [f"judged by emulators of the outputs, {clause}" for clause in _disagreement(witness, weights, runs)]
        advice = 'Calibrate with the default mean, in place of mean="constant".'
    else:
        clauses = list(_disagreement(emulated, weights, runs))
        advice = f"Add runs: {goal.remedy}."
    for clause in clauses:
        yield Finding(f"The runs may have missed part of the posterior: {clause}. {advice}", blocking=True)


def _disagreement(emulated: EmulatorDraws, weights: Weights, runs: WeightedRuns) -> Iterator[str]:
    cube = emulated.draws.cube
    expected, found = (np.column_stack([points, emulated.model.log_likelihood(points)]) for points in (cube, runs.cube))
    gaps = [
        wasserstein_distance(a, b, v_weights=runs.weights) / (a.std() + 1e-3)
        for a, b in zip(expected.T, found.T, strict=True)
    ]
    allowance = PROCESS_ALLOWANCE if emulated.method.can_miss_modes else EMULATOR_ALLOWANCE
    if max(gaps) > allowance + SAMPLING_ALLOWANCE / np.sqrt(weights.ess):
        name = [*(repr(axis) for axis in emulated.cases.problem.prior.axes), "the log-likelihood"][int(np.argmax(gaps))]
        yield f"they differ from the emulator's posterior by {max(gaps):.2g} standard deviations in {name}"


def beyond_old_prior(problem: Definition, runs: WeightedRuns) -> Iterator[str]:
    """No run lies outside the old prior, which matters if the new one reaches there and the posterior is near."""
    old = problem.prior
    new = problem.new_prior
    if new is None:
        return
    ends = np.repeat([[1e-9], [1 - 1e-9]], old.dim, axis=1)
    before, after = (prior.numbers(prior.to_inputs(ends[:, : prior.dim])) for prior in (old, new))
    table = old.numbers(runs.inputs)
    for name in old.axes if old.flat and new.flat else ():
        mean = runs.weights @ table[name]
        reach = 3.5 * np.sqrt(runs.weights @ (table[name] - mean) ** 2)
        for end, side in enumerate((-1, 1)):
            bound = before[name][end]
            if side * (after[name][end] - bound) > reach / 100 and side * (bound - mean) < reach:
                yield f"the new prior of {name!r} reaches past {bound:.4g}, where only a new calibration can make runs"


def extension_advice(original: Definition, revised: Definition, runs_used: int, more: int) -> str:
    """How to add runs for a revised problem, in Python and, if only the targets' options changed, as a command."""
    scenario = scenario_between(original, revised)
    if not scenario or not _gives(original, scenario, revised):
        return f"Add runs for them with .extend({more}) on this posterior, or a larger budget."
    flags = [
        ("--lam", f"{name}={value:g}") if option == "lam" else ("--set", f"{name}.{option}={value:g}")
        for name, options in scenario.items()
        for option, value in options.items()
    ]
    brief = {name: options["lam"] if list(options) == ["lam"] else options for name, options in scenario.items()}
    command = f"likecal run STUDY --out DIR {' '.join(map(shlex.join, flags))} --budget {runs_used + more}"
    return (
        f"Add runs for them with posterior.reweight(lam={brief}).extend({more}), or `{command}`. The command makes "
        f"these values the folder's own: run it once more without {' and '.join(dict(flags))}, which costs no run, to "
        "restore the study's."
    )


def _gives(original: Definition, scenario: Record, revised: Definition) -> bool:
    try:
        return aim_of(revise(original, scenario)) == aim_of(revised)
    except LikecalError:  # the options came with other changes, and are refused without them
        return False
