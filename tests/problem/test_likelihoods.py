from decimal import Decimal, getcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import likecal as lc


def log_likelihood(target, output):
    return lc.Problem(None, {"a": (0, 1)}, {"y": target}).log_likelihood({"y": output})


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), lam=st.floats(1e-4, 1), size=st.integers(2, 6))
def test_count_likelihoods_equal_scipy(seed, lam, size):
    rng = np.random.default_rng(seed)
    trials, n = rng.integers(1, 500, size), rng.integers(1, 10**5, size)
    z, y = rng.integers(0, trials + 1), rng.integers(0, n + 1)
    binomial = stats.betabinom.logpmf(z, trials, 1 + lam * y, 1 + lam * (n - y)).sum()
    assert log_likelihood(lc.Binomial(z, trials, lam), (y, n)) == pytest.approx(binomial, abs=1e-6)
    poisson = stats.nbinom.logpmf(z, 1 + lam * y, lam * n / (lam * n + trials)).sum()
    assert log_likelihood(lc.Poisson(z, trials, lam), (y, n)) == pytest.approx(poisson, abs=1e-6)
    multinomial = stats.dirichlet_multinomial.logpmf(z + 1, 1 + lam * y, z.sum() + size)
    assert log_likelihood(lc.Multinomial(z + 1, lam), y) == pytest.approx(multinomial, abs=1e-6)


def test_each_cell_may_have_its_own_lambda():
    expected = stats.betabinom.logpmf([3, 7], 10, [1 + 20, 1 + 6], [1 + 80, 1 + 4]).sum()
    assert log_likelihood(lc.Binomial([3, 7], 10, lam=[1, 0.1]), ([20, 60], 100)) == pytest.approx(expected)


def test_normal_and_interval():
    assert log_likelihood(lc.Normal(5, sd=3, discrepancy=4), 7.0) == pytest.approx(stats.norm.logpdf(7, 5, 5))
    assert log_likelihood(lc.Normal.from_interval(2, 10), 7.0) == pytest.approx(stats.norm.logpdf(7, 6, 2))
    assert log_likelihood(lc.Interval([0, 1], [1, 2]), [1, 1.5]) == 0
    assert log_likelihood(lc.Interval([0, 1], [1, 2]), [0.5, 2.1]) == -np.inf


def test_replicates_average_the_likelihood_of_the_whole_source():
    y = np.array([[10, 80], [30, 70], [50, 20]])
    each = stats.betabinom.logpmf([3, 7], 10, 1 + y, 101 - y).sum(1)
    assert log_likelihood(lc.Binomial([3, 7], 10), (y, 100)) == pytest.approx(logsumexp(each) - np.log(3))
    assert log_likelihood(lc.Interval(0, 1), [0.5, 2, 3, 0.1]) == pytest.approx(np.log(0.5))


def test_populations_of_a_hundred_million_match_exact_arithmetic():
    getcontext().prec = 50
    z, trials, y, n = 30, 10**8, 25, 10**8

    def log_rising(start, count):
        return sum(Decimal(start + step).ln() for step in range(count))

    def log_factorial(k):  # Stirling's series, exact to far below the tolerance at this size
        k = Decimal(k)
        return k * k.ln() - k + (k * Decimal(2 * np.pi)).ln() / 2 + 1 / (12 * k)

    choose = log_rising(trials - z + 1, z) - log_rising(1, z)
    rest = (
        log_factorial(n - y + trials - z) - log_factorial(n - y) + log_factorial(n + 1) - log_factorial(n + trials + 1)
    )
    exact = float(choose + log_rising(1 + y, z) + rest)
    assert log_likelihood(lc.Binomial(z, trials), (y, n)) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("target", "output"),
    [
        (lc.Binomial([3, 4], 10), ([0, 0], [0, 50])),
        (lc.Poisson([3, 4], 10), ([0, 0], [0, 50])),
        (lc.Multinomial([3, 4]), [0, 0]),
    ],
)
def test_empty_cells_have_a_finite_likelihood(target, output):
    assert np.isfinite(log_likelihood(target, output))


def test_missing_observations_are_left_out_and_named():
    target = lc.Binomial([3, np.nan, 5], [10, np.nan, 10], labels=["a", "b", "c"])
    assert log_likelihood(target, ([2, np.nan, 6], 10)) == log_likelihood(lc.Binomial([3, 5], 10), ([2, 6], 10))
    assert log_likelihood(lc.Multinomial([3, np.nan, 5]), [2, 9, 6]) == log_likelihood(lc.Multinomial([3, 5]), [2, 6])
    assert "left out (cell 'b')" in repr(lc.Problem(None, {"a": (0, 1)}, {"y": target}))


@pytest.mark.parametrize("kind", ["binomial", "poisson", "multinomial"])
def test_residuals_give_back_the_likelihood_and_rise_with_the_count(kind):
    y = np.arange(0, 5001, 50)
    if kind == "multinomial":
        target, outputs = lc.Multinomial([30, 70], 0.2), np.column_stack([y, 5000 - y])[:, None]
    else:
        target = (lc.Binomial if kind == "binomial" else lc.Poisson)(30, 100, 0.2)
        outputs = np.stack([target.read((count, 5000)) for count in y])
    residuals = target.residuals(outputs)[:, 0, 0]
    assert np.ptp(target.log_likelihood(outputs) + residuals**2 / 2) < 1e-4
    assert (np.diff(residuals) > 0).all()


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (([1, 2, 3], 10), "shape"),
        (([1, 12], 10), "cell 'old' is 12"),
        (([-1, 2], 10), "cell 'young' is -1"),
        (([0.1, 0.2], 10), "proportions"),
        (3.0, "pair"),
        ((["a", "b"], 10), "must be numbers"),
    ],
)
def test_wrong_outputs_are_named(output, message):
    with pytest.raises(lc.LikecalError, match=f"Target 'y'.*{message}"):
        log_likelihood(lc.Binomial([3, 4], 10, labels=["young", "old"]), output)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lc.Binomial([3, 12], 10), "12 in cell '1'"),
        (lambda: lc.Binomial(0.3, 10), "whole number"),
        (lambda: lc.Binomial([3, 4], [10, 10, 10]), "3 values for 2 cells"),
        (lambda: lc.Binomial(3, 10, lam=0), "above 0 and at most 1"),
        (lambda: lc.Binomial([3, 4], 10, labels=["a"]), "1 labels"),
        (lambda: lc.Multinomial([3, 4], lam=[0.1, 0.2]), "one number"),
        (lambda: lc.Poisson(3, 0), "exposure"),
        (lambda: lc.Normal(3, sd=0), "sd"),
        (lambda: lc.Normal(np.nan, sd=1), "missing"),
        (lambda: lc.Interval(2, 1), "below high"),
    ],
)
def test_wrong_targets_are_refused(make, message):
    with pytest.raises(lc.LikecalError, match=message):
        make()
