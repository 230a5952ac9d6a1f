"""The scale on which one cell is regressed and moved, and the way back to values that a run could give."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array

# What is never negative is moved as its logarithm, down to one of these times a typical value. The last is linear.
FLOORS = 0.03, 1000.0
BULK = 10.0  # times its usual distance from the median: anything else is moved as it is, out to about here
REPEATED = 0.5  # with fewer distinct values than this share of the runs, a cell takes only those


@dataclass(frozen=True, eq=False, kw_only=True)
class Scale:
    """arsinh((value − origin) / unit). What is not finite, such as the day of an event that never came, is `blank`."""

    origin: float
    unit: float
    levels: Array  # the distinct values, in order
    discrete: bool
    whole: bool
    blank: float
    unknown: float  # what that stands for

    def __call__(self, values: Array) -> Array:
        return np.where(np.isfinite(values), np.arcsinh((values - self.origin) / self.unit), self.blank)

    def back(self, scaled: Array) -> Array:
        """Counts stay counts, shares stay shares, and a sign that never changes stays as it is."""
        low, high = self.levels[[0, -1]]
        values = self.origin + self.unit * np.sinh(np.clip(scaled, -300, 300))
        levels = self(self.levels)
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, scaled)
        exact = self.discrete | (np.abs(levels[nearest] - scaled) < 1e-12)
        values = np.where(exact, self.levels[nearest], np.round(values) if self.whole else values)
        most = 0 if high <= 0 else 1 if low >= 0 and high <= 1 else np.inf
        return np.where(scaled == self.blank, self.unknown, np.clip(values, 0 if low >= 0 else -np.inf, most))


def scale_of(values: Array, floor: float) -> Scale:
    """From one cell's value in each run."""
    finite = np.isfinite(values)
    known = values[finite] if finite.any() else np.zeros(1)
    levels = np.unique(known)
    origin = 0.0 if levels[0] >= 0 else float(np.median(known))
    sizes = np.abs(known - origin)
    usual = max(np.median(sizes), 0.2 * np.minimum(sizes, np.quantile(sizes, 0.99) or np.inf).mean()) or 1.0
    unit = float(usual * (floor if levels[0] >= 0 else BULK))
    ends = np.arcsinh((levels[[0, -1]] - origin) / unit)
    return Scale(
        origin=origin,
        unit=unit,
        levels=levels,
        discrete=len(levels) < REPEATED * len(known),
        whole=bool((levels == np.round(levels)).all()),
        blank=np.nan if finite.all() else float(ends[1] + (np.ptp(ends) or 1) / 2),
        unknown=float(values[np.argmin(finite)]),
    )
