"""E[L] by the chain rule.

A run's likelihood is exp(−Σ r² / 2) for residuals r, which is the density at 0 of its pseudo-data w = r + ε, where ε is
standard normal. So E[L | x] = Π p(wₜ = 0 | w₁ = … = wₜ₋₁ = 0, x), and each factor is a regression in one dimension.
Cases may be weighted by their inputs and earlier data with no bias, so each factor learns from those nearest the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_expit

from likecal.arrays import Array
from likecal.inference.surrogates.noise.cell import Cell, fit_cell
from likecal.inference.surrogates.noise.frame import Frame, softened
from likecal.inference.surrogates.noise.regressions import VARIANCE_FLOOR, variances
from likecal.inference.surrogates.noise.terms import Cases
from likecal.numerics.kernels import flat_top
from likecal.numerics.through_noise import chance_below, log_mean_likelihood, normal_score

RADIUS = 1.5  # of a cell's kernel, over the mean distance of the cases within it; a far cluster is then left out
FEWEST, MOST = 7.5, 22.0  # times the root of their number, the cases that a kernel holds: it narrows as runs are added
MOST_CASES = 4000  # in one cell's fit, or half the runs if that is more
OWN_LAGS = 6  # the latest cells each have a prior of their own; earlier ones share by target and age
SINGLE_LAGS = 16  # cells before these enter only as sums over ever longer spans
EXACT_ESS = 150  # the first cells are corrected by the runs' own likelihoods, for as long as these are worth this


@dataclass(frozen=True, eq=False)
class Series:
    """Runs as rows of residuals, in the order in which they are emulated."""

    x: Array
    residuals: Array  # (shifts, cases, cells)
    shifts: Array  # by how many cells the outputs were moved along; the first is 0
    noise: Array  # ε, of the residuals' shape. It is used with both signs
    targets: Array  # each cell's
    hard: Array  # whether a cell has bounds at ±1, for which ε is uniform
    usable: Array  # (shifts, cells): whether the moved cell has a real output behind it, and one before

    def take(self, rows: Array) -> "Series":
        return replace(self, x=self.x[rows], residuals=self.residuals[:, rows], noise=self.noise[:, rows])

    def redrawn(self, rng: np.random.Generator) -> "Series":
        return replace(self, noise=pseudo_noise(self.hard, self.noise.shape, rng))

    def unshifted(self) -> "Series":
        return replace(self, **{name: getattr(self, name)[:1] for name in ("residuals", "shifts", "noise", "usable")})

    @cached_property
    def data(self) -> Array:
        """Two copies of the pseudo-data: (2, shifts × cases, cells)."""
        residuals, noise = (part.reshape(-1, len(self.hard)) for part in (self.residuals, self.noise))
        return np.stack([residuals + noise, residuals - noise])


def pseudo_noise(hard: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return np.where(hard, rng.uniform(-1, 1, shape), rng.standard_normal(shape))


@dataclass(frozen=True, eq=False)
class Chain:
    frame: Frame
    cells: tuple[Cell, ...]
    hard: Array
    tilt: Array  # of the whitened inputs, from the runs' own likelihoods in the first cells

    @cached_property
    def _at_data(self) -> tuple[Array, Array, Array, Array]:
        """Every regime's coefficients, as columns, and its cell."""
        parts = [(*part, place) for place, cell in enumerate(self.cells) for part in cell.given_data(self.frame)]
        gates, means, spreads, owners = (np.array(part) for part in zip(*parts, strict=True))
        return np.minimum(gates, 50).T, means.T, spreads.T, owners

    @cached_property
    def _tilts(self) -> Array:
        return np.transpose([cell.tilt for cell in self.cells])

    def _regimes(self, terms: Array) -> tuple[Array, Array, Array, Array]:
        """Log chances, means and variances: (points, regimes); and where each cell's regimes start."""
        gates, means, spreads, owners = self._at_data
        linear, chances = terms[:, : len(gates)], np.zeros((len(terms), len(owners)))
        mixed = np.bincount(owners)[owners] > 1
        chances[:, mixed] = log_expit(linear @ gates[:, mixed])
        return chances, terms @ means, variances(linear, spreads), np.flatnonzero(np.diff(owners, prepend=-1))

    def log_factors(self, terms: Array) -> Array:
        """Each cell's factor of E[L], at points given by the frame's terms: (points, cells)."""
        chances, means, spreads, starts = self._regimes(terms)
        each = chances + log_mean_likelihood(means, spreads, self.hard[self._at_data[3]])
        each = each if len(starts) == each.shape[1] else np.logaddexp.reduceat(each, starts, axis=1)
        return each + terms[:, : len(self.tilt)] @ self._tilts

    def log_likelihood(self, terms: Array) -> Array:
        return self.log_factors(terms).sum(1) + terms[:, : len(self.tilt)] @ self.tilt

    def data_scores(self, terms: Array) -> Array:
        """The real data's normal score in each cell, given the cells before: (points, cells)."""
        chances, means, spreads, starts = self._regimes(terms)
        below = chance_below(0.0, means, spreads, self.hard[self._at_data[3]])
        return normal_score(np.add.reduceat(np.exp(chances) * below, starts, axis=1))

    def strain(self, terms: Array) -> float:
        """How many of its own sd the simulator must stray to meet the data, in the worst cell: |m| √v / (1 + v)."""
        _, means, spreads, starts = self._regimes(terms)
        best = np.minimum.reduceat(np.abs(means) / np.sqrt(1 + spreads), starts, axis=1)
        noisiest = np.maximum.reduceat(np.sqrt(spreads / (1 + spreads)), starts, axis=1)
        return float(np.median(best * noisiest, axis=0).max())

    def case_scores(self, series: Series) -> Array:
        """For two copies of each case in each cell: that score, how far the earlier cells are from the data, and the
        likelihood that is predicted. The shape is (3, 2, cases, cells).
        """
        terms, data = np.tile(self.frame.terms(series.x), (2, 1)), series.unshifted().data
        flat = data.reshape(len(terms), -1)
        below, far, fit = np.zeros((3, *flat.shape))
        for place, cell in enumerate(self.cells):
            chances, means, spreads = cell.predict(self.frame, terms, flat[:, :place])
            hard = np.full(len(flat), self.hard[place])
            below[:, place] = (chances * chance_below(flat[:, place], means, spreads, hard)).sum(0)
            fit[:, place] = (chances * np.exp(log_mean_likelihood(means, spreads, hard))).sum(0)
            far[:, place] = flat[:, :place] ** 2 @ cell.summary.nearness
        fit *= np.exp(terms[:, : len(self.tilt)] @ self._tilts)
        return np.reshape([normal_score(below), far, fit], (3, *data.shape))


