"""The distribution of one residual, given the inputs and the data in the cells before it: one normal, or two."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from likecal.arrays import Array
from likecal.inference.surrogates.noise.frame import Frame
from likecal.inference.surrogates.noise.regressions import (
    CHANCE_PRECISION,
    VARIANCE_FLOOR,
    log_variance,
    logit,
    shrunk_mean,
    variances,
)
from likecal.inference.surrogates.noise.terms import Cases, Summary, Terms, earlier_terms, factors
from likecal.numerics.through_noise import log_mean_likelihood

MOST_GAIN = 3.0  # of weight, for a case whose variance is small
TWO_STATES_GAIN = 12.0  # the rise in log-likelihood for which a second regime is tried, and, beyond its cost, kept
SEEN_THROUGH = 1.0  # two regimes are compared with one through noise of this variance, as the likelihood sees them
CLEAR_GAP = 0.3  # the rise for each case, where the outputs themselves fall into two groups
EM_ROUNDS = 2
TILT_SD = 0.03  # of the prior on a slope that the noise's shape adds to one cell's log-likelihood


@dataclass(frozen=True, eq=False)
class Regime:
    """A normal distribution, and its chance."""

    by_inputs: Array  # the mean's coefficients
    by_earlier: Array
    by_both: Array  # (factors of the state, active inputs)
    log_variance: Array  # coefficients of 1, the inputs and the state
    logit: Array | None = None  # the same, for its chance; None if it is the only regime


@dataclass(frozen=True, eq=False)
class Cell:
    summary: Summary
    regimes: tuple[Regime, ...]
    tilt: Array  # of 1 and the inputs: what the real likelihoods add to the normal's log E[L]

    def predict(self, frame: Frame, input_terms: Array, earlier: Array) -> tuple[Array, Array, Array]:
        """Each regime's chance, mean and variance for each case: (regimes, cases)."""
        state, active = self.summary(earlier), input_terms[:, 1 : 1 + frame.active]
        linear, before = np.hstack([input_terms[:, : 1 + frame.dim], state]), earlier_terms(earlier, state)
        chances = [np.ones(len(state)) if each.logit is None else expit(linear @ each.logit) for each in self.regimes]
        means = [
            input_terms @ each.by_inputs + before @ each.by_earlier + (factors(state) @ each.by_both * active).sum(1)
            for each in self.regimes
        ]
        return np.array(chances), np.array(means), np.array([variances(linear, r.log_variance) for r in self.regimes])

    def given_data(self, frame: Frame) -> list[tuple[Array, Array, Array]]:
        """The coefficients in the inputs of each regime's logit, mean and log variance, when earlier data are 0."""
        earlier, linear = np.zeros((1, len(self.summary.sums))), 1 + frame.dim
        state, parts = self.summary(earlier), []

        def folded(coefficients: Array) -> Array:
            return np.r_[coefficients[0] + state[0] @ coefficients[linear:], coefficients[1:linear]]

        for regime in self.regimes:
            mean = regime.by_inputs.copy()
            mean[0] += earlier_terms(earlier, state)[0] @ regime.by_earlier
            mean[1 : 1 + frame.active] += factors(state)[0] @ regime.by_both
            gate = np.r_[np.inf, np.zeros(frame.dim)] if regime.logit is None else folded(regime.logit)
            parts.append((gate, mean, folded(regime.log_variance)))
        return parts


def fit_cell(cases: Cases) -> Cell:
    terms = Terms.of(cases)
    regime, mean, variance = _regime(cases, terms, cases.weights)
    one = Cell(terms.summary, (regime,), _shape_tilt(cases, terms, regime, mean, variance))
    # A mean that follows the chance of each state blurs the two, so the outputs are looked at as they stand, too.
    centred = cases.y - np.average(cases.y, weights=cases.weights)
    views = (cases.y - mean, variance), (centred, np.full(len(mean), np.average(centred**2, weights=cases.weights)))
    gains, splits = zip(*(_two_states(errors, v, cases.weights) for errors, v in views), strict=True)
    if gains[0] < TWO_STATES_GAIN and gains[1] < CLEAR_GAP * cases.weights.sum():
        return one
    shares = splits[int(gains[1] > max(gains[0], CLEAR_GAP * cases.weights.sum()))]
    before = cases.weights @ _log_normal(cases.y - mean, variance)
    prior = np.r_[1e-2, np.full(terms.linear.shape[1] - 1, CHANCE_PRECISION)]
    for _ in range(EM_ROUNDS):
        if min(cases.weights @ shares, cases.weights @ (1 - shares)) < 2:
            return one
        gate = logit(terms.linear, shares, cases.weights, prior)
        fits = [
            _regime(cases, terms, cases.weights * share, side * gate) for side, share in [(1, shares), (-1, 1 - shares)]
        ]
        logs = [
            log_expit(side * (terms.linear @ gate)) + _log_normal(cases.y - mean, variance)
            for side, (_, mean, variance) in zip((1, -1), fits, strict=True)
        ]
        shares = expit(logs[0] - logs[1])
    gain = cases.weights @ np.logaddexp(*logs) - before
    two = Cell(terms.summary, (fits[0][0], fits[1][0]), np.zeros_like(one.tilt))
    return two if gain > TWO_STATES_GAIN + 3 * len(gate) else one


