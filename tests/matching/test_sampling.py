"""The samplers and the volume, on regions whose shape is known exactly."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from likecal.matching.space import uniform as sampling
from likecal.matching.space.checks import Check
from likecal.matching.space.importance import boundary_points, importance_sample
from likecal.matching.space.slice_sampler import SliceSampler
from likecal.matching.space.space import Space
from likecal.matching.space.uniform import narrow, uniform_points, whole
from likecal.numerics.sampling.design import latin_hypercube, maximin_thin, prior_points
from likecal.problem.priors.prior import IndependentPrior


@dataclass(frozen=True, eq=False)
class Shape(Check):
    function: object
    axes: range

    cost = 20

    @property
    def active(self):
        return frozenset(self.axes)

    def level(self, x):
        return self.function(x)


class Tilted(IndependentPrior):
    """Density 3 x₀² on the cube, as a joint prior may have."""

    flat = False

    def log_density(self, cube):
        return np.log(3 * cube[:, 0] ** 2 + 1e-300)

    def sample(self, size, rng):
        return rng.random((size, self.dim)) ** np.r_[1 / 3, np.ones(self.dim - 1)]


def cube(dim, kind=IndependentPrior):
    return Space(kind({f"x{i}": (0, 1) for i in range(dim)}))


def sampled(space, checks, size, seed=0):
    rng = np.random.default_rng(seed)
    cloud = narrow(space, whole(space, rng), checks, np.empty((0, space.prior.dim)), rng)
    points = uniform_points(space.within(checks), cloud, checks, size, rng)
    assert space.within(checks).holds(points).all()
    return cloud, points


def assert_uniform(values, effective):
    """Kolmogorov's distance is within its 99.9% point for that many independent draws."""
    assert stats.kstest(values, "uniform").statistic < 1.95 / np.sqrt(effective)


@pytest.fixture(params=["importance", "slice"])
def method(request, monkeypatch):
    if request.param == "slice":
        monkeypatch.setattr(sampling, "IMPORTANCE_INPUTS", 0)
    return request.param


def test_uniform_on_a_thin_diagonal_ridge(method):
    ridge = Shape(lambda x: np.abs(x[:, 1:] - 0.1 - 0.8 * x[:, :1]).max(1) / 5e-4, range(3))
    cloud, points = sampled(cube(3), (ridge,), 1500)
    assert cloud.method == method
    assert_uniform(points[:, 0], 500)
    assert_uniform(0.5 + (points[:, 2] - 0.1 - 0.8 * points[:, 0]) / 1e-3, 500)
    assert cloud.log_volume == pytest.approx(np.log(1e-6), abs=0.15 if method == "importance" else 1)


def test_uniform_on_a_thin_curved_ridge(method):
    def offset(x):
        return x[:, 1] - 0.1 - 0.8 * x[:, 0] ** 2

    cloud, points = sampled(cube(2), (Shape(lambda x: np.abs(offset(x)) / 1e-4, range(2)),), 1500)
    assert_uniform(points[:, 0], 400)
    assert_uniform(0.5 + offset(points) / 2e-4, 400)
    assert cloud.log_volume == pytest.approx(np.log(2e-4), abs=0.8)


def islands(x):
    """Cubes of side 0.04 and 0.025, whose projections do not overlap."""
    return np.minimum(np.abs(x - 0.2).max(1) / 0.02, np.abs(x - 0.75).max(1) / 0.0125)


def test_two_unequal_islands_get_their_shares(method):
    cloud, points = sampled(cube(3), (Shape(islands, range(3)),), 2000)
    small, share = points[:, 0] > 0.5, 0.025**3 / (0.025**3 + 0.04**3)
    assert small.mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 600))
    assert_uniform((points[~small, 1] - 0.18) / 0.04, 500)
    assert_uniform((points[small, 2] - 0.7375) / 0.025, 120)
    assert cloud.log_volume == pytest.approx(np.log(0.025**3 + 0.04**3), abs=0.15 if method == "importance" else 0.8)


def test_importance_weights_mend_wrong_shares():
    rng, space = np.random.default_rng(1), cube(3).within([Shape(islands, range(3))])
    known = np.vstack([rng.uniform(0.18, 0.22, (100, 3)), rng.uniform(0.7375, 0.7625, (400, 3))])
    points, _ = importance_sample(space, known, 1000, rng)
    assert np.mean(points[:, 0] > 0.5) == pytest.approx(0.196, abs=4 * np.sqrt(0.196 * 0.804 / 1000))


