"""The fan chart, and the forecast in the report and the export. The data are synthetic."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import likecal as lc
from likecal.reporting import export
from likecal.reporting.calibration_page import calibration_page
from tests.reporting import studies
from tests.reporting.test_export import groups, round_trip
from tests.reporting.test_plots import assert_fits, titles

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning:likecal.reporting")

WEEKS = pd.date_range("2025-01-05", periods=8, freq="W")
CELLS = pd.MultiIndex.from_product([["north", studies.DOLLARS], WEEKS], names=["place", "week"])
COUNTS = pd.Series([9, 12, 16, 17, 24, "<5", 3, 6, 5, 8], CELLS[CELLS.get_level_values("week") < WEEKS[5]])


def simulate(x, rng, cut=0.0):
    curve = np.exp(x["growth"] * np.arange(8)) * (1 - cut * (np.arange(8) > 4))
    cases = pd.Series(np.r_[10 * curve, 3 * curve], CELLS)
    return {"cases/week": cases, "immune": [0.2, x["growth"]], "draw": 2 * x["growth"], "grid": np.outer([1, 2], curve)}


@cache
def places():
    targets = {
        "cases/week": lc.Poisson(COUNTS, expected=True),
        "immune": lc.Binomial([4, 10], [20, 50], expected=True, labels=["0-4", "5+"]),
    }
    return studies._from_prior(lc.Problem(simulate, {"growth": (0.15, 0.25)}, targets), 200)


def line(axes, **style):
    return next(each for each in axes.lines if all(getattr(each, f"get_{key}")() == style[key] for key in style))


def test_each_places_fan_has_its_own_reports_dates_and_data():
    forecast = places().forecast({"none": simulate, "half": partial(simulate, cut=0.5)}, 100)
    figure = forecast.plot()
    assert_fits(figure)
    assert titles(figure)[2:] == ["cases/week[north]: none", "cases/week[north]: half", "immune"]
    axes, reports = figure.axes[3], forecast.reports.loc["half"].filter(like="north")
    x = dates.date2num(WEEKS)
    assert np.allclose(line(axes, linestyle="-").get_xydata().T, [x, reports.median()])
    assert np.allclose(line(axes, marker="o").get_xydata().T, [x[:5], [9, 12, 16, 17, 24]])
    assert x[4] < line(axes, linestyle=":").get_xdata()[0] < x[5] and axes.get_ylim() == figure.axes[2].get_ylim()
    for band, levels in zip(axes.collections, ([0.05, 0.95], [0.25, 0.75]), strict=True):
        corners = band.get_paths()[0].vertices
        assert np.allclose(np.unique(corners[corners[:, 0] == x[-1], 1]), reports.iloc[:, -1].quantile(levels))
    assert figure.axes[0].collections[0].get_segments()[0][:, 1].tolist() == [0, 4]  # the count that is "<5"
    assert np.allclose(line(figure.axes[4], marker="o").get_ydata(), 0.2)  # whose trials differ
    assert titles(forecast.plot(outputs=["draw", "grid"]))[-1] == "draw"
    with pytest.raises(lc.LikecalError, match="Did you mean 'grid'"):
        forecast.plot(outputs="gird")


@pytest.mark.parametrize("make", [studies.awkward, studies.out_of_bounds, studies.wide])
def test_any_targets_can_be_drawn_and_the_heading_has_the_verdict(make):
    forecast = make().forecast(draws=50)
    figure = lc.plots.forecast(forecast)
    assert_fits(figure)
    assert ("NOT RELIABLE" in figure.get_label()) != forecast.reliable


def test_the_exports_predictions_go_row_for_row_with_its_posterior(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MOST_PREDICTED", 10_000)
    found = groups(round_trip(places().to_arviz(), tmp_path))
    predictions = found["predictions"]
    growth = found["posterior"]["growth"].sel(draw=predictions["draw"])
    assert sum(each.size for each in predictions.values()) <= 10_000
    assert set(predictions) == {"cases_week", "draw_2", "grid"}
    assert np.allclose(predictions["draw_2"], 2 * growth)
    assert np.allclose(predictions["grid"][..., 1, 7], 2 * np.exp(7 * growth))
    reports, means = predictions["cases_week"].sel(cases_week_cell="north, 2025-02-23"), 10 * np.exp(7 * growth)
    scores = (reports - means) / np.sqrt(means)
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size) and abs(scores.std() - 1) < 4 / np.sqrt(2 * scores.size)
    assert predictions.sizes["cases_week_cell"] == 6 and predictions.attrs["reliable"] == places().reliable


def test_the_report_has_a_forecast_only_where_an_output_goes_on():
    assert "north" in "".join(titles(calibration_page(places()._record).forecast.figure))
    assert calibration_page(studies.single()._record).forecast is None
