"""Priors that a table of quantiles, a logistic curve or a library gets wrong are made right, or refused."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import likecal as lc
from likecal.problem.definition import as_prior, describe_problem, restore_prior
from likecal.problem.priors.prior import Inputs
from likecal.problem.priors.tabulation import SCORES
from likecal.simulators.vectorised import Columns
from likecal.store.codec import as_stored
from likecal.store.problem_changes import breaking_changes

LEVELS = np.array([1e-4, 0.01, 0.3, 0.5, 0.77, 0.999])
newer_scipy = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


class WrongCdf(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-1.1 * x)

    def _ppf(self, u):
        return -np.log1p(-u) / 1.1


class WrongCdfWithDraws(WrongCdf):
    def _rvs(self, size=None, random_state=None):
        return random_state.exponential(size=size)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: pm.Wald.dist(mu=5, lam=10), stats.invgauss(0.5, scale=10)),
        (lambda: pm.SkewNormal.dist(mu=0, sigma=1, alpha=4), stats.skewnorm(4)),
        (lambda: WrongCdfWithDraws(a=0)(), stats.expon()),
        (lambda: stats.rv_discrete(values=([0.1, 0.25, 0.5], [0.2, 0.4, 0.4])), [0.1, 0.1, 0.25, 0.25, 0.5, 0.5]),
        (lambda: pm.ZeroInflatedPoisson.dist(0.003, 900), [0, 0, 0, 0, 0, stats.poisson.ppf(2 / 3, 900)]),
        pytest.param(lambda: stats.Normal(mu=1, sigma=2), stats.norm(1, 2), marks=newer_scipy),
        pytest.param(lambda: stats.Uniform(a=2, b=5), stats.uniform(2, 3), marks=newer_scipy),
        pytest.param(lambda: stats.exp(stats.Normal()), stats.lognorm(1), marks=newer_scipy),
        pytest.param(lambda: stats.truncate(stats.Normal(), 0), stats.halfnorm(), marks=newer_scipy),
        pytest.param(lambda: stats.Binomial(n=6, p=0.3), stats.binom(6, 0.3), marks=newer_scipy),
    ],
)
def test_the_simulator_gets_the_distributions_own_quantiles(make, expected):
    prior = restore_prior(as_stored(as_prior({"a": make()}).describe()))
    inputs = prior.to_inputs(LEVELS[:, None])
    expected = expected if isinstance(expected, list) else expected.ppf(LEVELS)
    np.testing.assert_allclose([prior.mapping(row)["a"] for row in inputs], expected, rtol=2e-3)
    assert np.isfinite(prior.log_pdf(inputs)).all()


def test_a_gap_between_modes_stays_empty_and_an_earlier_store_still_resumes():
    gapped = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))
    problem = lc.Problem(None, {"a": gapped}, {"y": lc.Normal(0, 1)})._record
    assert np.diff(problem.prior.to_cube(np.array([[1.01], [1.99]]))[:, 0]) < 1e-6

    def changes(distribution):
        new, old = ({"seed": 0, "settings": {}, "problem": describe_problem(problem)} for _ in range(2))
        coarse = {"scores": SCORES, "quantiles": distribution.ppf(stats.norm.cdf(SCORES))}
        old["problem"]["prior"]["marginals"][0] |= coarse
        return breaking_changes(old, new)

    assert changes(gapped) == [] != changes(stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3])))


def model(build):
    with pm.Model() as made:
        build()
    return made


def shared():
    with pm.Model():
        a = pm.Normal("a")
    return {"a": a, "b": 2 * a}


def custom():
    def random(mu, rng=None, size=None):
        return rng.normal(mu, 1, size)

    pm.CustomDist("a", 0.0, random=random, logp=lambda value, mu: pm.logp(pm.Normal.dist(mu, 1.5), value))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"a": pm.Censored.dist(pm.Normal.dist(), lower=-3, upper=None)}, "'a'.*exactly -3.*point mass"),
        (lambda: {"a": pm.HurdleGamma.dist(0.99, 2, 1)}, "'a'.*exactly 0.*point mass"),
        (lambda: {"a": pm.Normal.dist(pm.Normal.dist(0, 0.1), 1)}, "'a'.*itself random"),
        (lambda: {"a": pm.Poisson.dist(pm.Gamma.dist(2, 1))}, "'a'.*itself random"),
        (lambda: {"a": WrongCdf(a=0)()}, "'a'.*do not agree"),
        (shared, "both rest on 'a'"),
        (lambda: model(lambda: pm.Censored("a", pm.Normal.dist(), lower=0, upper=None)), "'a' is exactly 0"),
        (lambda: model(lambda: pm.Normal("a", pm.Normal.dist(), 1)), "a name in the model"),
        (lambda: model(lambda: pm.Deterministic("b", pm.Normal("a") + pm.Normal.dist())), "a name in the model"),
        (lambda: model(custom), "draws and the density of 'a' do not agree"),
    ],
)
def test_what_cannot_be_made_right_is_refused(make, message):
    with pytest.raises(lc.LikecalError, match=message):
        as_prior(make())


def test_a_joint_model_keeps_wide_parts_heavy_tails_and_point_masses_that_are_built():
    with pm.Model() as priors:
        pm.NormalMixture("wide", w=[0.92, 0.08], mu=[0, 0], sigma=[0.1, 10])
        pm.Cauchy("heavy", 0, 1)
        pm.Deterministic("floored", pm.math.maximum(pm.Normal("raw"), 0))
    prior, size, rng = as_prior(priors), 10_000, np.random.default_rng(0)
    chances = np.array([0.16 * stats.norm.sf(0.5), 2 * stats.cauchy.sf(100), 0.5])

    def events(cube):
        x = prior.frame(prior.to_inputs(cube))
        return np.column_stack([x["wide"].abs() > 5, x["heavy"].abs() > 100, x["floored"] == 0])

    cube = prior.sample(size, rng)
    assert (abs(events(cube).mean(0) - chances) < 4 * np.sqrt(2 * chances * (1 - chances) / size)).all()
    np.testing.assert_allclose(prior.to_cube(prior.to_inputs(cube)), cube, atol=1e-9)
    z = rng.normal(0, [2, 4, 1], (200_000, 3))  # the density on the cube, by importance sampling far into its corners
    weights = np.exp(
        prior.log_density(stats.norm.cdf(z)) + (stats.norm.logpdf(z) - stats.norm.logpdf(z, 0, [2, 4, 1])).sum(1)
    )
    terms = (weights * (abs(z) < 7.9).all(1))[:, None] * np.column_stack([events(stats.norm.cdf(z)), np.ones(len(z))])
    assert (abs(terms.mean(0) - [*chances, 1]) < 4 * stats.sem(terms)).all()
    assert (4 * stats.sem(terms) < 0.25 * np.r_[chances, 1]).all()


def test_a_matrix_keeps_its_shape_and_many_inputs_keep_their_correlation():
    with pm.Model() as priors:
        pm.Normal("contacts", pm.Normal("level"), 0.1, shape=(4, 6))
    prior = as_prior(priors)
    inputs = prior.to_inputs(prior.sample(2000, np.random.default_rng(0)))
    assert inputs[:, 0].std() == pytest.approx(1, abs=4 / np.sqrt(2 * 1700))
    assert (inputs[:, 1:] - inputs[:, :1]).std() == pytest.approx(0.1, rel=4 / np.sqrt(2 * 1700 * 24))
    one, many = prior.mapping(inputs[0]), Columns(zip(prior.names, inputs.T, strict=True))
    assert one["contacts"].shape == (4, 6) and one["contacts"][1, 2] == one["contacts[1,2]"]
    np.testing.assert_equal(many["contacts"][0], one["contacts"])
    assert Inputs({"m[0,1]": 1, "m[1,0]": 2})["m"].tolist() == [1, 2]
