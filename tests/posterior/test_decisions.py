import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats

import likecal as lc
from tests.inference import grid


def test_summaries_of_stored_outputs_equal_the_grids(posterior):
    points, weights, _ = grid.exact()
    ratio, row = points["force"] / points["reach"], posterior.summary("ratio").loc["ratio"]
    mean = weights @ ratio
    sd = np.sqrt(weights @ (ratio - mean) ** 2)
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(posterior.ess))
    assert row["sd"] == pytest.approx(sd, abs=4 * sd / np.sqrt(posterior.ess))
    for label, level in ("2.5%", 0.025), ("50%", 0.5), ("97.5%", 0.975):
        assert weights @ (ratio < row[label]) == pytest.approx(
            level, abs=4 * np.sqrt(level * (1 - level) / posterior.ess)
        )
    assert posterior.summary("severity").index.tolist() == ["severity[severe]", "severity[mild]"]
    with pytest.raises(lc.LikecalError, match="Did you mean 'ratio'"):
        posterior.summary("ration")


def test_variants_share_inputs_and_random_numbers_and_are_stored(tmp_path):
    calls = tmp_path / "calls"

    def policy(effect):
        def simulate(x, rng):
            with calls.open("a") as file:
                file.write("x")
            return {"cost": 100 * rng.normal() + effect * x["force"]}

        return simulate

    result = lc.calibrate(grid.problem(), budget=100, seed=1, store=tmp_path / "store")
    variants = {"none": policy(0), "vaccine": policy(1)}
    table = result.predict(variants, draws=40)
    saving = table.loc["vaccine", "cost"] - table.loc["none", "cost"]
    assert table.loc["none", "cost"].std() > 50
    np.testing.assert_allclose(saving, result.draws(40)["force"])
    made = len(calls.read_text())
    pd.testing.assert_frame_equal(result.predict(variants, draws=40), table)
    assert len(calls.read_text()) == made + 2 * 3  # of each variant, to see that it is the same
    assert result.predict(draws=5)["positive[12]"].between(0.5, 0.9).all()


def test_the_discrepancy_has_its_conjugate_posterior():
    problem = lc.Problem(lambda x, rng: {"y": x["a"]}, {"a": stats.norm(0, 1)}, {"y": lc.Normal(3, 1, discrepancy=2)})
    result = lc.calibrate(problem, budget=600, seed=1)
    draws, variance = result.discrepancy(4000)["y"], 4 - 4**2 / 6
    error = np.sqrt(variance * (1 / result.ess + 1 / 4000))
    assert draws.mean() == pytest.approx(3 * 4 / 6, abs=4 * error)
    assert draws.std() == pytest.approx(np.sqrt(variance), abs=4 * error)


def test_the_discrepancy_of_counts_has_its_beta_posterior():
    problem = lc.Problem(lambda x, rng: {"y": (200, 1000)}, {"a": (0, 1)}, {"y": lc.Binomial(30, 100, lam=0.05)})
    draws, expected = lc.calibrate(problem, budget=60, seed=1).discrepancy(4000)["y"], stats.beta(41, 111, loc=-0.2)
    assert stats.kstest(draws, expected.cdf).pvalue > 1e-3


def test_the_emulated_likelihood_works_in_a_pymc_model(posterior):
    with pm.Model() as model:
        pm.Uniform("force", 0.02, 0.8)
        share = pm.Normal("share", 0.6, 0.1)
        posterior.add_to_model({"reach": share})
        trace = pm.sample(
            300, tune=200, chains=2, cores=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
    points, weights, _ = grid.exact(log_prior=lambda force, reach: stats.norm.logpdf(reach, 0.6, 0.1))
    for name, variable in ("force", "force"), ("reach", "share"):
        draws = np.ravel(trace["posterior"][variable])
        assert np.abs(grid.departures(draws, np.full(600, 1 / 600), points[name], weights, 200)).max() < 4
    log_p = model.compile_logp()
    assert log_p({"force_interval__": 0.0, "share": 1.3}) < log_p({"force_interval__": 0.0, "share": 1.2}) < -1e9
    assert log_p({"force_interval__": 4.0, "share": 0.99}) < -1e9


def test_chains_find_a_narrow_calibration_and_the_model_can_be_copied():
    problem = lc.Problem(lambda x, rng: {"y": x["a"]}, {"a": (0.299, 0.301)}, {"y": lc.Normal(0.3, 0.0001)})
    posterior = lc.calibrate(problem, budget=100, seed=1)
    with pm.Model() as model:
        pm.Normal("a", 0.3002, 0.0001)
        posterior.add_to_model()
        trace = pm.sample(300, tune=200, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False)
    draws, sd = np.ravel(trace["posterior"]["a"]), 0.0001 / np.sqrt(2)
    assert draws.mean() == pytest.approx(0.3001, abs=4 * sd / np.sqrt(100))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(200))
    fixed = pm.do(freeze_dims_and_data(model), {"a": 0.3}).potentials[0].eval(mode="FAST_COMPILE")
    assert fixed == pytest.approx(stats.norm.logpdf(0, 0, 0.0001), abs=0.1)
    with pm.Model(), pytest.warns(UserWarning, match="prior for 'a' lies outside"):
        posterior.add_to_model({"a": pm.Uniform("b", 1, 2)})


def test_the_pilots_bars_follow_equation_4_and_convert_both_ways():
    def simulate(x, rng):
        return {"y": ([100, 400], 1000), "stage": [300, 700]}

    targets = {"y": lc.Binomial([20, 90], 200, lam=0.2), "stage": lc.Multinomial([40, 60], lam=0.5)}
    trial = lc.pilot(lc.Problem(simulate, {"a": (0, 1)}, targets), at={"a": 0.5})
    bars = trial.table[["data", "simulator", "discrepancy"]].to_numpy()
    np.testing.assert_allclose(bars[1], 2 * np.sqrt(0.45 * 0.55 / 200 + np.array([0, 1, 5]) * 0.4 * 0.6 / 1000))
    np.testing.assert_allclose(bars[2], 2 * np.sqrt(0.4 * 0.6 / 100 + np.array([0, 1, 2]) * 0.3 * 0.7 / 1000))
    lam = trial.lam_for("y", 0.1)
    assert 2 * np.sqrt(0.45 * 0.55 * (1 - lam) / (lam * 1000)) == pytest.approx(0.045)
    assert trial.error_for("y", lam) == pytest.approx(0.1)
    assert trial.error_for("y", cell="0") == pytest.approx(2 * np.sqrt(0.1 * 0.9 * 4 / 1000) / 0.1)
