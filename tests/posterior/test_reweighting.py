import re

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.inference.surrogates.noise import surrogate
from tests.inference import grid


@pytest.mark.parametrize("lam", [{"positive": 0.15}, {"positive": 1.0, "severity": 0.5}])
def test_a_new_lambda_gives_the_grids_posterior_and_evidence(posterior, lam):
    result, answer = posterior.reweight(lam=lam), grid.exact(**lam)
    grid.assert_matches(result, answer)
    assert abs(result.log_evidence - answer[2]) < 4 * result.log_evidence_error < 0.5
    assert result.runs_used == posterior.runs_used
    assert posterior.problem.targets["positive"].lam == 0.3


def test_new_priors_observations_and_a_source_left_out(posterior):
    prior, observed = stats.truncnorm(-3, 4, 0.6, 0.1), grid.OBSERVED + np.array([2, 3, 4, 4])
    tilted = grid.exact(log_prior=lambda force, reach: prior.logpdf(reach))
    assert grid.worst_departure(posterior, tilted) > 4
    grid.assert_matches(posterior.reweight(priors={"reach": prior}), tilted)
    rows = posterior.sensitivity({"tilted": {"reach": prior}}).table.query("scenario == 'tilted'").set_index("quantity")
    assert rows.loc["reach", "mean"] == posterior.reweight(priors={"reach": prior}).summary().loc["reach", "mean"]
    grid.assert_matches(posterior.reweight(observed={"positive": observed}), grid.exact(observed=observed))
    grid.assert_matches(posterior.reweight(without="severity"), grid.exact(severity=None))


def test_a_lambda_that_is_not_covered_is_flagged_and_can_be_extended(posterior):
    lam = {"positive": 0.002, "severity": 0.005}
    loose = posterior.reweight(lam)
    assert not loose.reliable
    assert "do not cover" in loose.warnings[0] and "--lam positive=0.002" in loose.warnings[0]
    advised = re.findall(r"(?:extend\(|Add about )([\d,]+)", " ".join(loose.warnings))
    assert len(advised) == 2 and len(set(advised)) == 1
    grid.assert_matches(loose.extend(600), grid.exact(**lam))


def test_the_checked_emulator_takes_over_a_lambda_that_the_weights_do_not_cover():
    lam = {"positive": 0.002, "severity": 0.005}
    loose = lc.calibrate(grid.problem(), budget=600, seed=1).reweight(lam)
    assert loose.basis == "emulator"
    grid.assert_matches(loose, grid.exact(**lam))


@pytest.mark.parametrize(("noise", "measured"), [(0.09, True), (0.03, False)])
def test_a_scenario_that_makes_mild_noise_large_is_left_uncovered_with_no_slow_fit(monkeypatch, noise, measured):
    def simulate(x, rng):
        return {"y": x["a"] + noise * rng.normal(size=4)}

    posterior = lc.calibrate(lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Normal([0.5] * 4, 0.1)}), 400, seed=1)
    assert posterior._record.weights_pass
    assert posterior.reweight({"y": {"sd": 0.01}})._record.cases.noise_is_large == measured
    monkeypatch.setattr(surrogate, "train", None)
    verdict = posterior.sensitivity({"tight": {"y": {"sd": 0.01}}}).verdicts.iloc[1]
    assert not verdict["reliable"] and not verdict["covered"] and ".extend(" in verdict["advice"]


def test_a_scenario_named_beforehand_is_covered():
    lam = {"positive": 0.002, "severity": 0.005}
    result = lc.calibrate(grid.problem(), budget=900, seed=1, scenarios={"loose": lam})
    grid.assert_matches(result, grid.exact())
    grid.assert_matches(result.reweight(lam), grid.exact(**lam))
    assert result.sensitivity().verdicts["scenario"].tolist() == ["baseline", "loose"]


def test_a_prior_that_reaches_past_the_runs_is_flagged():
    narrow = lc.calibrate(grid.problem(priors=grid.PRIORS | {"reach": (0.3, 0.75)}), budget=400, seed=1)
    assert narrow.reliable
    assert "reaches past 0.75" in narrow.reweight(priors={"reach": (0.3, 1)}).warnings[0]
    assert narrow.reweight(priors={"reach": (0.0, 0.75)}).reliable


def error_of_the_ratios_sd(posterior):
    """As a share of it, by the delta method. The ratio has a long tail, so a normal's 1 / √(2 ESS) is far too small."""
    ratio, weights = posterior.points.eval("force / reach").to_numpy(), posterior.weights
    squares = (ratio - weights @ ratio) ** 2
    return np.linalg.norm(weights * (squares / (weights @ squares) - 1)) / 2


def test_sensitivity_gives_shifts_and_a_verdict_for_each_scenario(posterior):
    result = posterior.sensitivity(grid={"positive": [0.001, 0.15], "severity": [0.002]})
    verdicts = result.verdicts.set_index("scenario")
    assert verdicts["reliable"].tolist() == [True, False, True]
    assert "likecal run" in verdicts["advice"].iloc[1] and "likecal run" in repr(result)
    row = result.table.query("scenario == @verdicts.index[2] and quantity == 'ratio'").iloc[0]
    (points, before, _), (_, after, _) = grid.exact(), grid.exact(0.15, 0.002)
    ratio = points["force"] / points["reach"]
    sds = [np.sqrt(weights @ (ratio - weights @ ratio) ** 2) for weights in (before, after)]
    error = sds[1] / sds[0] / np.sqrt(row["ess"])
    assert row["shift"] == pytest.approx((after - before) @ ratio / sds[0], abs=4 * error)
    spread_error = np.hypot(
        *map(error_of_the_ratios_sd, (posterior, posterior.reweight({"positive": 0.15, "severity": 0.002})))
    )
    assert row["sd_ratio"] == pytest.approx(sds[1] / sds[0], rel=4 * spread_error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lam": {"sevrity": 0.1}}, "Did you mean 'severity'"),
        ({"lam": 0.1}, "must map"),
        ({"without": ["positive", "severity"]}, "at least one"),
        ({"priors": {"reach": 0.5}}, "same inputs"),
        ({"observed": {"positive": [1, 2]}}, "'positive'"),
    ],
)
def test_wrong_changes_are_refused(posterior, arguments, message):
    with pytest.raises(lc.LikecalError, match=message):
        posterior.reweight(**arguments)
