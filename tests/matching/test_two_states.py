"""Outbreaks that die out or take off, floors and jumps. The true matches come from running the whole prior."""

import numpy as np
import pytest

import likecal as lc
from likecal.matching.cells import Band
from likecal.matching.states import boundary, find_cut
from tests.matching.toys import SQUARE, from_prior


def r0_of(x):
    return np.asarray(0.5 + 3 * x["a"] * (0.5 + x["b"]))


def attack_rate(r0):
    share = np.ones(np.shape(r0))
    for _ in range(30):
        share = -np.expm1(-r0 * share)
    return share


def outbreak(x, rng, first_cases=1):
    """The final size among 1,000, the week of the peak, and an output that has nothing to do with the outbreak."""
    r0 = r0_of(x)
    takes_off = rng.random(r0.shape) > r0 ** -float(first_cases)
    size = np.where(takes_off, 1000 * attack_rate(r0) + rng.normal(0, 15, r0.shape), rng.geometric(0.4, r0.shape))
    peak = np.where(takes_off, 4 + 8 * x["b"] + rng.normal(0, 0.2, r0.shape), 8)
    return {"size": size, "peak": peak, "births": 50 * x["a"] + rng.normal(0, 1, r0.shape)}


def recall_and_volume(region, problem):
    frame = from_prior(problem, 120_000)
    outputs = problem.simulator({name: frame[name].to_numpy() for name in frame}, np.random.default_rng(0))
    true = np.all([abs(outputs[name] - each.observed) <= 3 * each.sd for name, each in problem.targets.items()], axis=0)
    assert true.sum() > 200
    return region.contains(frame[true]).mean(), 10**region.log10_volume


TAKES_OFF = lc.Problem(outbreak, SQUARE, {"size": lc.Normal(580, 20)})


@pytest.fixture(scope="module")
def took_off():
    return lc.history_match(TAKES_OFF, waves=2, replicates=4, seed=1)


def test_the_region_is_where_an_outbreak_that_takes_off_could_match(took_off):
    single = lc.history_match(TAKES_OFF, waves=3, seed=1)
    for region in single, took_off:
        recall, volume = recall_and_volume(region, TAKES_OFF)
        assert recall > 0.97
        assert volume < 0.25


def test_predictions_are_of_the_targets_state_and_agree_with_the_region(took_off):
    draws, frame = took_off.sample(200), from_prior(TAKES_OFF, 2000)
    assert np.median(abs(took_off.emulate(draws)[0]["size"] - 1000 * attack_rate(r0_of(draws)))) < 20
    assert abs(took_off.emulate({"a": 0.02, "b": 0.3})[0]["size"][0]) < 100  # where every outbreak dies out
    assert ((took_off.implausibility(frame, rank=1) <= 3) == took_off.contains(frame)).all()
    assert (took_off.derivatives(draws)[0]["size", "a"] > 0).mean() > 0.95


def test_an_output_whose_own_values_hide_the_state_takes_it_from_another():
    targets = {"size": lc.Normal(580, 20), "peak": lc.Normal(10.5, 0.2), "births": lc.Normal(12, 3)}
    shared = lc.Problem(outbreak, SQUARE | {f"idle{i}": (0, 1) for i in range(4)}, targets)
    region = lc.history_match(shared, waves=2, replicates=2, seed=1)
    recall, volume = recall_and_volume(region, shared)
    assert recall > 0.97
    assert volume < 0.08
    _, peak, births = region._record.nest.waves[0].diagnostics
    assert 0 in [cut.cell for cut in peak.cuts]
    assert not births.cuts


def test_a_target_in_the_state_that_died_out():
    died = lc.Problem(lambda x, rng: outbreak(x, rng, 10), SQUARE, {"size": lc.Normal(3, 3)})
    recall, volume = recall_and_volume(lc.history_match(died, waves=2, points=100, seed=1), died)
    assert recall > 0.97
    assert volume < 0.5


