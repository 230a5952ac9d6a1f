"""A target's cells beyond the data, and the reports that are drawn for them. The data are synthetic."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.problem.definition import define, read_outputs
from likecal.problem.horizon import horizon_of
from likecal.problem.labels.next_times import next_times

DAYS = pd.date_range("2024-01-01", "2024-03-31")
DRAWS = 4000


def read(target, output):
    outputs = read_outputs(define(None, {"a": (0, 1)}, {"y": target}), {"y": output})
    horizon = horizon_of("y", target, outputs)
    return horizon, np.repeat(horizon.read(outputs, 0)[None], DRAWS, axis=0)


def reports(target, output):
    horizon, outputs = read(target, output)
    return pd.DataFrame(horizon.reports(outputs, outputs, np.random.default_rng(1)), columns=horizon.longer.labels)


@pytest.mark.parametrize(
    ("labels", "meaning", "following"),
    [
        (("2", "4", "6"), "", ["8", "10"]),
        (("2024-02-25", "2024-02-18"), "", ["2024-03-03", "2024-03-10"]),
        (("2023-12-31", "2024-01-31"), "", ["2024-02-29", "2024-03-31"]),
        (("2023-11-01", "2023-12-01", "2024-01-01"), "", ["2024-02-01", "2024-03-01"]),
        (("2024-01-01", "2024-01-29", "2024-02-26"), "", ["2024-03-25", "2024-04-22"]),
        (("2020-W51", "2020-W52"), "", ["2020-W53", "2021-W01"]),
        (("2021-51", "2021-52"), "", ["2022-01", "2022-02"]),
        (("2023-11", "2023-12"), "", ["2024-01", "2024-02"]),
        (("2023Q3", "2023Q4"), "", ["2024Q1", "2024Q2"]),
        (("2024-01-01/2024-01-07", "2024-01-08/2024-01-14"), "", ["2024-01-15/2024-01-21", "2024-01-22/2024-01-28"]),
        (("0-4", "5-9"), "", []),
        (("7",), "", []),
    ],
)
def test_times_go_on_in_their_own_style(labels, meaning, following):
    assert list(islice(next_times(labels, meaning), 2)) == following


@pytest.mark.parametrize(
    ("index", "rule"),
    [
        (pd.date_range("2024-01-07", periods=3, freq="W"), "W"),
        (pd.Index(["2024-W01", "2024-W02", "2024-W03"]), "W"),
        (pd.date_range("2024-01-01", periods=3, freq="7D", name="week starting"), "W"),
        (pd.Index(["2024-01", "2024-02"]), "ME"),
    ],
)
def test_a_daily_output_goes_on_in_the_datas_own_periods(index, rule):
    daily = pd.Series(np.arange(len(DAYS), dtype=float), DAYS)
    horizon, outputs = read(
        lc.Poisson(pd.Series(5, index), expected=True, align="sum"), daily[:-1].reindex(DAYS, fill_value=3)
    )
    assert horizon.values(outputs)[0].tolist() == daily[:-1].reindex(DAYS, fill_value=3).resample(rule).sum().tolist()


def test_a_period_that_the_output_does_not_finish_is_left_out():
    target = lc.Poisson(pd.Series(5, pd.date_range("2024-01-07", periods=3, freq="W")), expected=True, align="sum")
    assert read(target, pd.Series(1.0, DAYS[:33]))[0].longer.labels[-1] == "2024-01-28"


def test_each_place_goes_on_with_its_own_trials():
    cells = pd.MultiIndex.from_product([["north", "south"], [1, 2, 3]], names=["place", "week"])
    seen = cells[cells.get_level_values("week") < 3]
    target = lc.Binomial(pd.Series(5, seen), pd.Series([100, 100, 900, 1000], seen), expected=True)
    output = pd.Series([0.1, 0.1, 0.2, 0.1, 0.1, 0.4], cells)
    drawn = reports(target, output)
    assert read(target, output)[0].assumed == ("trials",)
    for label, law in ("north, 3", stats.binom(100, 0.2)), ("south, 3", stats.binom(1000, 0.4)):
        assert abs(drawn[label].mean() - law.mean()) < 4 * law.std() / np.sqrt(DRAWS)
        assert abs(drawn[label].std() / law.std() - 1) < 4 / np.sqrt(2 * DRAWS)


def test_a_blank_row_says_how_many_will_be_tested():
    target = lc.Binomial(pd.Series([5, 7, np.nan], [1, 2, 3]), [50, 60, 1000], expected=True)
    output = pd.Series(0.1, [1, 2, 3])
    assert read(target, output)[0].assumed == ()
    assert abs(reports(target, output)["3"].mean() - 100) < 4 * np.sqrt(90 / DRAWS)


def test_running_totals_go_on_from_the_last_that_was_seen():
    target = lc.Poisson(pd.Series([10, 50], [1, 2]), expected=True, cumulative=True)
    drawn = reports(target, pd.Series([10.0, 20, 24], [1, 2, 3]))["3"]
    assert abs(drawn.mean() - 54) < 4 * 2 / np.sqrt(DRAWS) and abs(drawn.std() / 2 - 1) < 4 / np.sqrt(DRAWS)


def test_a_correlated_discrepancy_carries_on_from_the_data():
    """With counts this large the last error is known, and the next is its AR(1) step."""
    target = lc.Poisson(pd.Series([1e6, 1.5e6], [1, 2]), expected=True, discrepancy=0.3, correlation=0.8)
    errors = np.log(reports(target, pd.Series(1e6, [1, 2, 3, 4])) / 1e6)
    normal = reports(lc.Normal(pd.Series([0, np.log(1.5)], [1, 2]), 0.3, correlation=0.8), pd.Series(0.0, [1, 2, 3, 4]))
    for drawn, steps in (errors["3"], 1), (errors["4"], 2), (normal["3"], 1), (normal["4"], 2):
        sd = 0.3 * np.sqrt(1 - 0.8 ** (2 * steps))
        assert abs(drawn.mean() - 0.8**steps * np.log(1.5)) < 4 * sd / np.sqrt(DRAWS)
        assert abs(drawn.std() / sd - 1) < 4 / np.sqrt(2 * DRAWS)


YEARS = [1, 2, 3, 4, 5]


def falling(x, rng):
    curve = pd.Series(np.exp(-x["rate"] * np.array(YEARS)), YEARS)
    alive = pd.Series(np.round(2000 * curve), YEARS)
    return {
        "curve": curve,
        "alive": (alive, 2000),
        "dead": (2000 - alive, 2000),
        "classes": [curve[1], 1 - curve[1]],
    } | dict.fromkeys(("level", "limited", "bounds", "counts"), 100 * curve)


@pytest.mark.parametrize("basis", ["runs", "emulator"])
def test_every_kind_of_target_has_a_forecast(basis):
    first = YEARS[:3]
    targets = {
        "curve": lc.Survival([18, 15, 12], [100, 82, 67], expected=True, labels=first),
        "alive": lc.Survival([18, 15, 12], [100, 82, 67], lam=0.5, labels=first),
        "dead": lc.Binomial([18, 33, 45], 100, cumulative=True, labels=first),
        "classes": lc.Multinomial([82, 18], expected=True),
        "level": lc.LogNormal([80, 70, 55], 0.2, labels=first),
        "limited": lc.Normal([80, 70, "<60"], 8, df=5, labels=first),
        "bounds": lc.Interval([50, 40, 20], 99, labels=first),
        "counts": lc.Poisson([80, 70, 55], expected=True, discrepancy="error", correlation=0.5, labels=first),
    }
    posterior = lc.calibrate(
        lc.Problem(falling, {"rate": (0.05, 0.5), "error": (0.01, 0.2)}, targets), 150, seed=1, basis=basis
    )
    forecast = posterior.forecast(draws=200)
    rate = posterior.draws(200)["rate"]
    assert forecast.table.notna().all(axis=None) and list(forecast.reports) == list(forecast.table)
    for name in "level", "limited", "bounds", "counts":
        assert np.allclose(forecast.table[f"{name}[5]"], 100 * np.exp(-5 * rate), rtol=0.02)
    for name in "curve", "alive", "dead":
        assert np.allclose(forecast.table[f"{name}[5]"], 1 - np.exp(-rate), atol=0.01)
    assert forecast.reports["dead[4]"].between(45, 100).all() and forecast.reports["curve[5]"].between(0, 67).all()
    assert (forecast.reports.filter(like="classes").sum(axis=1) == 100).all()
    assert list(posterior.reweight(without="dead").forecast(draws=5).table) == list(forecast.table)
