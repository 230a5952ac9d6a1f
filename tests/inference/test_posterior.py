from dataclasses import replace

import GPy
import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.history import History
from likecal.inference.surrogates.model import Model
from likecal.inference.surrogates.protocol import Moment
from likecal.numerics.sampling import draws as sampling
from tests.inference import grid


def test_mean_spread_and_evidence_equal_the_grids(posterior):
    answer = grid.exact()
    grid.assert_matches(posterior, answer)
    assert posterior.warnings == []
    assert posterior.runs_used == 1500 and posterior.ess > 600
    assert posterior.weights.sum() == pytest.approx(1)
    assert abs(posterior.log_evidence - answer[2]) < 4 * posterior.log_evidence_error < 0.15


def test_the_comparison_with_the_grid_can_fail(posterior):
    assert grid.worst_departure(posterior, grid.exact(positive=0.05)) > 4


@pytest.mark.parametrize(
    "settings",
    [
        {"mean": "constant", "wave_rule": "likelihood"},
        {"mean": "constant", "kernel": GPy.kern.Matern52, "sampler": "gibbs", "waves": 3},
        {"waves": 0},
        {"waves": 4},
        {"sampler": "demetropolis", "min_batch": 250},
        {"sampler": "nuts", "min_batch": 250},
        {"sampler": "slice", "min_batch": 250},
    ],
    ids=lambda settings: "-".join(str(getattr(value, "__name__", value)) for value in settings.values()),
)
def test_every_mean_sampler_and_number_of_waves_gives_the_same_posterior(settings):
    grid.assert_matches(lc.calibrate(grid.problem(), budget=700, seed=2, **settings), grid.exact())


def test_a_region_from_history_matching_is_reused_at_no_cost():
    calls = []
    problem = grid.problem(lambda x, rng: calls.append(x) or grid.simulate(x, rng))
    region = lc.history_match(problem, waves=2, points=40, seed=1)
    calls.clear()
    result = lc.calibrate(problem, budget=400, seed=1, region=region)
    grid.assert_matches(result, grid.exact())
    assert len(calls) == result.runs_used == len(result.points) == 400


def test_earlier_runs_from_one_corner_train_the_emulator_and_cut_nothing():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"force": rng.uniform(0.6, 0.8, 40), "reach": rng.uniform(0.3, 0.4, 40)})
    table["y"] = table["force"] + table["reach"]
    problem = lc.Problem(lambda x, rng: {"y": x["force"] + x["reach"]}, grid.PRIORS, {"y": lc.Normal(1.05, 0.02)})
    result, points = lc.calibrate(problem, budget=300, seed=1, runs=table), grid.exact()[0]
    density = np.exp(-0.5 * ((points["force"] + points["reach"] - 1.05) / 0.02) ** 2)
    grid.assert_matches(result, (points, density / density.sum()))
    assert result.runs_used == 300 and not result.warnings


def test_a_region_that_cuts_the_posterior_is_reported_and_corrected():
    wrong = lc.Problem(grid.simulate, grid.PRIORS, {"ratio": lc.Interval(0.26, 2.0)})
    region = lc.history_match(wrong, waves=1, points=60, seed=1)
    region._record = replace(region._record, history=History())
    result = lc.calibrate(grid.problem(), budget=800, seed=1, region=region)
    assert any("edge of the waves' region" in warning for warning in result.warnings)
    grid.assert_matches(result, grid.exact())


@pytest.mark.parametrize(("shift", "corrected"), [(0.025, True), (0.25, False)])
def test_a_wrong_emulator_is_corrected_by_the_weights_or_flagged(monkeypatch, shift, corrected):
    honest = Model.log_likelihood

    def displaced(self, cube, moment=Moment.LOG_MEAN):
        return honest(self, np.clip(cube - [shift, 0], 0, 1), moment)

    monkeypatch.setattr(Model, "log_likelihood", displaced)
    result, (points, weights, _) = (
        lc.calibrate(grid.problem(), budget=1500, seed=1, waves=0, basis="runs"),
        grid.exact(),
    )
    uncorrected = result.emulated_draws(1000)["force"]
    assert grid.departures(uncorrected, np.full(1000, 1e-3), points["force"], weights, 1000)[0] > 10
    if corrected:
        grid.assert_matches(result, grid.exact())
    else:
        assert not result.reliable


def test_chains_that_do_not_mix_are_flagged(monkeypatch):
    monkeypatch.setattr(sampling, "DEFAULT_MOVES", (lambda density, particles, tuning, rng: (particles, tuning),))
    monkeypatch.setattr(sampling, "MOST_SWEEPS", 8)
    result = lc.calibrate(grid.problem(), budget=500, seed=1)
    assert not result.reliable
    assert any("did not mix" in warning for warning in result.warnings)
    assert result.ess < 0.7 / (result.weights @ result.weights)


