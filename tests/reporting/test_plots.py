import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import likecal as lc
from likecal import plots
from likecal.reporting.figures.lattice import Lattice, Side
from likecal.reporting.figures.scales import Scale, looks_logarithmic, number
from likecal.reporting.figures.waves import region_inputs
from tests.reporting import studies

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning:likecal.reporting")

OF_POSTERIORS = [
    "fit",
    "prior_posterior",
    "pairs",
    "profile",
    "predicted_observed",
    "weights",
    "chains",
    "emulator_check",
]
OF_REGIONS = sorted(set(plots.__all__) - {*OF_POSTERIORS, "sensitivity", "error_bars", "forecast"})


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def assert_fits(figure):
    """Nothing is cut off by the figure's edges, and no panel has been squeezed away."""
    figure.draw_without_rendering()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.02
    assert all(axes.bbox.height > 0.5 * figure.dpi for axes in figure.axes)


def test_importing_likecal_does_not_import_matplotlib():
    code = "import sys, likecal as lc; assert callable(lc.plots.fit) and 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", OF_POSTERIORS + OF_REGIONS)
def test_awkward_names_are_drawn_as_text_and_no_state_changes(name):
    import matplotlib.pyplot as plt

    result = studies.awkward() if name in OF_POSTERIORS else studies.awkward_region()
    with matplotlib.rc_context({"text.usetex": True}):
        before, held = dict(dict.items(matplotlib.rcParams)), plt.get_fignums()
        figure = getattr(plots, name)(result)
        assert (dict(dict.items(matplotlib.rcParams)), plt.get_fignums()) == (before, held)
    assert any(axes.has_data() for axes in figure.axes)
    assert_fits(figure)  # the names are not valid mathtext, so drawing them as that would raise
    assert not any(
        text.get_parse_math() or text.get_usetex() for text in figure.findobj(Text) if "$" in text.get_text()
    )


def test_a_figure_shows_in_a_notebook():
    assert plots.volume(studies.awkward_region())._repr_png_().startswith(b"\x89PNG")


def test_the_nested_bars_are_those_of_equation_4():
    problem = lc.Problem(lambda x, rng: {"y": (300, 1000)}, {"a": (0, 1)}, {"y": lc.Binomial(20, 100, lam=0.25)})
    axes = lc.pilot(problem, 1).plot().axes[0]
    variances = np.cumsum([0.2 * 0.8 / 100, 0.3 * 0.7 / 1000, 0.3 * 0.7 * 0.75 / 250])
    for bar, variance in zip(axes.collections[:3], variances[::-1], strict=True):
        ends = bar.get_paths()[0].get_extents().intervaly
        np.testing.assert_allclose(ends, 0.2 + np.array([-2, 2]) * np.sqrt(variance))
    assert [line.get_ydata().tolist() for line in axes.lines] == [[0.2], [0.3]]


def test_the_fit_shows_the_posterior_of_the_output():
    posterior = studies.single()
    ends = plots.fit(posterior).axes[0].collections[3].get_segments()[0][:, 1]
    error = 0.1 * np.sqrt(0.025 * 0.975 / posterior.ess) / stats.norm.pdf(1.96)
    np.testing.assert_allclose(ends, [0.5 - 0.196, 0.5 + 0.196], atol=4 * error)


def test_predictions_are_paired_with_their_own_runs():
    for axes in plots.predicted_observed(studies.single().reweight(observed={"y": 0.6})).axes:
        np.testing.assert_allclose(*axes.lines[1].get_data(), atol=0.05)


def test_only_a_log_scale_input_has_a_log_axis():
    figure = plots.prior_posterior(studies.awkward())
    scales = dict(zip(titles(figure), (axes.get_xscale() for axes in figure.axes), strict=True))
    assert scales == {"β [per day]": "linear", "a/b": "log", "a_b": "linear", "draw": "linear"}


@pytest.mark.parametrize(
    ("prior", "expected"),
    [(stats.lognorm(1), True), (stats.loguniform(1, 100), True), (stats.uniform(), False), (stats.expon(), False)],
)
def test_which_priors_look_logarithmic(prior, expected):
    assert looks_logarithmic(prior.ppf(np.linspace(0.001, 0.999, 999))) == expected


def test_96_inputs_and_1000_cells_are_cut_to_the_most_informative():
    posterior = studies.wide()
    pairs, fit = plots.pairs(posterior), plots.fit(posterior)
    assert {"x7", "x50"} <= set(titles(pairs))
    assert "5 of 96 inputs" in pairs.get_label()
    labels = [label.get_text() for label in fit.axes[0].get_xticklabels()]
    assert len(labels) == 40
    assert "613" in labels
    assert "NOT RELIABLE" in " ".join(texts(fit))
    assert_fits(pairs)
    assert_fits(fit)


