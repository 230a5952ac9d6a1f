"""The part of the prior's cube that passes some checks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import Check
from likecal.problem.priors.prior import Prior

ROWS = 20_000  # points that are checked at a time
CALL_COST = 15_000  # of calling a check at all, in the units of `Check.cost`


@dataclass(frozen=True, eq=False)
class Space:
    prior: Prior
    checks: tuple[tuple[Check, float], ...] = ()  # each with its greatest level, in the order in which they are tried

    def within(self, checks: Iterable[Check], level: float = 1.0) -> "Space":
        """The part that passes these checks too. They go first, since newer checks rule out more."""
        return replace(self, checks=(*((check, level) for check in checks), *self.checks))

    def along(self, axis: int) -> "Space":
        """Only the checks that a move along one axis can break."""
        return replace(self, checks=tuple(pair for pair in self.checks if axis in pair[0].active))

    def log_density(self, cube: Array) -> Array:
        return np.zeros(len(cube)) if self.prior.flat else self.prior.log_density(cube)

    def holds(self, cube: Array) -> Array:
        """Whether each point is in the cube, has prior density and passes every check."""
        kept = np.zeros(len(cube), bool)
        for start in range(0, len(cube), ROWS):
            block = cube[start : start + ROWS]
            rows = np.flatnonzero(((block >= 0) & (block <= 1)).all(1))
            if len(rows) and not self.prior.flat:
                rows = rows[self.prior.log_density(block[rows]) > -np.inf]
            kept[start + rows[self.passing(block[rows])[0]]] = True
        return kept

    def passing(self, cube: Array) -> tuple[Array, int]:
        """The rows that pass every check, and the work done. A point leaves at its first failure."""
        rows, x, work = np.arange(len(cube)), self.prior.coordinates(cube), CALL_COST
        for check, level in self.checks:
            if not len(rows):
                break
            work += CALL_COST + check.cost * len(rows)
            kept = check.holds(x, level)
            if not kept.all():
                rows, x = rows[kept], x[kept]
        return rows, work


def levels(prior: Prior, checks: Iterable[Check], cube: Array) -> Array:
    """Each point's greatest level."""
    x = prior.coordinates(cube)
    return np.max([np.zeros(len(x)), *(check.level(x) for check in checks)], axis=0)
