"""History matching, from a problem to a region."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np

from likecal.api.problem import Problem
from likecal.api.region import Region
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.files import PathLike
from likecal.handles import unwrapped, wrapped
from likecal.history import History
from likecal.matching.cells import output_names
from likecal.matching.nest import Nest
from likecal.matching.planner import Schedule, WavePlanner
from likecal.matching.result import Match, restore_region
from likecal.matching.wave import MatchSettings
from likecal.problem.definition import Definition, describe_problem
from likecal.runs.job import Job, open_job
from likecal.runs.run_tables import history_from_table
from likecal.simulators.execution import Execution
from likecal.store.codec import alike, as_stored

USUAL_WAVES, MOST_WAVES = 8, 20
LEAST_POINTS, MOST_RUNS = 5, 1_000_000  # in a wave


def history_match(
    problem: Problem,
    *,
    waves: int | None = None,
    points: int | None = None,
    replicates: int | Sequence[int] = 1,
    budget: int | None = None,
    matches: int | None = None,
    match: str = "run",
    variance: str = "emulated",
    cutoff: float = 3.0,
    rank: int = 1,
    runs: Any = None,
    seed: int = 0,
    store: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    progress: bool | None = None,
) -> Region:
    """Rule out, wave by wave, the inputs at which the simulator cannot match the targets.

    It stops at the limits that you set; when the region is empty; or, unless `matches` is given, when the emulators
    are as good as they need be.

    Parameters
    ----------
    problem : Problem
    waves : int, optional
        The most waves. By default 8; 20 with `matches`; and no limit with `budget`.
    points : int, optional
        In each wave. By default, 20 for each input.
    replicates : int or list of int
        Runs at each point, for all waves or for each.
    budget : int, optional
        The most runs.
    matches : int, optional
        Stop once this many runs match.
    match : {"run", "mean"}
        Whether a single run must match, or the mean of the runs at a point.
    variance : {"emulated", "fixed"}
        The variance between runs is a function of the inputs, or is fixed at its 90th percentile.
    cutoff, rank : optional
        A point is ruled out if its `rank`-th largest implausibility is above `cutoff` standard deviations.
    runs : DataFrame, optional
        Runs that were made elsewhere, as a first wave.
    seed, store, workers, executor, timeout, retries, progress : optional
        As for `calibrate`. With a store the same call resumes, and one with more waves or runs carries on.

    Examples
    --------
    >>> region = lc.history_match(problem, waves=2, seed=1)
    >>> region.sample(100)
    """
    setup = MatchSetup(
        problem, store, waves, points, replicates, budget, matches, match, variance, cutoff, rank, runs, seed
    )
    execution = Execution(workers, executor, timeout, retries, progress)
    with setup.job() as (job, planner):
        job.drive(planner, execution, setup.most_runs)
    return wrapped(Region, planner.region)


class MatchSetup:
    """A history match's arguments, all checked before the store is touched or a run is made."""

    def __init__(
        self,
        problem: Any,
        store: PathLike | None,
        waves: int | None,
        points: int | None,
        replicates: int | Sequence[int],
        budget: int | None,
        matches: int | None,
        match: str,
        variance: str,
        cutoff: float,
        rank: int,
        runs: Any,
        seed: int,
    ) -> None:
        if not isinstance(definition := unwrapped(problem), Definition):
            raise LikecalError(f"history_match needs a Problem, not {problem!r:.60}.")
        self._problem, self._store, self._seed = definition, store, whole_number("seed", seed, 0)
        self._settings = checked_settings(definition, cutoff, rank, match, variance)
        self._schedule = checked_schedule(definition, waves, points, replicates, budget, matches)
        self._earlier = History() if runs is None else history_from_table(definition, runs)
        self.most_runs = _most_runs(self._schedule)

    @classmethod
    def given(cls, problem: Any, store: PathLike, options: Mapping[str, Any]) -> "MatchSetup":
        """From some of the arguments of `history_match`, by name. The others keep their defaults."""
        usual, names = signature(history_match).parameters, list(signature(cls).parameters)[2:]
        for name in (name for name in options if name not in names):
            raise LikecalError(f"match has no argument {name!r}. {did_you_mean(name, names)}")
        return cls(problem, store, *(options.get(name, usual[name].default) for name in names))

    @contextmanager
    def job(self) -> Iterator[tuple[Job, WavePlanner]]:
        problem, settings = self._problem, self._settings
        region = Match(problem, History(), Nest(problem.prior, self._seed), settings)
        with open_job(problem, self._store, "match", self._seed, {}) as job:
            job.adopt(self._earlier)
            # A region that was fitted to other targets or settings is fitted again, from the same runs.
            record = job.get("region")
            if record and alike(record["targets"], as_stored(describe_problem(problem)["targets"])):
                stored = restore_region(record, problem, job.history)
                region = stored if stored.settings == settings else region

            def keep(region: Match) -> None:
                if self._store is not None:
                    job.put("region", region.describe())

            yield job, WavePlanner(region, self._schedule, keep)


