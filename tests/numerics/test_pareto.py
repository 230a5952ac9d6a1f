import numpy as np
import pytest
from scipy.stats import genpareto

from likecal.numerics.pareto import pareto_smoothed


@pytest.mark.parametrize(("size", "shape"), [(25, 0.6566), (29, 1.1592), (224, 0.5906), (1001, 0.4289)])
def test_k_is_that_of_arviz_0_23_whichever_is_installed(size, shape):
    log_weights = 1.5 * np.random.default_rng(size).normal(size=size)
    assert pareto_smoothed(log_weights)[1] == pytest.approx(shape, abs=1e-4)


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_a_pareto_tail_gives_its_shape_and_keeps_its_weights(shape):
    weights = genpareto.ppf(np.arange(0.5, 40_000) / 40_000, shape)
    smoothed, found = pareto_smoothed(np.log(weights))
    assert found == pytest.approx(shape, abs=0.02)
    np.testing.assert_allclose(np.exp(smoothed[:-20]), weights[:-20], rtol=0.03)


def test_too_few_weights_equal_ones_and_one_that_has_all_the_mass():
    assert pareto_smoothed(np.r_[np.zeros(24), np.full(50, -np.inf)])[1] == np.inf
    assert pareto_smoothed(np.zeros(100))[1] <= 0
    assert pareto_smoothed(-1000.0 * np.arange(100))[1] == np.inf
