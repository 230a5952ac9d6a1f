"""The recurrent network, its optimisers and its distributions, against independent answers."""

import numpy as np
import pytest
from scipy import special, stats

from likecal.inference.surrogates.noise.training import USUAL
from likecal.numerics.networks import compiled, families
from likecal.numerics.networks.optimisers import Adam, Soap
from likecal.numerics.networks.recurrent import OWN_SCALE, SLOPE_SCALE, Layout, backward, forward, initial, shrink


def network(rng):
    """Three sequences, of four cells, two and one."""
    layout = Layout(counts=np.array([3, 2, 1, 1]), smooth=rng.normal(size=(7, 2)))
    shapes = initial(layout, 3, 5, np.zeros(4), rng, USUAL.size)
    parameters = {name: rng.normal(0, 0.3, value.shape) for name, value in shapes.items()}
    return parameters, layout, rng.normal(size=(6, 3)), rng.normal(size=(7, 6, 5))


def test_the_gradient_is_that_of_finite_differences():
    rng = np.random.default_rng(0)
    parameters, layout, x, features = network(rng)
    slopes = rng.normal(size=(4, 7, 6))
    gradients = backward(parameters, layout, forward(parameters, layout, x, features), slopes)
    for name, value in parameters.items():
        step = 1e-6 * rng.normal(size=value.shape)
        up, down = (forward(parameters | {name: value + side * step}, layout, x, features).outputs for side in (1, -1))
        assert ((up - down) * slopes).sum() / 2 == pytest.approx((gradients[name] * step).sum(), rel=1e-4), name


def test_the_outputs_are_those_of_the_equations_cell_by_cell():
    parameters, layout, x, features = network(np.random.default_rng(4))
    first, smooth, own, into, again, second, last = parameters.values()
    scales = np.array([SLOPE_SCALE, SLOPE_SCALE, SLOPE_SCALE, 1])[:, None]
    outputs = forward(parameters, layout, x, features).outputs
    for sequence in [0, 3, 5, 6], [1, 4], [2]:
        h, one = np.zeros((6, len(again))), np.ones((6, 1))
        for cell in sequence:
            unshared = scales * (layout.smooth[cell] @ smooth + OWN_SCALE * own[cell]).reshape(4, -1)
            z = np.hstack([x, features[cell]]) @ first + np.hstack([x, one]) @ unshared
            e = z * special.expit(2 * z)
            gate, proposed = np.hsplit(np.hstack([e, one]) @ into + h @ again, 2)
            h = h + special.expit(2 * gate) * (np.tanh(proposed) - h)
            z = np.hstack([h, e, one]) @ second
            expected = np.hstack([x, features[cell], z * special.expit(2 * z), h]) @ last
            assert outputs[:, cell] == pytest.approx(expected.T, abs=1e-3)


def test_a_cell_reaches_only_the_later_cells_of_its_own_sequence():
    parameters, layout, x, features = network(np.random.default_rng(1))
    before = forward(parameters, layout, x, features).outputs
    for cell, reached in (0, [0, 3, 5, 6]), (1, [1, 4]), (2, [2]), (5, [5, 6]):
        after = forward(parameters, layout, x, features + (np.arange(7) == cell)[:, None, None]).outputs
        assert np.flatnonzero((after != before).any((0, 2))).tolist() == reached


@pytest.mark.parametrize("seed", range(3))
def test_a_chaotic_state_is_calmed_so_that_a_long_series_gradient_does_not_explode(seed):
    rng = np.random.default_rng(seed)
    layout = Layout(counts=np.ones(128, int), smooth=np.zeros((128, 1)))
    parameters = initial(layout, 2, 3, np.zeros(1), rng, USUAL.size)
    x, features = rng.normal(0, 0.1, (8, 2)), rng.normal(0, 0.1, (128, 8, 3))
    last_cell = np.zeros((1, 128, 8))
    last_cell[:, -1] = 1

    def pull_on_the_first_cell_over_the_last():
        own = backward(parameters, layout, forward(parameters, layout, x, features), last_cell)["own"]
        return np.linalg.norm(own[0]) / np.linalg.norm(own[-1])

    before = parameters["again"].copy()
    shrink(parameters, 1, 1)
    assert (parameters["again"] == before).all()
    parameters["again"] *= 12
    assert pull_on_the_first_cell_over_the_last() > 1000
    shrink(parameters, 1, 1)
    assert pull_on_the_first_cell_over_the_last() < 1


@pytest.mark.parametrize(("optimiser", "collinearity"), [(Adam, 0.0), (Soap, 0.999)])
def test_an_optimiser_finds_the_least_squares_fit(optimiser, collinearity):
    rng = np.random.default_rng(2)
    x = rng.multivariate_normal(np.zeros(4), collinearity + (1 - collinearity) * np.eye(4), 200)
    y = x @ rng.normal(size=(4, 2)) + rng.normal(0, 0.01, (200, 2))
    found, steps = np.zeros((4, 2), np.float32), optimiser((4, 2))
    for step in range(600):
        found += 0.05 * (1 - step / 600) * steps.direction((x.T @ (y - x @ found)).astype(np.float32))
    assert found == pytest.approx(np.linalg.lstsq(x, y)[0], abs=0.01)