def test_the_user_may_name_others():
    assert titles(plots.prior_posterior(studies.wide(), inputs=["x95", "x3"])) == ["x95", "x3"]
    assert {"17", "999"} <= set(texts(plots.fit(studies.wide(), outputs=["y[17]", "y[999]"])))
    assert len(plots.wave_outputs(studies.awkward_region(), outputs="cases/100k").axes) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.pairs(studies.awkward(), inputs=["drew"]), "Did you mean 'draw'"),
        (lambda: plots.pairs(studies.awkward(), inputs=[]), "inputs is empty"),
        (lambda: plots.pairs(studies.awkward_region()), "draws a Posterior, not a Region"),
        (lambda: plots.validation(studies.awkward_region(), wave=9), "no wave 9"),
        (lambda: plots.slices(studies.awkward_region(), at={"a_b": 7}), "outside its prior"),
        (lambda: plots.slices(studies.awkward_region(), at={"ab": 0.5}), "no input 'ab'"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(lc.LikecalError, match=message):
        call()


def test_sensitivity_is_drawn_as_points_and_then_as_a_heat_map():
    posterior = studies.awkward()
    few = posterior.sensitivity({"_loose $^$": {"deaths": 0.1}})
    figure = few.plot()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata(), few.table["shift"][len(few.table) // 2 :])
    assert any(text.startswith("_loose $^$: ESS") for text in texts(figure))
    assert_fits(figure)
    table = pd.concat([few.table] * 4, ignore_index=True)
    heat = plots.sensitivity(lc.Sensitivity(table, pd.concat([few.verdicts] * 4)))
    assert heat.axes[0].collections[0].get_array().shape == (7, 5)
    assert_fits(heat)


def test_the_lattice_agrees_with_a_known_region():
    """a + b + c is within 0.3 ± 0.15, so the depth and the least implausibility at (a, b) follow from a + b."""
    problem = lc.Problem(
        lambda x, rng: {"y": sum(x.values())}, dict.fromkeys("abc", (0, 1)), {"y": lc.Normal(0.3, 0.05)}
    )
    region, rng = lc.history_match(problem, waves=1, points=30, seed=1), np.random.default_rng(0)
    found, (a, b) = (
        Lattice.of(region._record, rng),
        (Side(each, Scale(0, 0.72)) for each in region_inputs(region._record)[:2]),
    )
    fine = np.add.outer(*[np.linspace(0, 0.72, 241)[:-1] + 0.0015] * 2).reshape(12, 20, 12, 20)
    depth = (np.clip(0.45 - fine, 0, 1) - np.clip(0.15 - fine, 0, 1)).mean((1, 3))
    count = len(found.inside) * depth * 0.06**2 / 10**region.log10_volume
    assert (np.abs(found.depth(a, b) - depth) <= 4 * depth / np.sqrt(np.maximum(count, 1e-9)) + 0.01).all()
    least, exact = found.least_implausibility(a, b, rng), np.maximum(fine - 0.3, 0).min((1, 3)) / 0.05
    assert (least > exact - 0.1).all()
    assert np.median(least - exact) < 1.2  # which is one bin's width


def test_space_removed_agrees_with_the_volume():
    region = studies.awkward_region()
    removed = np.interp(3, *plots.space_removed(region).axes[0].lines[0].get_data()) / 100
    left = 10 ** region.waves["log10_volume"][1]
    assert 1 - removed == pytest.approx(left, abs=4 * np.sqrt(2 * left * (1 - left) / 600))


def test_a_joint_prior_can_be_sliced_only_with_its_model():
    region, loaded = studies.joint()[2:]
    for plot in plots.slices, plots.lattice:
        assert any(axes.has_data() for axes in plot(region).axes)
        assert "load(path, problem)" in plot(loaded).get_label()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.25, "−0.25"),
        (12345.0, "12,300"),
        (1e-6, "10⁻⁶"),
        (-1e9, "−10⁹"),
        (2.5e9, "2.5×10⁹"),
        (np.inf, "∞"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-1e12, 1e12, allow_subnormal=False), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_a_scale_holds_its_values_and_has_bins(values, log, whole):
    values = np.round(values) if whole else np.array(values)
    scale = Scale.around(values, log=log, whole=whole)
    edges = scale.edges(12)
    assert scale.low < values.min() <= values.max() < scale.high
    assert edges[0] <= values.min() <= values.max() <= edges[-1]
    assert (np.diff(edges) > 0).all()
    assert len(edges) <= 14


def test_one_input_and_one_output_can_be_drawn():
    region = lc.history_match(studies.linear_problem(1, 1), waves=1, points=20, seed=1)
    for figure in plots.pairs(studies.single()), *(getattr(plots, name)(region) for name in OF_REGIONS):
        assert any(axes.has_data() for axes in figure.axes)


def test_the_labels_of_a_narrow_panel_do_not_run_together():
    targets = {name: lc.Binomial([5, 9], 30, labels=["standard", "elevated"]) for name in "abcd"}
    problem = lc.Problem(lambda x, rng: dict.fromkeys(targets, ([20, 30], 100)), {"p": (0, 1)}, targets)
    figure = lc.pilot(problem, runs=1).plot()
    figure.draw_without_rendering()
    for axes in figure.axes:
        first, second = (label.get_window_extent() for label in axes.get_xticklabels())
        assert first.x1 < second.x0


def test_dated_counts_are_drawn_as_a_series_of_counts():
    weeks, growth = pd.date_range("2021-11-01", periods=14, freq="7D"), np.exp(0.2 * np.arange(14))
    target = lc.Poisson(pd.Series(np.round(5 * growth), weeks), expected=True)
    problem = lc.Problem(lambda x, rng: {"cases": x["a"] * growth}, {"a": (1, 10)}, {"cases": target})
    figure = plots.fit(lc.calibrate(problem, 60, seed=1))
    assert_fits(figure)
    assert {"count", "Dec", "a few draws"} <= set(texts(figure))
    assert figure.axes[0].lines[-1].get_ydata().tolist() == target.observed.tolist()
