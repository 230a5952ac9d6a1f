"""A change of coordinates that straightens a curved ridge, and keeps volumes."""

from itertools import combinations_with_replacement

import numpy as np

from likecal.arrays import Array
from likecal.matching.emulators.regression import as_table, basis


class Shear:
    """Split the guides' principal axes into long ones u and thin ones t, and map (u, t) to (u, t − g(u)).

    g is a quadratic that is fitted to the guides. The Jacobian is 1 whatever g is, so a poor fit only costs speed.
    """

    def __init__(self, guides: Array) -> None:
        self.guides = guides
        self._centre, self._scale = guides.mean(0), np.maximum(guides.std(0), 1e-300)
        standard = (guides - self._centre) / self._scale
        variances, axes = np.linalg.eigh(standard.T @ standard / len(guides))
        # The long axes end at the widest gap, and there must be four guides for each term of g.
        count = (
            len(variances) - 1 - int(np.argmax(np.diff(np.log(np.maximum(variances, 1e-12))))) if len(axes) > 1 else 0
        )
        count = min(count, int(np.sqrt(len(guides) / 2)))
        self._long, thin = axes[:, len(axes) - count :], axes[:, : len(axes) - count]
        pairs = combinations_with_replacement(range(count), 2)
        self._table = as_table([(), *((axis,) for axis in range(count)), *pairs])
        terms, across = self._terms(guides), standard @ thin
        coefficients = np.linalg.lstsq(terms, across)[0]
        # A thin axis is left alone unless g explains well over what it would by chance.
        left = ((across - terms @ coefficients) ** 2).sum(0) / max(len(guides) - len(self._table), 1)
        useful = left < 0.7 * across.var(0)
        self._coefficients = (coefficients[:, useful] @ thin.T[useful]) * self._scale if useful.any() else None
        self.straight = self.straighten(guides)

    def straighten(self, points: Array) -> Array:
        return points if self._coefficients is None else points - self._terms(points) @ self._coefficients

    def bend(self, points: Array) -> Array:
        """The inverse of `straighten`, since that leaves u as it was."""
        return points if self._coefficients is None else points + self._terms(points) @ self._coefficients

    def _terms(self, points: Array) -> Array:
        return basis(self._table, (points - self._centre) / self._scale @ self._long)
