"""An sd, dispersion or correlation that is an input. All data are synthetic."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from benchmarks.estimated_errors import problem as epidemic


def agrees(posterior, grids, log_density):
    weights = np.exp(log_density - log_density.max())
    for name, grid in grids.items():
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        kurtosis, found = np.average((grid - mean) ** 4, weights=weights) / sd**4, posterior.summary().loc[name]
        assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(posterior.ess)
        assert abs(found["sd"] / sd - 1) < 2 * np.sqrt((kurtosis - 1) / posterior.ess)


def test_an_estimated_sd_costs_next_to_no_runs():
    """With the sd fixed at its true value, the ESS is about 240."""
    posterior = lc.calibrate(epidemic("sd", estimated=True), 300, seed=1)
    assert posterior.reliable
    assert posterior.ess > 180


@pytest.mark.parametrize("shared", [0, 3], ids=["alone", "used by the simulator too"])
def test_an_sd_from_few_data_has_its_long_tail(shared):
    data = np.array([2.1, 3.4, 2.9, 3.9, 2.6])
    a, s = np.meshgrid(np.linspace(-8, 8, 400), np.linspace(0.05, 3, 300))
    priors, target = {"a": (-8, 8), "s": (0.05, 3)}, lc.Normal(data, "s")
    problem = lc.Problem(lambda x, rng: {"y": np.full(5, x["a"] + shared * x["s"])}, priors, {"y": target})
    exact = stats.norm.logpdf(data, (a + shared * s)[..., None], s[..., None]).sum(-1)
    agrees(lc.calibrate(problem, 250, seed=1), {"a": a, "s": s}, exact)


def test_an_sd_and_a_correlation_together():
    matrix = 0.8 ** abs(np.subtract.outer(np.arange(40), np.arange(40)))
    data = 5 + np.linalg.cholesky(matrix) @ np.random.default_rng(8).normal(size=40)
    a, s, rho = np.meshgrid(np.linspace(0, 10, 120), np.linspace(0.2, 3, 70), np.linspace(0, 0.95, 60))
    exact = stats.norm.logpdf(data[0], a, s)
    spread = s * np.sqrt(1 - rho**2)
    exact += sum(-0.5 * ((z - a - rho * (y - a)) / spread) ** 2 for y, z in pairwise(data)) - 39 * np.log(spread)
    priors, target = {"a": (0, 10), "s": (0.2, 3), "rho": (0, 0.95)}, lc.Normal(data, "s", correlation="rho")
    posterior = lc.calibrate(lc.Problem(lambda x, rng: {"y": np.full(40, x["a"])}, priors, {"y": target}), 300, seed=1)
    assert posterior.reliable
    agrees(posterior, {"a": a, "s": s, "rho": rho}, exact)
