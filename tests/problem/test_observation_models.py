import json
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import likecal as lc
from likecal.problem.definition import define, log_likelihoods, read_outputs, replicate_weights, restore_target

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Z, N, P = np.array([0, 3, 12, 20]), 20, np.array([0.05, 0.2, 0.4, 0.9])
AR = 0.6 ** abs(np.subtract.outer(np.arange(4), np.arange(4)))
SD, GAP = np.array([1.0, 2.0, 3.0, 4.0]), [0, np.nan, 12, 20]
KEPT, INPUTS = [0, 2, 3], {"k": 2.5, "rho": 0.6}
PRIORS = {"k": (0.1, 9), "rho": (0, 0.9)}
mvn = stats.multivariate_normal.logpdf


def between(law, low, high):
    return np.log(law.cdf(high) - law.cdf(low - 1))


def suppressed(law):
    return between(law(0), 0, 9) + between(law(1), 1, 4) + law(2).logsf(10) + law(3).logpmf(7)


RANGES = ["<10", "1–4", ">10", 7]
CASES = {
    "expected counts": (lc.Poisson(Z, expected=True), 9 * P, stats.poisson.logpmf(Z, 9 * P)),
    "expected rates": (lc.Poisson(Z, 9, expected=True), P, stats.poisson.logpmf(Z, 9 * P)),
    "expected from a pair": (lc.Poisson(Z, 9, expected=True), (50 * P, 50), stats.poisson.logpmf(Z, 9 * P)),
    "plain counts": (lc.Poisson(Z, lam=0.5), Z + 1, stats.nbinom.logpmf(Z, 1.5 + Z / 2, 1 / 3)),
    "pseudo-count": (lc.Poisson(Z, 2, pseudo_count=0.1), (Z, 6), stats.nbinom.logpmf(Z, Z + 0.1, 0.75)),
    "negative binomial": (lc.NegativeBinomial(Z, "k"), 9 * P, stats.nbinom.logpmf(Z, 2.5, 2.5 / (2.5 + 9 * P))),
    "binomial": (lc.Binomial(Z, N, expected=True), P, stats.binom.logpmf(Z, N, P)),
    "weighted": (
        lc.Binomial(31.4, 212.7, expected=True),
        0.2,
        stats.beta.logpdf(0.2, 32.4, 182.3) - np.log(213.7),
    ),
    "weighted counts": (lc.Poisson(31.4, expected=True), 25, 31.4 * np.log(25) - 25 - gammaln(32.4)),
    "beta-binomial": (lc.Binomial(Z, N, dispersion="k"), P, stats.betabinom.logpmf(Z, N, 2.5 * P, 2.5 * (1 - P))),
    "binomial pseudo-count": (
        lc.Binomial(Z, N, pseudo_count=0.2),
        (Z, 25),
        stats.betabinom.logpmf(Z, N, Z + 0.2, 25.2 - Z),
    ),
    "multinomial": (lc.Multinomial(Z, expected=True), P, stats.multinomial.logpmf(Z, 35, P / P.sum())),
    "Dirichlet": (lc.Multinomial(Z, dispersion="k"), P, stats.dirichlet_multinomial.logpmf(Z, 2.5 * P / P.sum(), 35)),
    "totals": (
        lc.Poisson(GAP, expected=True, cumulative=True),
        20 * P,
        stats.poisson.logpmf([0, 12, 8], [1, 7, 10]),
    ),
    "totals in a cohort": (
        lc.Binomial(Z, 30, expected=True, cumulative=True),
        P,
        stats.multinomial.logpmf([0, 3, 9, 8, 10], 30, np.diff([0, *P, 1])),
    ),
    "suppressed": (lc.Poisson(RANGES, expected=True), 9 * P, suppressed(lambda i: stats.poisson(9 * P[i]))),
    "suppressed smoothed": (lc.Poisson(RANGES, 1), (Z, 3), suppressed(lambda i: stats.nbinom(1 + Z[i], 0.75))),
    "suppressed dispersed": (
        lc.NegativeBinomial(RANGES, 3),
        9 * P,
        suppressed(lambda i: stats.nbinom(3, 3 / (3 + 9 * P[i]))),
    ),
    "suppressed of few": (
        lc.Binomial(RANGES, [3, 20, 20, 20]),
        (Z, 25),
        suppressed(lambda i: stats.betabinom([3, 20, 20, 20][i], 1 + Z[i], 26 - Z[i])),
    ),
    "far below a range": (lc.Poisson(">10", expected=True), 0.01, stats.poisson.logsf(10, 0.01)),
    "estimated sd": (lc.Normal(Z, "k", 1), P, stats.norm.logpdf(Z, P, np.hypot(2.5, 1))),
    "matrix": (lc.Normal(Z, SD, correlation=AR), P, mvn(Z, P, AR * np.outer(SD, SD))),
    "neighbours": (
        lc.Normal(GAP, "k", correlation="rho"),
        P,
        mvn(Z[KEPT], P[KEPT], 2.5**2 * AR[np.ix_(KEPT, KEPT)]),
    ),
    "normal totals": (lc.Normal(Z, 2, cumulative=True), P, stats.norm.logpdf(np.diff(Z - P, prepend=0), 0, 2)),
}


@pytest.mark.parametrize("case", CASES)
def test_each_likelihood_equals_scipy_and_comes_back_from_a_store(case):
    target, output, expected = CASES[case]
    for each in target, restore_target(json.loads(json.dumps(target.describe()))), pickle.loads(pickle.dumps(target)):
        found = lc.Problem(None, PRIORS, {"y": each}).log_likelihood({"y": output}, INPUTS)
        assert found == pytest.approx(np.sum(expected), abs=1e-8)
        assert repr(each) == repr(target)