def _regime(cases: Cases, terms: Terms, weights: Array, gate: Array | None = None) -> tuple[Regime, Array, Array]:
    """A regime, with each case's mean and variance. Its second fit gives less weight to the noisier cases."""
    mean, precisions = shrunk_mean(terms.mean, cases.y, weights, terms.groups, cases.copies)
    spread = log_variance(terms.linear, cases.y - terms.mean @ mean.astype(np.float32), weights)
    gain = 1 / (variances(terms.linear, spread) + VARIANCE_FLOOR)
    gain = np.minimum(gain / np.average(gain, weights=weights), MOST_GAIN)
    gain /= np.average(gain, weights=weights)
    mean = shrunk_mean(terms.mean, cases.y, weights * gain, terms.groups, cases.copies, precisions)[0]
    fitted = terms.mean @ mean.astype(np.float32)
    spread = log_variance(terms.linear, cases.y - fitted, weights, spread)
    by_inputs, by_earlier, by_both, _ = np.split(mean / terms.scales, terms.ends)
    linear, curved = np.split(by_earlier, [cases.gather.shape[1]])
    regime = Regime(
        by_inputs, np.r_[cases.gather @ linear, curved], by_both.reshape(-1, cases.frame.active), spread, gate
    )
    return regime, fitted, variances(terms.linear, spread)


def _shape_tilt(cases: Cases, terms: Terms, regime: Regime, mean: Array, variance: Array) -> Array:
    """The slopes of (L − E[L]) / E[L] in the inputs, among cases whose earlier cells predict what the data's do.

    Small counts are far from normal. In one cell that hardly matters, but over many the errors add up.
    """
    linear = terms.linear[:, : 1 + cases.frame.dim]
    if cases.hard:
        return np.zeros(linear.shape[1])
    at_data = Cell(terms.summary, (regime,), linear[0]).given_data(cases.frame)[0][1]
    apart = (mean - cases.input_terms @ at_data) ** 2 / (1 + variance)
    expected = np.exp(log_mean_likelihood(mean, variance, np.array([False])))
    weights = cases.weights * np.exp(-apart)
    weights = weights / (expected + weights @ expected / (weights.sum() + 1e-300) + 1e-300)
    information = (linear.T * (weights * expected)) @ linear
    pulls = (
        linear
        * (weights * (np.exp(-0.5 * cases.y**2) - expected))[:, None]
        @ np.linalg.pinv(information, hermitian=True)
    )
    noise = (pulls.reshape(cases.copies, -1, linear.shape[1]).sum(0) ** 2).sum(0)
    return pulls.sum(0) * TILT_SD**2 / (TILT_SD**2 + noise)


def _log_normal(errors: Array, variance: Array) -> Array:
    """The log density of error + ε under N(0, variance + Var ε), averaged over ε, up to a constant."""
    return -0.5 * ((errors**2 + SEEN_THROUGH) / (variance + SEEN_THROUGH) + np.log(variance + SEEN_THROUGH))


def _two_states(errors: Array, variance: Array, weights: Array) -> tuple[float, Array]:
    """How much better two normals fit the standardised errors than one, and each case's chance of the first."""
    edges, blur = np.linspace(-8, 8, 65), SEEN_THROUGH / (np.average(variance, weights=weights) + SEEN_THROUGH)
    bins, centres = np.searchsorted(edges[1:-1], errors / np.sqrt(variance + SEEN_THROUGH)), edges[1:] - 0.125
    counts, blur = np.bincount(bins, weights, len(centres)), max(blur, 0.01)

    def fitted(shares: Array) -> tuple[Array, float]:
        sizes = shares @ counts + 1e-9
        squares = (centres - (shares @ (counts * centres) / sizes)[:, None]) ** 2 + blur
        spreads = ((shares * squares) @ counts / sizes)[:, None] + 1e-9
        densities = sizes[:, None] * np.exp(-0.5 * squares / spreads) / np.sqrt(spreads) + 1e-300
        return densities / densities.sum(0), float(counts @ np.log(densities.sum(0)))

    found = []
    for cut in -1.5, 0.0, 1.5:
        shares = np.stack([centres < cut, centres >= cut]) * 1.0
        for _ in range(8):
            shares, fit = fitted(shares)
        found.append((fit, shares[0]))
    fit, first = max(found, key=lambda each: each[0])
    return fit - fitted(np.ones((1, len(centres))))[1], first[bins]
