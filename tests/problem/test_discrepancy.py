"""Correlated discrepancy for counts, and errors that are estimated, against sums over a fine grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp

import likecal as lc
from benchmarks.discrepancy import coverage
from likecal.problem.definition import restore_target

MEANS = np.array([0.3, 1.0, 0.5, 2.5, 4.0, 1.5, 0.2, 0.8])
COUNTS = np.array([0, 2, 0, 1, 7, 3, 0, 0])
SHARES = MEANS / 10


def on_grid(chance, sd, correlation, gaps):
    """`chance(cell, errors)` is that of the cell's observation."""
    errors = np.linspace(-8 * sd, 8 * sd, 501)
    belief = stats.norm.pdf(errors, 0, sd) * (errors[1] - errors[0]) * chance(0, errors)
    for cell, link in enumerate(correlation ** np.asarray(gaps, float), 1):
        if link < 1:
            step = stats.norm.pdf(errors, link * errors[:, None], sd * np.sqrt(1 - link**2))
            belief = belief @ step * (errors[1] - errors[0])
        belief = belief * chance(cell, errors)
    return np.log(belief.sum())


def smoothed_binomial(cell, errors):
    share = expit(logit((1 + 50 * SHARES[cell]) / 52) + errors)
    return stats.betabinom.pmf(COUNTS[cell], 10, 52 * share, 52 * (1 - share))


KINDS = {
    "poisson": (
        lambda **options: lc.Poisson(COUNTS, expected=True, **options),
        MEANS,
        lambda cell, e: stats.poisson.pmf(COUNTS[cell], MEANS[cell] * np.exp(e)),
    ),
    "large counts, far from the model": (
        lambda **options: lc.Poisson(10 * COUNTS + 30, expected=True, **options),
        25 * MEANS**0.3,
        lambda cell, e: stats.poisson.pmf(10 * COUNTS[cell] + 30, 25 * MEANS[cell] ** 0.3 * np.exp(e)),
    ),
    "suppressed": (
        lambda **options: lc.Poisson(["<3" if z < 3 else z for z in COUNTS], expected=True, **options),
        MEANS,
        lambda cell, e: (stats.poisson.cdf if COUNTS[cell] < 3 else stats.poisson.pmf)(
            max(COUNTS[cell], 2), MEANS[cell] * np.exp(e)
        ),
    ),
    "negative binomial": (
        lambda **options: lc.NegativeBinomial(COUNTS, 3, **options),
        MEANS,
        lambda cell, e: stats.nbinom.pmf(COUNTS[cell], 3, 3 / (3 + MEANS[cell] * np.exp(e))),
    ),
    "binomial": (
        lambda **options: lc.Binomial(COUNTS, 10, expected=True, **options),
        SHARES,
        lambda cell, e: stats.binom.pmf(COUNTS[cell], 10, expit(logit(SHARES[cell]) + e)),
    ),
    "smoothed poisson": (
        lambda **options: lc.Poisson(COUNTS, 1, lam=0.5, **options),
        (20 * MEANS, 20),
        lambda cell, e: stats.nbinom.pmf(COUNTS[cell], 1 + 10 * MEANS[cell], 10 / (10 + np.exp(e))),
    ),
    "smoothed binomial": (
        lambda **options: lc.Binomial(COUNTS, 10, lam=0.5, **options),
        (100 * SHARES, 100),
        smoothed_binomial,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("sd", "tolerance"), [(0.2, 1e-4), (1.0, 0.01)])
def test_the_likelihood_equals_a_grids(kind, sd, tolerance):
    make, output, chance = KINDS[kind]
    for correlation in 0, 0.85, 0.99, 1:
        target = make(discrepancy=sd, correlation=correlation)
        right = on_grid(chance, sd, correlation, np.ones(7))
        assert target.log_likelihood(target.read(output)) == pytest.approx(right, abs=tolerance)


def test_distance_is_by_the_labels_in_any_order_and_across_missing_cells():
    days = np.array([0, 7, 14, 21, 49, 56, 63, 66])
    dates = pd.Timestamp("2024-01-07") + pd.to_timedelta(days, "D")
    order = np.array([3, 0, 7, 1, 5, 2, 6, 4])
    counts = pd.Series(np.where(days == 14, np.nan, COUNTS), dates).iloc[order]
    target = lc.Poisson(counts, expected=True, discrepancy=0.5, correlation=0.7)
    output = target.read(pd.Series(MEANS, dates))
    right = on_grid(lambda cell, e: KINDS["poisson"][2](cell, e) ** (cell != 2), 0.5, 0.7, np.diff(days) / 7)
    assert target.log_likelihood(output) == pytest.approx(right, abs=1e-3)
    assert restore_target(target.describe()).log_likelihood(output) == target.log_likelihood(output)
    rows = np.argsort(order)
    assert target.can_reorder
    assert target.reordered(rows).log_likelihood(output[..., rows]) == pytest.approx(right, abs=1e-3)
    assert not KINDS["poisson"][0](discrepancy=0.5, correlation=0.7).can_reorder


def test_the_innovations_carry_the_likelihood():
    days = np.arange(30)
    counts = np.random.default_rng(1).poisson(40 * np.exp(0.06 * days))
    target = lc.Poisson(counts, expected=True, discrepancy=0.2, correlation=0.85)
    outputs = np.stack([target.read(40 * np.exp(growth * days)) for growth in np.linspace(0.02, 0.1, 9)])
    fits = target.log_likelihood(outputs)
    assert np.ptp(fits) > 10
    assert np.ptp(fits + (target.residuals(outputs)[:, 0] ** 2).sum(1) / 2) < 0.02 * np.ptp(fits)


@pytest.mark.parametrize("factor", [0, 1e-200, 1e-12, 1e12, 1e200])
def test_a_hopeless_run_is_scored_as_hopeless(factor):
    target = lc.Poisson(10 * COUNTS, expected=True, discrepancy=0.3, correlation=0.9)
    output = target.read(factor * MEANS)
    assert target.log_likelihood(output) < -1000
    assert np.isfinite(target.residuals(output)).all()


def test_new_data_have_the_likelihoods_chances():
    def target(counts):
        return lc.Binomial(counts, 2, expected=True, discrepancy=1.2, correlation=0.8, labels=[0, 3, 1])

    output = target([0, 0, 0]).read(pd.Series([0.3, 0.6, 0.5], [0, 3, 1]))
    drawn = target([0, 0, 0]).replicate(np.broadcast_to(output, (40_000, *output.shape)), np.random.default_rng(1))
    sets, counts = np.unique(drawn[:, 0], axis=0, return_counts=True)
    chances = np.exp([target(each).log_likelihood(output) for each in sets])
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    assert stats.chi2.sf(((counts - 40_000 * chances) ** 2 / (40_000 * chances)).sum(), len(sets) - 1) > 1e-3


def test_a_common_bias_is_drawn_given_the_data():
    target = lc.Poisson([130, 260, 390], expected=True, discrepancy=0.1, correlation=1)
    outputs = np.stack([target.read([100, 200, 300])] * 2000)
    factors = 1 + target.draw_discrepancy(outputs, np.random.default_rng(1))[:, 0] / [100, 200, 300]
    errors = np.linspace(-1, 1, 4001)
    logs = stats.norm.logpdf(errors, 0, 0.1) + stats.poisson.logpmf(780, 600 * np.exp(errors))
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ np.exp(errors)
    sd = np.sqrt(weights @ (np.exp(errors) - mean) ** 2)
    assert np.ptp(factors, axis=1).max() < 1e-6
    assert abs(factors[:, 0].mean() - mean) < 4 * sd / np.sqrt(2000)
    assert abs(factors[:, 0].std() / sd - 1) < 4 / np.sqrt(4000)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "smoothed poisson"])
