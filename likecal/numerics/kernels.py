"""Kernels, as functions of the squared, scaled distance s = Σ ((x − x′) / length)², and the warp of their inputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from likecal.arrays import Array


@dataclass(frozen=True)
class Kernel:
    value: Callable[[Array], Array]  # c(s)
    slope: Callable[[Array], Array]  # dc / ds


@dataclass(frozen=True)
class TrendKernel:
    """c(|z − z′|²) + trend × z·z′ + 1: a stationary process round a plane whose level and slopes are unknown."""

    correlation: Kernel
    trend: float

    def __call__(self, a: Array, b: Array, distances: Array | None = None) -> Array:
        """Between each pair of rows. `distances` saves working out their squared distances again."""
        distances = squared_distances(a, b) if distances is None else distances
        return self.correlation.value(distances) + (self.trend * a) @ b.T + 1

    def variance(self, z: Array) -> Array:
        return 2 + self.trend * np.einsum("ij,ij->i", z, z)


def warp(x: Array, t: Array) -> Array:
    """log(1 + (eᵗ − 1) x) / t − ½ on [0, 1], and straight beyond it.

    At t = 0 it is a shift. At t = log(high / low) it is the logarithm of a rate that is uniform from low to high.
    """
    t = np.where(np.abs(t) < 1e-6, 1e-6, t)
    inner = np.clip(x, 0, 1)
    gain = np.expm1(t)
    stretched = 1 + gain * inner
    return (np.log(stretched) + (x - inner) * gain / stretched) / t - 0.5


def warp_slope(x: Array, t: Array) -> Array:
    return exprel(t) / (1 + np.expm1(t) * np.clip(x, 0, 1))


def squared_distances(a: Array, b: Array) -> Array:
    """|a − b|² for each pair of rows, by one matrix product."""
    left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a), a.dtype)])
    right = np.column_stack([-2 * b, np.ones(len(b), b.dtype), np.einsum("ij,ij->i", b, b)])
    distances = left @ right.T
    return np.abs(distances, out=distances)


def blocks(points: Array, anchors: Array) -> list[Array]:
    """`points` in slices so small that their kernel values with `anchors` stay in the processor's cache."""
    step = max(16, 40_000 // max(len(anchors), 1))
    return [points[start : start + step] for start in range(0, max(len(points), 1), step)]


def flat_top(ratio: Array) -> Array:
    """1 / (1 + ratio⁴): a kernel that wastes few of the cases within it, and gives next to nothing to those beyond."""
    return 1 / (1 + np.square(np.square(np.minimum(ratio, 1e6))))


def _matern52(s: Array) -> Array:
    """(1 + r + r² / 3) exp(−r), where r = √(5s)."""
    r = np.sqrt(5 * s)
    return (1 + r + r * r / 3) * np.exp(-r)


def _matern52_slope(s: Array) -> Array:
    r = np.sqrt(5 * s)
    return -5 / 6 * (1 + r) * np.exp(-r)


def _rational_quadratic(s: Array) -> Array:
    """(1 + s / 4)⁻²: a mixture of squared exponentials over many length scales."""
    root = s + 4
    np.divide(4, root, out=root)
    return np.square(root, out=root)


KERNELS = {
    "squared_exponential": Kernel(lambda s: np.exp(-0.5 * s), lambda s: -0.5 * np.exp(-0.5 * s)),
    "matern52": Kernel(_matern52, _matern52_slope),
    "exponential": Kernel(lambda s: np.exp(-np.sqrt(s)), lambda s: -0.5 * np.exp(-np.sqrt(s)) / np.sqrt(s + 1e-12)),
    "rational_quadratic": Kernel(_rational_quadratic, lambda s: -2 * _rational_quadratic(s) / (s + 4)),
}
