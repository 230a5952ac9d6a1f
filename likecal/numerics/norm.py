"""A function that is the length |g(x)| of a vector of Gaussian processes, fitted to noisy values of that length alone.

A log-likelihood is a peak less half a sum of squared residuals. It is sharply curved along a thin ridge, but each
residual is smooth. So the residuals are modelled, though none is seen. Near the fit, |g| = u·g with u = g / |g|, which
makes it an ordinary Gaussian process with the kernel (u·u′) k(x, x′).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigh
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize

from likecal.arrays import Array
from likecal.numerics.gp import Hyperparameters, Projections
from likecal.numerics.kernels import blocks, squared_distances
from likecal.numerics.pivots import pivoted_cholesky

OUTLYING = 1.5  # standard deviations above the fit, beyond which a value's pull stops growing
FLOOR_SD = 0.5  # of a value that is only a lower bound, as a share of it
LEAST_SHARE = 0.01  # of the information that the search assumes any component of g to have


@dataclass(frozen=True, eq=False)
class Norms:
    """Values of |g| at the points x."""

    x: Array
    values: Array
    floors: Array  # which values are only weak lower bounds

    def noise_sd(self, hyper: Hyperparameters) -> Array:
        """On the scale of `_levelled`."""
        return np.where(self.floors, FLOOR_SD * _levelled(self.values, hyper), hyper.nugget_sd)


def _levelled(values: Array, hyper: Hyperparameters) -> Array:
    """The scale on which the growing nugget is constant. It is bounded, so a huge value says only that it is large."""
    return hyper.knee * np.arctan(values / hyper.knee)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + 1e-12)


def _influence(errors: Array, floors: Array) -> Array:
    """The weight of each standardised error. A value below the fit may mark a better region, so it counts fully."""
    return np.where(errors > 0, 1 / np.sqrt(1 + (errors / OUTLYING) ** 2), ~floors)


@dataclass(frozen=True, eq=False)
class NormProcess:
    """g(x) = c(z, anchors) dual + z slope + intercept, at the posterior mode."""

    hyper: Hyperparameters
    anchors: Array  # the inducing points, not yet placed
    dual: Array
    slope: Array
    intercept: Array

    def vectors(self, x: Array) -> Array:
        z = self.hyper.place(x)
        anchors = self.hyper.place(self.anchors)
        curved = [self.hyper.kernel.value(squared_distances(part, anchors)) @ self.dual for part in blocks(z, anchors)]
        return np.concatenate(curved) + z @ self.slope + self.intercept

    def mean(self, x: Array) -> Array:
        return _lengths(self.vectors(x))

    def square_gradient(self, x: Array) -> Array:
        """The slopes of |g|² / 2 in x."""
        anchors = self.hyper.place(self.anchors)
        kernel = self.hyper.kernel
        parts = []
        for z in blocks(self.hyper.place(x), anchors):
            distances = squared_distances(z, anchors)
            pull = kernel.slope(distances)
            vectors = kernel.value(distances) @ self.dual + z @ self.slope + self.intercept
            pull *= vectors @ self.dual.T
            parts.append(2 * (z * pull.sum(1)[:, None] - pull @ anchors) + vectors @ self.slope.T)
        return self.hyper.pull_back(x, np.concatenate(parts))

    def linearised(self, data: Norms) -> Projections:
        """The data as observations of u·g, with the same pull on the fit as they have."""
        vectors = self.vectors(data.x)
        hyper = self.hyper
        fitted = _lengths(vectors)
        sd = data.noise_sd(hyper)
        errors = _levelled(data.values, hyper) - _levelled(fitted, hyper)
        scales = sd / hyper.nugget_sd / np.sqrt(np.maximum(_influence(errors / sd, data.floors), 1e-6))
        return Projections(
            x=data.x,
            directions=vectors / fitted[:, None],
            y=fitted + errors * hyper.growth(fitted),
            levels=fitted,
            scales=scales,
        )


def fit_norm(data: Norms, hyper: Hyperparameters, start: Array, inducing: int, steps: int) -> NormProcess:
    """The posterior mode of g, searched for from its values `start` at the data's points.

    g = ΦW, for features Φ that make W standard normal. The loss curves roughly as (Φ′Φ) ⊗ (U′U) + I, with each row
    weighted, so the search is made in the eigenvectors of those two, where it is nearly round.
    """
    z = hyper.place(data.x)
    sd = data.noise_sd(hyper)
    levels = _levelled(data.values, hyper)
    root = 1 / (sd * hyper.growth(data.values))
    rows = _inducing(hyper, z, root, inducing)
    basis = _feature_basis(hyper, z[rows])
    features = np.column_stack([hyper.kernel.value(squared_distances(z, z[rows])), z, np.ones(len(z))]) @ basis
    weighted = features * root[:, None]
    spectrum, rotation = eigh(weighted.T @ weighted, driver="evd", check_finite=False)
    spectrum = np.maximum(spectrum, 0)
    features = features @ rotation
    directions = start / _lengths(start)[:, None] * root[:, None]
    shares, turn = np.linalg.eigh(directions.T @ directions / (root @ root))
    unit = 1 / np.sqrt(1 + spectrum[:, None] * np.maximum(shares, LEAST_SHARE))
    first = features.T @ (start @ turn * root[:, None] ** 2) / (1 + spectrum[:, None])

    def cost(flat: Array) -> tuple[float, Array]:
        coefficients = flat.reshape(unit.shape) * unit
        vectors = features @ coefficients
        fitted = _lengths(vectors)
        errors = (levels - _levelled(fitted, hyper)) / sd
        influence = _influence(errors, data.floors)
        loss = errors**2 @ (influence / (1 + influence)) + 0.5 * np.vdot(coefficients, coefficients)
        vectors *= (errors * influence / (sd * hyper.growth(fitted) * fitted))[:, None]
        return loss, ((coefficients - features.T @ vectors) * unit).ravel()

    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-5}
    found = minimize(cost, (first / unit).ravel(), jac=True, method="L-BFGS-B", options=options)
    weights = basis @ (rotation @ (found.x.reshape(unit.shape) * unit))
    return NormProcess(
        hyper=hyper,
        anchors=data.x[rows],
        dual=weights[: len(rows)],
        slope=weights[len(rows) : -1],
        intercept=weights[-1],
    )


def _inducing(hyper: Hyperparameters, z: Array, root: Array, most: int) -> Array:
    """The points that best span the kernel where the data are precise, by pivoted Cholesky."""
    say = np.sqrt(root / root.max())

    def column(index: int) -> Array:
        difference = z - z[index]
        return hyper.kernel.value(np.einsum("ij,ij->i", difference, difference)) * say * say[index]

    return pivoted_cholesky(say**2, column, most, 1e-4)[0]


def _feature_basis(hyper: Hyperparameters, anchors: Array) -> Array:
    """From [c(z, anchors), z, 1] to features whose inner products are the kernel (Nyström's, for its curved part)."""
    size, dim = anchors.shape
    basis = np.diag(np.r_[np.zeros(size), np.full(dim, np.sqrt(hyper.trend)), 1.0])
    distances = squared_distances(anchors, anchors)
    np.fill_diagonal(distances, 0)
    spectrum, rotation = np.linalg.eigh(hyper.kernel.value(distances))
    basis[:size, :size] = rotation / np.sqrt(np.maximum(spectrum, 0) + 1e-10)
    return hyper.signal * basis


@dataclass(frozen=True, eq=False)
class PosteriorCovariance:
    """The posterior covariance of |g|, by the linearised process: K − K′(K + N)⁻¹K, without the nugget."""

    process: NormProcess
    z: Array
    loads: Array  # u over the noise's standard deviation
    whitener: Array  # the inverse of the lower Cholesky factor of N^−½ K N^−½ + I

    @classmethod
    def given(cls, process: NormProcess, data: Projections) -> "PosteriorCovariance":
        z = process.hyper.place(data.x)
        loads = data.directions / data.noise_sd(process.hyper)[:, None]
        matrix = process.hyper.covariance(z, z) * (loads @ loads.T)
        matrix[np.diag_indices(len(z))] += 1 + 1e-10 * matrix.diagonal()
        return cls(process, z, loads, dtrtri(cholesky(matrix, lower=True, check_finite=False), lower=1)[0])

    def moments(self, x: Array) -> tuple[Array, Array]:
        """The mean and the variance."""
        z, mean, _, reach = self._reach(x)
        return mean, np.maximum(self.process.hyper.variance(z) - np.einsum("ij,ij->j", reach, reach), 0)

    def columns(self, x: Array) -> Callable[[int], Array]:
        z, _, directions, reach = self._reach(x)
        prior = self.process.hyper.covariance
        return lambda at: prior(z, z[[at]])[:, 0] * (directions @ directions[at]) - reach[:, at] @ reach

    def _reach(self, x: Array) -> tuple[Array, Array, Array, Array]:
        hyper = self.process.hyper
        vectors = self.process.vectors(x)
        z = hyper.place(x)
        mean = _lengths(vectors)
        directions = vectors / mean[:, None]
        cross = np.concatenate([hyper.covariance(part, self.z) for part in blocks(z, self.z)])
        cross *= directions @ self.loads.T
        return z, mean, directions, dtrmm(1.0, self.whitener, cross.T, lower=1, overwrite_b=1)
