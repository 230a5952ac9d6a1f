"""A hidden Gaussian AR(1) series e under cells with any likelihood, in time proportional to the cells.

Laplace's method gives a Gaussian Markov chain q for e given the data, by Newton steps of a Kalman smoother. Then

    L = L_Laplace × E_q[Π wₖ(eₖ)],

where wₖ is what the quadratic leaves out of cell k's likelihood. That mean matters for small counts, and is found by a
filter on Gauss–Hermite nodes. A step of the chain with correlation c multiplies the nth Hermite coefficient by cⁿ
(Mehler's formula), so the filter is as good at c = 1, where no grid resolves a step, as at c = 0.
On sparse counts the log-likelihood is within 0.0001 of a fine grid's for an sd of 0.2, and 0.01 for an sd of 1.

Arrays are (series, cells).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from likecal.arrays import Array

NODE_COUNT = 12  # within about 0.01 of a fine grid's log-likelihood for sparse counts and an sd of 1
LONGEST_STEP = 1.5  # Newton's method for a logistic diverges beyond about 2
MOST_STEPS = 60  # a series that needs more is out by a factor of exp(60), and hopeless
TOLERANCE = 1e-3  # of a step, in posterior standard deviations. The error left is about its square
SPACING = 2e-3  # of finite differences: rounding in a log-likelihood of a million events is then harmless

NODES, _masses = hermegauss(NODE_COUNT)
DEGREES = np.arange(NODE_COUNT)
HERMITE = hermevander(NODES, NODE_COUNT - 1) / np.sqrt(factorial(DEGREES))  # orthonormal: (nodes, degrees)
TO_COEFFICIENTS = HERMITE * (_masses / _masses.sum())[:, None]

CellLikelihoods = Callable[[Array, Array], Array]  # each cell's log-likelihood, given e and the rows that it is for


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """A Gaussian Markov chain."""

    mean: Array
    sd: Array
    links: Array  # each cell's correlation with the one before, which is 0 for the first

    def draw(self, rng: np.random.Generator) -> Array:
        """uₖ = cₖ uₖ₋₁ + √(1 − cₖ²) εₖ, in standard units."""
        units = rng.standard_normal(self.mean.shape) * np.sqrt(1 - self.links**2)
        for cell in _linked(self.links):
            units[:, cell] += self.links[:, cell] * units[:, cell - 1]
        return self.mean + self.sd * units


@dataclass(frozen=True, eq=False, kw_only=True)
class Filtered:
    """The Kalman filter, in the prior's standard units: moments given the earlier cells, and given each cell too."""

    links: Array
    predicted_mean: Array
    predicted_variance: Array
    mean: Array
    variance: Array

    def smoothed(self) -> Chain:
        """Given all the cells, by Rauch, Tung and Striebel: the gain is J = Pₖ₋₁ cₖ / Pₖ|ₖ₋₁."""
        mean = self.mean.copy()
        variance = self.variance.copy()
        gains = np.roll(self.variance, 1, axis=1) * self.links / self.predicted_variance
        for cell in _linked(self.links)[::-1]:
            gain = gains[:, cell]
            mean[:, cell - 1] += gain * (mean[:, cell] - self.predicted_mean[:, cell])
            variance[:, cell - 1] += gain**2 * (variance[:, cell] - self.predicted_variance[:, cell])
        sd = np.sqrt(np.maximum(variance, 1e-300))
        return Chain(mean=mean, sd=sd, links=np.minimum(gains * sd / np.roll(sd, 1, axis=1), 1))


def kalman_filter(links: Array, linear: Array, precision: Array) -> Filtered:
    """For a chain u of unit variance, whose cells have likelihoods exp(linear × u − precision × u² / 2)."""
    predicted_mean = np.zeros(links.shape)
    predicted_variance = np.ones(links.shape)
    variance = 1 / (1 + precision)
    mean = linear * variance
    kept = links**2
    for cell in _linked(links):
        predicted_mean[:, cell] = centre = links[:, cell] * mean[:, cell - 1]
        predicted_variance[:, cell] = spread = kept[:, cell] * variance[:, cell - 1] + (1 - kept[:, cell])
        variance[:, cell] = spread / (1 + precision[:, cell] * spread)
        mean[:, cell] = (centre / spread + linear[:, cell]) * variance[:, cell]
    return Filtered(
        links=links,
        predicted_mean=predicted_mean,
        predicted_variance=predicted_variance,
        mean=mean,
        variance=variance,
    )


def _linked(links: Array) -> list[int]:
    return np.flatnonzero(links.any(0)).tolist()