def fit_chain(frame: Frame, series: Series) -> Chain:
    terms, weights = frame.terms(series.x), flat_top(frame.ratio(series.x))
    relevance = _relevance(terms[:, : 1 + frame.dim], series.residuals[0], weights)
    inside = weights > 0.02
    series, terms, weights = series.take(inside), terms[inside], weights[inside]
    squares = series.data**2
    cells = [
        fit_cell(_cases(frame, series, terms, weights, squares[:, :, :place] @ row[:place] + 1, row[:place]))
        for place, row in enumerate(relevance)
    ]
    chain = Chain(frame, tuple(cells), series.hard, np.zeros(1 + frame.dim))
    return replace(chain, tilt=_exact_tilt(chain, series, terms, weights))


def _relevance(linear: Array, residuals: Array, weights: Array) -> Array:
    """How far each two cells err together at the same inputs: their correlation, less what chance would give."""
    root, soft = np.sqrt(weights)[:, None], softened(residuals)
    errors = soft * root - linear * root @ np.linalg.lstsq(linear * root, soft * root)[0]
    covariance = errors.T @ errors / weights.sum() + VARIANCE_FLOOR * np.eye(errors.shape[1])
    sd = np.sqrt(covariance.diagonal())
    return np.maximum(np.abs(covariance) / np.outer(sd, sd) - 3 / np.sqrt(weights.sum()), 0)


