import numpy as np
import pytest
from scipy.linalg import lapack
from scipy.optimize import approx_fprime

from likecal.numerics.pivots import pivoted_cholesky
from likecal.numerics.sparse_gp import JointEmulator, Shape, fit_shape, inducing_runs, shape_loss

RNG = np.random.default_rng(0)
X, NEW = RNG.random((80, 3)), RNG.random((25, 3))
Y = 5 + 3 * np.sin(5 * X[:, 0]) + X[:, 1] ** 2 + 0.1 * RNG.standard_normal(80)


def matrix(covariance, size):
    return np.stack([covariance.column(index) for index in range(size)], axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_pivots_equal_lapacks(seed):
    root = np.random.default_rng(seed).standard_normal((40, 40)) * np.linspace(0.05, 1, 40)
    covariance = root @ root.T
    factor, order, _, _ = lapack.dpstrf(covariance)
    rows, sizes = pivoted_cholesky(covariance.diagonal(), lambda index: covariance[:, index], 30, 0.0)
    assert rows.tolist() == (order[:30] - 1).tolist()
    np.testing.assert_allclose(sizes, factor.diagonal()[:30])
    large = pivoted_cholesky(covariance.diagonal(), lambda index: covariance[:, index], 30, 2.0)[0]
    assert large.tolist() == rows[sizes > 2].tolist()


def test_joint_outputs_equal_a_dense_process_with_weighted_noise():
    y = np.column_stack([Y, X[:, 2] + np.random.default_rng(1).normal(0, 0.3, 80)])
    weights, shape = np.linspace(0.2, 1, 80), Shape(np.array([-1, -0.5, 0, 1, -1, 0, -2.0]))
    emulator = JointEmulator.condition(shape, X, y, weights, np.arange(80))
    z, new = shape.place(X), shape.place(NEW)
    inner, cross = shape.kernel(z, z), shape.kernel(new, z)
    columns = matrix(emulator.covariance(NEW), 25)
    for k in range(2):
        inverse = np.linalg.inv(inner + np.diag(emulator.noise_ratio[k] / weights))
        dual = inverse @ (y[:, k] - emulator.centre[k])
        np.testing.assert_allclose(emulator.mean(NEW)[:, k], emulator.centre[k] + cross @ dual, atol=1e-4)
        np.testing.assert_allclose(emulator.left_out_errors[:, k], dual / inverse.diagonal(), atol=1e-3)
        covariance = emulator.signal[k] * (shape.kernel(new, new) - cross @ inverse @ cross.T)
        np.testing.assert_allclose(columns[:, :, k], covariance, atol=1e-5)


def test_the_shapes_gradient_equals_finite_differences():
    arguments = (X, np.column_stack([Y, Y**2]), np.linspace(0.5, 1, 80), np.arange(20))
    start = np.array([-1, -0.5, 0, 1, -1, 0.3, -2.0])
    expected = approx_fprime(start, lambda parameters: shape_loss(parameters, *arguments)[0], 1e-6)
    np.testing.assert_allclose(shape_loss(start, *arguments)[1], expected, rtol=1e-2, atol=1e-2)


def test_a_fitted_warp_finds_a_logarithm():
    def response(x):
        return np.log(0.02 + x[:, :1])

    y, weights = response(X) + np.random.default_rng(2).normal(0, 0.01, (80, 1)), np.ones(80)
    shape = fit_shape(X, y, weights, np.arange(80), Shape.default(3), 60)
    emulator = JointEmulator.condition(shape, X, y, weights, inducing_runs(shape, X, weights, 50))
    assert shape.warps[0] > 2
    assert np.abs(emulator.mean(NEW) - response(NEW)).mean() < 0.01
