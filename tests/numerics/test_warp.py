"""The choice of logarithms, against samples whose right scale is known."""

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.numerics.warp import Warp, fit_warp


def test_a_fixed_product_gets_logarithms_and_a_flat_or_signed_input_does_not():
    rng = np.random.default_rng(0)
    rate = rng.lognormal(0, 0.5, 500)
    x = np.column_stack([rate, rng.lognormal(0, 0.03, 500) / rate, rng.random(500) ** 0.7, rng.lognormal(size=500)])
    warp = fit_warp(x, np.array([0, 0, 0, -np.inf]))
    assert np.isfinite(warp.shifts).tolist() == [True, True, False, False]
    assert np.corrcoef(x.T)[0, 1] > -0.85 and np.corrcoef(warp(x).T)[0, 1] < -0.99


def test_its_likelihood_is_scipys_for_the_logarithm():
    x = np.random.default_rng(1).gamma(3, size=(200, 1))
    logged, plain = (Warp(shifts=np.array([shift])).log_likelihood(x) for shift in (0.0, np.inf))
    assert 200 * (logged - plain) == pytest.approx(stats.boxcox_llf(0, x[:, 0]) - stats.boxcox_llf(1, x[:, 0]))


def test_only_a_uniform_input_that_is_never_negative_has_a_zero():
    priors = {"a": (2, 10), "b": (-1, 1), "c": stats.lognorm(1), "d": 3.0, "e": (0, 1)}
    prior = lc.Problem(None, priors, {"y": lc.Normal(0, 1)})._record.prior
    assert prior.zeros.tolist() == [-0.25, -np.inf, -np.inf, 0]
