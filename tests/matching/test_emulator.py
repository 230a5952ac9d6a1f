import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from likecal.matching.emulators.emulator import Trend, condition
from likecal.matching.emulators.fitting import Data, Effort, fit_emulator
from likecal.matching.emulators.links import choose_link, links_for
from likecal.matching.emulators.regression import as_table
from likecal.matching.emulators.residual import Covariance, _cost
from likecal.matching.emulators.validation import Errors, assess
from likecal.matching.emulators.variance import emulated_noise, fixed_noise, replicates_of
from likecal.numerics.kernels import KERNELS

TREND = Trend(np.array([0, 2]), np.array([0.5, 0.4]), np.array([0.3, 0.2]), as_table([(), (0,), (0, 1)]))
PROJECTION = np.array([[0.7, 0, 0.2], [0, 0.4, -0.3]])
CORRELATIONS = {
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
    "matern52": lambda r: (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r),
    "exponential": lambda r: np.exp(-r),
    "rational_quadratic": lambda r: (1 + r**2 / 4) ** -2,
}


def training():
    rng = np.random.default_rng(0)
    return rng.random((30, 3)), rng.normal(size=30), rng.uniform(0.01, 0.1, 30), rng.random((5, 3))


def dense(kernel, x, y, noise, new):
    """Universal kriging by its bordered system: the mean, and the covariance without the nugget."""

    def terms(x):
        z = TREND.place(x)
        return np.column_stack([np.ones(len(z)), z[:, 0], z[:, 0] * z[:, 1]])

    def covariance(a, b):
        r = np.linalg.norm((TREND.place(a)[:, None] - TREND.place(b)) @ PROJECTION, axis=2)
        return 2.0 * CORRELATIONS[kernel](r) if kernel else 0 * r

    system = np.block([[covariance(x, x) + np.diag(0.05 + noise), terms(x)], [terms(x).T, np.zeros((3, 3))]])
    right = np.hstack([covariance(new, x), terms(new)]).T
    weights = np.linalg.solve(system, right)
    return weights[: len(x)].T @ y, covariance(new, new) - weights.T @ right


def conditioned(kernel, x, y, noise):
    return condition(TREND, Covariance(kernel, PROJECTION, 2.0, 0.05) if kernel else 0.05, x, y, noise)


@pytest.mark.parametrize("kernel", [None, *CORRELATIONS])
def test_predictions_and_leave_one_out_equal_the_dense_formulas(kernel):
    x, y, noise, new = training()
    emulator, left_mean, left_variance = conditioned(kernel, x, y, noise)
    mean, covariance = dense(kernel, x, y, noise, new)
    np.testing.assert_allclose(emulator.mean(new), mean, rtol=1e-5)
    np.testing.assert_allclose(emulator.variance(new), np.diag(covariance) + 0.05, rtol=1e-5)
    mean, covariance = dense(kernel, x[1:], y[1:], noise[1:], x[:1])
    np.testing.assert_allclose(
        [left_mean[0], left_variance[0]], [mean[0], covariance[0, 0] + 0.05 + noise[0]], rtol=1e-5
    )


@pytest.mark.parametrize("kernel", [None, "squared_exponential", "matern52", "rational_quadratic"])
def test_derivatives_and_their_variances_equal_finite_differences(kernel):
    x, y, noise, new = training()
    emulator, direction, step = conditioned(kernel, x, y, noise)[0], np.array([[1.0, 5.0, -0.5]]), 1e-4
    mean, covariance = dense(kernel, x, y, noise, new[:1] + np.array([[-step], [step]]) * direction)
    difference = np.array([-1, 1]) / (2 * step)
    slope, variance = emulator.derivative(new[:1], direction)
    assert slope[0] == pytest.approx(difference @ mean, rel=1e-4)
    assert variance[0] == pytest.approx(difference @ covariance @ difference, rel=1e-3)
    assert emulator.gradient(new[:1])[0] @ direction[0] == pytest.approx(slope[0])


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_gradient_equals_finite_differences(kernel):
    x, y, noise, _ = training()
    data, at = (kernel, x, np.ones((30, 1)), y, noise), np.array([0.3, -2, 0.1, -0.4, 0.5, 0.3, -0.2, 0.6])
    np.testing.assert_allclose(_cost(at, *data)[1], approx_fprime(at, lambda p: _cost(p, *data)[0], 1e-6), atol=1e-3)


def fitted(x, y, noise=0.0):
    return fit_emulator(Data(x, y, np.broadcast_to(noise, len(y)), len(y), len(y)), Effort())


