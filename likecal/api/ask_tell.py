"""A calibration whose runs the user makes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from likecal.api.calibrate import Setup
from likecal.api.history_match import MatchSetup
from likecal.api.posterior import Posterior
from likecal.api.problem import Problem
from likecal.api.region import Region
from likecal.errors import LikecalError
from likecal.files import PathLike
from likecal.inference.study import TRACK
from likecal.store.reading import has_track


class AskTell:
    """A calibration whose runs you make yourself.

    Everything is kept in `store`, so `ask` and `tell` may be called from different processes, days apart.

    Parameters
    ----------
    problem : Problem
        Its simulator may be None.
    store : path
        The folder that keeps the plans and the results.
    budget, seed, ess, scenarios, runs, basis, failures, **settings
        As for `calibrate`.
    region : Region or "match", optional
        A region to calibrate in. With "match", the runs of a history match are asked for first, outside the budget.
    match : mapping, optional
        The arguments of `history_match` for that, such as `{"waves": 2, "points": 100}`.

    Examples
    --------
    >>> problem = lc.Problem(None, {"prevalence": (0, 1)}, {"positive": lc.Binomial(30, 100)})
    >>> exchange = lc.AskTell(problem, "asked", budget=100)
    >>> while len(runs := exchange.ask()):
    ...     exchange.tell({run.id: {"positive": (round(5000 * run.prevalence), 5000)} for run in runs.itertuples()})
    >>> posterior = exchange.posterior()
    """

    def __init__(
        self,
        problem: Problem,
        store: PathLike,
        budget: int = 2000,
        *,
        seed: int = 0,
        ess: float | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        region: Region | str | None = None,
        match: Mapping[str, Any] | None = None,
        runs: pd.DataFrame | None = None,
        basis: str = "auto",
        failures: str = "impossible",
        **settings: Any,
    ) -> None:
        if store is None:
            raise LikecalError("AskTell needs a store: a folder in which to keep the plan and the results.")
        match_first = isinstance(region, str) and region == "match"
        if match is not None and not (match_first and isinstance(match, Mapping)):
            raise LikecalError('match holds the arguments of a history match by name, and goes with region="match".')
        self._inside = partial(
            Setup,
            problem,
            budget,
            seed,
            store,
            ess,
            scenarios,
            runs=runs,
            settings=settings,
            basis=basis,
            failures=failures,
        )
        self._setup = self._inside(None if match_first else region)
        self._store = self._setup.study.store or store
        self._match = MatchSetup.given(problem, self._store, {"seed": seed, **(match or {})}) if match_first else None

    def ask(self) -> pd.DataFrame:
        """The id, seed and inputs of each run that is pending. It is empty once the calibration is done.

        Examples
        --------
        >>> runs = exchange.ask()
        """
        if len(table := self._ask_for_match()):
            return table
        with self._setup.job() as job:
            return job.ask(self._setup.planner, self._setup.budget)

    def tell(self, results: Any) -> None:
        """Store results: in any order, in parts, or twice.

        Parameters
        ----------
        results : mapping or DataFrame
            Outputs by id, with None or a message for a failure; or a table of runs with an `id` column.

        Examples
        --------
        >>> exchange.tell({run["id"]: simulate(run, rng) for run in exchange.ask().to_dict("records")})
        """
        if self._match:
            calibrating = has_track(self._store, TRACK)
            with self._match.job() as (job, _):
                if job.pending or not calibrating:
                    job.tell(results)
                    return
        # The calibration takes in the match's runs first, so their ids hold there too.
        with self._calibration().job() as job:
            job.tell(results)

    @property
    def done(self) -> bool:
        """Whether there is no run left to make."""
        return self.ask().empty

    def posterior(self) -> Posterior:
        """The posterior from the batches that are complete.

        Examples
        --------
        >>> exchange.posterior().summary()
        """
        setup = self._calibration()
        with setup.job() as job:
            return setup.posterior(job)

    def _ask_for_match(self) -> pd.DataFrame:
        """Once the match needs no more runs, the calibration is set up inside its region."""
        if self._match is None:
            return pd.DataFrame()
        with self._match.job() as (job, planner):
            table = job.ask(planner, self._match.most_runs)
        if table.empty:
            self._setup, self._match = self._inside(planner.region), None
        return table

    def _calibration(self) -> Setup:
        if pending := len(self._ask_for_match()):
            raise LikecalError(f"The history match comes first, and has {pending:,} run(s) pending. Ask for them.")
        return self._setup
