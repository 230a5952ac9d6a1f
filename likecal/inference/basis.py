"""Whether runs are planned for importance weights or for an emulator of the noise, and when either is good enough."""

import numpy as np

from likecal.history import History, Plan
from likecal.inference.designs.importance import DEFENSIVE_ALPHA, Tempered, propose
from likecal.inference.estimates.checked import (
    Fitted,
    can_check,
    density_of,
    design_alpha,
    fit_checked,
    focus_of,
    noise_level,
)
from likecal.inference.estimates.weights import LEAST_ESS, MOST_PARETO_K, Weights, weigh
from likecal.inference.failures import chance_of_any_likelihood
from likecal.inference.noise_level import MILD, NoiseLevel
from likecal.inference.planner import CalibrationPlanner, last_notes, runs_spent
from likecal.inference.study import Study
from likecal.inference.surrogates.noise.cases import all_have_cells, replicates
from likecal.inference.surrogates.noise.emulator import first_focus, rough_emulator
from likecal.notes import Notes
from likecal.numerics.sampling.smc import anneal, from_prior
from likecal.problem.definition import Definition
from likecal.problem.revision import aim_of, scenario_problems
from likecal.seeds import generator

POINTS, REPEATS = 4, 3  # of a batch that measures the noise
MEASURE_AGAIN = 1.7  # the growth in the runs after which noise that seemed mild, but errors that are not, are measured
SAFE_ESS = 2 * LEAST_ESS  # that weights must be on course for, since a run's worth is known only roughly
TELLING_SHARE = 0.2  # of the budget; once this much is weighted, the weights' own efficiency counts too
TELLING_ESS = 15  # of a batch, before its efficiency is believed
WEIGHTED_ALPHA = 0.8  # of the noise emulator's proposal, when it serves the weights
GROWTH = 0.45  # of a batch, over the runs so far
TWINNED = 12  # one run in so many repeats another's inputs, which shows the emulator's check what is noise
ROUGH_RUNS = 60  # for each input; with fewer runs, the noise emulator's proposal is flattened in proportion


