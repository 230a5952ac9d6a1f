"""Gaussian process classification by Laplace's method (Rasmussen and Williams, section 3.4), through inducing points.

P(y = 1 | x) = expit(f(x)), where f = Φ(x) w, the features Φ have the kernel as their inner product, and w ~ N(0, σ² I).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from likecal.arrays import Array
from likecal.numerics.sparse_gp import Shape, fit_shape, inducing_runs

SIGNALS = 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0  # the σ tried: from a chance that hardly varies to a sharp edge
BLUNT_SIGNAL = 10.0  # up to this σ, the fit leaves a margin round an edge, which covers the doubt in where that lies
CHANCE_INDUCING = 100  # a chance is a simple function, and this keeps a prediction cheap enough for a sampler
SHAPE_POINTS, SHAPE_INDUCING, SHAPE_STEPS = 500, 80, 20  # of the search for length scales, which need only be rough
MOST_NEWTON_STEPS = 40  # separable classes need about 20


@dataclass(frozen=True, eq=False)
class Classifier:
    shape: Shape
    anchors: Array  # the inducing points, placed
    dual: Array  # f = K(x, anchors) dual
    blunt_dual: Array  # the same, for a fit that has no sharp edge

    def log_chance(self, x: Array, blunt: bool = False) -> Array:
        dual = self.blunt_dual if blunt else self.dual
        return log_expit(self.shape.kernel(self.shape.place(x), self.anchors) @ dual)


def fit_classifier(x: Array, y: Array) -> Classifier:
    """`y` is true or false at each point. The kernel's shape comes from regression on it, and σ from the evidence."""
    shape = _shape(x, y)
    z = shape.place(x)
    anchors = z[inducing_runs(shape, x, np.ones(len(x)), CHANCE_INDUCING)]
    spectrum, rotation = np.linalg.eigh(shape.kernel(anchors, anchors))
    basis = rotation / np.sqrt(np.maximum(spectrum, 1e-10 * spectrum[-1]))
    features = shape.kernel(z, anchors) @ basis
    log_evidence, duals = {}, {}
    coefficients = np.zeros(len(anchors))
    for signal in SIGNALS:
        log_evidence[signal], coefficients = _laplace(features, y, signal**-2, coefficients)
        duals[signal] = basis @ coefficients
    best = max(SIGNALS, key=log_evidence.__getitem__)
    return Classifier(shape=shape, anchors=anchors, dual=duals[best], blunt_dual=duals[min(best, BLUNT_SIGNAL)])


def _shape(x: Array, y: Array) -> Shape:
    rows = _evenly(len(x), SHAPE_POINTS)
    inducing = _evenly(len(rows), SHAPE_INDUCING)
    start = Shape.default(x.shape[1])
    if y[rows].all() or not y[rows].any():
        return start
    return fit_shape(x[rows], 1.0 * y[rows, None], np.ones(len(rows)), inducing, start, SHAPE_STEPS)


def _evenly(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).astype(int))


def _laplace(features: Array, y: Array, precision: float, start: Array) -> tuple[float, Array]:
    """log p(y | w) − ½ w′w / σ² − ½ log |σ² H| at the mode w, and that mode. H is the curvature there."""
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
    return objective(w) - 0.5 * np.linalg.slogdet(curvature / precision)[1], w
