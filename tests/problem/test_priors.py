import numpy as np
import pymc as pm
import pytest
from scipy import stats

import likecal as lc
from likecal.problem.definition import as_prior, restore_prior
from likecal.store.codec import as_stored

LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.77, 0.999])[:, None]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: (1e-12, 3e-12), stats.uniform(1e-12, 2e-12)),
        (lambda: stats.loguniform(1e-8, 1), stats.loguniform(1e-8, 1)),
        (lambda: stats.beta(0.5, 3), stats.beta(0.5, 3)),
        (lambda: pm.LogNormal.dist(-2, 0.2), stats.lognorm(0.2, scale=np.exp(-2))),
        (lambda: pm.Gamma.dist(2, 1e-9), stats.gamma(2, scale=1e9)),
        (lambda: pm.Normal.dist(-3, 2), stats.norm(-3, 2)),
        (lambda: pm.Uniform.dist(2, 5), stats.uniform(2, 3)),
        (lambda: pm.TruncatedNormal.dist(1, 2, lower=0, upper=3), stats.truncnorm(-0.5, 1, 1, 2)),
    ],
)
def test_continuous_priors_equal_scipy_even_after_storing(make, expected):
    prior = restore_prior(as_stored(as_prior({"a": make()}).describe()))
    x = prior.to_inputs(LEVELS)
    np.testing.assert_allclose(x, expected.ppf(LEVELS), rtol=1e-3)
    np.testing.assert_allclose(prior.to_cube(x), LEVELS, rtol=1e-5)
    np.testing.assert_allclose(prior.log_pdf(x), expected.logpdf(x[:, 0]), atol=0.01)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: range(2, 7), stats.randint(2, 7)),
        (lambda: stats.poisson(3), stats.poisson(3)),
        (lambda: pm.DiscreteUniform.dist(-2, 4), stats.randint(-2, 5)),
        (lambda: pm.Binomial.dist(6, 0.3), stats.binom(6, 0.3)),
    ],
)
def test_integer_and_fixed_inputs(make, expected):
    prior = as_prior({"k": make(), "size": 100, "rate": 0.5})
    x = prior.to_inputs(LEVELS)
    assert x[:, 0].tolist() == expected.ppf(LEVELS[:, 0]).tolist()
    np.testing.assert_allclose(prior.log_pdf(x), expected.logpmf(x[:, 0]), atol=1e-6)
    assert [type(value) for value in prior.mapping(x[0]).values()] == [int, int, float]
    assert prior.dim == 1


def test_a_joint_model_gives_its_constraints_and_moments():
    with pm.Model() as model:
        a, b = pm.Uniform("a", 0, 1), pm.Uniform("b", 0, 1)
        pm.Potential("ordered", pm.math.switch(a > b, 0, -np.inf))
        pm.Uniform("c", 0, a)
        pm.Dirichlet("shares", np.array([1.0, 2, 3]))
        pm.DiscreteUniform("k", 1, 4)
        pm.Deterministic("gap", a - b)
    prior, size = as_prior(model), 4000
    cube = prior.sample(size, np.random.default_rng(0))
    draws = prior.frame(prior.to_inputs(cube))
    assert (draws["gap"] > 0).all() and (draws["c"] < draws["a"]).all()
    np.testing.assert_allclose(draws.filter(like="shares").sum(axis=1), 1)
    exact = {"a": stats.beta(2, 1), "b": stats.beta(1, 2), "c": stats.beta(1, 2), "shares[1]": stats.beta(2, 4)}
    for name, expected in (exact | {"k": stats.randint(1, 5)}).items():
        error = expected.std() * np.sqrt(2 / size)  # twice the variance, for the quadrature behind the draws
        assert abs(draws[name].mean() - expected.mean()) < 4 * error
        assert abs(draws[name].std() - expected.std()) < 4 * error
    np.testing.assert_allclose(prior.to_inputs(prior.to_cube(draws.to_numpy(float))), draws, atol=1e-9)
    assert prior.mapping(draws.to_numpy(float)[0])["shares"].sum() == pytest.approx(1)
    density = np.exp(prior.log_density(np.random.default_rng(1).random((100_000, prior.dim))))
    assert abs(density.mean() - 1) < 5 * density.std() / np.sqrt(len(density))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (2, 1), "low must be below high"),
        (lambda: (0, 1, 2), "two numbers"),
        (lambda: ("0", "1"), "two numbers"),
        (lambda: "uniform", "is not a prior"),
        (lambda: stats.norm, "is not a prior"),
        (lambda: stats.norm(0, -1), "valid parameters"),
        (lambda: pm.Normal.dist(0, -1), "not valid"),
        (lambda: pm.Normal.dist(0, 1, shape=3), "single number"),
    ],
)
def test_wrong_priors_are_named(make, message):
    with pytest.raises(lc.LikecalError, match=f"prior of 'a'.*{message}"):
        lc.Problem(None, {"a": make()}, {"y": lc.Normal(0, 1)})


def test_something_must_vary():
    with pytest.raises(lc.LikecalError, match="nothing to calibrate"):
        lc.Problem(None, {"a": 1.0}, {"y": lc.Normal(0, 1)})


@pytest.mark.parametrize("joint", [stats.dirichlet([1, 2]), stats.multivariate_normal([0, 0])])
def test_a_joint_scipy_distribution_is_pointed_to_a_pymc_model(joint):
    with pytest.raises(lc.LikecalError, match=r"'shares'.*one pm\.Model"):
        lc.Problem(None, {"shares": joint}, {"y": lc.Normal(0, 1)})