class BasisPlanner:
    """Plans for importance weights while they can become reliable. Its caches only save time."""

    def __init__(self, study: Study, problem: Definition, budget: int, stop_early: bool = True) -> None:
        self._study, self._problem, self._budget = study, problem, budget
        self._wanted_ess = study.wanted_ess if stop_early else None
        self._emulating = study.settings.mean != "constant" and all_have_cells(problem)
        # An emulator that is to be the answer stops by its own check, and not by the weights.
        self._weighted = CalibrationPlanner(study, problem, budget, stop_early and study.basis != "emulator")
        self._weights: Weights | None = None
        self.last_fit: tuple[int, Fitted] | None = None  # with the number of batches that it saw

    def __call__(self, history: History) -> Plan | None:
        if not self._emulating or not can_check(self._problem, history):
            return self._weighted(history)
        if runs_spent(history) >= self._budget:
            return None
        self._weights = weigh(self._problem, history, self._weights)
        level = noise_level(self._problem, history)
        noisy = level is not None and not level.mild and self._needs_noise(history, self._weights, level)
        if self._good_enough(history, self._weights, noisy):
            return None
        if noisy and level:
            return self._for_noise(history, self._weights, level)
        plan = self._weighted(history)
        return plan and (self._replicates(history, plan, level) or plan)

    def _needs_noise(self, history: History, weights: Weights, level: NoiseLevel) -> bool:
        """Whether to plan by the noise emulator. Once it has planned a batch it plans the rest."""
        if self._study.basis != "auto":
            return self._study.basis == "emulator"
        worth, last = level.worth, weights.batches[-2:]
        if weights.sizes.sum() > TELLING_SHARE * self._budget:
            worth = min(worth, 2 * max(batch.ess / len(batch.rows) for batch in last))
        if sum(batch.ess for batch in last) >= 2 * TELLING_ESS:  # what runs have given outranks a few replicates
            worth = max(worth, sum(batch.ess for batch in last) / weights.sizes[-2:].sum())
        return last_notes(history).get("emulator") == "noise" or not self._in_reach(history, weights, worth)

    def _in_reach(self, history: History, weights: Weights, worth: float) -> bool:
        return weights.ess + worth * (self._budget - runs_spent(history)) >= SAFE_ESS

    def _alpha(self, history: History, weights: Weights) -> float:
        """Flat while there are few runs. Sharp if the weights turn out to be within reach after all."""
        dim, last = self._problem.prior.dim, weights.batches[-1:]
        if last and last[0].ess >= TELLING_ESS and self._study.basis == "auto":
            gain = (WEIGHTED_ALPHA / last[0].batch.plan.notes.get("alpha", 1.0)) ** 0.5
            if self._in_reach(history, weights, gain * last[0].ess / len(last[0].rows)):
                return WEIGHTED_ALPHA
        return design_alpha(dim) * min(len(history) / (ROUGH_RUNS * dim), 1.0)

    def _good_enough(self, history: History, weights: Weights, noisy: bool) -> bool:
        wanted, last = self._wanted_ess, last_notes(history)
        if not wanted or not last or history.batches[-1].plan.stage == "replicate":
            return False
        if self._study.basis != "emulator" and (not noisy or weights.ess >= LEAST_ESS):
            return weights.ess >= wanted and weights.pareto_k < MOST_PARETO_K
        fitted = fit_checked(self._problem, history, self._study.seed, last["state"], self._study.settings.sampler)
        self.last_fit = len(history.batches), fitted
        return fitted.checked.ess >= max(wanted, LEAST_ESS)

    def _replicates(self, history: History, plan: Plan, level: NoiseLevel | None) -> Plan | None:
        """Repeats of a few of the plan's points, if the emulators' errors are large and noise may be the cause."""
        done = np.flatnonzero([batch.plan.stage == "replicate" for batch in history.batches])
        spent, error = runs_spent(history), plan.notes.get("state", {}).get("outputs", {}).get("shared_error", 0.0)
        since = sum(len(batch.runs) for batch in history.batches[: done[-1] + 1]) if len(done) else 0
        points = min(max(POINTS, (self._study.settings.min_batch or 0) // REPEATS), len(plan))
        due = (level is None or level.mild) and len(history) >= MEASURE_AGAIN * since
        if error < MILD or not due or self._budget - spent < 4 * points * REPEATS:
            return None
        rows = np.repeat(np.argsort(-plan.notes["predicted"], kind="stable")[:points], REPEATS)
        return Plan("replicate", plan.cube[rows], plan.inputs[rows], notes={"state": plan.notes["state"]})

    def _for_noise(self, history: History, weights: Weights, level: NoiseLevel) -> Plan:
        """Stratified draws from the tempered noise emulator. Their density is known, so they get weights too."""
        study, problem, spent = self._study, self._problem, runs_spent(history)
        rng, last, dim = generator(study.seed, "plan", len(history.batches)), last_notes(history), problem.prior.dim
        size = max(int(GROWTH * max(spent, len(history) // 4)), study.settings.min_batch or 0, 10 * dim)
        size = self._budget - spent if self._budget - spent < 1.5 * size else size
        alpha, state = self._alpha(history, weights), last.get("state", {})
        scenarios = list(scenario_problems(problem, study.scenarios if problem is study.problem else {}).values())
        tempered = []
        for each in problem, *scenarios:
            cases = replicates(each, history)
            chance = chance_of_any_likelihood(each, history, cases.impossible)
            density = density_of(
                each, rough_emulator(cases, state.get("focus") or first_focus(cases), rng), None, chance
            )
            flat = anneal(from_prior(density, rng), DEFENSIVE_ALPHA * alpha, rng)
            tempered.append(Tempered(flat, anneal(flat, alpha, rng)))
        cube, log_proposal, sampled = propose(tempered, size, "smc", None, rng)
        rows = np.arange(size) - (np.arange(size) % TWINNED == 1)
        cube, log_proposal, sampled["outside"] = cube[rows], log_proposal[rows], sampled["outside"][rows]
        notes: Notes = {
            "state": state | {"focus": focus_of(tempered[0].sharp)},
            "emulator": "noise",
            "aim": aim_of(problem),
            "covers": [aim_of(each) for each in scenarios],
            "alpha": alpha,
            "ess": weights.ess,
            "noise_limit": level.worth,
            "emulator_error": last.get("emulator_error", np.inf),
        }
        return Plan("sample", cube, problem.prior.to_inputs(cube), log_proposal, notes | sampled)
