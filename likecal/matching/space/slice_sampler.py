"""Many slice-sampling chains at once, each of which leaves the prior within a space unchanged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import Check
from likecal.matching.space.shear import Shear
from likecal.matching.space.space import Space

Path = Callable[[Array, Array], Array]  # where some rows of the points would be after these steps

TRIES = 2
ACCEPTANCE = 0.25
BUSY = 0.03  # the share of chains that a check must turn back in one round before it is tried at every step


class SliceSampler:
    """Rounds of two kinds: a sweep over the axes, and moves along differences between points, bent to follow ridges.

    It learns the widths of its brackets, which kind goes further for its work, and which checks matter. The other
    checks are tried once a round, and a chain that fails one goes back. That is exact, since a round is reversible.
    """

    def __init__(self, dim: int, busy: tuple[Check, ...]) -> None:
        self._axis_widths, self._curve_width = np.ones(dim), 1.0
        self._shear: Shear | None = None
        self._busy = set(busy)
        self._speeds = [np.inf, np.inf]
        self._rounds = self._work = 0

    def mix(
        self, space: Space, points: Array, guides: Array, rng: np.random.Generator, goal: float, rounds: int
    ) -> tuple[Array, float]:
        """Move the points until their correlation with where they began is below `goal`, or the rounds are up.

        `guides` are points spread over the space. Returns the new points, and that correlation on the slowest axes.
        """
        start, spread, correlation = points, np.maximum(guides.var(0), 1e-300), 1.0
        for _ in range(rounds):
            self._rounds += 1
            kind = int(np.argmin(self._speeds) if self._rounds % 12 == 0 else np.argmax(self._speeds))
            moved = self._round((self._sweep, self._curves)[kind], space, points, guides, rng)
            self._speeds[kind] = _travel(points, moved, spread) / self._work
            points, correlation = moved, 1 - _travel(start, moved, spread)
            if correlation < goal:
                break
        return points, correlation

    def _round(
        self, move: Callable[..., Array], space: Space, points: Array, guides: Array, rng: np.random.Generator
    ) -> Array:
        busy = replace(space, checks=tuple(pair for pair in space.checks if pair[0] in self._busy))
        self._work = 1
        moved = move(busy, points.copy(), guides, rng)
        x, back = space.prior.coordinates(moved), np.zeros(len(points), bool)
        for check, level in space.checks:
            if check not in self._busy:
                failed = ~check.holds(x, level)
                if np.mean(failed & ~back) > BUSY / (1 + 10 * back.mean()):
                    self._busy.add(check)
                back |= failed
        moved[back] = points[back]
        return _jump(space, moved, guides, rng)

    def _sweep(self, space: Space, points: Array, guides: Array, rng: np.random.Generator) -> Array:
        for axis in rng.permutation(points.shape[1]):

            def path(rows: Array, steps: Array, axis: int = axis) -> Array:
                trial = points[rows]
                trial[:, axis] += steps
                return trial

            width, place = self._axis_widths[axis], points[:, axis]
            low = -width * rng.random(len(points))
            bracket = np.maximum(low, -place), np.minimum(low + width, 1 - place)
            self._axis_widths[axis] = min(width * self._slice(space.along(axis), points, path, bracket, rng), 4)
        return points

    def _curves(self, space: Space, points: Array, guides: Array, rng: np.random.Generator) -> Array:
        if self._shear is None or self._shear.guides is not guides:
            self._shear = Shear(guides)
        for _ in range(10):
            starts, lines = self._shear.straighten(points), _differences(self._shear.straight, len(points), rng)

            def path(rows: Array, steps: Array, starts: Array = starts, lines: Array = lines) -> Array:
                assert self._shear
                return self._shear.bend(starts[rows] + steps[:, None] * lines[rows])

            low = -self._curve_width * rng.random(len(points))
            factor = self._slice(space, points, path, (low, low + self._curve_width), rng)
            self._curve_width = min(self._curve_width * factor, 4)
        return points

    def _slice(
        self, space: Space, points: Array, path: Path, bracket: tuple[Array, Array], rng: np.random.Generator
    ) -> float:
        """Move each point along its path, in place. Each refusal shrinks the bracket towards the point.

        Returns the factor by which to change the bracket's width, so that a set share of first tries succeed.
        """
        rows, (low, high) = np.arange(len(points)), bracket
        accepted: list[float] = []
        heights = None if space.prior.flat else space.log_density(points) + np.log(rng.random(len(points)))
        while len(accepted) < TRIES and len(rows):
            steps = low + (high - low) * rng.random(len(rows))
            trial = path(rows, steps)
            taken = np.flatnonzero((trial.min(1) >= 0) & (trial.max(1) <= 1))
            passed, work = space.passing(trial[taken])
            taken, self._work = taken[passed], self._work + work
            if heights is not None and len(taken):
                taken = taken[space.log_density(trial[taken]) > heights[rows[taken]]]
            points[rows[taken]] = trial[taken]
            accepted.append(len(taken) / len(rows))
            refused = np.ones(len(rows), bool)
            refused[taken] = False
            low, high = np.where(steps < 0, steps, low)[refused], np.where(steps < 0, high, steps)[refused]
            rows = rows[refused]
        return float(np.exp(3 * (accepted[0] - ACCEPTANCE)))


def _jump(space: Space, points: Array, guides: Array, rng: np.random.Generator) -> Array:
    """A Metropolis step by the whole difference between two points, which can carry a chain to another island."""
    trial = points + _differences(guides, len(points), rng)
    rows = np.flatnonzero(space.holds(trial))
    if len(rows):
        rows = rows[np.log(rng.random(len(rows))) < space.log_density(trial[rows]) - space.log_density(points[rows])]
        points[rows] = trial[rows]
    return points


def _differences(guides: Array, size: int, rng: np.random.Generator) -> Array:
    first, second = rng.integers(len(guides), size=(2, size))
    return guides[first] - guides[second]


def _travel(start: Array, end: Array, spread: Array) -> float:
    """One minus the correlation between start and end, averaged over the slowest quarter of the axes."""
    travel = np.sort(((end - start) ** 2).mean(0) / (2 * spread))
    return float(travel[: -(-len(travel) // 4)].mean())
