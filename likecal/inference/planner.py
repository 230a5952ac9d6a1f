"""Which runs to make next: a wave, a refinement of the emulator, or an importance sample."""

from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.history import History, Plan
from likecal.inference.contest import after_contest
from likecal.inference.designs.exploration import GROWTH, Outlook, exploring_runs, outlook
from likecal.inference.designs.importance import Tempered, propose, temper
from likecal.inference.designs.pivots import candidates, choose_pivots, most_telling, typical_error
from likecal.inference.designs.waves import Front
from likecal.inference.estimates.weights import LEAST_ESS, MOST_PARETO_K, Weights, weigh
from likecal.inference.study import Study
from likecal.inference.surrogates.model import Surrogate, fit_surrogate
from likecal.notes import Notes
from likecal.numerics.sampling.smc import anneal, from_prior
from likecal.problem.definition import Definition
from likecal.problem.revision import aim_of, scenario_problems
from likecal.seeds import generator

CANDIDATES = 1000  # S
PIVOT_THRESHOLD = 4.0  # v; the emulators widen their proposal to cope with less
MOST_REFINED = 0.75  # of the budget; the rest is always weighted
# Where the budget is too small for reliable weights, refinement goes on from an error that shows the posterior to be
# found down to one that does not matter, on candidates at this α.
FOUND, FINE_THRESHOLD, FINE_ALPHA = 0.7, 0.02, 0.1
ALPHAS = (0.8, 0.2, 1.0)  # the first α, its largest rise, and the last


def runs_spent(history: History) -> int:
    """Calls of the simulator. Runs that were made elsewhere are free."""
    return len(history) - len(history.only("import"))


def last_notes(history: History) -> Notes:
    """The notes of the last batch for which an emulator was fitted."""
    batches = history.only("refine", "sample").batches
    return batches[-1].plan.notes if batches else {}


@dataclass(frozen=True, eq=False)
class _Step:
    """What is known when one batch is planned."""

    history: History
    weights: Weights
    surrogate: Surrogate
    tempered: Tempered
    candidates: Array
    outlook: Outlook | None  # if the process on the log-likelihood takes part
    notes: Notes
    rng: np.random.Generator

    @property
    def spent(self) -> int:
        return runs_spent(self.history)


