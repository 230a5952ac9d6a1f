from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform

import likecal as lc
from likecal.handles import wrapped
from likecal.history import History
from likecal.matching import planner
from likecal.matching.result import load_region, restore_region
from likecal.store.codec import decode, encode
from tests.matching.toys import SQUARE, assert_faithful, bumpy, from_prior, problem, truly_matching


@pytest.fixture(scope="module")
def region():
    return lc.history_match(problem())


def test_the_defaults_find_the_matching_region_and_stop_when_the_emulators_are_good(region):
    assert_faithful(region, problem(), bumpy, 0.85)
    assert region.stop_reason == "emulator error below the other uncertainties"
    assert region.runs_used == region.waves["runs"].sum() <= 180
    assert region.warnings == region.conflicts == []


def test_the_matches_are_the_runs_within_every_target(region):
    runs = region.runs
    pd.testing.assert_frame_equal(region.matches, runs[truly_matching(problem(), bumpy, runs)])
    distances = np.maximum(np.abs(runs["u"] - 1.1), np.abs(runs["v"] - 0.8)) / 0.03
    np.testing.assert_allclose(runs["implausibility"], distances)
    assert len(region.matches) == region.waves["matches"].sum() > 0
    assert region.contains(region.matches).all()


def test_implausibility_agrees_with_contains_and_with_the_simulator(region):
    frame = pd.concat([from_prior(problem(), 3000), region.sample(200)], ignore_index=True)
    table = region.implausibility(frame)
    assert ((table.max(axis=1) <= 3) == region.contains(frame)).all()
    np.testing.assert_array_equal(region.implausibility(frame, rank=1), table.max(axis=1))
    np.testing.assert_array_equal(region.implausibility(frame, rank=2), table.min(axis=1))
    np.testing.assert_allclose(table["u"][3000:], np.abs(bumpy(frame)["u"][3000:] - 1.1) / 0.03, atol=0.2)


def test_predictions_and_derivatives_are_in_the_users_units():
    def function(x):
        return {"y": np.log(x["rate"]) + (x["size"] / 1e9) ** 2}

    priors = {"rate": loguniform(1e-12, 1e-10), "size": (1e9, 2e9), "fixed": 3}
    region = lc.history_match(problem(function, priors, y=lc.Normal(-23, 0.1)), waves=1)
    frame = region.sample(20)
    (mean, sd), (slope, slope_sd) = region.emulate(frame), region.derivatives(frame)
    np.testing.assert_allclose(mean["y"], function(frame)["y"], atol=1e-3)
    np.testing.assert_allclose(slope["y", "rate"], 1 / frame["rate"], rtol=2e-3)
    np.testing.assert_allclose(slope["y", "size"], 2 * frame["size"] / 1e18, rtol=2e-3)
    assert (sd["y"] < 0.01).all()
    assert (slope_sd < 0.01 * slope.abs()).all().all()
    with pytest.raises(lc.LikecalError, match="'size' is outside its prior"):
        region.emulate({"rate": 1e-11, "size": 5})
    assert not region.contains({"rate": 1e-11, "size": 5})[0]


def test_the_second_maximum_forgives_one_output():
    region = lc.history_match(problem(), waves=1, rank=2)
    frame = from_prior(problem(), 20_000)
    either = (np.abs(bumpy(frame)["u"] - 1.1) < 0.09) | (np.abs(bumpy(frame)["v"] - 0.8) < 0.09)
    assert np.mean(region.contains(frame) == either) > 0.97
    assert (region.contains(frame) == (region.implausibility(frame, rank=2) <= 3)).all()


def test_it_stops_at_the_budget_the_matches_or_the_waves():
    spent = lc.history_match(problem(), points=20, budget=50, matches=1000)
    assert (spent.stop_reason, spent.waves["runs"].tolist()) == ("budget spent", [20, 20, 10])
    enough = lc.history_match(problem(), points=30, matches=40)
    assert enough.stop_reason == "enough matches"
    assert len(enough.matches) >= 40 > enough.waves["matches"].iloc[:-1].sum()
    assert lc.history_match(problem(), waves=1, points=6).stop_reason == "all waves run"


