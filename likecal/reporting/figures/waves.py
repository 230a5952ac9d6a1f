"""Figures of a history match's runs and of what each wave removed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.matching.cells import Band, cell_values
from likecal.matching.result import Match
from likecal.matching.space.space import levels
from likecal.reporting.facts import region_points, run_waves, target_bands
from likecal.reporting.figures.canvas import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    blank,
    dots,
    headed,
    mark,
    panels,
    plot_of,
    short,
    thinned,
    wave_colours,
)
from likecal.reporting.figures.choosing import Choice, Input, Names, choose, inputs_of, most_narrowed
from likecal.reporting.figures.corner import corner
from likecal.reporting.figures.scales import Scale, number
from likecal.seeds import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_RUNS = "No run has finished."


def region_inputs(region: Match) -> list[Input]:
    """With uniform points in the region as their values; or, if there are none, the closest tenth of the runs."""
    points = region_points(region)
    if not len(points):
        order = np.argsort(region.run_implausibility.max(1))
        points = region.history.inputs[order[: max(len(order) // 10, 5)]]
    return inputs_of(region.problem, region.nest.seed, points)


def hardest_outputs(region: Match, given: Names, most: int) -> Choice:
    """Those in a conflict come first, and then those that the latest runs miss most often, and by most."""
    latest = region.run_implausibility[~region.history.failed][-100:] / region.settings.cutoff
    interest = (latest > 1).mean(0) + 1e-3 * np.log1p(latest).mean(0)
    interest[[cell for group in region.conflict_cells for cell in group]] += 2
    return choose("outputs", region.names, given, interest, most, "those that are hardest to match")


def output_scale(values: Array, band: Band) -> Scale:
    """It takes in the target. It is logarithmic if the values are positive, and most are tiny beside the largest."""
    values = values[np.isfinite(values)]
    log = min(values.min(), band.observed) > 0 and 30 * min(np.median(values), band.observed) < values.max()
    ends = [end for end in (band.low, band.observed, band.high) if end > 0 or not log]
    return Scale.around(np.r_[values, ends], log=log)


def shade_band(axes: "Axes", band: Band, scale: Scale, upright: bool = False) -> Any:
    """The values that match. Its edges go over the points, so that it is never hidden."""
    span = axes.axvspan if upright else axes.axhspan
    ends = np.clip([band.low, band.high], *scale.at(np.array([-0.1, 1.1])))
    span(ends[0], ends[1], fill=False, edgecolor=INK, linewidth=0.5, zorder=3)
    return span(ends[0], ends[1], facecolor=PALE, edgecolor=INK, linewidth=0.5, alpha=0.7, zorder=0)


def _by_wave(axes: "Axes", region: Match, x: Array, y: Array, size: float) -> None:
    waves, rows = run_waves(region), thinned(np.arange(len(x)))
    for wave, colour in enumerate(wave_colours(waves.max()), 1):
        own = rows[waves[rows] == wave]
        dots(axes, x[own], y[own], colour, size, alpha=0.85)
    matched = thinned(np.flatnonzero(region.matched), 200)
    dots(axes, x[matched], y[matched], RED, size + 1, "+")


def _wave_key(region: Match) -> dict[str, Any]:
    colours = wave_colours(run_waves(region).max())
    key = {f"wave {place + 1}": mark(colours[place]) for place in thinned(np.arange(len(colours)), 8)}
    return key | ({"matches every target": mark(RED, "+")} if region.matched.any() else {})


@plot_of(Match)
def wave_outputs(region: Match, *, outputs: Names = None) -> "Figure":
    """Each wave's simulated outputs, against the values that match the target.

    Parameters
    ----------
    region : Region
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.

    Examples
    --------
    >>> lc.plots.wave_outputs(region).savefig("wave_outputs.png")
    """
    title = "Outputs against targets, by wave"
    if region.history.failed.all():
        return blank(title, NO_RUNS)
    choice, bands, waves = hardest_outputs(region, outputs, 12), target_bands(region), run_waves(region)
    values = cell_values(region.problem, region.history.outputs)
    figure, grid = panels(len(choice.places), 4, 1.7)
    x = waves + generator(region.nest.seed, "jitter").uniform(-0.3, 0.3, len(waves))
    for cell, axes in zip(choice.places, grid, strict=True):
        scale = output_scale(values[:, cell], bands[cell])
        scale.apply(axes.yaxis)
        axes.set(xlim=(0.5, waves.max() + 0.5), xticks=range(1, waves.max() + 1, waves.max() // 8 + 1), xlabel="wave")
        shaded = shade_band(axes, bands[cell], scale)
        _by_wave(axes, region, x, values[:, cell], 2.4)
        axes.set_title(short(region.names[cell], 80 // min(len(grid), 4)))
    matches = {"matches every target": mark(RED, "+")} if region.matched.any() else {}
    return headed(figure, title, "A point is a run.", choice.note, key={"values that match": shaded} | matches)


def _corner_of_runs(
    region: Match, names: Sequence[str], scales: Sequence[Scale], values: Array
) -> tuple["Figure", dict[tuple[int, int], "Axes"]]:
    """The diagonal has each wave's histogram, scaled to its own peak."""
    figure, grid = corner(names, scales)
    waves = run_waves(region)
    for (row, column), axes in grid.items():
        if row != column:
            _by_wave(axes, region, values[:, column], values[:, row], 3.6 - 0.3 * min(len(names), 5))
            continue
        edges, colours = scales[row].edges(14), wave_colours(waves.max())
        for place in thinned(np.arange(len(colours)), 8):
            counts = np.histogram(values[(waves == place + 1) & np.isfinite(values[:, row]), row], edges)[0]
            axes.stairs(counts / counts.max(initial=1), edges, color=colours[place], linewidth=1.1)
        matched = values[thinned(np.flatnonzero(region.matched), 200), row]
        dots(axes, matched, np.full(len(matched), -0.06), RED, 4, "+")
        axes.set_ylim(-0.13, 1.05)
    return figure, grid


