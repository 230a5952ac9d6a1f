"""The result of a calibration."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from likecal.api.problem import Problem
from likecal.api.sensitivity import Sensitivity
from likecal.arrays import Array
from likecal.errors import whole_number
from likecal.files import PathLike
from likecal.handles import Handle, wrapped
from likecal.posterior import prediction, pymc_potential, sensitivity
from likecal.posterior.result import Result
from likecal.problem.revision import revise
from likecal.simulators.execution import Execution


class Posterior(Handle[Result]):
    """The posterior of the inputs. Get one from `calibrate` or `load`; its methods return new objects."""

    @property
    def problem(self) -> Problem:
        """The problem whose targets the weights are for."""
        return wrapped(Problem, self._record.problem)

    @property
    def basis(self) -> str:
        """What the result rests on: "runs", for their importance weights, or the checked "emulator"."""
        return self._record.basis

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of the weighted runs, or of 4,000 draws from the checked emulator."""
        return self._record.points

    @property
    def weights(self) -> Array:
        """Their weights, which sum to 1."""
        return self._record.weights

    @property
    def ess(self) -> float:
        """The effective sample size: how many exact, independent draws the result is worth."""
        return self._record.ess

    @property
    def pareto_k(self) -> float:
        """How heavy the tail of the weights is. Above 0.7 they cannot be trusted. NaN on the emulator basis."""
        return self._record.pareto_k

    @property
    def runs_used(self) -> int:
        """Calls of the simulator, failed ones too. Runs that were passed in, as a table or a region, do not count."""
        return self._record.runs_used

    @property
    def log_evidence(self) -> float:
        """log ∫ prior × E[L]."""
        return self._record.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """The standard error of `log_evidence`."""
        return self._record.log_evidence_error

    @property
    def reliable(self) -> bool:
        return self._record.reliable

    @property
    def warnings(self) -> list[str]:
        """What is wrong or worth knowing, and what to do about it."""
        return self._record.warnings

    def draws(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Equally weighted draws. They repeat points, and are worth no more than `ess` however many there are."""
        return self._record.draws(size, seed=seed)

    def emulated_draws(self, size: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        """Fresh draws from the emulator. Only on the emulator basis does `reliable` vouch for them."""
        return self._record.emulated_draws(size, seed=seed)

    def summary(self, output: str | None = None) -> pd.DataFrame:
        """The weighted mean, sd, median and 95% interval of each input, or of each cell of a stored output."""
        return self._record.summary(output)

    def discrepancy(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Posterior draws of reality minus simulator in each cell, as a proportion, a rate or the output's own unit."""
        return self._record.discrepancy(size, seed=seed)

    def reweight(
        self,
        lam: Mapping[str, Any] | None = None,
        *,
        priors: Any = None,
        observed: Mapping[str, Any] | None = None,
        without: str | Sequence[str] = (),
    ) -> "Posterior":
        """The posterior under other λs, priors or observations, or with sources left out. No run is made.

        `observed` maps a target's name to its revised observations, or to a whole new target of the same kind.
        """
        return wrapped(Posterior, self._record.under(revise(self._record.problem, lam, priors, observed, without)))

    def sensitivity(
        self,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        grid: Mapping[str, Sequence[float]] | None = None,
        outputs: str | Sequence[str] = (),
    ) -> Sensitivity:
        """How far each input and output moves under named λs, or a grid: by default, those named to `calibrate`.

        Unless `outputs` are named, every single number that is no target is followed.
        """
        return wrapped(Sensitivity, sensitivity.compare(self._record, scenarios, grid, outputs))

    def extend(self, budget: int, **execution: Any) -> "Posterior":
        """This posterior after `budget` more runs, drawn for its own λs and priors, and added to its store.

        `execution` takes `workers`, `executor`, `timeout`, `retries` and `progress`, as `calibrate` does.
        """
        return wrapped(Posterior, self._record.extended(whole_number("budget", budget, 1), Execution.given(execution)))

    def predict(self, simulators: Any = None, draws: int = 200, **execution: Any) -> pd.DataFrame:
        """Fresh runs: a row for each of `self.draws(draws)`, and a column for each cell of each output.

        `simulators` is one simulator, by default the problem's, or a mapping of named variants, which gives the index
        (variant, draw). Variants share inputs and seeds, so their differences are taken draw by draw. A failed run is a
        row of NaN. `execution` is as for `extend`.
        """
        return prediction.predict(self._record, draws, simulators, Execution.given(execution, "simulators", "draws"))

    def add_to_model(self, variables: Mapping[str, Any] | None = None, *, name: str = "emulated_likelihood") -> Any:
        """Add the emulated log-likelihood to the PyMC model in context, as a potential with a gradient.

        Each input is the model's variable of the same name, unless `variables` maps it to another expression.
        """
        return pymc_potential.add_potential(self._record.emulated, self._record.sample, variables or {}, name)

    def to_arviz(self) -> Any:
        """Resampled draws with their predictions, the data, and the true ESS and weights beside them."""
        from likecal.reporting.export import to_arviz

        return to_arviz(self._record)

    def report(self, path: PathLike = "report.html") -> Path:
        """Write one HTML file that opens with the verdict, and needs no network."""
        from likecal.reporting.report import write_report

        return write_report(self._record, path)

    def save(self, folder: PathLike) -> None:
        """Write posterior.csv, posterior.nc, summary.json and report.html."""
        from likecal.reporting.results import save_results

        save_results(self._record, folder)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=40)
        return "\n".join([self._record.headline, table, *(f"! {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=40)
        return f"<p><b>{escape(self._record.headline)}</b></p><ul>{warnings}</ul>{table}"