def test_the_test_of_uniformity_fails_chains_that_have_not_moved_far():
    rng, ridge = np.random.default_rng(2), Shape(lambda x: np.abs(x[:, 0] - x[:, 1]) / 1e-3, range(2))
    starts = np.repeat(rng.uniform(0.4, 0.5, (600, 1)), 2, axis=1)
    points, _ = SliceSampler(2, (ridge,)).mix(cube(2).within([ridge]), starts, starts, rng, 0.0, 1)
    with pytest.raises(AssertionError):
        assert_uniform(points[:, 0], 500)


def test_a_check_that_is_not_busy_still_holds_and_leaves_the_draws_uniform():
    rng = np.random.default_rng(3)
    busy, idle = Shape(lambda x: x[:, 0] / 0.5, range(1)), Shape(lambda x: x[:, 1] / 0.98, range(1, 2))
    starts = rng.random((2000, 2)) * [0.5, 0.98]
    points, _ = SliceSampler(2, (busy,)).mix(cube(2).within([busy, idle]), starts, starts, rng, -1.0, 15)
    assert points[:, 1].max() <= 0.98
    assert_uniform(points[:, 1] / 0.98, 2000)


def test_draws_and_volume_follow_a_joint_priors_density(method):
    ridge = Shape(lambda x: np.abs(x[:, 1] - 0.1 - 0.8 * x[:, 0]) / 5e-4, range(2))
    cloud, points = sampled(cube(2, Tilted), (ridge,), 1500)
    assert_uniform(points[:, 0] ** 3, 500)
    assert cloud.log_volume == pytest.approx(np.log(1e-3), abs=0.15 if method == "importance" else 0.7)


def test_a_volume_of_1e_minus_45():
    checks = tuple(Shape(lambda x, i=i: np.abs(x[:, i] - 0.3) / 5e-6, range(i, i + 1)) for i in range(9))
    space, rng = cube(30), np.random.default_rng(4)
    cloud = narrow(space, whole(space, rng), checks, np.empty((0, 30)), rng)
    assert cloud.log_volume / np.log(10) == pytest.approx(-45, abs=1)


@pytest.mark.parametrize("level", [lambda x: 1.2 + np.abs(x - 0.5).sum(1), lambda x: np.full(len(x), 3.0)])
def test_an_empty_region_is_called_empty(level):
    space, rng = cube(3), np.random.default_rng(5)
    assert narrow(space, whole(space, rng), (Shape(level, range(3)),), np.empty((0, 3)), rng).empty


def test_a_known_point_saves_a_region_that_the_ladder_cannot_see():
    needle = Shape(lambda x: np.where(np.abs(x - 0.3).max(1) < 1e-3, 0.0, 5.0), range(2))
    space, rng = cube(2), np.random.default_rng(6)
    cloud = narrow(space, whole(space, rng), (needle,), np.full((1, 2), 0.3), rng)
    assert cloud.log_volume == pytest.approx(np.log(4e-6), abs=0.2)


def test_line_sampling_reaches_towards_the_boundary():
    rng, ball = np.random.default_rng(7), Shape(lambda x: np.linalg.norm(x - 0.5, axis=1) / 0.2, range(2))
    found = boundary_points(cube(2).within([ball]), rng.uniform(0.4, 0.6, (50, 2)), 200, rng)
    assert 0.85 < np.median(ball.level(found)) <= ball.level(found).max() <= 1


@pytest.mark.parametrize(("size", "dim"), [(1, 1), (2, 3), (7, 1), (40, 3), (300, 10)])
def test_a_latin_hypercube_has_one_point_in_each_stratum_and_is_well_spread(size, dim):
    rng, prior = np.random.default_rng(8), cube(dim).prior
    design = latin_hypercube(prior, size, rng)
    assert (np.sort((design * size).astype(int), axis=0) == np.arange(size)[:, None]).all()
    if size > 10:
        assert pdist(design).min() > max(pdist(prior_points(prior, size, rng)).min() for _ in range(20))


def test_maximin_thinning_spreads_points_and_repeats_none():
    rng = np.random.default_rng(9)
    points = rng.random((500, 2)) * [1, 1e-9]
    thinned = maximin_thin(points, 30, rng) * [1, 1e9]
    assert pdist(thinned).min() > 0.12 > 3 * pdist(points[:30] * [1, 1e9]).min()
