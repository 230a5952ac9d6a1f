"""The tests that a point must pass to stay in a region. They take the prior's coordinates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.matching.emulators.emulator import Emulator
from likecal.matching.emulators.jumps import Jump
from likecal.matching.emulators.links import Link
from likecal.matching.emulators.variance import Noise


class Check(ABC):
    @abstractmethod
    def level(self, x: Array) -> Array:
        """How far out each point is: 1 at the edge of what is kept."""

    def holds(self, x: Array, level: float = 1.0) -> Array:
        return self.level(x) <= level

    @property
    @abstractmethod
    def active(self) -> frozenset[int]:
        """The axes that the level depends on."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """The work for one point, in the units of `Emulator.cost`."""


@dataclass(frozen=True, eq=False)
class OutputCheck(Check):
    """The implausibility of one cell, on the scale of its link: I = cutoff × |E − z| / H, where

        H = max(√(w² + cutoff² (V_s + V_c)), w + √(margin² V_c + luck² V_s)).

    w is the distance from z to the side of the band that matches, V_s the simulator's variance and V_c the emulator's.
    The first term alone gives the usual measure. The second keeps the true matches near the band's sides, of which
    the usual measure loses a share for every output in every wave.

    If the output has two states, the emulator is of the target's, and `state` rules out where that does not occur.
    Next to a `jump`, its height is taken off |E − z|.
    """

    cell: int
    link: Link
    emulator: Emulator
    noise: Noise
    counted: float  # the part of the noise that w allows for already
    centre: float
    below: float
    above: float
    cutoff: float
    inflation: float = 1.0  # of the emulator's standard deviation
    margin: float = 3.0
    ceiling: float = np.inf  # on its variance: far above any that validation saw, so that far-off points need none
    luck: float = 0.0
    jump: Jump | None = None
    state: "StateCheck | None" = None

    @cached_property
    def active(self) -> frozenset[int]:
        emulators = [self.emulator, self.noise.emulator or self.emulator, (self.state or self).emulator]
        return frozenset(int(axis) for emulator in emulators for axis in emulator.trend.active)

    @property
    def cost(self) -> int:
        return self.emulator.cost + (self.state.cost if self.state else 0)

    def side(self, mean: Array) -> Array:
        return np.where(mean < self.centre, self.below, self.above)

    def simulator_variance(self, x: Array) -> Array:
        return np.maximum(self.noise.at(x) - self.counted, 0)

    def allowance(self, mean: Array, variance: Array | float, simulator_variance: Array | float) -> Array:
        """H, for the emulator's mean and its variance before inflation."""
        side, sd = self.side(mean), self.inflation * np.sqrt(np.minimum(variance, self.ceiling))
        usual = np.sqrt(side**2 + self.cutoff**2 * (simulator_variance + sd**2))
        return np.maximum(usual, side + np.sqrt((self.margin * sd) ** 2 + self.luck**2 * simulator_variance))

    def distance(self, x: Array, mean: Array) -> Array:
        distance = np.abs(mean - self.centre)
        return np.maximum(distance - self.jump.doubt(x), 0) if self.jump else distance

    def level(self, x: Array) -> Array:
        mean = self.emulator.mean(x)
        level = self.distance(x, mean) / self.allowance(mean, self.emulator.variance(x), self.simulator_variance(x))
        return np.maximum(level, self.state.level(x)) if self.state else level

    def holds(self, x: Array, level: float = 1.0) -> Array:
        kept = self._within_allowance(x, level)
        if self.state and kept.any():
            kept[kept] = self.state.holds(x[kept], level)
        return kept

    def _within_allowance(self, x: Array, level: float) -> Array:
        """The variances cost more than the mean, so they are found only where they could change the answer."""
        mean = self.emulator.mean(x)
        distance = self.distance(x, mean) / level
        kept = distance <= self.side(mean)
        rows = np.flatnonzero(~kept)
        if not len(rows):
            return kept
        x, mean, distance = x[rows], mean[rows], distance[rows]
        noise = self.simulator_variance(x)
        kept[rows] = surely = distance <= self.allowance(mean, self.emulator.nugget, noise)
        close = np.flatnonzero(~surely & (distance <= self.allowance(mean, self.ceiling, noise)))
        if len(close):
            variance = self.emulator.variance(x[close])
            kept[rows[close]] = distance[close] <= self.allowance(mean[close], variance, noise[close])
        return kept


