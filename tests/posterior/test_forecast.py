"""Forecasts and scenarios, against the conditional of a normal distribution. The data are synthetic."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.numerics.ridge import Ridge
from likecal.posterior.conditional import moving
from likecal.reporting import facts
from likecal.reporting.calibration_page import calibration_page

SEEN, WEEKS, SD = 8, np.arange(1, 13), 0.4
DATA = pd.Series([1.9, 1.1, 2.6, 3.9, 3.1, 4.4, 3.2, 5.6], WEEKS[:SEEN])
PRIORS = {"level": (-4.0, 6.0), "trend": (-1.0, 2.0)}
DESIGN = np.column_stack([np.ones(len(WEEKS)), WEEKS])
COVARIANCE = 0.7 ** np.abs(WEEKS[:, None] - WEEKS)
BORROWED = 150  # runs, at least, whose luck the draws share


def wander(x, rng, noise=1.0, cut=0.0, start=SEEN, waste=0):
    """A line with correlated noise. A policy cuts it by a share, from a week on."""
    rng.random(waste)
    path = DESIGN @ [x["level"], x["trend"]] + noise * np.linalg.cholesky(COVARIANCE) @ rng.standard_normal(len(WEEKS))
    path = path * (1 - cut * (start < WEEKS))
    high = WEEKS[path > 6.5]
    return {
        "y": pd.Series(path, WEEKS),
        "later": path[SEEN:].sum(),
        "high": path[9] > 5.5,
        "count": np.ceil(np.exp(path[SEEN] / 3)),
        "first_high": high[0] if len(high) else np.nan,
        "so_far": np.cumsum(np.abs(path)),
    }


quiet = partial(wander, noise=0.1)


@cache
def noisy():
    return lc.calibrate(lc.Problem(wander, PRIORS, {"y": lc.Normal(DATA, SD)}), 1400, seed=1)


@cache
def weighted():
    return lc.calibrate(lc.Problem(quiet, PRIORS, {"y": lc.Normal(DATA, SD)}), 500, seed=1)


def exact(noise=1.0):
    """The path's mean and covariance given the data. The priors are wide enough to be as good as flat."""
    prior = noise**2 * COVARIANCE + 1e4 * DESIGN @ DESIGN.T
    gain = prior[:, :SEEN] @ np.linalg.inv(prior[:SEEN, :SEEN] + SD**2 * np.eye(SEEN))
    return gain @ DATA.to_numpy(), prior - gain @ prior[:SEEN]


def assert_normal(draws, mean, variance, worth=BORROWED):
    assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / worth)
    assert abs(draws.std() / np.sqrt(variance) - 1) < 4 / np.sqrt(2 * worth)


BASES = pytest.mark.parametrize(("fit", "simulate", "noise"), [(noisy, wander, 1.0), (weighted, quiet, 0.1)])


@BASES
def test_the_path_and_its_reports_are_those_given_the_data(fit, simulate, noise):
    forecast = fit().forecast(draws=2000)
    mean, covariance = exact(noise)
    assert fit().basis == ("emulator" if noise == 1 else "runs")
    assert (forecast.reliable, forecast.warnings) == (True, [])
    assert list(forecast.reports) == [f"y[{week}]" for week in WEEKS] == list(forecast.table)[: len(WEEKS)]
    for cell in 2, 7, 8, 11:
        assert_normal(forecast.table[f"y[{cell + 1}]"], mean[cell], covariance[cell, cell])
        assert_normal(forecast.reports[f"y[{cell + 1}]"], mean[cell], covariance[cell, cell] + SD**2)
    later = mean[SEEN:].sum(), covariance[SEEN:, SEEN:].sum()
    assert_normal(forecast.table["later"], *later)
    assert_normal(forecast.table.iloc[:, SEEN : len(WEEKS)].sum(axis=1), *later)  # so the cells are joined up
    assert "reliable" in repr(forecast) and "y[12]" in forecast._repr_html_()


