"""Jumps in an output, which a smooth emulator follows so well that its errors hide them.

A correlated residual can turn a cliff until it passes between the training points. Every point is then predicted well
from the others, yet of new points a share of about (inputs + 1) / points falls on the wrong side.
"""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.matching.emulators.emulator import Emulator
from likecal.matching.emulators.fitting import standardised
from likecal.matching.emulators.regression import basis

EXPLAINED = 0.5  # the share of a smooth regression's squared error that a step must remove
LEAST_SIDE = 3  # points on each side of a step
DOUBT = 1.5  # points on each side whose state is in doubt, for each number that places the step


@dataclass(frozen=True, eq=False)
class Jump:
    """Where x · direction is between `low` and `high`, the output may be on either side of a step of this height."""

    direction: Array
    low: float
    high: float
    height: float

    def doubt(self, x: Array) -> Array:
        along = x @ self.direction
        return self.height * ((along > self.low) & (along < self.high))


def find_jump(emulator: Emulator, x: Array, y: Array) -> Jump | None:
    """The best step along the residual's free direction or along one of its inputs, if there is one."""
    trend = emulator.trend
    residual = emulator.residual
    if residual is None or len(y) < len(trend.table) + 4 * LEAST_SIDE:
        return None
    free = np.zeros(x.shape[1])
    free[trend.active] = residual.covariance.projection[:, -1] / trend.scale
    directions = [*np.eye(x.shape[1])[trend.active], free]
    terms = basis(trend.table, trend.place(x))
    steps = [_best_step(x @ direction, terms, y) for direction in directions]
    best = int(np.argmax([share for share, _, _ in steps]))
    share, place, height = steps[best]
    direction = directions[best]
    if share < EXPLAINED:
        return None
    along = np.sort(x @ direction)
    reach = int(DOUBT * (1 + np.count_nonzero(direction)))
    padded = np.concatenate([np.full(reach, -np.inf), along, np.full(reach, np.inf)])
    return Jump(direction=direction, low=float(padded[place]), high=float(padded[place + 2 * reach - 1]), height=height)


def _best_step(along: Array, terms: Array, y: Array) -> tuple[float, int, float]:
    """The share of the error that a step removes, the number of points below it, and its height.

    The regression has the terms and a cubic in `along`. With its residual r and an orthonormal basis Q, a step s has
    the height sᵀr / (sᵀs − |Qᵀs|²), and removes that times sᵀr.
    """
    order = np.argsort(along, kind="stable")
    cubic = standardised(along)[:, None] ** np.arange(1, 4)
    q = np.linalg.qr(np.hstack([terms, cubic])[order])[0]
    residual = y[order] - q @ (q.T @ y[order])
    overlaps = np.cumsum(residual)[:-1]
    counts = np.arange(1, len(y))
    lengths = counts - (np.cumsum(q, axis=0)[:-1] ** 2).sum(1)
    allowed = (np.minimum(counts, counts[::-1]) >= LEAST_SIDE) & (np.diff(along[order]) > 0) & (lengths > 1e-6)
    heights = np.where(allowed, overlaps / np.maximum(lengths, 1e-6), 0)
    best = int((heights * overlaps).argmax())
    return float(heights[best] * overlaps[best] / max(residual @ residual, 1e-300)), best + 1, abs(float(heights[best]))
