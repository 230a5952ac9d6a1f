"""Weighted ridge regression of many columns on one set of terms, fitted once without each fold of the cases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array

PENALTIES = 10.0 ** np.arange(-9, 1.1, 0.5)  # for terms of about unit size: from an exact fit to next to none


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossFit:
    """Predictions of several columns."""

    held_out: Array  # at each case, by the fit that did not see it: (cases, columns)
    queried: Array  # the fits' mean at each query: (queries, columns)
    by_fold: Array  # each fit's mean over the queries: (folds, columns)

    def plus(self, other: "CrossFit", factors: Array) -> "CrossFit":
        return CrossFit(
            held_out=self.held_out + factors * other.held_out,
            queried=self.queried + factors * other.queried,
            by_fold=self.by_fold + factors * other.by_fold,
        )

    def columns(self, chosen: slice) -> "CrossFit":
        return CrossFit(
            held_out=self.held_out[:, chosen], queried=self.queried[:, chosen], by_fold=self.by_fold[:, chosen]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Ridge:
    terms: Array  # (cases, terms), with no constant
    queries: Array  # (queries, terms)
    weights: Array  # they sum to 1
    folds: list[Array]  # each one's cases

    @cached_property
    def _means(self) -> Array:
        return self.weights @ self.terms

    @cached_property
    def _parts(self) -> list[tuple[Array, Array, Array]]:
        """For each fold: its centred terms, and the eigenvalues and vectors of the other folds' Xᵀ W X."""
        centred = [self.terms[rows] - self._means for rows in self.folds]
        squares = [(x.T * self.weights[rows]) @ x for x, rows in zip(centred, self.folds, strict=True)]
        spectra = [np.linalg.eigh(sum(squares) - square) for square in squares]
        return [(x, np.maximum(sizes, 0), axes) for x, (sizes, axes) in zip(centred, spectra, strict=True)]

    def fit(self, values: Array) -> CrossFit:
        """b = (Xᵀ W X + λ I)⁻¹ Xᵀ W y, where each column has the λ that predicts its held-out cases best."""
        level = self.weights @ values
        weighted = (values - level) * self.weights[:, None]
        products = [x.T @ weighted[rows] for (x, _, _), rows in zip(self._parts, self.folds, strict=True)]
        penalties = self._penalties(products)
        held_out = np.empty(values.shape)
        slopes = []
        for (x, sizes, axes), rows, own in zip(self._parts, self.folds, products, strict=True):
            slopes.append(axes @ (axes.T @ (sum(products) - own) / (sizes[:, None] + penalties)))
            held_out[rows] = level + x @ slopes[-1]
        queries = self.queries - self._means
        return CrossFit(
            held_out=held_out,
            queried=level + queries @ np.mean(slopes, axis=0),
            by_fold=level + queries.mean(0) @ np.array(slopes),
        )

    def _penalties(self, products: list[Array]) -> Array:
        """A fold's loss is bᵀ Xᵀ W X b − 2 bᵀ Xᵀ W y, less a constant."""
        losses = np.zeros((len(PENALTIES), products[0].shape[1]))
        for (x, sizes, axes), rows, own in zip(self._parts, self.folds, products, strict=True):
            square = axes.T @ ((x.T * self.weights[rows]) @ x) @ axes
            slopes = axes.T @ (sum(products) - own) / (sizes[:, None] + PENALTIES[:, None, None])
            losses += (slopes * (square @ slopes - 2 * axes.T @ own)).sum(1)
        return PENALTIES[losses.argmin(0)]
