"""What a calibration has found."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.calibration.planner import CalibrationPlanner, runs_spent
from likecal.calibration.study import TRACK, Study
from likecal.calibration.weights import Weights, weigh
from likecal.errors import LikecalError, whole_number
from likecal.history import History
from likecal.posterior.coverage import extension_advice, second_opinion, shortfalls
from likecal.posterior.emulator_draws import Emulated
from likecal.posterior.notices import notices
from likecal.posterior.source_fit import SourceFit, source_fits
from likecal.posterior.verdict import Finding, judge
from likecal.posterior.weighted_runs import WeightedRuns, summarise, weighted_runs
from likecal.problem.definition import Definition
from likecal.problem.target import cell_names
from likecal.runs.job import Execution, open_job
from likecal.seeds import generator


@dataclass(frozen=True, eq=False)
class Result:
    """The record inside a `Posterior`. It follows from a problem and the runs, and works out nothing unasked."""

    study: Study
    problem: Definition
    history: History

    @cached_property
    def importance(self) -> Weights:
        return weigh(self.problem, self.history)

    @cached_property
    def emulated(self) -> Emulated:
        return Emulated(self.study, self.problem, self.history)

    @property
    def points(self) -> pd.DataFrame:
        return self.problem.prior.frame(self.sample.inputs.copy())

    @property
    def weights(self) -> Array:
        return self.sample.weights.copy()

    @property
    def ess(self) -> float:
        return self.importance.ess

    @property
    def pareto_k(self) -> float:
        return self.importance.pareto_k

    @property
    def runs_used(self) -> int:
        return runs_spent(self.history)

    @property
    def log_evidence(self) -> float:
        return self.importance.evidence[0]

    @property
    def log_evidence_error(self) -> float:
        return self.importance.evidence[1]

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
        table = prior.frame(
            prior.to_inputs(self.emulated.sample(whole_number("size", size, 1), self.rng("emulated draws", seed)))
        )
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
            cells = target.draw_discrepancy(self.sample.one_randomisation(name, rows, rng), rng)[:, 0]
            tables.append(pd.DataFrame(cells, columns=cell_names(name, cells.shape[1:], target.labels)))
        return pd.concat(tables, axis=1)

    def under(self, problem: Definition) -> "Result":
        """The same runs, weighted for another problem."""
        return replace(self, problem=problem)

    def extended(self, budget: int, how: Execution) -> "Result":
        """After `budget` more runs, drawn for this result's own problem."""
        study = self.study
        if study.problem.simulator is None:
            raise LikecalError("There is no simulator to run. Use load(store, problem), or ask and tell.")
        with open_job(study.problem, study.store, TRACK, study.seed, study.settings.describe()) as job:
            if not len(job.history):
                job.adopt(self.history)
            total = runs_spent(job.history) + budget
            history = job.drive(CalibrationPlanner(study, self.problem, total, stop_early=False), how, total)
        return Result(study, self.problem, history)

    @cached_property
    def sample(self) -> WeightedRuns:
        return weighted_runs(self.problem, self.history, self.importance)

    @cached_property
    def fits(self) -> list[SourceFit]:
        return source_fits(self.problem, self.sample.outputs, self.sample.weights, self.sample.matched)

    @cached_property
    def shortfalls(self) -> list[str]:
        return list(shortfalls(self.emulated, self.importance, self.sample))

    @cached_property
    def findings(self) -> list[Finding]:
        findings = judge(self.problem, self.history, self.importance, self.fits, self.study.wanted_ess)
        findings += notices(self.history, self.sample, self.ess)
        findings += second_opinion(self.emulated, self.importance, self.sample)
        if self.shortfalls:
            advice = extension_advice(self.study.problem, self.problem, self.runs_used)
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
        return f"Posterior, {verdict}: ESS {self.ess:.0f} from {self.runs_used:,} runs, Pareto k {self.pareto_k:.2f}"