@pytest.mark.parametrize("case", [case for case in CASES if case != "Dirichlet"])
def test_residuals_give_back_the_likelihood(case):
    target, output, _ = CASES[case]
    y, n = output if isinstance(output, tuple) else (output, None)
    scaled = [np.multiply(y, factor ** (1 + np.arange(np.size(y)) % 2 / 50)) for factor in np.linspace(0.2, 1, 9)]
    outputs = np.stack([target.read(y if n is None else (y, n), INPUTS) for y in scaled])
    peaks = target.log_likelihoods(outputs) + (target.residuals(outputs) ** 2).sum(-1) / 2
    assert np.ptp(peaks) < (0.05 if target.smoothed or "suppressed" in case else 1e-6)


@pytest.mark.parametrize(
    "case", [case for case in CASES if not any(word in case for word in ("suppressed", "range", "weighted"))]
)
def test_new_data_follow_the_likelihood(case):
    """If z is drawn at one output, E[L(z | another) / L(z | that one)] = 1."""
    target, output, _ = CASES[case]
    rng, first = np.random.default_rng(1), target.read(output, INPUTS)
    y, n = output if isinstance(output, tuple) else (output, None)
    y = np.multiply(y, np.linspace(0.85, 1, np.size(y))) - (0.5 if isinstance(target, lc.Normal) else 0)
    both = np.stack([first, target.read(y if n is None else (y, n), INPUTS)])
    drawn = target.replicate(np.stack([first] * 400), rng)[:, 0]
    ratios = np.exp([np.diff(target.replace(observed=z).log_likelihood(both))[0] for z in drawn])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


def test_a_bound_on_one_side():
    values = np.array([[-5.0], [1.9], [2.0], [2.1], [1e9]])
    for target, met in (lc.Interval(2, np.inf), values >= 2), (lc.Interval(-np.inf, 2), values <= 2):
        assert (np.isfinite(target.log_likelihoods(values)) == met[:, 0]).all()
        assert ((np.abs(target.residuals(values)) <= 1) == met).all()
        assert (np.diff(target.residuals(values)[:, 0]) > 0).all()


def test_targets_with_as_many_replicates_share_their_rows():
    problem = define(None, PRIORS, {name: lc.Normal(0, 1) for name in "abc"})
    given = {"a": [0, 3], "b": [3, 1], "c": [0, 1, 2]}
    each, run = {name: stats.norm.logpdf(given[name]) for name in given}, read_outputs(problem, given)
    shared = each["a"] + each["b"]
    expected = logsumexp(shared) - np.log(2) + logsumexp(each["c"]) - np.log(3)
    assert log_likelihoods(problem, [None, run]) == pytest.approx([-np.inf, expected])
    assert replicate_weights(problem, [run])[0][2] == pytest.approx(np.exp(shared - logsumexp(shared)))


def test_a_solvers_round_off_is_forgiven():
    assert lc.Poisson([20, 0], 2000).read(([1000, -2.5e-11], 1e5))[0].tolist() == [[1000, 0]]
    assert lc.Binomial(3, 5, expected=True).read(1 + 1e-12)[0] == 1
    totals = lc.Poisson([3, 3], expected=True, cumulative=True)
    assert np.isfinite(totals.log_likelihood(totals.read([5, 5 - 1e-9])))
    with pytest.raises(lc.LikecalError, match="negative"):
        lc.Poisson([20, 0], 2000).read(([1e9, -1], 1e9))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lc.Poisson(3, lam=0.5, expected=True), "no lam"),
        (lambda: lc.Poisson(3, pseudo_count=0), "pseudo_count"),
        (lambda: lc.Poisson([3, 2], cumulative=True), "no less than the running total"),
        (lambda: lc.Poisson([3, "few"]), "'few'"),
        (lambda: lc.Poisson(["<5", 9], cumulative=True), "Leave it missing"),
        (lambda: lc.Multinomial([3, "<5"]), "range"),
        (lambda: lc.Multinomial([0.3, 0.7]), "looks like a proportion"),
        (lambda: lc.Binomial(">5", 3), "no more than trials"),
        (lambda: lc.NegativeBinomial(3, 0), "dispersion"),
        (lambda: lc.Normal([1, 2], 1, correlation=[[4, 1], [1, 4]]), "covariance"),
        (lambda: lc.Normal([1, 2], 1, correlation=np.ones((2, 2))), "positive definite"),
        (lambda: lc.Normal([1, 2], 1, align="sum"), "needs labels"),
        (lambda: lc.Normal.from_interval(1, np.inf), "finite"),
        (lambda: lc.Problem(None, {"sigma": (0, 1)}, {"y": lc.Normal(0, "sgima")}), "Did you mean 'sigma'"),
        (lambda: lc.Problem(None, {"s": stats.norm(1, 1)}, {"y": lc.Normal(0, "s")}), "its prior reaches"),
        (lambda: lc.Problem(None, PRIORS, {"y": lc.Normal(0, "k")}).log_likelihood({"y": 1}), "inputs"),
        (lambda: lc.Binomial(3, 10, expected=True).read(30), "at most 1"),
        (lambda: lc.Poisson([1, 2], cumulative=True).read([5, 3]), "less than the cell before"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(lc.LikecalError, match=message):
        make()
