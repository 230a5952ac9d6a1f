"""The next batch of a calibration. This measures, asks the policy, and does as it says."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from likecal.arrays import Array, Record
from likecal.history import History, Plan
from likecal.inference import policy
from likecal.inference.cases import Cases
from likecal.inference.contest import after_contest
from likecal.inference.designs.exploration import look_out
from likecal.inference.designs.pivots import typical_error
from likecal.inference.designs.replicates import replicates
from likecal.inference.designs.step import Step
from likecal.inference.designs.waves import Front, wave
from likecal.inference.diagnosis import Diagnosis, Fit, Traits, standing_in, traits_of
from likecal.inference.estimates.protocol import Estimate
from likecal.inference.estimates.weights import Weights, weigh
from likecal.inference.memory import recalled
from likecal.inference.study import Study
from likecal.inference.surrogates.model import Model, fit_model
from likecal.inference.surrogates.protocol import Moment, Polishable
from likecal.inference.tempering import Tempered, candidates, centred, temper
from likecal.notes import Notes
from likecal.numerics.sampling.moves import to_cube
from likecal.problem.definition import Definition
from likecal.problem.revision import aim_of, scenario_problems
from likecal.seeds import generator

CANDIDATES = 1000  # S; the particles that tempering leaves, so they cost nothing


class CalibrationPlanner:
    """Its caches only save time: a new planner makes the same plan from the same history.

    `reported` gives the estimate that would be reported if the job ended. Without it, the whole budget is spent.
    """

    def __init__(
        self, study: Study, problem: Definition, budget: int, reported: Callable[[History], Estimate] | None = None
    ) -> None:
        self._study = study
        self._problem = problem
        self._budget = budget
        self._reported = reported
        reweighted = problem is not study.problem
        self._scenarios = [] if reweighted else list(scenario_problems(problem, study.scenarios).values())
        self._front = Front(replace(study, problem=problem), self._scenarios)
        self._weights: Weights | None = None

    def __call__(self, history: History) -> Plan | None:
        if history.spent >= self._budget:
            return None
        now = self._diagnose(history)
        enough = policy.ess_to_stop_at(now)
        if enough and self._reported and self._reported(history).ess >= enough:
            return None
        rng = generator(self._study.seed, "plan", len(history.batches))
        if size := policy.wave_size(now):
            plan = wave(self._problem.prior, self._front.region(history), size, rng)
            return replace(plan, notes={"reason": "The first runs fill the space that is not yet ruled out."})
        return self._by_surrogate(now, rng)

    def _diagnose(self, history: History) -> Diagnosis:
        cases = Cases(self._problem, history)
        self._weights = weigh(cases, self._weights)
        wanted = self._study.wanted_ess if self._reported else None
        return Diagnosis(study=self._study, cases=cases, weights=self._weights, budget=self._budget, wanted_ess=wanted)

    def _by_surrogate(self, now: Diagnosis, rng: np.random.Generator) -> Plan:
        memory = self._after_contest(now, rng)
        traits = traits_of(now.cases, self._study.settings.mean, memory, policy.is_noisy(now))
        choice = policy.choose_surrogate(traits)
        alpha = policy.choose_alpha(now)
        step, fit, memory = self._prepare(now, traits, memory, alpha, rng)
        for decision in policy.choose_designs(now, fit):
            if len(plan := decision.design(step, decision.size)):
                break
        notes: Notes = {
            "reason": f"{choice.reason} {decision.reason}",
            "emulator": choice.method.name,
            "memory": memory,
            "alpha": alpha,
            "aim": aim_of(self._problem),
            "ess": now.weights.ess,
        }
        if plan.log_proposal is not None:
            notes["covers"] = [aim_of(problem) for problem in self._scenarios]
        if not traits.noisy:  # where it is, one run says next to nothing about a prediction
            notes["predicted"] = step.model.log_likelihood(plan.cube, Moment.MEAN_LOG)
        plan = replace(plan, notes=notes | _notes_on(fit) | plan.notes)
        size = policy.replicates_due(now, traits, fit)
        return replicates(plan, size) if size else plan

    def _prepare(
        self, now: Diagnosis, traits: Traits, memory: Record, alpha: float, rng: np.random.Generator
    ) -> tuple[Step, Fit, Record]:
        """Fit the surrogate, draw from it, and see how good it is."""
        settings = self._study.settings
        history = now.cases.history
        method = policy.choose_surrogate(traits).method
        model = fit_model(method, now.cases, settings, memory, rng)

        def flattened(fitted: Model) -> Tempered:
            density = fitted.density(Moment.LOG_RMS)
            return temper(centred(density, alpha) if traits.noisy else density, alpha, rng)

        tempered = flattened(model)
        memory = memory | {method.name: model.surrogate.remembered(to_cube(tempered.sharp.particles.z))}
        cube = candidates(tempered.sharp, settings.candidates or CANDIDATES, rng)
        outlook = look_out(model, tempered.sharp, history, rng)

        def scenario(problem: Definition) -> Tempered:
            """It differs by little more than scale, so what the surrogate remembers carries over."""
            return flattened(fit_model(method, Cases(problem, history), settings, memory, rng))

        def region() -> Callable[[Array], Array] | None:
            """The waves took the noise to be mild. Where it is not, only a region from the user holds."""
            found = self._study.region if traits.noisy else self._front.region(history)
            return found.holds if found else None

        step = Step(
            history=history,
            model=model,
            tempered=tempered,
            candidates=cube,
            scouts=outlook.scouts if outlook else cube[:0],
            scenarios=lambda: [scenario(problem) for problem in self._scenarios],
            region=region,
            sampler=settings.sampler,
            rng=rng,
        )
        fit = Fit(
            error=typical_error(model.surrogate, cube),
            shared_error=model.surrogate.shared_error,
            ess_per_run=model.surrogate.ess_per_run,
            can_polish=isinstance(model.surrogate, Polishable),
            outlook=outlook,
        )
        return step, fit, memory

    def _after_contest(self, now: Diagnosis, rng: np.random.Generator) -> Record:
        """The memory, with the standing brought up to date wherever it decides the surrogate."""
        settings = self._study.settings
        memory = dict(recalled(now.cases.history))
        traits = traits_of(now.cases, settings.mean, memory, policy.is_noisy(now))
        rival = policy.choose_surrogate(replace(traits, rough_outputs=not traits.rough_outputs)).method
        if rival is policy.choose_surrogate(traits).method:
            return memory

        def fit_rival(earlier: History) -> Model:
            model = fit_model(rival, Cases(self._problem, earlier), settings, memory, rng)
            memory[rival.name] = model.surrogate.memory
            return model

        memory["contest"] = asdict(after_contest(now.cases, standing_in(memory), fit_rival))
        return memory


def _notes_on(fit: Fit) -> Notes:
    notes: Notes = {"noise_limit": fit.ess_per_run}
    if fit.error is not None:
        notes["emulator_error"] = fit.error
    if fit.outlook:
        notes["boldness"] = fit.outlook.inflation
        notes["unexplored"] = fit.outlook.unexplored
    return notes