class CalibrationPlanner:
    """Its caches only save time: a new planner makes the same plan from the same history."""

    def __init__(self, study: Study, problem: Definition, budget: int, stop_early: bool = True) -> None:
        self._study, self._problem, self._budget, self._settings = study, problem, budget, study.settings
        self._scenarios = scenario_problems(problem, study.scenarios if problem is study.problem else {})
        self._front = Front(study, budget, list(self._scenarios.values()) if problem is study.problem else [problem])
        self._wanted_ess = study.wanted_ess if stop_early else None
        self._weights: Weights | None = None

    def __call__(self, history: History) -> Plan | None:
        weights = self._weights = weigh(self._problem, history, self._weights)
        wanted = self._wanted_ess
        if runs_spent(history) >= self._budget or (
            wanted and weights.ess >= wanted and weights.pareto_k < MOST_PARETO_K
        ):
            return None
        rng = generator(self._study.seed, "plan", len(history.batches))
        wave = self._front.plan(history, rng)
        if wave:
            left = self._budget - runs_spent(history)
            return Plan("wave", wave.cube[:left], wave.inputs[:left])
        step = self._prepare(history, weights, rng)
        plan = self._refinement(step) or self._sample(step)
        notes: Notes = {"predicted": step.surrogate.log_likelihood(plan.cube, "run"), "ess": weights.ess}
        return replace(plan, notes=step.notes | notes | plan.notes)

    def _prepare(self, history: History, weights: Weights, rng: np.random.Generator) -> _Step:
        last = last_notes(history)
        state = after_contest(self._problem, history, self._settings, last.get("state", {}))
        surrogate, state = fit_surrogate(self._problem, history, self._settings, state)
        alpha = self._alpha(history, last)
        tempered = temper(surrogate, alpha, rng)
        cube = candidates(tempered.sharp, self._settings.candidates or CANDIDATES, rng)
        notes: Notes = {
            "state": state,
            "emulator": surrogate.kind,
            "alpha": alpha,
            "aim": aim_of(self._problem),
            "noise_limit": surrogate.noise_limit,
        }
        notes["emulator_error"] = typical_error(surrogate, cube)
        seen = outlook(surrogate, tempered.sharp, history, last, rng) if surrogate.process else None
        if seen:
            notes["boldness"], notes["unexplored"] = seen.boldness, seen.unexplored
        return _Step(history, weights, surrogate, tempered, cube, seen, notes, rng)

    def _alpha(self, history: History, last: Notes) -> float:
        """The user's schedule, or else rising towards 2 / (the emulator's error)."""
        schedule, (first, rise, most) = self._settings.alphas, ALPHAS
        if schedule:
            return schedule[min(len(history.only("refine", "sample").batches), len(schedule) - 1)]
        if not last:
            return first
        return float(min(max(2 / max(last["emulator_error"], 1e-9), last["alpha"]), last["alpha"] + rise, most))

    def _size(self, step: _Step, growth: float) -> int:
        """Batches grow with the runs so far, so that the number of fits grows only as the logarithm of the budget."""
        return max(self._problem.prior.dim + 8, int(growth * step.spent), self._settings.min_batch or 0)

    def _refinement(self, step: _Step) -> Plan | None:
        """Runs at the pivots, while the emulator's error at a typical candidate exceeds v. They get no weight."""
        settings, error = self._settings, step.notes["emulator_error"]
        most = self._size(step, 0.25) if settings.max_pivots is None else settings.max_pivots
        most = min(most, int(MOST_REFINED * self._budget) - step.spent)
        if most < 1:
            return None
        if explored := self._exploration(step, most):
            return explored
        if settings.pivot_threshold is None and self._emulator_is_all(step) and FINE_THRESHOLD < error < FOUND:
            return self._polish(step, most)
        threshold = settings.pivot_threshold or PIVOT_THRESHOLD
        if error <= threshold or _stalled(step):
            return None
        cube, pivots = choose_pivots(step.surrogate, step.candidates, most, threshold)
        notes: Notes = {"pivots": pivots, "full": len(cube) == most}
        return Plan("refine", cube, self._problem.prior.to_inputs(cube), notes=notes)

    def _exploration(self, step: _Step, most: int) -> Plan | None:
        """Runs where the process on the log-likelihood may yet be missing the peak, or a part of the posterior."""
        if step.outlook is None or not step.outlook.due:
            return None
        size = min(most, self._size(step, GROWTH))
        cube, notes = exploring_runs(step.surrogate, step.outlook, step.history, step.candidates, size, step.rng)
        return Plan("refine", cube, self._problem.prior.to_inputs(cube), notes=notes) if len(cube) else None

    def _emulator_is_all(self, step: _Step) -> bool:
        """Whether the budget is too small for reliable weights, or the emulator is to be the answer in any case."""
        if self._study.basis == "emulator":
            return True
        reach = step.weights.ess + (self._budget - step.spent) * max(step.surrogate.noise_limit, 0.4)
        return reach < LEAST_ESS and step.weights.ess < 20 and not self._wanted_ess

    def _polish(self, step: _Step, size: int) -> Plan | None:
        """Runs for the emulator's sake alone, which may lie well out in the tails."""
        prior, mean = self._problem.prior, step.surrogate.mean
        if mean is None or step.surrogate.process is not None:
            return None
        wide = anneal(from_prior(step.tempered.sharp.density, step.rng), FINE_ALPHA, step.rng)
        cube = np.vstack([candidates(wide, 300, step.rng), candidates(step.tempered.flat, 300, step.rng)])
        cube = cube[most_telling(mean, prior.coordinates(cube), prior.coordinates(step.candidates[:500]), size)]
        return Plan("refine", cube, prior.to_inputs(cube), notes={"full": True})

    def _sample(self, step: _Step) -> Plan:
        left, size, wanted = self._budget - step.spent, self._size(step, 0.3), self._wanted_ess
        if wanted and step.weights.ess > 10:
            needed = 1.2 * (wanted - step.weights.ess) / step.weights.efficiencies[-1]
            size = min(size, max(int(needed), self._size(step, 0.05)))
        size = left if left < 1.5 * size else size
        tempered = [step.tempered]
        for problem in self._scenarios.values():  # they differ by little more than scale, so kernels carry over
            surrogate = fit_surrogate(problem, step.history, self._settings, step.notes["state"])[0]
            tempered.append(temper(surrogate, step.notes["alpha"], step.rng))
        region = self._front.region(step.history)
        cube, log_proposal, notes = propose(
            tempered, size, self._settings.sampler, region.holds if region else None, step.rng
        )
        notes["covers"] = [aim_of(problem) for problem in self._scenarios.values()]
        return Plan("sample", cube, self._problem.prior.to_inputs(cube), log_proposal, notes)


def _stalled(step: _Step) -> bool:
    """Whether the last batch was a refinement that ran out of pivots, or that left the error no smaller."""
    last = step.history.batches[-1].plan
    if last.stage != "refine":
        return False
    return not last.notes["full"] or step.notes["emulator_error"] > 0.9 * last.notes["emulator_error"]
