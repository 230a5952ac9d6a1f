"""The result of a calibration."""

import warnings
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from likecal.api.forecast import Forecast
from likecal.api.printing import printed
from likecal.api.problem import Problem
from likecal.api.sensitivity import Sensitivity
from likecal.arrays import Array
from likecal.errors import whole_number
from likecal.files import PathLike
from likecal.handles import Handle, wrapped
from likecal.posterior import forecasting, prediction, pymc_potential, sensitivity
from likecal.posterior.result import Result
from likecal.problem.definition import checked_problem
from likecal.problem.revision import revise
from likecal.simulators.execution import Execution


class Posterior(Handle[Result]):
    """The posterior of the inputs. Get one from `calibrate` or `load`; its methods return new objects.

    Examples
    --------
    >>> posterior = lc.calibrate(problem, budget=200, seed=1)
    >>> posterior.reliable, posterior.ess, posterior.warnings
    """

    @property
    def problem(self) -> Problem:
        """The problem that this is the posterior of, with any changes from `reweight`."""
        return wrapped(Problem, checked_problem(self._record.problem))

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
        """The log of the chance of the data under the model and its priors, for comparing models."""
        return self._record.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """The standard error of `log_evidence`."""
        return self._record.log_evidence_error

    @property
    def reliable(self) -> bool:
        """Whether the result can be trusted. If not, `warnings` says why, and what to do."""
        return self._record.reliable

    @property
    def warnings(self) -> list[str]:
        """What is wrong or worth knowing, and what to do about it."""
        return self._record.warnings

    def draws(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Equally weighted draws. They repeat points, and are worth no more than `ess` however many there are.

        Parameters
        ----------
        size : int
            How many draws.
        seed : int, optional
            By default, the calibration's own.

        Examples
        --------
        >>> posterior.draws(1000)["force"].median()
        """
        return self._record.draws(size, seed=seed)

    def emulated_draws(self, size: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        """Draws from the emulator. Only on the emulator basis does `reliable` vouch for them.

        Parameters
        ----------
        size : int
            How many draws.
        seed : int, optional
            By default, the calibration's own.

        Examples
        --------
        >>> posterior.emulated_draws(500).describe()
        """
        return self._record.emulated_draws(size, seed=seed)

    def summary(self, output: str | None = None) -> pd.DataFrame:
        """The weighted mean, sd, median and 95% interval of each input, or of each cell of a stored output.

        A named choice has a row for each option, such as `mixing[household]`, whose mean is its share. A switch's mean
        is the share in which it is on.

        Parameters
        ----------
        output : str, optional
            Any output that the simulator returns, whether or not it has data. These are `forecast`'s draws. If they
            fail its check there is a warning, and the table's `attrs["reliable"]` is false.

        Examples
        --------
        >>> posterior.summary()
        >>> posterior.summary("immune")
        """
        table = self._record.summary(output)
        if output is not None:
            doubts = [finding.text for finding in self._record.sample.doubts([output])]
            table.attrs |= {"reliable": not doubts and self.reliable, "warnings": doubts}
            for text in doubts:
                warnings.warn(text, stacklevel=2)
        return table

    def discrepancy(self, size: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Posterior draws of reality minus simulator in each cell, as a proportion, a rate or the output's own unit.

        Parameters
        ----------
        size : int
            How many draws.
        seed : int, optional
            By default, the calibration's own.

        Examples
        --------
        >>> posterior.discrepancy().quantile([0.025, 0.975])
        """
        return self._record.discrepancy(size, seed=seed)

    def reweight(
        self,
        lam: Mapping[str, Any] | None = None,
        *,
        priors: Any = None,
        observed: Mapping[str, Any] | None = None,
        without: str | Sequence[str] = (),
    ) -> "Posterior":
        """The posterior under other λs, priors or observations, or with targets left out. No run is made.

        Parameters
        ----------
        lam : mapping, optional
            New λs by target, or any other options, such as `{"cases": {"dispersion": 5}}`.
        priors : mapping or pm.Model, optional
            New priors for some or all of the inputs. They cannot reach beyond the old ones.
        observed : mapping, optional
            Revised observations by target, or a whole new target of the same kind. With labels they may have new
            cells, such as another week, if the simulator's output had those.
        without : str or list of str
            Targets to leave out.

        Examples
        --------
        >>> looser = posterior.reweight(lam={"immune": 0.2})
        >>> narrower = posterior.reweight(priors={"ceiling": (0.8, 1)})
        """
        return wrapped(Posterior, self._record.under(revise(self._record.problem, lam, priors, observed, without)))

    def sensitivity(
        self,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        grid: Mapping[str, Any] | None = None,
        outputs: str | Sequence[str] = (),
    ) -> Sensitivity:
        """How far each input and output moves under other allowances for error, or other priors.

        Parameters
        ----------
        scenarios : mapping, optional
            `{name: {target: λ}}`, `{name: {target: {option: value}}}` or `{name: {input: prior}}`. By default, those
            that were named to `calibrate`; or, if none was, each target's allowance, halved and doubled.
        grid : mapping, optional
            Several values of each target's λ, or of its other options. Every combination is tried.
        outputs : str or list of str
            Outputs to follow beside the inputs. By default, every single number that is not a target.

        Examples
        --------
        >>> posterior.sensitivity(grid={"immune": [0.25, 1]}).table
        >>> posterior.sensitivity({"biased": {"immune": {"discrepancy": 0.05, "correlation": 1}}})
        """
        return wrapped(Sensitivity, sensitivity.compare(self._record, scenarios, grid, outputs))

    def extend(self, budget: int, **execution: Any) -> "Posterior":
        """This posterior after more runs, which are drawn for its own λs and priors, and added to its store.

        Parameters
        ----------
        budget : int
            How many runs to add.
        **execution
            `workers`, `executor`, `timeout`, `retries` and `progress`, as for `calibrate`.

        Examples
        --------
        >>> posterior = posterior.extend(30)
        """
        return wrapped(Posterior, self._record.extended(whole_number("budget", budget, 1), Execution.given(execution)))

    def forecast(self, simulators: Any = None, draws: int = 500, **execution: Any) -> Forecast:
        """Every output of the outbreak that happened: joint draws given the data, with the cells beyond them.

        Parameters
        ----------
        simulators : simulator or mapping, optional
            By default the stored runs serve, and none is made. Any other simulator, or each of a mapping of named
            variants, is run at their inputs and seeds, so that it has their past.
        draws : int
            How many draws, and about the most runs that a variant takes.
        **execution
            `workers`, `executor`, `timeout`, `retries` and `progress`, as for `calibrate`.

        Examples
        --------
        >>> posterior.forecast().table.quantile([0.05, 0.5, 0.95])
        """
        how = Execution.given(execution, "simulators", "draws")
        return wrapped(Forecast, forecasting.forecast(self._record, draws, simulators, how))

    def predict(self, simulators: Any = None, draws: int = 200, **execution: Any) -> pd.DataFrame:
        """Other outbreaks, by fresh runs: a row for each of `self.draws(draws)`, and a column for each output's cells.

        They know the data only through the inputs. A failed run is a row of NaN.

        Parameters
        ----------
        simulators : simulator or mapping, optional
            By default, the problem's. A mapping of named variants gives the index (variant, draw). Variants share
            inputs and seeds, so take their differences draw by draw.
        draws : int
            How many runs of each.
        **execution
            `workers`, `executor`, `timeout`, `retries` and `progress`, as for `calibrate`.

        Examples
        --------
        >>> posterior.predict(draws=20).quantile([0.05, 0.95])
        """
        return prediction.predict(self._record, draws, simulators, Execution.given(execution, "simulators", "draws"))

    def add_to_model(self, variables: Mapping[str, Any] | None = None, *, name: str = "emulated_likelihood") -> Any:
        """Add the emulated log-likelihood to the PyMC model in context, as a potential with a gradient.

        Parameters
        ----------
        variables : mapping, optional
            The expression that stands for each input. By default, the model's variable of the same name.
        name : str
            The potential's.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model():
        ...     force, ceiling = pm.Uniform("force", 0.01, 0.5), pm.Uniform("ceiling", 0.5, 1)
        ...     posterior.add_to_model()
        """
        return pymc_potential.add_potential(self._record.emulated, self._record.sample, variables or {}, name)

    def to_arviz(self) -> Any:
        """Resampled draws with their predictions, the data, and the true ESS and weights beside them.

        Examples
        --------
        >>> posterior.to_arviz().posterior["force"].mean()
        """
        from likecal.reporting.export import to_arviz

        return to_arviz(self._record)

    def report(self, path: PathLike = "report.html") -> Path:
        """Write one HTML file that opens with the verdict, and needs no network.

        Parameters
        ----------
        path : path
            The file to write. It is returned.

        Examples
        --------
        >>> posterior.report("report.html")
        """
        from likecal.reporting.report import write_report

        return write_report(self._record, path)

    def save(self, folder: PathLike) -> None:
        """Write posterior.csv, posterior.nc, summary.json and report.html.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Examples
        --------
        >>> posterior.save("results")
        """
        from likecal.reporting.results import save_results

        save_results(self._record, folder)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=printed, max_rows=40)
        return "\n".join([self._record.headline, table, *(f"! {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self.summary().to_html(float_format=printed, max_rows=40)
        return f"<p><b>{escape(self._record.headline)}</b></p><ul>{items}</ul>{table}"
