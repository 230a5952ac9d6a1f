"""What a calibration has found."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from likecal.arrays import Array, Record
from likecal.errors import LikecalError, whole_number
from likecal.history import History
from likecal.inference import policy
from likecal.inference.cases import Cases
from likecal.inference.estimates.checked import Checked, Fitted, fit_checked
from likecal.inference.estimates.protocol import Estimate
from likecal.inference.estimates.weighted import Weighted
from likecal.inference.estimates.weights import Weights, weigh
from likecal.inference.findings import RELIABLE_ESS, TELLING_ESS, Finding, Goal
from likecal.inference.planner import CalibrationPlanner
from likecal.inference.study import TRACK, Study
from likecal.posterior.conditional.runs import conditional_runs
from likecal.posterior.coverage import beyond_old_prior, extension_advice, second_opinion, shortfalls
from likecal.posterior.emulator_draws import EmulatorDraws
from likecal.posterior.notices import notices
from likecal.posterior.target_fit import TargetFit, target_fits
from likecal.posterior.verdict import beyond_finishing, misfit, of_failures, of_length, of_noise
from likecal.posterior.weighted_runs import WeightedRuns, summarise, summarise_inputs, weighted_runs
from likecal.problem.definition import Definition
from likecal.problem.priors.joint import StoredJointPrior
from likecal.problem.rereading import FOR_LATER, MissingCellsError, Rereader, dropped_notes
from likecal.problem.revision import aim_of
from likecal.problem.target import cell_names
from likecal.runs.job import Execution, Job, open_job
from likecal.seeds import generator

log = logging.getLogger("likecal")

FEWEST_TO_COVER = 200  # runs: twice the ESS that a reliable posterior needs


@dataclass(frozen=True, eq=False)
class Result:
    """The record inside a `Posterior`. It follows from a problem and the runs, and works out nothing unasked."""

    study: Study
    problem: Definition
    history: History
    stored: Checked | None = None  # for this problem and these runs
    first: Study | None = None  # as the store knows it, if the runs have since been read again for other cells
    quick: bool = False  # whether to do without the noise emulator, whose fit can take half an hour for many inputs

    @cached_property
    def cases(self) -> Cases:
        return Cases(self.problem, self.history)

    @cached_property
    def basis(self) -> str:
        return policy.choose_basis(self.study.basis, self)

    @property
    def estimate(self) -> Estimate:
        return self.checked if self.basis == "emulator" else self.weighted

    @cached_property
    def importance(self) -> Weights:
        with threadpool_limits(1):
            return weigh(self.cases)

    @cached_property
    def weighted(self) -> Weighted:
        return Weighted(self.cases, self.importance)

    @cached_property
    def fitted(self) -> Fitted:
        with threadpool_limits(1):
            return fit_checked(self.cases, self.study, with_rival=not self.quick)

    @property
    def checked(self) -> Checked:
        return self.stored or self.fitted.checked

    @property
    def was_checked(self) -> bool:
        """Whether choosing the basis took a checked emulator."""
        return self.basis == "emulator" or (self.study.basis == "auto" and self.can_emulate and not self.weights_pass)

    @property
    def can_emulate(self) -> bool:
        if self.stored is not None:
            return True
        if self.quick and self.cases.noise_is_large:
            return False
        wanted = self.study.settings.mean != "constant" or self.study.basis == "emulator" or not self.runs_used
        if not wanted or isinstance(self.problem.prior, StoredJointPrior) or not self.cases.can_check:
            return False
        return policy.method_to_check(self.cases).fit_to_check is not None

    @property
    def weights_ess(self) -> float:
        return self.weighted.ess

    @property
    def weights_pass(self) -> bool:
        return self.weighted.passes and not self._weights_shortfalls

    @property
    def emulator_ess(self) -> float:
        return self.checked.ess

    @property
    def emulator_matches(self) -> bool:
        return not any(fit.unmatched for fit in self._emulators_fits)

    @cached_property
    def emulated(self) -> EmulatorDraws:
        return self._checked_draws if self.basis == "emulator" else self._planners_draws

    @cached_property
    def _checked_draws(self) -> EmulatorDraws:
        return EmulatorDraws(study=self.study, cases=self.cases, checked=lambda: self.fitted)

    @cached_property
    def _planners_draws(self) -> EmulatorDraws:
        noisy = policy.planned_for_noise(self.cases) and self.can_emulate
        return self._checked_draws if noisy else EmulatorDraws(self.study, self.cases)

    @property
    def points(self) -> pd.DataFrame:
        return self.problem.prior.frame(self.sample.inputs.copy())

    @property
    def weights(self) -> Array:
        return self.sample.weights.copy()

    @property
    def ess(self) -> float:
        return self.estimate.ess

    @property
    def pareto_k(self) -> float:
        return self.estimate.pareto_k

    @property
    def runs_used(self) -> int:
        return self.history.spent

    @property
    def log_evidence(self) -> float:
        return self.estimate.log_evidence

    @property
    def log_evidence_error(self) -> float:
        return self.estimate.log_evidence_error

    @property
    def reliable(self) -> bool:
        return not any(finding.blocking for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        return [finding.text for finding in sorted(self.findings, key=lambda finding: not finding.blocking)]

    def draws(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        return self.problem.prior.frame(self.sample.inputs[self.resample(size, self.rng("draws", seed))])

    def emulated_draws(self, size: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        prior = self.problem.prior
        size = whole_number("size", size, 1)
        if self.basis == "emulator" and seed is None and size <= len(self.checked.inputs):
            table = prior.frame(self.checked.inputs[:size].copy())  # they are in random order
        else:
            table = prior.frame(prior.to_inputs(self.emulated.sample(size, self.rng("emulated draws", seed))))
        table.attrs["uncorrected"] = True
        return table.rename_axis("uncorrected draw")

    def summary(self, output: str | None = None) -> pd.DataFrame:
        if not isinstance(output, str | None):
            raise LikecalError(f"summary takes the name of one output, not {output!r:.60}.")
        if output is None:
            return summarise_inputs(self.sample)
        return summarise(self.sample.values(output, self.study.problem), self.sample.weights)

    def discrepancy(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        rng = self.rng("discrepancy", seed)
        tables = []
        rows = self.resample(size, rng)
        for name, target in self.problem.targets.items():
            cells = target.draw_discrepancy(self.sample.one_replicate(name, rows, rng), rng)[:, 0]
            tables.append(pd.DataFrame(cells, columns=cell_names(name, cells.shape[1:], target.labels)))
        return pd.concat(tables, axis=1)

    @property
    def original(self) -> Definition:
        """The problem before any reweighting."""
        return (self.first or self.study).problem

    def under(self, problem: Definition) -> "Result":
        """The same runs, weighted for another problem. Where its data have other cells, they are read again."""
        held = self.study.problem
        named = {name: target for name, target in self.problem.targets.items() if not held.targets[name].labelled}
        reader = Rereader(held.targets | named, problem)  # an earlier reweighting may have brought labels
        history = _read_by(reader, self.history)
        for note in dropped_notes(self.problem.targets, problem.targets):
            log.warning(note)
        if not reader.changed:
            return Result(study=self.study, problem=problem, history=self.history, first=self.first)
        study = replace(self.study, problem=replace(held, targets=held.targets | reader.changed))
        return Result(study=study, problem=problem, history=history, first=self.first or self.study)

    def extended(self, budget: int, how: Execution) -> "Result":
        """After `budget` more runs, drawn for this result's own problem. A store keeps them for its own targets."""
        study = self.study
        if study.problem.simulator is None:
            raise LikecalError("There is no simulator to run. Use load(store, problem), or ask and tell.")
        held = self.original if study.store else study.problem
        wanted = replace(held, targets=study.problem.targets | self.problem.targets)
        as_here = partial(_read_by, Rereader(held.targets, wanted, blanks_fail=True))
        with open_job(held, study.store, TRACK, study.seed, study.settings.describe()) as job:
            if not len(job.history):
                job.adopt(Rereader(study.problem.targets, held).history(self.history))
            total = job.history.spent + budget
            planner = CalibrationPlanner(study, self.problem, total)
            history = as_here(job.drive(lambda so_far: planner(as_here(so_far)), how, total))
            result = Result(study=study, problem=self.problem, history=history, first=self.first)
            return kept(result, job) if self.problem is study.problem else result

    @property
    def sample(self) -> WeightedRuns:
        return self._weighted_runs if self.basis == "runs" else self._conditional_runs

    @cached_property
    def _conditional_runs(self) -> WeightedRuns:
        rng = self.rng("conditional outputs", None)
        return conditional_runs(self.problem, self.study.problem, self.history, self.checked, rng)

    @cached_property
    def _weighted_runs(self) -> WeightedRuns:
        return weighted_runs(self.problem, self.history, self.importance)

    @cached_property
    def fits(self) -> list[TargetFit]:
        return self._emulators_fits if self.basis == "emulator" else _fits_of(self.sample)

    @cached_property
    def _emulators_fits(self) -> list[TargetFit]:
        return _fits_of(self._conditional_runs)

    @cached_property
    def shortfalls(self) -> list[str]:
        if self.basis == "runs":
            return self._weights_shortfalls
        elsewhere = self.checked.ess < RELIABLE_ESS and aim_of(self.problem) != aim_of(self.original)
        return [
            *beyond_old_prior(self.problem, self.sample),
            *["too few of them lie where they are needed"] * elsewhere,
        ]

    @cached_property
    def _weights_shortfalls(self) -> list[str]:
        return list(shortfalls(self._planners_draws, self.importance, self._weighted_runs))

    @property
    def goal(self) -> Goal:
        study = self.study
        goal = Goal(wanted_ess=study.wanted_ess, runs=len(self.history))
        if self.runs_used >= study.budget or self.ess >= (study.wanted_ess or np.inf):
            return goal
        unfinished = f"the calibration is unfinished, at {self.runs_used:,} of {study.budget:,} runs"
        return replace(goal, remedy=f"{unfinished}, so resume it with the same call or command")

    @property
    def _runs_to_cover(self) -> int | None:
        """How many to add, if the runs do not cover a revised problem. Every warning then advises the same number."""
        if not self.shortfalls:
            return None
        if self.basis == "emulator" and self.ess < self.goal.ess:
            return self.checked.runs_to_add(self.goal)
        return max(self.runs_used // 2, FEWEST_TO_COVER)

    @property
    def _beyond_more_runs(self) -> bool:
        """Whether the weights fail, and the emulator, though no better, knows a cause that runs would not mend."""
        tried = self.study.basis == "auto" and self.can_emulate and not self.weights_pass
        return tried and any(remark.blocking for remark in self.checked.remarks)

    def _of_basis(self) -> Iterator[Finding]:
        if self.basis == "runs" and self._beyond_more_runs:
            yield from self.checked.remarks
            return
        yield from of_length(self.cases, self.ess)
        yield from self.estimate.findings(replace(self.goal, more=self._runs_to_cover))
        if self.basis == "runs":
            short = not self.weighted.passes or self.ess < self.goal.ess
            # A surrogate cannot tell noise from a target that is out of reach, but replicates can.
            if self.cases.noise_is_large or not any(fit.unmatched for fit in self.fits):
                yield from of_noise(self.weighted.ess_per_run, short, self.study.basis == "runs" and self.can_emulate)
            yield from second_opinion(self.emulated, self.importance, self.sample, self.goal)

    def _of_failures(self) -> Iterator[Finding]:
        """Where the surrogate cannot be sampled, or only slowly, the last proposals stand in for its posterior."""
        yield from of_failures(self.problem, self.history)
        if not self.problem.ignores_failures or not self.history.failed.any() or self.ess < TELLING_ESS:
            return
        if self.basis == "emulator":
            draws = self.checked.cube
        elif isinstance(self.problem.prior, StoredJointPrior) or policy.planned_for_noise(self.cases):
            draws = self.importance.batches[-1].batch.plan.cube
        else:
            draws = self.emulated.draws.cube
        yield from beyond_finishing(self.cases.finishing, draws)

    @cached_property
    def findings(self) -> list[Finding]:
        findings = [*misfit(self.fits, self.ess), *self._of_basis(), *self._of_failures()]
        findings += notices(self.history, self.sample, self.ess)
        if more := self._runs_to_cover:
            advice = extension_advice(self.original, self.problem, self.runs_used, more)
            text = f"The runs were drawn for other settings, and do not cover these: {'; '.join(self.shortfalls)}."
            findings.insert(0, Finding(f"{text} {advice}", blocking=True))
        return findings

    def rng(self, purpose: str, seed: int | None) -> np.random.Generator:
        return generator(self.study.seed if seed is None else whole_number("seed", seed, 0), purpose)

    def resample(self, size: int, rng: np.random.Generator) -> Array:
        return self.sample.resample(whole_number("The number of draws", size, 1), rng)

    @property
    def headline(self) -> str:
        verdict = "reliable" if self.reliable else "NOT RELIABLE"
        runs = f"{self.runs_used:,} runs" if self.runs_used else f"{len(self.history):,} earlier runs"
        basis = (
            "by the checked emulator" if self.basis == "emulator" else f"by their weights, Pareto k {self.pareto_k:.2f}"
        )
        return f"Posterior, {verdict}: ESS {self.ess:.0f} from {runs}, {basis}"


def _read_by(reader: Rereader, history: History) -> History:
    try:
        return reader.history(history)
    except MissingCellsError as error:
        raise LikecalError(
            f"The runs cannot serve for these data: {error}. To fit them, calibrate again. {FOR_LATER}. To leave a "
            "cell out, keep its label and make it NaN."
        ) from None


def _fits_of(runs: WeightedRuns) -> list[TargetFit]:
    return target_fits(runs.problem, runs.outputs, runs.weights, runs.matched)


def kept(result: Result, job: Job) -> Result:
    """Store an emulator's posterior, even one that lost to the weights.

    The result then opens at once, and as it was, whatever later releases would fit.
    """
    if result.study.store and result.stored is None and result.was_checked:
        job.put("checked", {"for": _mark(result)} | result.checked.describe())
    return result


def with_stored(result: Result, record: Record | None) -> Result:
    """`record` is what `kept` stored, which may have been for other data or fewer runs."""
    if record is None or record["for"] != _mark(result):
        return result
    return replace(result, stored=Checked.restored(record))


def _mark(result: Result) -> Record:
    history = result.history
    problem = result.problem
    runs = {"runs": len(history), "failed": int(history.failed.sum())}
    return runs | {"aim": aim_of(problem), "ignores_failures": problem.ignores_failures}