def noisy(x, rng):
    return {"y": x["a"] + x["b"] + rng.normal(0, 0.005 + 0.15 * x["a"] ** 2)}


def test_a_single_run_or_the_mean_must_match_with_an_emulated_or_a_fixed_variance():
    stochastic = lc.Problem(noisy, SQUARE, {"y": lc.Normal(1.0, 0.02)})
    frame = from_prior(stochastic, 50_000)
    distance, sd = np.abs(frame["a"] + frame["b"] - 1), 0.005 + 0.15 * frame["a"] ** 2
    run, mean, fixed = (
        lc.history_match(stochastic, waves=2, points=50, replicates=[6, 10], matches=1000, **options)
        for options in ({}, {"match": "mean"}, {"variance": "fixed"})
    )
    assert run.runs_used == 50 * 6 + 50 * 10
    for region, true in (run, distance < 3 * np.hypot(0.02, sd)), (mean, distance < 0.06):
        assert region.contains(frame)[true].mean() > 0.93
        assert true[region.contains(frame)].mean() > 0.75
    assert fixed.log10_volume > run.log10_volume + 0.15
    assert (mean.runs.groupby(["a", "b"])["implausibility"].nunique() == 1).all()


def test_without_replicates_a_few_repeats_tell_noise_from_emulator_error():
    stochastic = lc.Problem(lambda x, rng: {"y": x["a"] + rng.normal(0, 0.02)}, SQUARE, {"y": lc.Normal(0.5, 0.02)})
    region = lc.history_match(stochastic, waves=3, points=100, matches=1000, match="mean")
    assert region.runs.duplicated(["a", "b"]).sum() == 3 + 10 + 10
    assert 0.12 <= 10**region.log10_volume * 1.1 < 0.2
    assert lc.history_match(problem(), waves=3, matches=1000).runs.duplicated(["a", "b"]).sum() == 3


def test_a_stored_match_resumes_to_the_unbroken_result_and_opens_with_no_refit(tmp_path, monkeypatch):
    calls = []

    def simulate(x, rng):
        calls.append(x)
        if len(calls) == 70:
            raise KeyboardInterrupt
        return {name: value + rng.normal(0, 0.01) for name, value in bumpy(x).items()}

    stochastic, options = lc.Problem(simulate, SQUARE, problem().targets), {"points": 30, "matches": 500, "seed": 4}
    lc.history_match(stochastic, waves=1, store=tmp_path, **options)
    with pytest.raises(KeyboardInterrupt):
        lc.history_match(stochastic, waves=4, store=tmp_path, **options)
    assert load_region(tmp_path).stop_reason == "not finished"
    resumed = lc.history_match(stochastic, waves=4, store=tmp_path, **options)
    assert len(calls) == 121
    unbroken = lc.history_match(stochastic, waves=4, **options)
    monkeypatch.setattr(planner, "fit_wave", None)
    for other in resumed, lc.load(tmp_path), lc.history_match(stochastic, waves=4, store=tmp_path, **options):
        assert encode(other._record.describe()) == encode(unbroken._record.describe())
        pd.testing.assert_frame_equal(other.sample(50), unbroken.sample(50), check_exact=True)
        pd.testing.assert_frame_equal(other.runs, unbroken.runs, check_exact=True)


def test_changed_observations_reuse_the_runs_but_not_the_region(tmp_path):
    first = lc.history_match(problem(), waves=2, matches=1000, store=tmp_path)
    moved = problem(u=lc.Normal(1.3, 0.03), v=lc.Normal(0.9, 0.03))
    region = lc.history_match(moved, waves=2, store=tmp_path)
    np.testing.assert_array_equal(region._record.history.cube, first._record.history.cube)
    assert_faithful(region, moved, bumpy)