@dataclass(frozen=True, eq=False, kw_only=True)
class Laplace:
    """The likeliest e given the data, for a prior with mean 0."""

    prior: Chain
    cells: CellLikelihoods
    mode: Array
    penalty: Array  # e′ Σ⁻¹ e there
    converged: Array

    @cached_property
    def _expansion(self) -> tuple[Array, Array, Array]:
        return _expanded(self.cells, self.mode, np.arange(len(self.mode)))

    @cached_property
    def _filtered(self) -> Filtered:
        curvature = self._expansion[2]
        return kalman_filter(self.prior.links, np.zeros(self.mode.shape), curvature * self.prior.sd**2)

    @cached_property
    def posterior(self) -> Chain:
        units = self._filtered.smoothed()
        return Chain(mean=self.mode, sd=self.prior.sd * units.sd, links=units.links)

    def log_likelihood(self) -> Array:
        """Σ ℓₖ(e) − e′ Σ⁻¹ e / 2 − log det(I + ΣH) / 2 + log E_q[Π wₖ], where H holds the curvatures −ℓₖ″."""
        log_determinant = np.log(self._filtered.predicted_variance / self._filtered.variance).sum(1)
        with np.errstate(all="ignore"):
            correction = self._log_correction()
        correction = np.where(self.converged & np.isfinite(correction), correction, 0)
        return self._expansion[0].sum(1) - (self.penalty + log_determinant) / 2 + correction

    def _log_correction(self) -> Array:
        height, slope, curvature = self._expansion
        rows = np.arange(len(height))
        remainders = np.empty((*height.shape, NODE_COUNT))
        for place, node in enumerate(NODES):
            step = node * self.posterior.sd
            remainders[..., place] = self.cells(self.mode + step, rows) - height - (slope - curvature * step / 2) * step
        total = np.zeros(len(rows))
        coefficients = np.ones((len(rows), NODE_COUNT))
        for cell in range(height.shape[1]):
            message = (coefficients * self.posterior.links[:, cell, None] ** DEGREES) @ HERMITE.T
            coefficients = (message * np.exp(remainders[:, cell])) @ TO_COEFFICIENTS
            total += np.log(coefficients[:, 0])
            coefficients = coefficients / coefficients[:, :1]
        return total

    def innovations(self, residuals: CellLikelihoods) -> Array:
        """What the cells before it leave unexplained of each cell. Their squares sum to Σ rₖ(e)² + e′ Σ⁻¹ e.

        `residuals` gives the signed root deviances r, which are taken as linear in e about the mode. Then the
        innovation is (r + r′ (m − e)) / √(1 + r′² P), where e has mean m and variance P given the earlier cells.
        """
        rows = np.arange(len(self.mode))
        below, middle, above = (residuals(self.mode + step, rows) for step in (-5 * SPACING, 0, 5 * SPACING))
        slope = np.maximum(above - below, 0) / (10 * SPACING)
        at_zero = middle - slope * self.mode
        slope = slope * self.prior.sd
        filtered = kalman_filter(self.prior.links, -slope * at_zero, slope**2)
        return (at_zero + slope * filtered.predicted_mean) / np.sqrt(1 + slope**2 * filtered.predicted_variance)


def laplace(prior: Chain, cells: CellLikelihoods) -> Laplace:
    """By damped Newton steps. They carry α = Σ⁻¹ e along, since Σ has no inverse where the correlation is 1."""
    mode = np.zeros(prior.mean.shape)
    alpha = np.zeros(mode.shape)
    rows = np.arange(len(mode))
    for _ in range(MOST_STEPS):
        _, slope, curvature = _expanded(cells, mode[rows], rows)
        sd = prior.sd[rows]
        units = kalman_filter(prior.links[rows], sd * (slope + curvature * mode[rows]), curvature * sd**2).smoothed()
        step = sd * units.mean - mode[rows]
        share = LONGEST_STEP / np.maximum(np.abs(step).max(1, keepdims=True), LONGEST_STEP)
        mode[rows] += share * step
        alpha[rows] += share * (slope - curvature * step - alpha[rows])
        rows = rows[(np.abs(step) > TOLERANCE * sd * units.sd).any(1)]
        if not len(rows):
            break
    converged = ~np.isin(np.arange(len(mode)), rows)
    return Laplace(prior=prior, cells=cells, mode=mode, penalty=np.abs((alpha * mode).sum(1)), converged=converged)


def _expanded(cells: CellLikelihoods, at: Array, rows: Array) -> tuple[Array, Array, Array]:
    """ℓ, ℓ′ and −ℓ″, which is kept from being negative. A cell that is impossible at any e has no say in e."""
    below, height, above = (cells(at + step, rows) for step in (-SPACING, 0, SPACING))
    with np.errstate(invalid="ignore", over="ignore"):
        slope = (above - below) / (2 * SPACING)
        curvature = (2 * height - above - below) / SPACING**2
    usable = np.isfinite(slope) & np.isfinite(curvature)
    return height, np.where(usable, slope, 0), np.where(usable, np.maximum(curvature, 0), 0)
