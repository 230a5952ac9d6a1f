"""The process behind the log-likelihood's emulator, against GPy's own models and plain formulas."""

from dataclasses import replace

import GPy
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import likecal as lc
from likecal.numerics.gp import (
    Hyperparameters,
    Projections,
    estimate_hyperparameters,
    marginal_loss,
    stationary_kernel,
)
from likecal.numerics.norm import Norms, PosteriorCovariance, fit_norm

RNG = np.random.default_rng(0)
X, NEW, LENGTHS = RNG.random((120, 2)), RNG.random((25, 2)), np.array([0.8, 1.5])


def residuals(x):
    return np.column_stack([8 * (x[:, 1] - x[:, 0] ** 2), 3 * (x[:, 0] - 0.5), np.ones(len(x))])


def lengths(x):
    return np.linalg.norm(residuals(x), axis=1)


def hyper(kernel=None, nugget_sd=0.05, knee=10.0):
    parameters = np.r_[np.log(LENGTHS), 0, 0, np.log([4.0, 0.5, nugget_sd, knee])]
    return Hyperparameters(stationary_kernel(kernel), np.full(2, 0.5), np.eye(2), parameters)


def fitted(values, kernel=None, floors=None):
    data = Norms(X, values, np.zeros(len(X), bool) if floors is None else floors)
    return fit_norm(data, hyper(kernel), np.column_stack([X - 0.5, np.ones(len(X))]), 120, 400), data


@pytest.mark.parametrize(
    ("kernel", "same"),
    [
        (None, GPy.kern.RatQuad(2, lengthscale=np.sqrt(2) * LENGTHS, ARD=True)),
        ("RBF", GPy.kern.RBF(2, lengthscale=LENGTHS, ARD=True)),
        (GPy.kern.Matern52, GPy.kern.Matern52(2, lengthscale=LENGTHS, ARD=True)),
        (GPy.kern.RatQuad(1, variance=7, power=0.3), GPy.kern.RatQuad(2, lengthscale=LENGTHS, power=0.3, ARD=True)),
    ],
)
def test_the_likelihood_and_the_covariance_equal_a_gpy_models(kernel, same):
    process, data = fitted(lengths(X), kernel)
    seen, shape = process.linearised(data), process.hyper
    inputs = same.copy() + GPy.kern.Linear(2, 0.5 / LENGTHS**2, ARD=True) + GPy.kern.Bias(2)
    both = inputs * GPy.kern.Linear(3, 4.0**2, active_dims=[2, 3, 4])
    model = GPy.models.GPHeteroscedasticRegression(np.column_stack([X - 0.5, seen.directions]), seen.y[:, None], both)
    model.het_Gauss.variance[:] = seen.noise_sd(shape)[:, None] ** 2
    assert -marginal_loss(shape, seen)[0] == pytest.approx(model.log_likelihood(), abs=0.01)
    directions = process.vectors(NEW) / process.mean(NEW)[:, None]
    mean, covariance = model.predict_noiseless(np.column_stack([NEW - 0.5, directions]), full_cov=True)
    doubt = PosteriorCovariance.given(process, seen)
    np.testing.assert_allclose(process.mean(NEW), mean[:, 0], atol=0.03)
    np.testing.assert_allclose(doubt.moments(NEW)[1], covariance.diagonal(), atol=1e-5)
    np.testing.assert_allclose(doubt.columns(NEW)(3), covariance[3], atol=1e-5)


@pytest.mark.parametrize("kernel", ["Cosine", "Sinc"])
def test_a_kernel_that_oscillates_is_refused_before_any_run(kernel):
    problem = lc.Problem(pytest.fail, {"a": (0, 1), "b": (0, 1)}, {"fit": lc.LogLikelihood()})
    with pytest.raises(lc.LikecalError, match=f"{kernel} oscillates.*Matern52"):
        lc.calibrate(problem, kernel=kernel)


@pytest.mark.parametrize("kernel", [None, "Matern32"])
def test_gradients_equal_finite_differences(kernel):
    rng = np.random.default_rng(1)
    shape = replace(hyper(kernel), axes=rng.normal(size=(2, 4)), parameters=rng.normal(0, 0.5, 10))
    data = Norms(X, lengths(X), np.zeros(len(X), bool))
    process = fit_norm(data, shape, residuals(X), 30, 20)
    seen = process.linearised(data)
    expected = approx_fprime(shape.parameters, lambda p: marginal_loss(replace(shape, parameters=p), seen)[0], 1e-6)
    np.testing.assert_allclose(marginal_loss(shape, seen)[1], expected, rtol=1e-3, atol=1e-3)
    expected = approx_fprime(NEW[0], lambda x: process.mean(x[None])[0] ** 2 / 2, 1e-6)
    np.testing.assert_allclose(process.square_gradient(NEW)[0], expected, rtol=1e-3, atol=1e-3)


def test_the_nugget_and_its_growth_are_estimated():
    sd = 0.1 * (1 + (lengths(X) / 4) ** 2)
    noisy = lengths(X) + sd * np.random.default_rng(2).standard_normal(len(X))
    seen = Projections(X, residuals(X) / lengths(X)[:, None], noisy, lengths(X), np.ones(len(X)))
    found = estimate_hyperparameters(seen, hyper(nugget_sd=1.0, knee=7).parameters, hyper(knee=7), 60)
    assert np.abs(np.log(seen.noise_sd(found) / sd)).mean() < 4 / np.sqrt(2 * len(X))


def test_a_curved_ridge_is_learnt_from_lengths_alone_despite_bounds_and_a_wild_value():
    floors, values = X[:, 1] > 0.9, lengths(X)
    values[floors], values[np.argmax(values)] = 1.0, 1e9
    inside = NEW[NEW[:, 1] < 0.9]
    errors = fitted(values, floors=floors)[0].mean(inside) - lengths(inside)
    assert np.abs(errors).mean() < 0.05 * lengths(inside).std()
