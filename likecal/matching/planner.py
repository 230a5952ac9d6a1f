"""Waves as a planner: fit a wave to each finished batch, decide whether to stop, and design the next batch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.history import History, Plan
from likecal.matching.cells import cell_values
from likecal.matching.emulation import fit_wave
from likecal.matching.emulators.variance import replicates_of
from likecal.matching.nest import Nest
from likecal.matching.result import Match
from likecal.matching.search import search_points, search_share
from likecal.matching.space.gradients import likely_matches
from likecal.notes import Notes
from likecal.seeds import generator

EMPTY, MATCHES, BUDGET, WAVES = "empty region", "enough matches", "budget spent", "all waves run"
PRECISE, UNFINISHED = "emulator error below the other uncertainties", "not finished"


@dataclass(frozen=True)
class Schedule:
    """How many runs to make, and when to stop."""

    points: int
    replicates: tuple[int, ...]  # for each wave; the last holds from then on
    waves: int
    budget: int | None
    matches: int | None


class WavePlanner:
    """`region` is a cache: it is always what fitting the history batch by batch would give."""

    def __init__(self, region: Match, schedule: Schedule, keep: Callable[[Match], None]) -> None:
        self.region, self._schedule, self._keep = region, schedule, keep

    def __call__(self, history: History) -> Plan | None:
        for count in range(len(self.region.history.batches) + 1, len(history.batches) + 1):
            self.region = _advance(self.region, History(history.batches[:count]))
        region, schedule = self.region, self._schedule
        number = len(history.only("wave").batches)
        replicates = schedule.replicates[min(number, len(schedule.replicates) - 1)]
        affordable = schedule.points if schedule.budget is None else (schedule.budget - region.runs_used) // replicates
        region = self.region = region.stopped(_reason_to_stop(region, schedule, number, affordable))
        if history.batches:
            self._keep(region)
        if region.stop_reason != UNFINISHED:
            return None
        return _plan(region, min(schedule.points, affordable), replicates)


def _advance(region: Match, history: History) -> Match:
    """One more wave. If the last left nothing, it is fitted again, and so is any that ruled out a run that matches."""
    problem, nest, settings = region.problem, region.nest, region.settings
    if nest.waves and nest.cloud.empty:
        start, count = len(region.history), len(nest.waves) - 1
        matched = history.cube[start:][Match(problem, history, nest, settings).matched[start:]]
        while count and not nest.space_after(count).holds(matched).all():
            count -= 1
        nest = nest.first(count)
    wave = fit_wave(problem, history, nest.space, settings, generator(nest.seed, "fit", len(history.batches)))
    return Match(problem, history, nest.then(wave, history.cube), settings)


def _reason_to_stop(region: Match, schedule: Schedule, waves: int, affordable: int) -> str:
    nest, spent = region.nest, waves >= schedule.waves or affordable < 1
    if nest.waves and nest.cloud.empty:
        before = region.history.batches[-1].plan.notes.get("closest_before_proposals", np.inf)
        return EMPTY if spent or _closest(region) > 0.8 * before or not nest.newest else UNFINISHED
    if schedule.matches is not None:
        if nest.waves and region.matched.sum() >= schedule.matches:
            return MATCHES
    elif _precise(nest, len(nest.waves)) and (region.matched.any() or _precise(nest, len(nest.waves) - 1)):
        return PRECISE
    return UNFINISHED if not spent else WAVES if waves >= schedule.waves else BUDGET


def _closest(region: Match) -> float:
    return float(region.run_implausibility.max(1).min())


def _precise(nest: Nest, count: int) -> bool:
    """Whether every emulator's error is below the other uncertainties, and another wave would gain little.

    It would if exact emulators would keep nine tenths of the region, or if this wave kept nine tenths of the last.
    Where a state has a boundary, only the second counts, since more runs can still move that.
    """
    wave = nest.waves[count - 1] if count > 0 else None
    if wave is None or not wave.outputs or len(wave.outputs) < len(wave.diagnostics):
        return False
    cloud = nest.cloud_after(count)
    x, strikes = nest.prior.coordinates(cloud.points), np.zeros(len(cloud.points))
    for check in wave.outputs:
        mean = check.emulator.mean(x)
        exact = check.allowance(mean, 0.0, check.simulator_variance(x))
        if np.median(check.cutoff * check.inflation * np.sqrt(check.emulator.variance(x)) / exact) > 1:
            return False
        strikes += np.abs(mean - check.centre) > exact
    bounded = any(check.state and np.isfinite(check.state.threshold) for check in wave.outputs)
    stalled = cloud.log_volume - nest.cloud_after(count - 1).log_volume > np.log(0.9)
    return bool(stalled or (np.mean(strikes < wave.rank) >= 0.9 and not wave.waiting and not bounded))


def _plan(region: Match, points: int, replicates: int) -> Plan:
    nest, prior, notes = region.nest, region.problem.prior, Notes()
    rng = generator(nest.seed, "design", len(region.history.batches))
    if nest.waves and nest.cloud.empty:
        cube, notes = (
            _last_resort(region, max(points // 4, min(points, 8))),
            {"closest_before_proposals": _closest(region)},
        )
    else:
        repeats = _repeats(region, points) if replicates == 1 else 0
        wanted = int(search_share(region) * (points - repeats))
        found = search_points(region, wanted, rng) if wanted else np.empty((0, prior.dim))
        cube = nest.design(points - repeats - len(found), rng)
        if nest.newest and _matches_are_rare(region) and (count := len(cube) // 10):
            proposed = likely_matches(list(nest.newest.values()), prior, cube[-count:])
            cube[-count:] = np.where(region.holds(proposed)[:, None], proposed, cube[-count:])
        cube = np.vstack([cube, rng.permutation(cube)[:repeats], found])
        if len(found):
            notes = {"searched": len(found) * replicates}
    cube = np.repeat(cube, replicates, axis=0)
    return Plan("wave", cube, prior.to_inputs(cube), notes=notes)


def _matches_are_rare(region: Match) -> bool:
    """In the last batch, and not counting the tenth that gradient proposals may have found."""
    return bool(region.matched[-len(region.history.batches[-1].runs) :].mean() < 0.12)


def _repeats(region: Match, points: int) -> int:
    """How many of a wave's points repeat another. Without replicates, nothing else tells noise from emulator error."""
    history = region.history
    done = ~history.failed
    if done.any():
        runs = replicates_of(history.inputs[done], cell_values(region.problem, history.outputs)[done])
        if runs.variances.any():
            return points // 10
        if np.sum(runs.counts > 1) >= 2:
            return 0
    return min(points // 10, 3)


def _last_resort(region: Match, size: int) -> Array:
    """Gradient proposals from the closest runs, and from points of the last region that was not empty."""
    nest, history = region.nest, region.history
    ranked = np.argsort(region.run_implausibility.max(1), kind="stable")[: (size + 1) // 2]
    closest = history.cube[ranked[np.isfinite(history.cube[ranked]).all(1)]]
    starts = np.vstack([closest, np.resize(nest.clouds[-2].points, (size - len(closest), nest.prior.dim))])
    proposed = likely_matches(list(nest.newest.values()), nest.prior, starts)
    # Proposals often meet at one point, so half stop short of it, and show the way there.
    share = np.where(np.arange(size) % 2, np.linspace(0.5, 1, size), 1.0)[:, None]
    short = starts + share * (proposed - starts)
    return np.where((nest.prior.log_density(short) > -np.inf)[:, None], short, proposed)