def test_the_compiled_functions_are_numpys():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 1001)]
    assert np.vectorize(compiled.log)(x) == pytest.approx(np.log(x), rel=1e-15, abs=0)
    z = np.r_[np.linspace(-700, 700, 2001), np.linspace(-8, 8, 1001)]
    assert np.vectorize(compiled.exp)(z) == pytest.approx(np.exp(z), rel=1e-13, abs=0)
    found = np.array([compiled.tanh(each) for each in z.astype(np.float32)])
    assert found == pytest.approx(np.tanh(z), abs=1e-4)
    assert np.abs(found).max() <= 1


def test_log_gamma_is_scipys():
    a = np.geomspace(1e-6, 1e8, 500)
    value, slope = np.vectorize(families.log_gamma)(a)
    assert value == pytest.approx(special.gammaln(a), abs=1e-5, rel=1e-12)
    assert slope == pytest.approx(special.digamma(a), abs=1e-5, rel=1e-12)


def test_wright_omega_is_scipys():
    z = np.r_[np.linspace(-40, 40, 500), np.geomspace(40, 1e13, 50)]
    value, logarithm = np.vectorize(families.wright_omega)(z)
    assert value == pytest.approx(special.wrightomega(z), rel=1e-8, abs=0)
    assert logarithm == pytest.approx(np.log(special.wrightomega(z)), abs=1e-8)


@pytest.mark.parametrize(("spread", "tolerance"), [(-14, 1e-5), (-2, 2e-4), (0, 3e-3), (8, 0.02)])
def test_the_poisson_lognormal_is_the_integral_on_a_grid(spread, tolerance):
    v = 1 / (np.exp(-spread) + 1 / families.MOST_LOG_VARIANCE)
    z = np.linspace(-12, 12, 20_001)[:, None]
    for location in -1.0, 1.0, 3.0:
        rates = np.exp(location - v / 2 + np.sqrt(v) * z)
        exact = special.logsumexp(stats.poisson.logpmf(COUNT[:3], rates), b=stats.norm.pdf(z) * (z[1] - z[0]), axis=0)
        counts = np.arange(30_000.0)
        ours = families.poisson_lognormal(counts, 0, location, spread)[0] - special.gammaln(counts + 1)
        assert ours[[0, 1, 7]] == pytest.approx(exact, abs=tolerance)
        assert np.exp(ours).sum() == pytest.approx(1, abs=0.002)


def test_the_poisson_lognormals_slopes_are_those_of_finite_differences():
    m, s = np.random.default_rng(3).uniform(-6, 6, (2, 200, 1))
    found = families.poisson_lognormal(COUNT, 0, m, s)
    for slope, (dm, ds) in zip(found[1:], 1e-4 * np.eye(2), strict=True):
        up, down = (families.poisson_lognormal(COUNT, 0, m + side * dm, s + side * ds)[0] for side in (1, -1))
        assert slope == pytest.approx((up - down) / 2e-4, abs=1e-4, rel=1e-4)


COUNT = np.array([0.0, 1, 7, 30])
FAMILIES = {
    "negative binomial": (
        lambda m, s: families.negative_binomial(COUNT, 0, m, s),
        lambda m, s: stats.nbinom.logpmf(COUNT, np.exp(-s), special.expit(-m - s)) + special.gammaln(COUNT + 1),
    ),
    "beta-binomial": (
        lambda m, s: families.beta_binomial(COUNT, 30.0, m, s),
        lambda m, s: (
            stats.betabinom.logpmf(COUNT, 30, np.exp(-s) / special.expit(-m), np.exp(-s) / special.expit(m))
            - np.log(special.comb(30, COUNT))
        ),
    ),
    "normal": (lambda m, s: families.normal(COUNT, m, s), lambda m, s: stats.norm.logpdf(COUNT, m, np.exp(s / 2))),
    "between": (
        lambda m, s: families.normal_between(COUNT / 9, COUNT / 9 + 1, m, s),
        lambda m, s: np.log(np.subtract(*(stats.norm.sf(COUNT / 9 + end, m, np.exp(s / 2)) for end in (0, 1)))),
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_and_its_slopes_are_scipys(family):
    ours, theirs = FAMILIES[family]
    m, s = np.random.default_rng(3).uniform(-2, 2, (2, 50, 1))
    log_density, by_location, by_spread = ours(m, s)
    assert log_density == pytest.approx(theirs(m, s), abs=1e-4)
    assert by_location == pytest.approx((theirs(m + 1e-5, s) - theirs(m - 1e-5, s)) / 2e-5, abs=1e-3, rel=1e-4)
    assert by_spread == pytest.approx((theirs(m, s + 1e-5) - theirs(m, s - 1e-5)) / 2e-5, abs=1e-3, rel=1e-4)