def checked_settings(problem: Definition, cutoff: float, rank: int, match: str, variance: str) -> MatchSettings:
    for name, value, choices in ("match", match, ("run", "mean")), ("variance", variance, ("emulated", "fixed")):
        if value not in choices:
            raise LikecalError(f"{name} cannot be {value!r}. {did_you_mean(value, choices)}")
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 < float(cutoff) < np.inf:
        raise LikecalError(f"cutoff must be a number of standard deviations above 0, such as 3, not {cutoff!r}.")
    outputs = len(output_names(problem))
    if not outputs:
        raise LikecalError(
            "History matching compares outputs with data, and a LogLikelihood target has none. Return the outputs as "
            "targets too, or use calibrate, whose waves rule inputs out by their likelihood ratio."
        )
    if whole_number("rank", rank, 1) > outputs:
        raise LikecalError(f"rank is {rank}, but the targets have only {outputs} cell(s) with data. Lower it.")
    return MatchSettings(float(cutoff), int(rank), match, variance)


def checked_schedule(
    problem: Definition, waves: int | None, points: int | None, replicates: Any, budget: int | None, matches: int | None
) -> Schedule:
    given = replicates if np.ndim(replicates) else [replicates]
    counts = tuple(whole_number("replicates", count, 1) for count in given)
    if not counts:
        raise LikecalError("replicates must be a number, or a list with one for each wave, and not an empty list.")
    budget = None if budget is None else whole_number("budget", budget, LEAST_POINTS * counts[0])
    matches = None if matches is None else whole_number("matches", matches, 1)
    waves = None if waves is None else whole_number("waves", waves, 1)
    if points is None:
        points = _usual_points(problem.prior.dim, None if budget is None else budget // max(counts), waves)
    points = whole_number("points", points, LEAST_POINTS)
    if points * max(counts) > MOST_RUNS:
        raise LikecalError(f"A wave would have {points * max(counts):,} runs; the limit is {MOST_RUNS:,}.")
    if waves is None:
        waves = budget if budget is not None else MOST_WAVES if matches is not None else USUAL_WAVES
    return Schedule(points, counts, waves, budget, matches)


def _usual_points(dim: int, total: int | None, waves: int | None) -> int:
    """20 an input, from 60 to 1,000; but a `total` is shared among the waves, which are 4 to 20 if not given."""
    points = int(np.clip(20 * dim, 60, 1000))
    if total is None:
        return points
    return max(total // waves if waves else int(np.clip(points, -(-total // MOST_WAVES), total // 4)), LEAST_POINTS)


def _most_runs(schedule: Schedule) -> int:
    counts = schedule.replicates[: schedule.waves]
    planned = schedule.points * (sum(counts) + counts[-1] * (schedule.waves - len(counts)))
    return min(planned, schedule.budget or planned)
