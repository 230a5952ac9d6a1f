"""Figures of a history match's emulators: slices through them, their validation and their active inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.matching.predictions import predictions
from likecal.matching.result import Match
from likecal.matching.wave import Diagnostics
from likecal.matching.wording import runs_emulated
from likecal.problem.priors.joint import StoredJointPrior
from likecal.reporting.facts import NEEDS_MODEL, target_bands
from likecal.reporting.figures.canvas import (
    BLUE,
    GREY,
    INK,
    RED,
    SKY,
    WIDTH,
    blank,
    dots,
    headed,
    mark,
    new_figure,
    plot_of,
    short,
    thinned,
)
from likecal.reporting.figures.choosing import Input, Names, choose
from likecal.reporting.figures.scales import Scale
from likecal.reporting.figures.waves import output_scale, region_inputs, shade_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_EMULATOR = "No output has been emulated."


@plot_of(Match)
def slices(
    region: Match, *, outputs: Names = None, inputs: Names = None, at: Mapping[str, float] | None = None
) -> "Figure":
    """Emulated outputs along one input at a time.

    Parameters
    ----------
    region : Region
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.
    inputs : list of str, optional
        Those to show. By default, the most informative.
    at : mapping, optional
        Values for the inputs that are held still. By default, the closest run's.

    Examples
    --------
    >>> lc.plots.slices(region).savefig("slices.png")
    """
    newest, prior, title = region.nest.newest, region.problem.prior, "Slices through the emulators"
    if not newest or isinstance(prior, StoredJointPrior):
        return blank(title, NEEDS_MODEL if newest else NO_EMULATOR)
    cells, first = sorted(newest), [check.cell for wave in region.nest.waves for check in wave.outputs]
    names, order = [region.names[cell] for cell in cells], -np.array([first.index(cell) for cell in cells])
    rows = choose("outputs", names, outputs, order, 3, "those that first ruled out most")
    free, centre = [each for each in region_inputs(region) if each.name in prior.required], _centre(region, at or {})
    active = [prior.axes[axis] for place in rows.places for axis in newest[cells[place]].active]
    interest = np.array([(each.name in active) + each.narrowing for each in free])
    columns = choose("inputs", [each.name for each in free], inputs, interest, 4, "the active ones narrowed most")
    lines = [_slice(region, free[place], centre) for place in columns.places]
    figure = new_figure(1.55 * len(rows.places) + 0.7, max(WIDTH, 1.4 * len(lines)) if len(lines) > 1 else 5.5)
    grid, bands = figure.subplots(len(rows.places), len(lines), squeeze=False), target_bands(region)
    for row, place in enumerate(rows.places):
        scale = output_scale(np.concatenate([mean[:, place] for _, mean, _ in lines]), bands[cells[place]])
        for axes, column, (x, mean, sd) in zip(grid[row], columns.places, lines, strict=True):
            free[column].scale(np.r_[x, centre[free[column].column]], 0).apply(axes.xaxis, 3)
            scale.apply(axes.yaxis)
            key = {"values that match": shade_band(axes, bands[cells[place]], scale)}
            (key["emulator's mean"],) = axes.plot(x, mean[:, place], color=BLUE)
            low, high = (mean[:, place] + side * sd[:, place] for side in (-2, 2))
            key["± 2 sd"] = axes.fill_between(x, low, high, color=SKY, alpha=0.5, linewidth=0)
            key["where the slices cross"] = axes.axvline(centre[free[column].column], color=INK, lw=0.7, ls=":")
            axes.set(xlabel=short(free[column].name, 22), ylabel=short(names[place], 20))
            axes.label_outer()
    about = "Each point uses the latest emulator that was fitted there, so a curve can step."
    if any(report.cuts for wave in region.nest.waves for report in wave.diagnostics):
        about += " Where runs fall into two states, it is the mean of those in the target's."
    return headed(figure, title, about, rows.note, columns.note, key=key)


def _centre(region: Match, at: Mapping[str, float]) -> Array:
    prior = region.problem.prior
    for name in at:
        if name not in prior.names:
            raise LikecalError(f"at: there is no input {name!r}. {did_you_mean(name, prior.names)}")
    closest = region.history.inputs[region.run_implausibility.max(1).argmin()]
    return region.placed(prior.mapping(closest) | dict(at))[0][0]


def _slice(region: Match, each: Input, centre: Array) -> tuple[Array, Array, Array]:
    """Values of one input that its prior allows, with the mean and sd of each emulated output."""
    prior, inputs = region.problem.prior, np.tile(centre, (61, 1))
    x = each.scale(np.quantile(each.prior, [0.002, 0.998]), 0).at(np.linspace(0, 1, 60))
    inputs[:, each.column] = np.sort(np.r_[np.round(x) if each.whole else x, centre[each.column]])
    inputs = inputs[np.isfinite(prior.to_cube(inputs)).all(1)]
    mean, sd = np.transpose(list(predictions(region.nest, prior.to_cube(inputs)).values()), (1, 2, 0))
    return inputs[:, each.column], mean, sd


@plot_of(Match)
def validation(region: Match, *, outputs: Names = None, wave: int | None = None) -> "Figure":
    """Comparison, classification and standardised errors for one wave's emulators.

    Parameters
    ----------
    region : Region
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.
    wave : int, optional
        By default, the last.

    Examples
    --------
    >>> lc.plots.validation(region).savefig("validation.png")
    """
    waves = region.nest.waves
    fitted = [number for number, each in enumerate(waves, 1) if each.diagnostics]
    if wave is not None and whole_number("wave", wave, 1) > len(waves):
        raise LikecalError(f"There is no wave {wave}: this region has {len(waves)}.")
    if not fitted or (wave or fitted[-1]) not in fitted:
        return blank("Validation of the emulators", NO_EMULATOR)
    wave = int(wave or fitted[-1])
    reports = waves[wave - 1].diagnostics
    interest = np.array(
        [100 * bool(each.left_out) + each.inflation + np.mean(abs(each.errors) > 3) for each in reports]
    )
    choice = choose(
        "outputs", [region.names[each.cell] for each in reports], outputs, interest, 3, "those emulated worst"
    )
    figure = new_figure(1.9 * len(choice.places) + 0.15)
    for place, row in zip(choice.places, figure.subplots(len(choice.places), 3, squeeze=False), strict=True):
        report = reports[place]
        _comparison(row[0], report)
        _classification(row[1], report, region.settings.cutoff)
        _errors(row[2], report)
        row[0].set_title(short(region.names[report.cell], 28), weight="bold")
        row[1].set_title(short(runs_emulated(region, report), 36))
        row[2].set_title("left for a later wave" if report.left_out else f"sd inflated ×{report.inflation:.2f}")
    about = (
        "Each point is predicted from the others. Left: predictions ± 3 sd should cross the line. Middle: none "
        "should be ruled out by the emulator yet kept by the simulator. Right: errors should follow the curve."
    )
    key = {"passes": mark(BLUE), "fails": mark(RED, "x")}
    return headed(figure, f"Validation of the emulators of wave {wave}", about, choice.note, key=key)


def _passes(axes: "Axes", x: Array, y: Array, fails: Array) -> None:
    rows = thinned(np.flatnonzero(~fails), 400)
    dots(axes, x[rows], y[rows], BLUE, 2.5, alpha=0.8)
    dots(axes, x[fails], y[fails], RED, 4.5, "x")


def _comparison(axes: "Axes", report: Diagnostics) -> None:
    values, rows = np.r_[report.simulated, report.predicted], thinned(np.arange(len(report.errors)), 400)
    scale = Scale.around(values, log=30 * np.median(values) < values.max(), margin=0.08)
    scale.apply(axes.xaxis, 3)
    scale.apply(axes.yaxis)
    ends = np.clip([report.low[rows], report.high[rows]], scale.low, scale.high)
    axes.vlines(report.simulated[rows], ends[0], ends[1], color=SKY, linewidth=0.5, alpha=0.6, rasterized=True)
    axes.plot([scale.low, scale.high], [scale.low, scale.high], color=GREY, linewidth=0.8)
    _passes(axes, report.simulated, report.predicted, np.abs(report.errors) > 3)
    axes.set(xlabel="simulated", ylabel="emulated")


def _classification(axes: "Axes", report: Diagnostics, cutoff: float) -> None:
    """Points beyond five times the cut-off are drawn at that edge."""
    x, y = (np.minimum(each, 5 * cutoff) for each in (report.emulator_implausibility, report.simulator_implausibility))
    scale = Scale.around([0, 1.5 * cutoff, x.max(), y.max()])
    scale.apply(axes.xaxis)
    scale.apply(axes.yaxis)
    axes.fill_between([cutoff, scale.high], scale.low, cutoff, color=RED, alpha=0.1, linewidth=0)
    axes.axvline(cutoff, color=GREY, linewidth=0.8)
    axes.axhline(cutoff, color=GREY, linewidth=0.8)
    _passes(axes, x, y, (x > cutoff) & (y <= cutoff))
    axes.set(xlabel="emulator's implausibility", ylabel="simulator's implausibility")


def _errors(axes: "Axes", report: Diagnostics) -> None:
    edges, x = np.linspace(-5, 5, 21), np.linspace(-5, 5, 101)
    density = np.histogram(np.clip(report.errors, -5, 5), edges, density=True)[0]
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.8)
    axes.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=INK, linewidth=1)
    far = np.clip(report.errors[np.abs(report.errors) > 3], -5, 5)
    dots(axes, far, np.full(len(far), 0.1), RED, 4.5, "x", transform=axes.get_xaxis_transform())
    axes.set(xlabel="standardised error", xticks=[-3, 0, 3], yticks=[])
    axes.spines["left"].set_visible(False)


@plot_of(Match)
def active_inputs(region: Match, *, inputs: Names = None, outputs: Names = None) -> "Figure":
    """Which inputs each output's latest emulator depends on.

    Parameters
    ----------
    region : Region
    inputs : list of str, optional
        Those to show. By default, the most informative.
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.

    Examples
    --------
    >>> lc.plots.active_inputs(region).savefig("active_inputs.png")
    """
    newest, axes_names, title = region.nest.newest, region.problem.prior.axes, "Active inputs"
    if not newest:
        return blank(title, NO_EMULATOR)
    cells = sorted(newest)
    active = np.array([np.isin(range(len(axes_names)), newest[cell].emulator.trend.active) for cell in cells])
    columns = choose("inputs", axes_names, inputs, active.sum(0), 40, "those most often active")
    names, active = [region.names[cell] for cell in cells], active[:, columns.places]
    rows = choose("outputs", names, outputs, active.sum(1), 30, "those with most of these inputs")
    active, labels = active[rows.places], [short(axes_names[place], 20) for place in columns.places]
    level = len(labels) * (1 + max(map(len, labels))) < 70
    height = 0.5 + 0.17 * max(len(active), 2) + 0.055 * (not level) * max(map(len, labels))
    figure = new_figure(height, max(WIDTH, 1.5 + 0.13 * len(labels)) if len(labels) > 8 else 5.5)
    axes = figure.subplots()
    y, x = np.nonzero(active)
    dots(axes, x, y, BLUE, 6, "s", rasterized=False)
    axes.set_xticks(range(len(labels)), labels, rotation=0 if level else 90)
    axes.set_yticks(range(len(active)), [short(names[place], 28) for place in rows.places])
    axes.set(xlim=(-0.6, len(labels) - 0.4), ylim=(len(active) - 0.4, -0.6), axisbelow=True)
    axes.grid(color="#E8E8E8", linewidth=0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return headed(figure, title, "A square marks an input that an output's emulator uses.", columns.note, rows.note)