def test_the_bands_end_where_the_scores_reach_the_cutoff(kind):
    make, output, _ = KINDS[kind]
    target = make(discrepancy=0.4, correlation=0.9)
    edges = target.bands(target.read(output)[None], 3)[2]
    plain = make().bands(target.read(output)[None], 3)[2]
    at_edges = target.read((20 * edges, 20) if target.smoothed else edges)
    assert target.scores(at_edges, 3)[0] == pytest.approx(3, abs=0.01)
    assert (edges > plain).all()


@pytest.mark.parametrize(
    ("make", "output"),
    [
        (lambda value: lc.Binomial(COUNTS, 10, lam=value), (100 * SHARES, 100)),
        (lambda value: lc.Poisson(COUNTS, lam=value, discrepancy=value, correlation=value), 3 * MEANS),
        (lambda value: lc.Multinomial(COUNTS, lam=value), 30 * MEANS),
    ],
)
def test_an_estimated_error_scores_a_run_as_its_value_would(make, output):
    target = make("error")
    read = target.read(output, {"error": 0.3})
    right = [float(make(value).log_likelihood(make(value).read(output))) for value in (0.3, 0.7)]
    assert target.log_likelihood(read) == pytest.approx(right[0])
    assert target.pinned({"error": np.array([0.3, 0.7])}).log_likelihood(read) == pytest.approx(right)
    assert target.variances(read) == pytest.approx(make(0.3).variances(make(0.3).read(output)))


def test_intervals_cover_the_truth_where_the_model_is_out_by_a_smooth_factor():
    assert 84 <= coverage({"expected": True, "discrepancy": 0.2, "correlation": 0.85}, points=61) <= 97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": 0.5}, "discrepancy=0.2"),
        ({"discrepancy": 0.2, "correlation": -0.5}, "from 0 to 1"),
        ({"discrepancy": 0.2, "correlation": np.eye(8)}, "one number"),
        ({"discrepancy": -0.2}, "0 or more"),
        ({"lam": "trust"}, "have no lam"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lc.LikecalError, match=message):
        lc.Poisson(COUNTS, expected=True, **options)