@dataclass(frozen=True, eq=False)
class StateCheck(Check):
    """Rules out where no run reaches the target's state: where an emulator of all the runs is past a threshold."""

    link: Link
    emulator: Emulator
    inflation: float
    threshold: float  # infinite if the state may occur anywhere
    step: float  # past the threshold, that adds 1 to the level; negative if low values are ruled out
    cut: float  # the output's value that separates the states

    @cached_property
    def active(self) -> frozenset[int]:
        return frozenset(self.emulator.trend.active.tolist())

    @property
    def cost(self) -> int:
        return self.emulator.cost

    def level(self, x: Array) -> Array:
        if np.isinf(self.threshold):
            return np.zeros(len(x))
        past = (self.emulator.mean(x) - self.threshold) / self.step
        return np.where(past > 0, 1 + past, 0.0)

    def occurs(self, x: Array, values: Array) -> Array:
        """Whether the state is possible at each point, given the values that its own emulator predicts there."""
        return self.holds(x) & ((values - self.cut) * self.step < 0)


@dataclass(frozen=True, eq=False)
class RankCheck(Check):
    """The second or third largest implausibility, so that one or two outputs cannot rule a point out alone."""

    outputs: tuple[OutputCheck, ...]
    rank: int

    @cached_property
    def active(self) -> frozenset[int]:
        return frozenset().union(*(check.active for check in self.outputs))

    @property
    def cost(self) -> int:
        return sum(check.cost for check in self.outputs)

    def level(self, x: Array) -> Array:
        return nth_largest(np.column_stack([check.level(x) for check in self.outputs]), self.rank)

    def holds(self, x: Array, level: float = 1.0) -> Array:
        strikes = np.zeros(len(x), int)
        for check in self.outputs:
            rows = np.flatnonzero(strikes < self.rank)
            strikes[rows] += ~check.holds(x[rows], level)
        return strikes < self.rank


def nth_largest(table: Array, rank: int) -> Array:
    """Of each row; 0 if there are fewer columns than that."""
    return np.sort(table, axis=1)[:, -rank] if table.shape[1] >= rank else np.zeros(len(table))


@dataclass(frozen=True, eq=False)
class SlabCheck(Check):
    """Bounds on weighted sums of the coordinates: |x · direction − middle| ≤ 1 for each column of `directions`."""

    directions: Array
    middles: Array

    @cached_property
    def active(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.directions.any(1)).tolist())

    @property
    def cost(self) -> int:
        return 20 + len(self.middles)

    def level(self, x: Array) -> Array:
        return np.abs(x @ self.directions - self.middles).max(1)


@dataclass(frozen=True, eq=False)
class FailureCheck(Check):
    """Rules out where a score is above `threshold`, since all the runs there have failed."""

    score: Emulator
    threshold: float

    @cached_property
    def active(self) -> frozenset[int]:
        return frozenset(self.score.trend.active.tolist())

    @property
    def cost(self) -> int:
        return self.score.cost

    def level(self, x: Array) -> Array:
        return np.exp(np.minimum(self.score.mean(x) - self.threshold, 100))


@dataclass(frozen=True, eq=False)
class Misfit:
    """An emulator of one residual of the likelihood, on the scale of a link whose pivot is 0."""

    link: Link
    emulator: Emulator
    margin: float

    def least(self, mean: Array, variance: Array | float) -> Array:
        """The least square that the residual could credibly have."""
        return self.link.back(np.maximum(np.abs(mean) - self.margin * np.sqrt(variance), 0)) ** 2


@dataclass(frozen=True, eq=False)
class MisfitCheck(Check):
    """Implausibility of all outputs together: even at their least, the residuals have Σ r² above `threshold`."""

    parts: tuple[Misfit, ...]
    threshold: float

    @cached_property
    def active(self) -> frozenset[int]:
        return frozenset(int(axis) for part in self.parts for axis in part.emulator.trend.active)

    @property
    def cost(self) -> int:
        return sum(part.emulator.cost for part in self.parts)

    def level(self, x: Array) -> Array:
        total = sum(part.least(part.emulator.mean(x), part.emulator.variance(x)) for part in self.parts)
        return np.sqrt(total / self.threshold)

    def holds(self, x: Array, level: float = 1.0) -> Array:
        """A point leaves as soon as its sum is too large, and a residual that is already near 0 needs no variance."""
        total, most = np.zeros(len(x)), self.threshold * level**2
        for part in self.parts:
            rows = np.flatnonzero(total <= most)
            mean = part.emulator.mean(x[rows])
            far = part.least(mean, part.emulator.nugget) > 0
            total[rows[far]] += part.least(mean[far], part.emulator.variance(x[rows[far]]))
        return total <= most