@plot_of(Match)
def input_pairs(region: Match, *, inputs: Names = None) -> "Figure":
    """Where each wave's runs were made, two inputs at a time.

    Parameters
    ----------
    region : Region
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.input_pairs(region).savefig("input_pairs.png")
    """
    shown, note = most_narrowed(region_inputs(region), inputs, 4)
    history, key = region.history, _wave_key(region)
    values = history.inputs[:, [each.column for each in shown]]
    scales = [each.scale(values[:, place]) for place, each in enumerate(shown)]
    jitter = generator(region.nest.seed, "jitter").uniform(-0.25, 0.25, values.shape)
    values = values + jitter * [each.whole for each in shown]
    figure, grid = _corner_of_runs(region, [each.name for each in shown], scales, values)
    failed = thinned(np.flatnonzero(history.failed), 300)
    for (row, column), axes in grid.items():
        y = values[failed, row] if row != column else np.full(len(failed), -0.06)
        dots(axes, values[failed, column], y, INK, 3.5, "x")
    return headed(
        figure, "Runs, in pairs of inputs", note, key=key | ({"failed": mark(INK, "x")} if len(failed) else {})
    )


@plot_of(Match)
def output_pairs(region: Match, *, outputs: Names = None) -> "Figure":
    """Each wave's outputs, two at a time. Where no run can reach the crossing of two bands, the targets conflict.

    Parameters
    ----------
    region : Region
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.

    Examples
    --------
    >>> lc.plots.output_pairs(region).savefig("output_pairs.png")
    """
    title = "Runs, in pairs of outputs"
    if region.history.failed.all():
        return blank(title, NO_RUNS)
    choice, every = hardest_outputs(region, outputs, 4), target_bands(region)
    values = cell_values(region.problem, region.history.outputs)[:, choice.places]
    bands = [every[cell] for cell in choice.places]
    scales = [output_scale(column, band) for column, band in zip(values.T, bands, strict=True)]
    figure, grid = _corner_of_runs(region, [region.names[cell] for cell in choice.places], scales, values)
    for (row, column), axes in grid.items():
        shaded = shade_band(axes, bands[column], scales[column], upright=True)
        if row != column:
            shade_band(axes, bands[row], scales[row])
    return headed(figure, title, choice.note, key=_wave_key(region) | {"values that match": shaded})


@plot_of(Match)
def space_removed(region: Match) -> "Figure":
    """How much of the region before it each wave would remove, at other cut-offs.

    Parameters
    ----------
    region : Region

    Examples
    --------
    >>> lc.plots.space_removed(region).savefig("space_removed.png")
    """
    nest, cutoff, title = region.nest, region.settings.cutoff, "Space removed against the cut-off"
    cutting = [place for place, wave in enumerate(nest.waves) if wave.checks and not nest.cloud_after(place).empty]
    if not cutting:
        return blank(title, "No wave has an emulator.")
    figure, (axes,) = panels(1, 1, 2.9)
    cutoffs, colours, key = np.linspace(0, 3 * cutoff, 151), wave_colours(len(nest.waves)), {}
    for count, place in enumerate(thinned(np.array(cutting), 8)):
        heights = cutoff * levels(nest.prior, nest.waves[place].checks, nest.cloud_after(place).points)
        removed, style = 100 * (heights > cutoffs[:, None]).mean(1), ("-", "--", "-.", ":")[count % 4]
        (key[f"wave {place + 1}"],) = axes.plot(cutoffs, removed, linestyle=style, color=colours[place], linewidth=1.5)
    key["cut-off used"] = axes.axvline(cutoff, color=GREY, linewidth=0.8)
    axes.set(xlim=(0, 3 * cutoff), ylim=(-2, 102), xlabel="cut-off", ylabel="share of the previous region removed (%)")
    return headed(figure, title, "A steep curve means that the choice of cut-off matters.", key=key)


@plot_of(Match)
def volume(region: Match) -> "Figure":
    """The prior mass that is left after each wave.

    Parameters
    ----------
    region : Region

    Examples
    --------
    >>> lc.plots.volume(region).savefig("volume.png")
    """
    figure, (axes,) = panels(1, 1, 2.7)
    volumes = np.r_[0.0, region.waves["log10_volume"] if region.nest.waves else []]
    left = np.flatnonzero(np.isfinite(volumes))
    Scale(10 ** max(1.1 * volumes[left].min() - 1, -300), 2, log=True).apply(axes.yaxis, 6)
    Scale.around([0, len(volumes) - 1], whole=True).apply(axes.xaxis, 10)
    axes.plot(left, 10 ** volumes[left], "-o", color=BLUE, markersize=4)
    for wave in thinned(left[1:], 8):
        at = (wave, 10 ** volumes[wave])
        axes.annotate(number(at[1], 2), at, (3, 5), textcoords="offset points", size=7)
    if len(left) < len(volumes):
        dots(axes, len(left), 0.05, RED, 6, "x", transform=axes.get_xaxis_transform())
        axes.text(len(left), 0.09, "empty", transform=axes.get_xaxis_transform(), ha="center", color=RED)
    axes.set(xlabel="wave", ylabel="share of the prior left")
    return headed(figure, "Volume by wave")
