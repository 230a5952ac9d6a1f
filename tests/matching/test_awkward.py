"""The situations in which other tools fail."""

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.matching.cells import bands, run_scores
from likecal.problem.definition import read_outputs
from tests.matching.toys import SQUARE, assert_faithful, bumpy, from_prior, problem

CASES = {
    "one input and output": (lambda x: {"y": x["a"] ** 3}, {"a": (0, 2)}, {"y": lc.Normal(1, 0.05)}),
    "a constant and a linear output": (
        lambda x: {"y": 2 * x["a"] - x["b"], "same": 0 * x["a"] + 4},
        SQUARE,
        {"y": lc.Interval(0.2, 0.25), "same": lc.Normal(4, 1)},
    ),
    "extreme scales": (
        lambda x: {"y": x["a"] * x["b"] * 1e-20},
        {"a": (1e-12, 3e-12), "b": (1e9, 5e9)},
        {"y": lc.Normal(5e-23, 1e-24)},
    ),
    "log-uniform over eight decades": (
        lambda x: {"y": 1e6 * x["a"]},
        {"a": stats.loguniform(1e-8, 1)},
        {"y": lc.Normal(1, 0.05)},
    ),
    "integer, fixed and unbounded inputs": (
        lambda x: {"y": x["k"] * x["c"] + x["a"]},
        {"k": range(1, 7), "c": 2.0, "a": stats.norm(0, 1)},
        {"y": lc.Normal(7, 0.1)},
    ),
    "integers alone": (
        lambda x: {"y": x["j"] * x["k"]},
        {"j": range(1, 9), "k": range(1, 9)},
        {"y": lc.Interval(11, 13)},
    ),
    "a thin ridge": (lambda x: {"y": np.exp(x["a"] - x["b"])}, SQUARE, {"y": lc.Normal(1, 0.001)}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_region_is_right(case):
    function, priors, targets = CASES[case]
    awkward = problem(function, priors, **targets)
    assert_faithful(lc.history_match(awkward, waves=4, points=40), awkward, function)


def test_two_islands_are_kept_in_proportion():
    def function(x):
        return {"y": np.where(x["a"] < 0.5, 1, 4) * (x["a"] - 0.5) ** 2, "z": x["b"]}

    twin = problem(function, y=lc.Interval(0.09, 0.1), z=lc.Interval(0.3, 0.6))
    region = lc.history_match(twin, waves=4)
    assert_faithful(region, twin, function, 0.8)
    assert np.mean(region.sample(1000)["a"] > 0.5) == pytest.approx(1 / 3, abs=4 * np.sqrt(2 / 9 / 600))


def test_a_joint_prior_with_an_ordering():
    import pymc as pm

    with pm.Model() as model:
        a, b = pm.Uniform("a", 0, 1), pm.Uniform("b", 0, 1)
        pm.Potential("order", pm.math.switch(a > b, 0, -np.inf))

    def function(x):
        return {"y": x["a"] + x["b"]}

    ordered = problem(function, model, y=lc.Normal(1, 0.03))
    region = lc.history_match(ordered, waves=2)
    draws = region.sample(500)
    assert (draws["a"] > draws["b"]).all()
    assert (region.runs["a"] > region.runs["b"]).all()
    assert region.contains({"a": [0.7, 0.3, 0.9], "b": [0.3, 0.7, 0.6]}).tolist() == [True, False, False]
    assert 10**region.log10_volume == pytest.approx(1 - 0.91**2, rel=0.2)
    np.testing.assert_allclose(region.derivatives(draws[:5])[0], 1, atol=0.05)


def test_a_target_out_of_reach_is_named():
    region = lc.history_match(problem(u=lc.Normal(20, 0.5), v=lc.Normal(0.8, 0.03)), points=40)
    assert (region.stop_reason, region.conflicts, region.log10_volume) == ("empty region", [("u",)], -np.inf)
    assert region.matches.empty
    assert not region.contains(from_prior(problem(), 1000)).any()
    with pytest.raises(lc.LikecalError, match="'u' is out of reach"):
        region.sample(1)


def test_targets_that_conflict_are_named_and_the_innocent_are_not():
    def function(x):
        a, b, c = x["a"], x["b"], x["c"]
        return {"sum": a + b, "gap": a - b, "twice": np.exp(2 * a), "other": c + 0.1 * a}

    priors, innocent = SQUARE | {"c": (0, 1)}, {"other": lc.Normal(0.5, 0.02)}
    three = {"sum": lc.Normal(1, 0.02), "gap": lc.Normal(0, 0.02), "twice": lc.Normal(np.exp(1.6), 0.1)}
    region = lc.history_match(problem(function, priors, **three, **innocent))
    assert (region.stop_reason, region.conflicts) == ("empty region", [("sum", "gap", "twice")])
    assert "No match" in region.warnings[0]
    assert "'sum', 'gap' and 'twice' conflict" in region.warnings[0]
    two = {"sum": lc.Normal(0.3, 0.02), "twice": three["twice"]}
    assert lc.history_match(problem(function, priors, **two, **innocent)).conflicts == [("sum", "twice")]


def test_gradient_proposals_rescue_a_match_that_the_first_wave_ruled_out():
    def function(x):
        total = sum(x[name] for name in "abcd")
        return {"y": total + 30 * np.maximum(total - 3.6, 0)}  # the first design never sees the kink

    corner = problem(function, dict.fromkeys("abcd", (0, 1)), y=lc.Interval(8, 17))
    assert lc.history_match(corner, waves=1, points=40).stop_reason == "empty region"
    region = lc.history_match(corner, waves=4, points=40)
    assert len(region.matches) > 0
    assert region.contains(region.matches).all()


def test_an_output_that_cannot_be_emulated_waits_and_rules_nothing_out():
    def function(x):
        return {"u": bumpy(x)["u"], "wild": np.sin(1e5 * x["a"] * x["b"])}

    wild = problem(function, u=lc.Normal(1.1, 0.03), wild=lc.Normal(0.9, 0.02))
    region = lc.history_match(wild, waves=1)
    assert region.waves.loc[1, ["emulated", "left_out"]].tolist() == [1, 1]
    assert "could not emulate 'wild'" in region.warnings[-1]
    tame = problem(function, u=lc.Normal(1.1, 0.03))
    assert_faithful(region, tame, function)


def test_a_jump_inflates_the_emulator_until_no_good_run_is_ruled_out():
    def function(x):
        return {"y": x["a"] + 0.5 * (np.hypot(x["a"] - 0.1, x["b"] - 0.5) < 0.08)}

    region = lc.history_match(problem(function, y=lc.Interval(0.5, 0.7)), waves=1, points=150)
    report = region._record.nest.waves[0].diagnostics[0]
    assert (region.matches["a"] < 0.2).any()
    assert region.contains(region.matches).all()
    assert (report.emulator_implausibility[report.simulator_implausibility <= 3] <= 3).all()


def test_a_thousand_cells():
    times = np.linspace(0, 3, 1000)

    def curve(x):
        return {
            "y": np.multiply.outer(np.asarray(x["a"]), np.sin(times)) + np.multiply.outer(np.asarray(x["b"]), times)
        }

    observed = curve({"a": 0.3, "b": 0.6})["y"]
    region = lc.history_match(problem(curve, y=lc.Normal(observed, 0.02)), waves=2, points=30)
    frame = from_prior(problem(), 10_000)
    true, kept = (np.abs(curve(frame)["y"] - observed) <= 0.06).all(1), region.contains(frame)
    assert kept[true].all()
    assert true[kept].mean() > 0.9


COUNTS = {
    "ill": lc.Binomial([0, 30, 200, np.nan, 0], [200, 200, 200, 200, 0], lam=0.2),
    "stage": lc.Multinomial([20, 180], lam=0.5),
    "deaths": lc.Poisson(45, 1000.0, lam=0.5),
}


def counts(x, rng):
    chances = [0.01 * x["a"], 0.3 * x["a"], 1 - 0.01 * x["b"], 0.5, 0.5]
    return {
        "ill": (rng.binomial(2000, chances, (2, 5)), 2000),
        "stage": rng.multinomial(2000, [0.2 * x["b"], 1 - 0.2 * x["b"]]),
        "deaths": (rng.poisson(1800 * x["a"] * x["b"]), 10_000),
    }


def test_count_targets_bring_their_own_variances():
    counted = lc.Problem(counts, SQUARE, COUNTS)
    run = read_outputs(counted._record, counts({"a": 0.5, "b": 0.5}, np.random.default_rng(0)))
    none, some, full, _, _, deaths = bands(counted._record, [run], 3.0)
    assert (none.low, full.high) == (-np.inf, np.inf)
    assert (some.high - some.low) / 6 == pytest.approx(np.sqrt(0.15 * 0.85 * (1 / 200 + 1 / 400)), rel=0.05)
    assert (deaths.high - deaths.low) / 6 == pytest.approx(np.sqrt(0.045 * (1 / 1000 + 1 / 5000)), rel=0.05)
    run["deaths"][0] = deaths.high * 10_000
    assert run_scores(counted._record, [run], 3.0)[0, -1] == pytest.approx(3)


def test_a_match_to_counts_keeps_the_posterior():
    counted, rng = lc.Problem(counts, SQUARE, COUNTS), np.random.default_rng(1)
    region, frame = lc.history_match(counted, waves=2), from_prior(counted, 1500)
    weights = np.exp([counted.log_likelihood(counts(x, rng)) for x in frame.to_dict("records")])
    assert np.average(region.contains(frame), weights=weights) > 0.97
    runs = [read_outputs(counted._record, counts(x, rng)) for x in region.sample(200).to_dict("records")]
    assert (np.abs(run_scores(counted._record, runs, 3.0)) <= 3).all(1).mean() > 0.6
    assert list(region.implausibility(frame[:1])) == ["ill[0]", "ill[1]", "ill[2]", "stage[0]", "stage[1]", "deaths"]


def test_names_that_clash_with_the_tables_own_columns():
    clashing = problem(lambda x: {"seed": 2 * x["seed"]}, {"seed": (0, 1)}, seed=lc.Normal(1, 0.1))
    region = lc.history_match(clashing, waves=1, points=20)
    assert list(region.runs) == ["seed", "seed_", "wave", "seed__", "implausibility"]
    assert region.contains(region.matches).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_small_problem_ends_in_a_region_that_agrees_with_itself(seed):
    rng = np.random.default_rng(seed)
    dim, points = rng.choice([1, 2, 6, 30]), rng.choice([5, 9, 25])
    priors = {f"x{i}": [(0, 1), range(2), stats.norm(0.5, 0.3)][rng.integers(3)] for i in range(dim)}
    weights = rng.normal(size=dim)
    curves = [np.round, np.tanh, lambda t: np.exp(np.minimum(300 * t, 700)), lambda t: t if t < 1 else np.nan]
    curve, noise = curves[seed % 4], rng.choice([0, 0.1])

    def simulate(x, rng):
        return {"y": curve(weights @ (np.array(list(x.values())) - 0.5) + noise * rng.normal()), "z": x["x0"]}

    targets = {"y": lc.Normal(0.5, 0.1), "z": lc.Interval(-0.1, 0.6)}
    region = lc.history_match(lc.Problem(simulate, priors, targets), waves=3, points=points, replicates=1 + seed % 2)
    assert region.runs_used == len(region.runs) <= 3 * points * (1 + seed % 2)
    assert region.stop_reason not in ("", "not finished")
    assert f"Stopped: {region.stop_reason}." in repr(region)
    assert region.contains(region.runs[:0]).shape == (0,)
    if region.log10_volume == -np.inf:
        assert region.conflicts or len(region.matches)
    else:
        draws = region.sample(20)
        assert region.contains(draws).all()
        assert (region.implausibility(draws, rank=1) <= 3 + 1e-6).all()
        assert np.isfinite(region.emulate(draws)[0]).all().all()
        assert region.derivatives(draws)[0].shape == (20, dim * region.emulate(draws)[0].shape[1])
