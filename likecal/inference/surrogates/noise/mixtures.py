"""One datum's distribution, from the network's outputs: a mixture within the family that its target has.

Events are negative binomial or Poisson-lognormal, successes are beta-binomial, and other numbers are normal. So where a
simulator has little noise one component is exact, and small counts and zeros need no special care.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

from likecal.arrays import Array
from likecal.inference.surrogates.noise.data import Cells, Data
from likecal.numerics.networks import families

COMPONENTS = 5  # for a state such as extinction, a skewed bulk, and its tails
# The outputs are each component's logit, location and half its spread. They begin apart, so that they can differ.
START = np.r_[np.zeros(COMPONENTS), np.linspace(-0.1, 0.1, COMPONENTS), np.linspace(-3, -1, COMPONENTS)]
# Of the components for events. Chance in who is infected gives a gamma's tails, and noise in a rate a lognormal's.
# A mixture of either kind can mimic the other, but only by learning each tail from the few runs that reach it.
LOGNORMAL, GAMMA = slice(0, None, 2), slice(1, None, 2)
LOCATIONS, SPREADS = (-20.0, 30.0), (-14.0, 8.0)  # within which every term is finite and exact
SOFTENING = 4.0  # a number grows only as its logarithm beyond this many scales from the observation
NEGLIGIBLE = 60.0  # a component's log share is kept above minus this, since numbers that underflow are slow
WIDEST_RANGE = 200  # counts; a wider range is summed on a grid of so many


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixtures:
    """Outputs are (3 × COMPONENTS, cells, cases)."""

    cells: Cells
    centre: Array  # for each cell, what an output of 0 means: a log count, a logit, or the observed number
    scale: Array  # and what a change of 1 means

    @cached_property
    def _groups(self) -> dict[str, Array | slice]:
        kinds = np.unique(self.cells.family).tolist()
        return {kind: np.flatnonzero(self.cells.family == kind) if len(kinds) > 1 else slice(None) for kind in kinds}

    def scored(self, outputs: Array, data: Data) -> tuple[Array, Array]:
        """Each datum's log density, less a constant, and its slopes in the outputs."""
        logits, locations, spreads = np.ascontiguousarray(outputs).reshape(3, COMPONENTS, *outputs.shape[1:])
        parts = np.empty((3, *logits.shape))
        for family, rows in self._groups.items():
            parts[:, :, rows] = self._components(family, rows, locations[:, rows], spreads[:, rows], data)
        shares, log_total = _softmax(logits, outputs.dtype)
        responsibilities, log_joint = _softmax(parts[0] + logits, outputs.dtype)
        slopes = np.empty(parts.shape, outputs.dtype)
        slopes[0] = responsibilities - shares
        slopes[1:] = responsibilities * parts[1:]
        return log_joint - log_total, slopes.reshape(outputs.shape)

    def _components(self, family: str, rows: Array | slice, location: Array, spread: Array, data: Data) -> Array:
        """Beyond their limits, locations and spreads have no effect, and so no slope."""
        wanted = 2 * spread
        spread = np.clip(wanted, *SPREADS)
        values, centre, scale = data.values[rows], self.centre[rows, None], self.scale[rows, None]
        if family == "number":
            low, high = (softened(bound[rows, None], centre, scale) for bound in self.cells.bounds)
            within = self.cells.within(data)[rows]
            found = _numbers(softened(values, centre, scale), low, high, location, spread.astype(float), within)
        else:
            location = np.clip(centre + scale * location, *LOCATIONS)
            found = _COUNTS[family](values, data.sizes[rows], location, spread)
            found[1] *= scale
        found[2] *= 2 * ((wanted - spread) * found[2] <= 0)
        return found

    def log_likelihoods(self, outputs: Array) -> Array:
        """Of the real data, constants included: (cells, cases)."""
        total = self.log_densities(outputs, self.cells.real)
        low, high = self.cells.bounds
        for cell in np.flatnonzero((low < high) & (self.cells.family != "number")).tolist():
            total[cell] = self._log_range(cell, outputs[:, cell])
        return total

    def log_densities(self, outputs: Array, data: Data) -> Array:
        """Constants included, but for the softening of numbers that are far from the real ones."""
        low, high = self.cells.bounds
        family = self.cells.family[:, None]
        counts = np.where(family == "number", 0, data.values)
        numbers = np.where(low < high, 0, -np.log(self.scale))[:, None]
        ways = -betaln(counts + 1, np.maximum(data.sizes - counts, 0) + 1) - np.log1p(data.sizes)
        constants = np.where(family == "number", numbers, np.where(family == "events", -gammaln(counts + 1), ways))
        return self.scored(outputs, data)[0] + constants

    def _log_range(self, cell: int, outputs: Array) -> Array:
        """log P(low ≤ count ≤ high). An open range is what those below it leave."""
        low, high = (bound[cell] for bound in self.cells.bounds)
        if high == np.inf:
            return np.log(np.maximum(-np.expm1(self._log_sum(cell, outputs, 0, low - 1)), 1e-12))
        return self._log_sum(cell, outputs, low, high)

    def _log_sum(self, cell: int, outputs: Array, low: float, high: float) -> Array:
        size = self.cells.real.sizes[cell, 0]
        events = self.cells.family[cell] == "events"
        high = high if events else min(high, np.floor(size))
        terms = int(min(high - low + 1, WIDEST_RANGE))
        width = (high - low + 1) / max(terms, 1)
        counts = (low - 0.5 + width * (np.arange(terms) + 0.5))[:, None]
        logits, location, spread = np.split(outputs.astype(float)[:, None], 3)
        location = np.clip(self.centre[cell] + self.scale[cell] * location, *LOCATIONS)
        spread = np.clip(2 * spread, *SPREADS)
        each = _COUNTS[self.cells.family[cell]](counts, size, location, spread)[0]
        each -= gammaln(counts + 1) if events else betaln(counts + 1, size - counts + 1) + np.log1p(size)
        return logsumexp(each + logits, axis=(0, 1), b=width) - logsumexp(logits[:, 0], axis=0)


def softened(values: Array, centre: Array, scale: Array) -> Array:
    """Its slope at the centre is 1 / scale. An infinite bound becomes a distant one."""
    return SOFTENING * np.arcsinh(np.clip((values - centre) / (SOFTENING * scale), -1e30, 1e30))


def _softmax(values: Array, precision: np.dtype) -> tuple[Array, Array]:
    """Shares in proportion to exp(values), over the components; and the logarithm of what they were divided by."""
    top = values.max(0)
    shares = np.exp(np.maximum(values - top, -NEGLIGIBLE), dtype=precision)
    total = shares.sum(0)
    shares /= total
    return shares, np.log(total) + top


def _events(counts: Array, sizes: Array, location: Array, spread: Array) -> Array:
    """The first axis is that of the components, which `counts` lacks."""
    parts = np.empty((3, *np.broadcast_shapes(counts.shape, location.shape)))
    for kind, family in (LOGNORMAL, families.poisson_lognormal), (GAMMA, families.negative_binomial):
        parts[:, kind] = family(counts, sizes, location[kind], spread[kind])
    return parts


_COUNTS = {"events": _events, "successes": families.beta_binomial}


def _numbers(values: Array, low: Array, high: Array, location: Array, spread: Array, within: Array) -> Array:
    """A number within published bounds counts only as being there, so that a value on a bound does no harm."""
    exact = families.normal(values, location, spread)
    if not within.any():
        return exact
    return np.where(within, families.normal_between(low, high, location, spread), exact)