def test_the_form_suits_the_output():
    rng = np.random.default_rng(1)
    x = rng.random((120, 2))
    assert fitted(x, 3 * x[:, 0] - x[:, 1]).emulator.kind == "regression"
    assert fitted(x, x[:, 0] ** 2 + 0.05 * rng.normal(size=120)).emulator.kind == "regression"
    assert fitted(x, np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1])).emulator.kind in (
        "squared_exponential",
        "rational_quadratic",
    )
    assert (
        fitted(x, np.interp(x[:, 0], np.linspace(0, 1, 500), rng.normal(size=500).cumsum())).emulator.kind
        == "exponential"
    )


@pytest.mark.parametrize("value", [0.0, 7.0, 1e9])
def test_an_output_that_never_varies(value):
    x = np.random.default_rng(2).random((30, 2))
    emulator = fitted(x, np.full(30, value)).emulator
    np.testing.assert_allclose(emulator.mean(x / 2), value, rtol=1e-12)
    assert np.sqrt(emulator.variance(x / 2)).max() <= 1e-9 * max(value, 1)


def test_known_noise_is_smoothed_and_the_stated_error_is_honest():
    scores = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, new = rng.random((150, 2)), rng.random((200, 2))
        noise = np.where(x[:, 0] > 0.5, 0.3, 0.02) ** 2
        emulator = fitted(x, np.sin(6 * x[:, 0] + 3 * x[:, 1] ** 2) + rng.normal(0, np.sqrt(noise)), noise).emulator
        errors = emulator.mean(new) - np.sin(6 * new[:, 0] + 3 * new[:, 1] ** 2)
        assert errors[new[:, 0] < 0.45].std() < 0.02
        scores.append(errors / np.sqrt(emulator.variance(new)))
    assert 0.5 < np.std(scores) < 1.4


def test_a_multiplicative_output_gets_a_log_link_and_an_additive_one_none():
    rng = np.random.default_rng(3)
    x, noise = rng.random((100, 3)), 0.05 * rng.normal(size=100)
    for y, curved in (np.exp(3 * x.sum(1) + noise), True), (1 + 5 * x.sum(1) + noise, False):
        link = choose_link(links_for(y, 8.0, 1.0), x, y)
        assert link.curved == curved
        np.testing.assert_allclose(link.back(link.forward(y)), y)


def test_unequal_replicates_are_grouped():
    x, values = np.array([[2.0], [1], [2], [3], [2], [1]]), np.array([[1.0], [0.1], [2], [9], [6], [0.1]])
    runs = replicates_of(x, values)
    assert (runs.first.tolist(), runs.counts.tolist()) == ([0, 1, 3], [3, 2, 1])
    assert (runs.means.ravel().tolist(), runs.variances.ravel().tolist()) == ([3, 0.1, 9], [7, 0, 0])


def test_the_variance_emulator_follows_the_true_variance_without_bias():
    rng = np.random.default_rng(4)
    x, counts = rng.random((300, 3)), rng.integers(2, 6, 300)
    truth = np.exp(4 * x[:, 1] - 3)
    variances = truth * rng.chisquare(counts - 1) / (counts - 1)
    ratio = np.log(emulated_noise(x, variances, counts).at(x) / truth)
    error = np.sqrt(2 / (counts - 1).sum())  # of the log of a pooled variance
    assert abs(ratio.mean()) < 3 * error
    assert ratio.std() < 6 * error
    assert fixed_noise(variances, counts).at(x[:1])[0] == pytest.approx(np.percentile(variances, 90))


@pytest.mark.parametrize("room", [0.5, 5, 30])
def test_the_margin_loses_the_stated_share_of_a_band(room):
    rng, size, loss = np.random.default_rng(5), 1_000_000, 0.004
    margin = Errors(1.0, 0.9, 6, 10.0).margin(room, loss)
    predicted = rng.uniform(-room / 2, room / 2, size) + 0.9 * stats.t(6).rvs(size, random_state=rng)
    lost = np.mean(np.abs(predicted) > room / 2 + margin)
    assert 0.85 * loss - 4 * np.sqrt(loss / size) < lost < loss + 4 * np.sqrt(loss / size)  # margins are on a grid


def test_an_overconfident_emulator_is_inflated():
    errors = np.random.default_rng(6).normal(size=700)
    assert assess(0.5 * errors).inflation == 1
    assert assess(2.5 * errors).inflation == pytest.approx(2.5, rel=4 / np.sqrt(2 * 700))


def test_held_out_points_correct_the_flattery_of_choosing_terms():
    corrected, plain, fresh = [], [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x = rng.random((570, 10))
        y = x.sum(1) + 0.2 * rng.normal(size=570)
        fit = fit_emulator(Data(x[:70], y[:70], np.zeros(70), 70, 70), Effort(points=1))
        corrected.append(fit.standardised_errors(y))
        plain.append((y[:70] - fit.mean) / np.sqrt(fit.variance))
        fresh.append((y[70:] - fit.emulator.mean(x[70:])) / np.sqrt(fit.emulator.variance(x[70:])))
    assert np.std(plain) < 0.93 * np.std(fresh) < np.std(corrected)