def test_the_papers_settings_are_followed_and_pivots_get_no_weight():
    settings = {"candidates": 200, "max_pivots": 7, "pivot_threshold": 0.05, "alphas": [0.2, 0.5, 1]}
    result = lc.calibrate(grid.problem(), budget=300, seed=1, **settings)
    plans = [batch.plan for batch in result._record.history.only("refine", "sample").batches]
    refinements = [plan for plan in plans if plan.stage == "refine"]
    assert [plan.notes["alpha"] for plan in plans[:4]] == [0.2, 0.5, 1, 1]
    assert refinements and all(len(plan) <= 7 and plan.notes["pivots"].min() > 0.05 for plan in refinements)
    assert len(result.points) == sum(len(plan) for plan in plans if plan.stage == "sample")
    last = result._record.importance.batches[-1]
    assert np.corrcoef(last.batch.plan.notes["predicted"], last.log_likelihood)[0, 1] > 0.8


def test_draws_and_emulated_draws(posterior):
    points, weights, _ = grid.exact()
    draws, emulated = posterior.draws(2000), posterior.emulated_draws(2000)
    assert emulated.attrs["uncorrected"] and not draws.attrs
    for name in points:
        for table in draws, emulated:
            errors = grid.departures(table[name], np.full(2000, 1 / 2000), points[name], weights, posterior.ess)
            assert np.abs(errors).max() < 4
    pd.testing.assert_frame_equal(draws, posterior.draws(2000))
    assert not draws.equals(posterior.draws(2000, seed=5))


def test_it_stops_at_a_wanted_ess_and_can_be_extended():
    first = lc.calibrate(grid.problem(), budget=2000, seed=1, ess=150)
    assert 150 <= first.ess < 250 and first.runs_used < 500
    more = first.extend(500)
    assert more.runs_used == first.runs_used + 500 and more.ess > first.ess + 250
    grid.assert_matches(more, grid.exact())


def test_a_store_opens_and_resumes_without_a_new_run(tmp_path):
    first = lc.calibrate(grid.problem(), budget=300, seed=1, store=tmp_path)
    for again in lc.load(tmp_path), lc.calibrate(grid.problem(), budget=300, seed=1, store=tmp_path):
        np.testing.assert_array_equal(again.weights, first.weights)
        pd.testing.assert_frame_equal(again.emulated_draws(50), first.emulated_draws(50))
    np.testing.assert_array_equal(lc.calibrate(grid.problem(), budget=300, seed=1).weights, first.weights)
    with pytest.raises(lc.LikecalError, match="no simulator"):
        lc.load(tmp_path).extend(50)
    assert lc.load(tmp_path, grid.problem()).extend(50).runs_used == lc.load(tmp_path).runs_used == 350
    with pytest.raises(lc.LikecalError, match="another problem"):
        lc.load(tmp_path, grid.problem(priors=grid.PRIORS | {"reach": (0.1, 1)}))


def test_asking_and_telling_gives_the_posterior_of_calibrate(tmp_path):
    job = lc.AskTell(grid.problem(None), tmp_path, budget=120, seed=3)
    while not job.done:
        asked = job.ask().set_index("id")
        job.tell({i: grid.simulate(row, np.random.default_rng(int(row["seed"]))) for i, row in asked[::-1].iterrows()})
    np.testing.assert_allclose(job.posterior().weights, lc.calibrate(grid.problem(), budget=120, seed=3).weights)


def test_it_prints_its_verdict_and_keeps_names_as_text():
    problem = lc.Problem(lambda x, rng: {"y": x["<b>a"]}, {"<b>a": (0, 1)}, {"y": lc.Normal(0.5, 0.1)})
    result = lc.calibrate(problem, budget=30, basis="runs")
    assert "NOT RELIABLE" in repr(result) and "<b>a" in repr(result)
    assert "&lt;b&gt;a" in result._repr_html_() and "&lt;b&gt;a" in problem._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget"),
        ({"seed": -1}, "seed"),
        ({"ess": "many"}, "ess"),
        ({"mean": "constnat"}, "Did you mean 'constant'"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"kernel": GPy.kern.Linear}, "stationary"),
        ({"alphas": [0.5, 2]}, "alphas"),
        ({"scenarios": {"loose": {"postive": 0.1}}}, "Did you mean 'positive'"),
        ({"scenarios": {"loose": {"positive": 7}}}, "'positive'.*at most 1"),
        ({"region": "results"}, "region"),
    ],
)
def test_wrong_arguments_are_refused_before_any_run(arguments, message):
    calls = []
    with pytest.raises(lc.LikecalError, match=message):
        lc.calibrate(grid.problem(lambda x, rng: calls.append(x)), **arguments)
    assert not calls