def test_earlier_runs_are_a_first_wave_that_costs_nothing():
    earlier = from_prior(problem(), 60)
    region = lc.history_match(problem(), waves=1, points=20, matches=100, runs=earlier.assign(**bumpy(earlier)))
    assert (region.runs_used, region.waves["runs"].tolist()) == (20, [60, 20])
    assert region.waves["matches"][2] >= 10


def test_a_region_from_a_newer_version_is_refused(region):
    with pytest.raises(lc.LikecalError, match="newer version"):
        restore_region(region._record.describe() | {"version": 99}, problem()._record, region._record.history)


def test_names_stay_text_in_html():
    odd = problem(lambda x: {"<b>y": x["a"]}, **{"<b>y": lc.Normal(5, 0.1)})
    region = lc.history_match(odd, waves=1, points=20)
    assert "'<b>y' is out of reach" in repr(region)
    assert "&lt;b&gt;y" in region._repr_html_()
    assert "<b>y" not in region._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waves": 0}, "waves must be"),
        ({"points": 2}, "points must be"),
        ({"points": 10**9}, "the limit is"),
        ({"replicates": [2, 0]}, "replicates must be"),
        ({"replicates": []}, "replicates must be"),
        ({"budget": 20, "replicates": 10}, "budget must be a whole number of at least 50"),
        ({"match": "means"}, "Did you mean 'mean'"),
        ({"variance": 2}, "variance cannot be"),
        ({"cutoff": float("nan")}, "cutoff must be"),
        ({"rank": 3}, "only 2 cell"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, message):
    with pytest.raises(lc.LikecalError, match=message):
        lc.history_match(problem(lambda x: pytest.fail("ran")), **options)


def test_one_data_set_that_fails_does_not_stop_the_others(tmp_path):
    problems = {
        "broken": problem(lambda x: 1 / 0),
        "../Côte d'Ivoire": problem(),
        "far": problem(u=lc.Normal(20, 0.1), v=lc.Normal(1, 0.1)),
    }
    regions = lc.match_many(problems, waves=2, points=30, store=tmp_path / "all")
    assert regions.table["status"].tolist() == ["error", "matched", "empty"]
    assert regions.table.loc["far", "conflicts"] == "u"
    assert "ZeroDivisionError" in str(regions.errors["broken"])
    assert list(regions) == ["../Côte d'Ivoire", "far"]
    assert {store.parent.parent for store in tmp_path.rglob("runs.sqlite")} == {tmp_path / "all"}
    with pytest.raises(lc.LikecalError, match="Did you mean 'waves'"):
        lc.match_many(problems, wave=2)
    with pytest.raises(lc.LikecalError, match="points must be"):
        lc.match_many(problems, points=0)


@pytest.mark.parametrize("version", [1, 2])
def test_a_region_of_each_format_still_opens(version):
    """A file has one of everything that its version added, and what that region said of some points."""
    record = decode(Path(__file__).with_name(f"region_version_{version}.bin").read_bytes())
    assert record["version"] == version
    region, expected = (
        wrapped(lc.Region, restore_region(record, problem()._record, History())),
        record["expected"],
    )
    frame = pd.DataFrame(expected["points"], columns=["a", "b"])
    np.testing.assert_array_equal(region.contains(frame), expected["contains"])
    np.testing.assert_allclose(region.implausibility(frame, rank=1), expected["implausibility"], rtol=1e-5)
    if "mean" in expected:
        np.testing.assert_allclose(region.emulate(frame)[0].iloc[:, 0], expected["mean"], rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("error::DeprecationWarning:likecal")
def test_the_table_of_data_sets_has_blank_errors_if_none_failed():
    assert lc.match_many({"only": problem()}, waves=1, points=20).table["error"].tolist() == [""]
