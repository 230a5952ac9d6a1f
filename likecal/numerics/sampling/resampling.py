"""Weighted points: what they are worth, and equally weighted draws from them."""

import numpy as np

from likecal.arrays import Array


def effective_size(log_weights: Array) -> float:
    """(Σw)² / Σw²."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def systematic(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to the weights, with as little randomness as that allows."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (rng.random() + np.arange(size)) / size * cumulative[-1]).clip(
        0, len(weights) - 1
    )


def stratified(points: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` of the points, spread as they all are, in random order."""
    return rng.permutation(points[spread_order(points)[systematic(np.ones(len(points)), size, rng)]])


def spread_order(points: Array) -> Array:
    """An order in which neighbours follow one another: the leaves of a k-d tree on the standardised points.

    Systematic sampling in this order is stratified, so it has less error than a random choice and no bias.
    """
    scaled = (points - points.mean(0)) / (points.std(0) + 1e-300)
    axes = np.linalg.eigh(scaled.T @ scaled)[1]
    scores = scaled @ axes
    order = np.arange(len(points))
    for level in range(int(np.log2(max(len(points), 2)))):
        cell = np.arange(len(points)) * 2**level // len(points)
        starts = np.flatnonzero(np.diff(cell, prepend=-1))
        placed = scores[order]
        sizes = np.diff(starts, append=len(points))[:, None]
        spread = np.add.reduceat(placed**2, starts) - np.add.reduceat(placed, starts) ** 2 / sizes
        order = order[np.lexsort((placed[np.arange(len(points)), spread.argmax(1)[cell]], cell))]
    return order
