"""Gaussian process classification by Laplace's method (Rasmussen and Williams, section 3.4), through inducing points.

P(y = 1 | x) = expit(f(x)), where f = Φ(x) w, the features Φ have the kernel as their inner product, and w ~ N(0, σ² I).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from likecal.arrays import Array
from likecal.numerics.sparse_gp import Shape, fit_shape, inducing_runs

SIGNALS = 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0  # the σ tried: from a chance that hardly varies to a sharp edge
CHANCE_INDUCING = 100  # a chance is a simple function, and this keeps a prediction cheap enough for a sampler
SHAPE_POINTS, SHAPE_INDUCING, SHAPE_STEPS = 500, 80, 20  # of the search for length scales, which need only be rough
MOST_NEWTON_STEPS = 40  # separable classes need about 20


@dataclass(frozen=True, eq=False)
class Classifier:
    shape: Shape
    anchors: Array  # the inducing points, placed
    dual: Array  # f = K(x, anchors) dual, at the mode
    spread: Array  # the variance of f is v = |K(x, anchors) spread|²

    def log_chance(self, x: Array) -> Array:
        return log_expit(self._kernel(x) @ self.dual)

    def log_hedged_chance(self, x: Array) -> Array:
        """The mean of the chance over the doubt in f, which is about expit(f / √(1 + πv / 8)) (MacKay, 1992)."""
        kernel = self._kernel(x)
        variance = ((kernel @ self.spread) ** 2).sum(1)
        return log_expit(kernel @ self.dual / np.sqrt(1 + np.pi * variance / 8))

    def _kernel(self, x: Array) -> Array:
        return self.shape.kernel(self.shape.place(x), self.anchors)


def fit_classifier(x: Array, y: Array) -> Classifier:
    """`y` is true or false at each point. The kernel's shape comes from regression on it, and σ from the evidence."""
    shape = _shape(x, y)
    z = shape.place(x)
    anchors = z[inducing_runs(shape, x, np.ones(len(x)), CHANCE_INDUCING)]
    spectrum, rotation = np.linalg.eigh(shape.kernel(anchors, anchors))
    basis = rotation / np.sqrt(np.maximum(spectrum, 1e-10 * spectrum[-1]))
    features = shape.kernel(z, anchors) @ basis
    fits = []
    coefficients = np.zeros(len(anchors))
    for signal in SIGNALS:
        log_evidence, coefficients, curvature = _laplace(features, y, signal**-2, coefficients)
        fits.append((log_evidence, coefficients, curvature))
    _, coefficients, curvature = max(fits, key=lambda fit: fit[0])
    spread = np.linalg.solve(np.linalg.cholesky(curvature), basis.T).T
    return Classifier(shape=shape, anchors=anchors, dual=basis @ coefficients, spread=spread)


def _shape(x: Array, y: Array) -> Shape:
    rows = _evenly(len(x), SHAPE_POINTS)
    inducing = _evenly(len(rows), SHAPE_INDUCING)
    start = Shape.default(x.shape[1])
    if y[rows].all() or not y[rows].any():
        return start
    return fit_shape(x[rows], 1.0 * y[rows, None], np.ones(len(rows)), inducing, start, SHAPE_STEPS)


def _evenly(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).astype(int))


def _laplace(features: Array, y: Array, precision: float, start: Array) -> tuple[float, Array, Array]:
    """log p(y | w) − ½ w′w / σ² − ½ log |σ² H| at the mode w; that mode; and the curvature H there."""
    signs = np.where(y, 1.0, -1.0)

    def objective(w: Array) -> float:
        return float(log_expit(signs * (features @ w)).sum() - 0.5 * precision * w @ w)

    w = start
    for _ in range(MOST_NEWTON_STEPS):
        chance = expit(features @ w)
        curvature = (features.T * (chance * (1 - chance))) @ features + precision * np.eye(len(w))
        slope = features.T @ (y - chance) - precision * w
        step = np.linalg.solve(curvature, slope)
        if step @ slope < 1e-3:
            break
        while objective(w + step) < objective(w) - 1e-9:
            step /= 2
        w = w + step
    return objective(w) - 0.5 * np.linalg.slogdet(curvature / precision)[1], w, curvature
