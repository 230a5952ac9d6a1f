"""What a calibration has found."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from likecal.arrays import Array, Record
from likecal.errors import LikecalError, whole_number
from likecal.history import History
from likecal.inference.basis import BasisPlanner
from likecal.inference.estimates.checked import Checked, Fitted, can_check, fit_checked
from likecal.inference.estimates.weights import LEAST_ESS, Weights, weigh
from likecal.inference.planner import last_notes, runs_spent
from likecal.inference.study import TRACK, Study
from likecal.inference.worth import run_worth
from likecal.posterior.conditional import conditional_runs
from likecal.posterior.coverage import beyond_old_prior, extension_advice, second_opinion, shortfalls
from likecal.posterior.emulator_draws import EmulatorDraws
from likecal.posterior.failures import as_finished, failure_note
from likecal.posterior.notices import notices
from likecal.posterior.target_fit import TargetFit, target_fits
from likecal.posterior.verdict import Finding, misfit, of_emulator, of_noise, of_weights, runs_to_add, sound
from likecal.posterior.weighted_runs import WeightedRuns, summarise, weighted_runs
from likecal.problem.definition import Definition, missing_notes
from likecal.problem.joint import StoredJointPrior
from likecal.problem.revision import aim_of
from likecal.problem.target import cell_names
from likecal.runs.job import Execution, Job, open_job
from likecal.seeds import generator


@dataclass(frozen=True, eq=False)
class Result:
    """The record inside a `Posterior`. It follows from a problem and the runs, and works out nothing unasked."""

    study: Study
    problem: Definition
    history: History
    known: Checked | Fitted | None = None  # for this problem and these runs, from the store or the planner

    @cached_property
    def importance(self) -> Weights:
        return weigh(self.problem, as_finished(self.problem, self.history))

    @cached_property
    def basis(self) -> str:
        """The weights wherever they pass. Otherwise the emulator, unless it is worth still less or finds no match."""
        if self.study.basis == "runs" or not self.can_emulate:
            return "runs"
        if self.study.basis == "emulator":
            return "emulator"
        if sound(self.importance) and not self._weights_shortfalls:
            return "runs"
        if self.checked.ess < min(self.importance.ess, LEAST_ESS):
            return "runs"
        return "runs" if any(fit.unmatched for fit in self._emulators_fits) else "emulator"

    @property
    def can_emulate(self) -> bool:
        at_hand = self.known is not None or not isinstance(self.problem.prior, StoredJointPrior)
        wanted = self.study.settings.mean != "constant" or self.study.basis == "emulator" or not self.runs_used
        return at_hand and wanted and can_check(self.problem, self.history)

    @cached_property
    def fitted(self) -> Fitted:
        if isinstance(self.known, Fitted):
            return self.known
        state = last_notes(self.history).get("state", {})
        with threadpool_limits(1):
            return fit_checked(self.problem, self.history, self.study.seed, state, self.study.settings.sampler)

    @property
    def checked(self) -> Checked:
        return self.known if isinstance(self.known, Checked) else self.fitted.checked

    @cached_property
    def emulated(self) -> EmulatorDraws:
        return self._emulated(self.basis == "emulator")

    def _emulated(self, checked: bool) -> EmulatorDraws:
        checked |= last_notes(self.history).get("emulator") == "noise" and self.can_emulate
        return EmulatorDraws(self.study, self.problem, self.history, (lambda: self.fitted) if checked else None)

    @property
    def points(self) -> pd.DataFrame:
        return self.problem.prior.frame(self.sample.inputs.copy())

    @property
    def weights(self) -> Array:
        return self.sample.weights.copy()

    @property
    def ess(self) -> float:
        return self.checked.ess if self.basis == "emulator" else self.importance.ess

    @property
    def pareto_k(self) -> float:
        return np.nan if self.basis == "emulator" else self.importance.pareto_k

    @property
    def runs_used(self) -> int:
        return runs_spent(self.history)

    @property
    def log_evidence(self) -> float:
        return self.checked.log_evidence if self.basis == "emulator" else self.importance.evidence[0]

    @property
    def log_evidence_error(self) -> float:
        return self.checked.check.evidence_error if self.basis == "emulator" else self.importance.evidence[1]

    @property
    def reliable(self) -> bool:
        return not any(finding.blocking for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        return [finding.text for finding in sorted(self.findings, key=lambda finding: not finding.blocking)]

    def draws(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        return self.problem.prior.frame(self.sample.inputs[self.resample(size, self.rng("draws", seed))])

    def emulated_draws(self, size: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        prior, size = self.problem.prior, whole_number("size", size, 1)
        if self.basis == "emulator" and seed is None and size <= len(self.checked.inputs):
            table = prior.frame(self.checked.inputs[:size].copy())  # they are in random order
        else:
            table = prior.frame(prior.to_inputs(self.emulated.sample(size, self.rng("emulated draws", seed))))
        table.attrs["uncorrected"] = True
        return table.rename_axis("uncorrected draw")

    def summary(self, output: str | None = None) -> pd.DataFrame:
        if not isinstance(output, str | None):
            raise LikecalError(f"summary takes the name of one output, not {output!r:.60}.")
        table = self.points if output is None else self.sample.values(output, self.study.problem)
        return summarise(table, self.sample.weights)

    def discrepancy(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        rng, tables = self.rng("discrepancy", seed), []
        rows = self.resample(size, rng)
        for name, target in self.problem.targets.items():
            cells = target.draw_discrepancy(self.sample.one_replicate(name, rows, rng), rng)[:, 0]
            tables.append(pd.DataFrame(cells, columns=cell_names(name, cells.shape[1:], target.labels)))
        return pd.concat(tables, axis=1)

    def under(self, problem: Definition) -> "Result":
        """The same runs, weighted for another problem."""
        return Result(self.study, problem, self.history)

    def extended(self, budget: int, how: Execution) -> "Result":
        """After `budget` more runs, drawn for this result's own problem."""
        study = self.study
        if study.problem.simulator is None:
            raise LikecalError("There is no simulator to run. Use load(store, problem), or ask and tell.")
        with open_job(study.problem, study.store, TRACK, study.seed, study.settings.describe()) as job:
            if not len(job.history):
                job.adopt(self.history)
            total = runs_spent(job.history) + budget
            history = job.drive(BasisPlanner(study, self.problem, total, stop_early=False), how, total)
            return (
                kept(Result(study, self.problem, history), job)
                if self.problem is study.problem
                else Result(study, self.problem, history)
            )

    @property
    def sample(self) -> WeightedRuns:
        return self._weighted_runs if self.basis == "runs" else self._conditional_runs

    @cached_property
    def _conditional_runs(self) -> WeightedRuns:
        with threadpool_limits(1):
            return conditional_runs(self.problem, self.history, self.checked, self.rng("conditional outputs", None))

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
        elsewhere = self.checked.ess < LEAST_ESS and aim_of(self.problem) != aim_of(self.study.problem)
        return [
            *beyond_old_prior(self.problem, self.sample),
            *["too few of them lie where they are needed"] * elsewhere,
        ]

    @cached_property
    def _weights_shortfalls(self) -> list[str]:
        return list(shortfalls(self._emulated(False), self.importance, self._weighted_runs))

    @cached_property
    def run_worth(self) -> float:
        """The most that a run can add to the ESS of importance weights."""
        return self.checked.run_worth if self.basis == "emulator" else run_worth(self.problem, self.history)

    def _of_basis(self) -> Iterator[Finding]:
        wanted = self.study.wanted_ess
        if self.basis == "emulator":
            yield from of_emulator(self.checked, wanted, len(self.history))
            return
        yield from of_weights(self.importance, wanted, self.run_worth)
        short = not sound(self.importance) or self.ess < (wanted or 0)
        yield from of_noise(self.run_worth, short, self.study.basis == "runs" and self.can_emulate)
        yield from second_opinion(self.emulated, self.importance, self.sample)

    @cached_property
    def findings(self) -> list[Finding]:
        findings = [*misfit(self.fits, self.ess), *self._of_basis()]
        findings += map(Finding, [*failure_note(self.problem, self.history), *missing_notes(self.problem)])
        findings += notices(self.history, self.sample, self.ess)
        if self.shortfalls:
            short = self.basis == "emulator" and self.ess < LEAST_ESS
            more = runs_to_add(self.ess, self.study.wanted_ess, len(self.history)) if short else None
            advice = extension_advice(self.study.problem, self.problem, self.runs_used, more)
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


def _fits_of(runs: WeightedRuns) -> list[TargetFit]:
    return target_fits(runs.problem, runs.outputs, runs.weights, runs.matched)


def kept(result: Result, job: Job) -> Result:
    """Store an emulator's posterior. It then opens at once, and as it was, whatever later releases would fit."""
    if result.study.store and result.basis == "emulator" and not isinstance(result.known, Checked):
        job.put("checked", {"for": _mark(result), "checked": result.checked.describe()})
    return result


def with_stored(result: Result, record: Record | None) -> Result:
    """`record` is what `kept` stored, which may have been for other data or fewer runs."""
    if record is None or record["for"] != _mark(result):
        return result
    return replace(result, known=Checked.restored(record["checked"]))


def _mark(result: Result) -> Record:
    history, problem = result.history, result.problem
    runs = {"runs": len(history), "failed": int(history.failed.sum())}
    return runs | {"aim": aim_of(problem), "ignores_failures": problem.ignores_failures}