def test_a_series_of_counts():
    def weekly(x, rng):
        run, weeks = outbreak(x, rng), np.array([5, 8, 11])
        rates = np.maximum(run["size"], 0)[..., None] * np.exp(-((weeks - run["peak"][..., None]) ** 2) / 18) / 7.5
        return {"cases": (rng.poisson(rates), 1)}

    series, rng = lc.Problem(weekly, SQUARE, {"cases": lc.Poisson([60, 100, 60], 1)}), np.random.default_rng(0)
    region, frame = lc.history_match(series, waves=2, replicates=3, seed=1), from_prior(series, 3000)
    cases = weekly({name: frame[name].to_numpy() for name in frame}, rng)["cases"][0]
    weights = np.exp([series.log_likelihood({"cases": (row, 1)}) for row in cases])
    assert np.average(region.contains(frame), weights=weights) > 0.97
    took_off, observed = cases[region.contains(frame) & (cases.sum(1) > 30)], np.array([60, 100, 60])
    assert (abs(took_off - observed) <= 3 * np.sqrt(took_off + observed)).all(1).mean() > 0.4  # 0.25 in the prior


def test_a_mean_takes_in_both_states_and_says_so():
    problem = lc.Problem(outbreak, SQUARE, {"size": lc.Normal(400, 20)})
    region = lc.history_match(problem, waves=2, replicates=8, match="mean", seed=1)
    frame = from_prior(problem, 20_000)
    chance = np.maximum(1 - 1 / r0_of(frame), 0)
    true = abs(chance * 1000 * attack_rate(r0_of(frame)) + (1 - chance) * 2.5 - 400) <= 60
    assert region.contains(frame[true]).mean() > 0.97
    assert 10**region.log10_volume < 0.45
    assert any('use match="run"' in warning for warning in region.warnings)


SHARP = {
    "a jump that values on both sides overlap": (lambda a, b, c: a + b**2 + 0.4 * (a + c > 1), 1.0, 0.02, 0.2),
    "a jump that separates them": (lambda a, b, c: a + b**2 + 3 * (a + c > 1), 3.9, 0.03, 0.15),
    "a floor": (lambda a, b, c: np.maximum(1 - (0.6 + c) / (0.5 + a + a * b), 0), 0.08, 0.008, 0.09),
}


@pytest.mark.parametrize("case", SHARP)
def test_matches_next_to_a_jump_or_a_floor_are_kept(case):
    function, observed, sd, most = SHARP[case]
    sharp = lc.Problem(lambda x, rng: {"y": function(**x)}, SQUARE | {"c": (0, 1)}, {"y": lc.Normal(observed, sd)})
    recall, volume = recall_and_volume(lc.history_match(sharp, waves=3, seed=2), sharp)
    assert recall > 0.98
    assert volume < most


def test_a_cut_lies_outside_the_band_and_one_group_has_none():
    rng, band = np.random.default_rng(0), Band(5.0, 4.0, 6.0, 0.0)
    for _ in range(200):
        groups = [rng.normal(rng.uniform(-10, 20), rng.exponential(), rng.integers(1, 40)) for _ in range(2)]
        if cut := find_cut(0, np.concatenate(groups), band):
            assert cut.keeps(np.array([[4.0], [6.0]])).all()
    assert 0 < find_cut(0, np.r_[np.zeros(30), rng.uniform(3, 9, 30)], band).value < 3
    assert not any(find_cut(0, rng.normal(5, 4, 100), band) for _ in range(50))


def test_a_state_that_is_as_likely_everywhere_has_no_boundary():
    rng = np.random.default_rng(0)
    assert sum(boundary(rng.random(100), rng.random(100) < 0.2) < np.inf for _ in range(500)) <= 3
    scores = np.linspace(0, 1, 101)
    assert 0.5 < boundary(scores, scores <= 0.5) < 0.7


def test_the_report_names_the_runs_that_were_emulated(took_off):
    from likecal.reporting.match_page import match_page

    outputs = next(table for table in match_page(took_off._record).tables if table.title == "Outputs")
    assert "runs with size" in repr(outputs)
    figure = lc.plots.validation(took_off)
    assert any(axes.get_title("left").startswith("runs with size >") for axes in figure.axes)
