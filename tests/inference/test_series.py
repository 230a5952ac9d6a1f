"""The noise emulator on series and on every kind of data, against exact filters and sums."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.inference import cases
from likecal.inference.surrogates.noise.data import Cells, Data
from likecal.inference.surrogates.noise.features import features_for
from likecal.inference.surrogates.noise.mixtures import COMPONENTS
from likecal.inference.surrogates.noise.order import sources_of
from likecal.numerics.networks.families import MOST_LOG_VARIANCE
from likecal.problem.row_order import sorted_rows
from tests.inference import grid, known

WEEKS = pd.date_range("2024-01-07", periods=30, freq="W")
MOST = 40  # cases in a week


def outbreaks(x, rng):
    """Chains of transmission that die out and are imported again. The expected reports are often 0."""
    ill = [0]
    for _ in WEEKS:
        ill.append(min(rng.poisson(x["r"] * ill[-1] + x["imports"]), MOST))
    return {"reports": pd.Series(0.5 * np.array(ill[1:]), WEEKS)}


def filtered(reports, priors):
    """The forward algorithm, on a grid."""
    r, imports = (axis.ravel() for axis in np.meshgrid(*(np.linspace(*bounds, 50) for bounds in priors.values())))
    states = np.arange(MOST + 1)
    moves = stats.poisson.pmf(states, (r[:, None] * states + imports[:, None])[:, :, None])
    moves[:, :, -1] += 1 - moves.sum(2)
    belief = np.tile(states == 0, (len(r), 1)) * 1.0
    for count in reports:
        belief = np.einsum("gi,gij->gj", belief, moves) * stats.poisson.pmf(count, 0.5 * states)
    return {"r": r, "imports": imports}, belief.sum(1) / belief.sum(), np.log(belief.sum(1).mean())


@pytest.mark.study
def test_a_long_series_that_dies_out_and_returns_matches_the_exact_filter():
    priors, rng = {"r": (0.2, 1.1), "imports": (0.1, 2)}, np.random.default_rng(5)
    reports = outbreaks({"r": 0.75, "imports": 0.7}, rng)["reports"].map(rng.poisson)
    problem = lc.Problem(outbreaks, priors, {"reports": lc.Poisson(reports[::-1], expected=True)})
    posterior, answer = lc.calibrate(problem, 600, seed=1), filtered(reports, priors)
    assert posterior.basis == "emulator" and posterior._record.importance.ess < 5
    grid.assert_matches(posterior, answer)
    assert abs(posterior.log_evidence - answer[2]) < 4 * posterior.log_evidence_error < 3


def cells_of(targets):
    return Cells(sources=sources_of(lc.Problem(None, {"a": (0, 1)}, targets)._record))


def chain(targets):
    cells = cells_of(targets)
    return cells.names[np.argsort(cells.times, kind="stable")].tolist()


def test_targets_are_interleaved_by_their_own_dates_whatever_the_order_of_their_rows():
    counts = pd.Series([5, 9, 4], pd.to_datetime(["2024-01-21", "2024-01-07", "2024-01-14"]))
    survey = pd.Series([30, 12], pd.to_datetime(["2024-03-01", "2024-01-10"]))
    targets = {"s": lc.Binomial(survey, pd.Series([90, 80], survey.index)), "c": lc.Poisson(counts)}
    assert chain(targets) == ["c[2024-01-07]", "s[2024-01-10]", "c[2024-01-14]", "c[2024-01-21]", "s[2024-03-01]"]
    real = cells_of(targets).real
    assert real.values.ravel().tolist() == [12, 30, 9, 4, 5] and real.sizes.ravel()[:2].tolist() == [80, 90]


def test_age_bands_are_sorted_and_places_get_a_series_each():
    assert chain({"y": lc.Poisson([1, 2, 3], labels=["10-14", "0-4", "5-9"])}) == ["y[0-4]", "y[5-9]", "y[10-14]"]
    cells = cells_of({"y": lc.Poisson(pd.DataFrame([[1, 2], [3, 4], [5, 6]], WEEKS[:3], ["south", "north"]))})
    assert [cells.real.values[cells.series == each, 0].tolist() for each in (0, 1)] == [[2, 4, 6], [1, 3, 5]]


def test_no_feature_of_a_cell_depends_on_that_cell_or_a_later_one():
    """Otherwise the factors would not be those of the chain rule."""
    rng = np.random.default_rng(0)
    targets = {"a": lc.Poisson(rng.poisson(9, 140)), "b": lc.Binomial([3, np.nan, 5], 20), "c": lc.Normal(1.5, 1)}
    cells = cells_of(targets)
    data = Data(values=rng.integers(0, 20, (143, 50)) * 1.0, sizes=np.repeat(cells.real.sizes, 50, axis=1))
    features, rank = features_for(cells, data), np.argsort(np.argsort(cells.times, kind="stable"))
    for cell in 0, 46, 130, 140, 141, 142:
        other = Data(values=data.values + (np.arange(143) == cell)[:, None], sizes=data.sizes)
        changed = rank[features.order[(features(other) != features(data)).any((1, 2))]]
        assert changed.tolist() == [] if rank[cell] == 142 else changed.min() == rank[cell] + 1


def events(mean):
    """The chances of 0 to 9, by two negative binomials and three Poisson-lognormals whose spread is log(1 / 4)."""
    counts, v = np.arange(10), 1 / (4 + 1 / MOST_LOG_VARIANCE)
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    lognormal = stats.poisson.pmf(counts[:, None], mean * np.exp(np.sqrt(v) * z - v / 2)) @ weights / weights.sum()
    return 0.4 * stats.nbinom.pmf(counts, 4, 4 / (4 + mean)) + 0.6 * lognormal


def betabinom(trials, mean):
    return stats.betabinom(trials, 4 / (1 - mean), 4 / mean)


@pytest.mark.parametrize(
    ("target", "chances"),
    [
        (lc.Poisson([7, "<5", "10+"]), lambda m: [events(m[0])[7], events(m[1])[:5].sum(), 1 - events(m[2]).sum()]),
        (lc.Poisson([2, 9], cumulative=True), lambda m: [events(m[0])[2], events(m[1])[7]]),
        (
            lc.Binomial([3, "1-4"], 10),
            lambda p: [betabinom(10, p[0]).pmf(3), betabinom(10, p[1]).pmf([1, 2, 3, 4]).sum()],
        ),
        (lc.Binomial([3, 5], 10, cumulative=True), lambda p: betabinom([10, 7], p).pmf([3, 2])),
        (lc.Multinomial([4, np.nan, 1, 6]), lambda p: betabinom([11, 7], p).pmf([4, 1])),
    ],
)
def test_the_factors_of_counts_are_scipys(target, chances):
    cells = cells_of({"y": target})
    mixtures = features_for(cells, cells.real).mixtures
    outputs = np.repeat([0.0, 0.0, -np.log(2)], COMPONENTS)[:, None, None] * np.ones((len(cells.times), 1))
    means = np.exp(mixtures.centre) / (1 + np.exp(mixtures.centre) * (target.family == "successes"))
    assert np.exp(mixtures.log_likelihoods(outputs)[:, 0]) == pytest.approx(chances(means), rel=1e-4)


@pytest.mark.study
def test_bounds_classes_and_a_suppressed_count_together_match_a_sum_over_the_noise():
    def outputs(level):
        shares = np.stack([np.exp(level), np.ones_like(level), np.exp(-level)], axis=-1)
        return {"classes": shares, "rate": 4 * np.exp(level), "peak": np.maximum(level, 0)}

    def simulate(x, rng):
        return outputs(np.array(x["a"] + rng.normal()))

    targets = {
        "classes": lc.Multinomial([95, 70, 35], expected=True),
        "rate": lc.Poisson(["<6"], expected=True),
        "peak": lc.Interval(0, 0.6),
    }
    posterior = lc.calibrate(lc.Problem(simulate, {"a": (-2, 4)}, targets), 1400, seed=1, basis="emulator")
    a, level = np.linspace(-2, 4, 300), np.linspace(-1, 0.6, 800)
    found = outputs(level)
    shares = found["classes"] / found["classes"].sum(1, keepdims=True)
    fits = stats.multinomial.pmf([95, 70, 35], 200, shares) * stats.poisson.cdf(5, found["rate"])
    density = stats.norm.pdf(level, a[:, None]) @ fits
    assert posterior._record.checked.kind == "noise"
    grid.assert_matches(posterior, ({"a": a}, density / density.sum()))


@pytest.mark.parametrize(("first", "cause"), [(0.0, "No run could have given"), (1e-9, "No run comes near")])
def test_a_count_that_no_run_can_give_is_named_and_no_runs_are_advised(first, cause, hasty):
    def simulate(x, rng):
        return {"y": np.r_[first, x["a"] * rng.lognormal(0, 0.7) * np.ones(3)]}

    problem = lc.Problem(simulate, {"a": (20, 200)}, {"y": lc.Poisson([9, 80, 90, 85], expected=True)})
    posterior = lc.calibrate(problem, 150, seed=1)
    assert not posterior.reliable
    assert any(f"{cause} 'y[0]'" in text for text in posterior.warnings)
    assert not any("Add " in text for text in posterior.warnings)
    last = posterior._record.history.batches[-1].plan
    assert ("came nearest" in last.notes["reason"]) == (first == 0)


def test_a_series_too_long_for_the_emulator_is_told_to_be_summed(monkeypatch):
    monkeypatch.setattr(cases, "MOST_NOISY_CELLS", known.STEPS - 1)
    posterior = lc.calibrate(known.problem(), 120, seed=1)
    assert posterior._record.checked.kind == "outputs"
    assert not posterior.reliable and any('align="sum"' in text for text in posterior.warnings)


def test_the_order_of_the_rows_changes_nothing(hasty):
    def simulate(x, rng):
        return {"y": pd.Series(known.wander(x, rng)["y"], WEEKS[: known.STEPS])}

    data = pd.Series(known.DATA, WEEKS[: known.STEPS])
    tables = data, data.iloc[[5, 0, 7, 2, 1, 6, 4, 3]]
    first, second = (
        lc.calibrate(lc.Problem(simulate, known.PRIORS, {"y": lc.Normal(each, known.SD)}), 130, seed=1)
        for each in tables
    )
    assert first._record.checked.kind == "noise" and first.ess == second.ess
    assert first.points.equals(second.points)


ARGUMENTS = {"labels": ["c", "a", "b"]}
SHUFFLED = {
    "ranges": lc.Binomial([3, "<4", 9], [10, 20, 30], lam=[0.2, 0.5, 1], **ARGUMENTS),
    "exposures": lc.NegativeBinomial([3, 0, 9], [2, 5, 8], [10, 20, 30], **ARGUMENTS),
    "classes": lc.Multinomial([3, 5, 9], lam=0.5, **ARGUMENTS),
    "limits": lc.Normal([0.3, "<0.5", 0.9], [0.1, 0.2, 0.3], df=5, **ARGUMENTS),
    "ratios": lc.LogNormal([0.3, 0.5, 0.9], [0.1, 0.2, 0.3], **ARGUMENTS),
    "bounds": lc.Interval([0.6, 0.1, 0.3], [np.inf, 0.3, 0.5], **ARGUMENTS),
    "dates": lc.Poisson(pd.Series([3, 0, 9], WEEKS[[7, 0, 1]]), expected=True, discrepancy=0.5, correlation=0.8),
}


@pytest.mark.parametrize("kind", SHUFFLED)
def test_a_target_in_another_order_has_the_same_likelihood(kind):
    target, values = SHUFFLED[kind], np.array([0.7, 0.2, 0.4])
    output = target.read((100 * values, 100) if target.paired else values * (100 if target.smoothed else 1))
    rows = sorted_rows(target)
    assert rows.tolist() == [1, 2, 0] and np.isfinite(target.log_likelihood(output))
    assert target.reordered(rows).log_likelihood(output[..., rows]) == pytest.approx(target.log_likelihood(output))


def test_data_that_few_runs_reach_limit_the_ess_and_say_so(hasty):
    """One run in fifty takes off, whatever the input. The others are easy to emulate, and tell nothing."""

    def simulate(x, rng):
        return {"y": 0.1 + (rng.random() < 0.02) * x["a"] * rng.lognormal(0, 0.3) * np.ones(4)}

    problem = lc.Problem(simulate, {"a": (2, 20)}, {"y": lc.Poisson([8, 9, 7, 10], expected=True)})
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(2, 20, 1500)})
    table[[f"y[{cell}]" for cell in range(4)]] = [simulate(row, rng)["y"] for row in table.to_dict("records")]
    posterior = lc.calibrate(problem, 0, runs=table)
    assert posterior.ess < 0.6 * (table["y[0]"] > 1).sum() < 30  # 0.3 a run, in a tail that counts on both sides
    assert any("follows a course like the data's" in text for text in posterior.warnings)
    assert not any("Add " in text for text in posterior.warnings)