def _cases(frame: Frame, series: Series, terms: Array, weights: Array, distance: Array, relevance: Array) -> Cases:
    """For the cell after those in `relevance`. `distance` is from the real data, for each copy of each case."""
    place, y = len(relevance), series.residuals[:, :, len(relevance)].ravel()
    each = _kernel(distance, np.outer(series.usable[:, place], weights).ravel())
    by_case = each.mean(0)
    latest_first = np.arange(len(by_case)).reshape(-1, len(terms))[:, ::-1].ravel()  # and the least shifted
    kept = latest_first[by_case[latest_first] > 0.02 * by_case.max()][: max(MOST_CASES, len(terms) // 2)]
    each = each[:, kept].ravel()
    return Cases(
        frame,
        2,
        bool(series.hard[place]),
        *_gathering(series.targets[:place]),
        relevance,
        _sums(series.targets[:place] == series.targets[place]),
        np.tile(terms[kept % len(terms)], (2, 1)),
        series.data[:, kept, :place].reshape(len(each), place),
        np.tile(series.shifts[kept // len(terms)], 2),
        np.tile(y[kept], 2),
        each * by_case[kept].sum() ** 2 / (by_case[kept] @ by_case[kept]) / each.sum(),
    )


def _kernel(distance: Array, weights: Array) -> Array:
    """Weights that reach out from the data to the edge of the nearest cluster of cases."""
    typical, total = distance.mean(0), weights.sum()
    order = np.argsort(typical)
    places = np.searchsorted(weights[order].cumsum(), np.array([FEWEST, MOST]) * np.sqrt(total))
    least, most = (typical[order[place]] if place < len(order) else np.inf for place in places)
    radius = least = min(least, 2 * typical[weights > 0].max())
    for _ in range(5):
        each = weights * flat_top(distance / radius)
        radius = np.clip(RADIUS * (each * distance).sum() / each.sum(), least, most)
    return weights * flat_top(distance / radius)


def _gathering(targets: Array) -> tuple[Array, Array]:
    """The matrix that sums old cells of one target and age, and which of the resulting terms share a prior."""
    lag = np.arange(len(targets))[::-1]
    age = np.log2(lag + 1)
    spans = np.where(lag < SINGLE_LAGS, lag, SINGLE_LAGS + 64 * targets + (2 * age).astype(int))
    _, first, term = np.unique(spans, return_index=True, return_inverse=True)
    priors = np.where(lag < OWN_LAGS, lag, OWN_LAGS + 32 * targets + age.astype(int))[first]
    return np.eye(len(first))[term], np.unique(priors, return_inverse=True)[1]


def _sums(own: Array) -> Array:
    """Over the same target's earlier cells: the recent ones, all of them, and the last."""
    age = own[::-1].cumsum()[::-1]
    return np.column_stack([own * 0.6**age, own, own * (age == 1)])[:, : max(own.sum() - 1, 0)]


def _exact_tilt(chain: Chain, series: Series, terms: Array, weights: Array) -> Array:
    """The γ for which the first cells' real likelihoods have the mean emulated × exp(γ · z), shrunk by its own noise.

    An outbreak's first cells, with their few cases, are the least like normals. They are also the ones in which enough
    runs fit for their likelihoods to be averaged as they stand. With more runs, this takes in ever more of the cells.
    """
    linear = terms[:, : len(chain.tilt)]
    real = np.exp(log_mean_likelihood(series.residuals[0], 1e-12, series.hard).cumsum(1))
    worth = (weights @ real) ** 2 / (weights**2 @ real**2 + 1e-300)
    count = int(np.cumprod(worth >= max(EXACT_ESS, 10 * len(chain.tilt))).sum())
    tilt = np.zeros(len(chain.tilt))
    if not count:
        return tilt
    emulated = np.exp(chain.log_factors(terms)[:, :count].sum(1))
    weights = weights / (emulated + np.average(emulated, weights=weights))
    for _ in range(6):
        mean = emulated * np.exp(linear @ tilt)
        inverse = np.linalg.pinv((linear.T * (weights * mean)) @ linear, hermitian=True)
        pulls = (linear * (weights * (real[:, count - 1] - mean))[:, None]) @ inverse
        tilt += np.clip(pulls.sum(0), -0.5, 0.5)
    surprise = tilt[1:] @ np.linalg.pinv(pulls[:, 1:].T @ pulls[:, 1:], hermitian=True) @ tilt[1:]
    return tilt * surprise / (surprise + len(tilt) - 1)