def test_each_kind_of_output_keeps_its_kind():
    table = noisy().forecast(draws=2000).table
    paths = np.random.default_rng(0).multivariate_normal(*exact(), 100_000, method="cholesky")
    for found, chance in [
        (table["high"], (paths[:, 9] > 5.5).mean()),
        (table["first_high"].isna(), (paths.max(1) < 6.5).mean()),
    ]:
        assert set(found) == {0, 1}
        assert abs(found.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / BORROWED)
    assert (table["count"] == table["count"].round()).all() and set(table["first_high"].dropna()) <= set(WEEKS)
    assert (table.filter(like="so_far").diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_draws_go_with_the_posteriors_and_a_summary_is_of_the_same():
    posterior = noisy()
    table = posterior.forecast(draws=4000).table
    summary = posterior.summary("later")
    assert summary.attrs == {"reliable": True, "warnings": []}
    assert summary.loc["later", "mean"] == pytest.approx(table["later"].mean())
    assert posterior.summary("y")["mean"].tolist() == pytest.approx(table.mean().tolist()[:SEEN])
    precision = DESIGN[:SEEN].T @ np.linalg.inv(COVARIANCE[:SEEN, :SEEN] + SD**2 * np.eye(SEEN))
    gain = COVARIANCE[11, :SEEN] @ np.linalg.inv(COVARIANCE[:SEEN, :SEEN] + SD**2 * np.eye(SEEN))
    inputs = np.linalg.inv(precision @ DESIGN[:SEEN])
    right = ((DESIGN[11] - gain @ DESIGN[:SEEN]) @ inputs)[1] / np.sqrt(inputs[1, 1] * exact()[1][11, 11])
    assert table["y[12]"].corr(posterior.draws(4000)["trend"]) == pytest.approx(right, abs=4 / np.sqrt(4 * BORROWED))


@BASES
def test_even_a_small_effect_of_a_policy_is_right_draw_by_draw(fit, simulate, noise):
    forecast = fit().forecast({"none": simulate, "policy": partial(simulate, cut=0.01)}, draws=400)
    mean, covariance = exact(noise)
    assert (forecast.reliable, forecast.warnings) == (True, [])
    assert forecast.table.index.names == forecast.reports.index.names == ["variant", "draw"]
    later = forecast.table["later"].unstack("variant")
    assert_normal(100 * (later["none"] - later["policy"]), mean[SEEN:].sum(), covariance[SEEN:, SEEN:].sum())
    assert forecast.table.loc["none"].iloc[:, :SEEN].equals(forecast.table.loc["policy"].iloc[:, :SEEN])
    assert forecast.reports.loc["none"].iloc[:, :SEEN].equals(forecast.reports.loc["policy"].iloc[:, :SEEN])
    assert forecast.table.loc["none"].equals(fit().forecast(draws=400).table)


@BASES
def test_a_variant_with_another_past_is_named_for_what_it_is(fit, simulate, noise):
    earlier = fit().forecast({"earlier": partial(simulate, cut=0.2, start=4)}, draws=400)
    mean, covariance = exact(noise)
    assert earlier.reliable and "counterfactual" in earlier.warnings[0]
    assert_normal(earlier.table["y[8]"] / 0.8, mean[7], covariance[7, 7], worth=80)
    variants = {"same": partial(simulate, cut=0.1), "wasteful": partial(simulate, cut=0.1, waste=1)}
    astray = fit().forecast(variants, draws=100)
    assert not astray.reliable and any("'wasteful' does not share the past" in text for text in astray.warnings)


def test_where_stored_runs_cannot_be_repeated_the_variants_own_are_held_against_the_data():
    forecast = noisy().forecast({"none": partial(wander, waste=1), "policy": partial(wander, waste=1, cut=0.5)}, 600)
    mean, covariance = exact()
    later = forecast.table["later"].unstack("variant")
    assert not any("past" in warning for warning in forecast.warnings)
    assert_normal(forecast.table.loc["policy", "y[8]"], mean[7], covariance[7, 7], worth=80)
    assert_normal(2 * (later["none"] - later["policy"]), mean[SEEN:].sum(), covariance[SEEN:, SEEN:].sum(), worth=80)


def test_a_forecast_that_is_made_to_be_wrong_fails_its_check(monkeypatch):
    """The regression is too high just where the data lie. The runs that are most like the data show that."""
    predictions = moving.predictions

    def misled(neighbours, values, networks, rng):
        fit = predictions(neighbours, values, 0, rng)
        excess = 3 * (values - fit.held_out).std(0)
        near = np.minimum(neighbours.probed / (neighbours.probed @ neighbours.probed), 1)
        return replace(fit, held_out=fit.held_out + np.outer(near, excess), queried=fit.queried + excess)

    record = noisy()._record
    monkeypatch.setattr(moving, "predictions", misled)
    posterior = lc.handles.wrapped(lc.Posterior, replace(record, stored=record.checked))
    forecast = posterior.forecast()
    mean, covariance = exact()
    assert forecast.table["y[8]"].mean() > mean[7] + np.sqrt(covariance[7, 7])
    assert not forecast.reliable and any("fail their check" in warning for warning in forecast.warnings)
    with pytest.warns(UserWarning, match="fail their check"):
        assert not posterior.summary("y").attrs["reliable"]


@pytest.mark.parametrize(("draws", "advice"), [(100, "A larger `draws`"), (1400, "raise the budget")])
def test_more_draws_are_advised_only_while_they_bring_a_variant_more_runs(draws, advice, monkeypatch):
    monkeypatch.setattr(moving, "MOST_ERROR", 0.01)
    monkeypatch.setattr(moving, "MORE_NETWORKS", 0)
    forecast = noisy().forecast({"none": wander, "other": partial(wander, cut=0.3)}, draws=draws)
    assert advice in next(text for text in forecast.warnings if text.startswith("Variant 'other': The outputs"))


def test_an_unreliable_posterior_has_no_reliable_forecast():
    forecast = lc.calibrate(lc.Problem(quiet, PRIORS, {"y": lc.Normal(DATA, SD)}), 20, seed=1).forecast()
    assert not forecast.reliable and forecast.warnings[0].startswith("The posterior is not reliable")


def test_a_store_keeps_a_variants_runs_until_the_variant_changes(tmp_path):
    calls = []
    policy = {"cut": 0.5}

    def variant(x, rng):
        calls.append(x)
        return None if x["trend"] > 0.52 else quiet(x, rng, **policy)

    posterior = lc.calibrate(
        lc.Problem(quiet, PRIORS, {"y": lc.Normal(DATA, SD)}), 120, seed=1, store=tmp_path, basis="runs"
    )
    first = posterior.forecast(variant, 60)
    made = len(calls)
    assert lc.load(tmp_path).forecast(variant, 60).table.equals(first.table) and len(calls) < made + 10
    assert first.table["later"].isna().equals(posterior.draws(60)["trend"] > 0.52)
    assert any("runs failed" in warning for warning in first.warnings) and not first.reliable
    policy["cut"] = 0.75
    assert np.allclose(2 * posterior.forecast(variant, 60).table["later"], first.table["later"], equal_nan=True)
    assert lc.load(tmp_path).forecast().table.equals(posterior.forecast().table)


def test_ridge_regression_is_the_textbook_formula_without_each_fold():
    rng = np.random.default_rng(1)
    terms, queries, weights = rng.normal(size=(60, 3)), rng.normal(size=(4, 3)), rng.dirichlet(np.ones(60))
    values = np.column_stack([terms @ [1, -2, 3] + 5, rng.normal(size=60)])
    folds = np.array_split(np.arange(60), 3)
    fit = Ridge(terms=terms, queries=queries, weights=weights, folds=folds).fit(values)
    assert fit.queried[:, 0] == pytest.approx(queries @ [1, -2, 3] + 5, abs=1e-5)
    x, y = terms - weights @ terms, values[:, 1] - weights @ values[:, 1]

    def held_out(penalty):
        rests = [np.setdiff1d(np.arange(60), rows) for rows in folds]
        slopes = [
            np.linalg.solve((x[k].T * weights[k]) @ x[k] + penalty * np.eye(3), (x[k].T * weights[k]) @ y[k])
            for k in rests
        ]
        return np.concatenate([x[rows] @ each for rows, each in zip(folds, slopes, strict=True)])

    best = min(map(held_out, 10.0 ** np.arange(-9, 1.1, 0.5)), key=lambda each: weights @ (each - y) ** 2)
    assert fit.held_out[:, 1] - weights @ values[:, 1] == pytest.approx(best)


def test_a_policy_that_changes_little_seldom_changes_a_yes_or_no():
    table = noisy().forecast({"none": wander, "policy": partial(wander, cut=0.02)}, draws=1000).table
    high = table["high"].unstack("variant")
    mean, covariance = exact()
    chance = np.diff(stats.norm.cdf([5.5, 5.5 / 0.98], mean[9], covariance[9, 9] ** 0.5))[0]
    error = 4 * np.sqrt(chance / BORROWED)
    assert (
        abs((high["none"] > high["policy"]).mean() - chance) < error and (high["none"] < high["policy"]).mean() < error
    )


@pytest.mark.parametrize("passes", [True, False])
def test_whatever_shows_the_draws_says_if_they_fail_their_check(passes, monkeypatch):
    monkeypatch.setattr(moving, "MOST_ERROR", moving.MOST_ERROR * passes)
    posterior = noisy()
    data = posterior.to_arviz()
    page = calibration_page(posterior._record)
    assert posterior.reliable and data.attrs["reliable"] == 1
    assert data["predictions"].attrs["reliable"] == data["posterior_predictive"].attrs["reliable"] == passes
    assert page.forecast.tone == ("good" if passes else "bad")
    doubts = [lc.plots.fit(posterior).get_label(), page.tables[-2].doubt, " ".join(page.forecast.answer.points)]
    assert ["fail their check" in text for text in doubts] == [not passes] * 3


def test_a_forecast_that_would_be_slow_is_not_saved_unasked(monkeypatch):
    monkeypatch.setattr(facts, "MOST_DRAWN", 19)
    page = calibration_page(noisy()._record)
    assert page.forecast is None and "left out" in page.tables[-2].note and "predictions" not in noisy().to_arviz()


def test_a_fixed_cost_adds_and_a_fixed_share_scales_even_from_few_runs():
    def priced(x, rng, fee=0, share=1):
        run = wander(x, rng)
        return run | {"cost": fee + share * np.exp(run["later"] / 10)}

    variants = {"none": priced, "fee": partial(priced, fee=5), "half": partial(priced, share=0.5)}
    cost = noisy().forecast(variants, draws=40).table["cost"].unstack("variant")
    assert np.allclose(cost["fee"] - cost["none"], 5) and np.allclose(cost["half"] / cost["none"], 0.5)
