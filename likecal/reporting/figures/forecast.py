"""Fan charts. A series has a panel for each variant, on one scale; other cells have their variants side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.posterior.forecasting import Outlook
from likecal.posterior.prediction import ByOutput
from likecal.posterior.result import Result
from likecal.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    blank,
    dots,
    headed,
    new_figure,
    plot_of,
    short,
    thinned,
)
from likecal.reporting.figures.choosing import Names, choose
from likecal.reporting.figures.fans import COUNT, Fan, fans_of_reports, fans_of_values
from likecal.reporting.figures.scales import Scale
from likecal.reporting.figures.series import along_axis, time_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = BLUE, ORANGE, GREEN, PURPLE, RED, SKY
BANDS = ("90%", 0, 4, 0.22), ("50%", 1, 3, 0.4)  # each one's name, its two quantiles' places, and its opacity
MOST_FANS = 12
COLUMNS = 3
LETTERS_ACROSS = 100  # in labels that stand side by side across the figure
MOST_TICKS = 36  # across the figure

Panel = tuple[Fan, list[Any]]  # with the variants that it shows


@plot_of(Outlook)
def forecast(forecast: Outlook, *, outputs: Names = None) -> "Figure":
    """A fan chart for each target: the median of its reports, with 50% and 90% bands, running on from the data.

    Parameters
    ----------
    forecast : Forecast
    outputs : list of str, optional
        Targets, one place's series as `target[place]`, or any other outputs.

    Examples
    --------
    >>> lc.plots.forecast(forecast).savefig("forecast.png")
    """
    fans = list(fans_of_reports(forecast))
    if outputs is not None or not fans:
        variants = {variant: forecast.by_output(variant) for variant in forecast.courses}
        reported = next(iter(forecast.reported.values()))
        names = dict.fromkeys(name for each in variants.values() for name in each if name not in reported)
        fans += fans_of_values(forecast.result.problem, variants, list(names))
    verdict = "" if forecast.reliable else "NOT RELIABLE: see the forecast's warnings."
    about = "Targets are as they would be reported, with discrepancy and observation error."
    return _draw(fans, outputs, "Forecast, given the data", verdict, about)


@plot_of(Result)
def prediction(posterior: Result, variants: dict[Any, ByOutput], *, reliable: bool) -> "Figure":
    """Of fresh runs."""
    problem = posterior.problem
    numeric = {
        variant: {name: table for name, table in each.items() if table.select_dtypes("number").size == table.size > 0}
        for variant, each in variants.items()
    }
    names = [name for name in problem.targets if any(name in each for each in numeric.values())]
    title = "Other outbreaks, by fresh runs"
    if not names:
        return blank(title, "The runs gave none of the targets.")
    about = "The simulator's own values, with no observation error. The runs know the data only through their inputs."
    verdict = "" if reliable else "NOT RELIABLE: see the prediction's warnings."
    return _draw(list(fans_of_values(problem, numeric, names)), None, title, verdict, about)


def _draw(fans: list[Fan], outputs: Names, title: str, *notes: str) -> "Figure":
    unseen = np.array([not fan.seen.all() for fan in fans], float)
    choice = choose("outputs", [fan.name for fan in fans], outputs, unseen, MOST_FANS, "first those that go on")
    rows = _rows([fans[place] for place in choice.places])
    alone = len(rows) == 1
    heights = [(2.6 if alone else 2.0) + 0.06 * max(_upright(fan, len(row)) for fan, _ in row) for row in rows]
    figure = new_figure(sum(heights))
    strips = figure.subfigures(len(rows), height_ratios=heights, squeeze=False, facecolor="none")[:, 0]
    key: dict[str, Any] = {}
    for row, strip in zip(rows, strips, strict=True):
        for column, (axes, (fan, variants)) in enumerate(
            zip(strip.subplots(1, len(row), squeeze=False)[0], row, strict=True)
        ):
            key |= _series(axes, fan, variants[0], len(row)) if fan.times else _cells(axes, fan, len(row))
            if column and fan is row[0][0]:
                axes.tick_params(labelleft=False)
                axes.set_ylabel("")
    return headed(figure, title, *notes, choice.note, key=key)


def _rows(fans: list[Fan]) -> list[list[Panel]]:
    """A series with variants has rows of its own."""
    rows: list[list[Panel]] = []
    singles: list[Panel] = []
    for fan in fans:
        if fan.times and len(fan.quantiles) > 1:
            rows += _in_rows([(fan, [variant]) for variant in fan.quantiles])
        elif not fan.times and len(fan.labels) * len(fan.quantiles) > MOST_TICKS / COLUMNS:
            rows.append([(fan, list(fan.quantiles))])
        else:
            singles.append((fan, list(fan.quantiles)))
    return (
        _in_rows([panel for panel in singles if panel[0].times])
        + rows
        + _in_rows([panel for panel in singles if not panel[0].times])
    )


def _in_rows(panels: list[Panel]) -> list[list[Panel]]:
    """As evenly as they go."""
    count = -(-len(panels) // COLUMNS)
    return [[panels[place] for place in row] for row in np.array_split(range(len(panels)), count)] if count else []


def _series(axes: "Axes", fan: Fan, variant: Any, across: int) -> dict[str, Any]:
    assert fan.times
    x = along_axis(fan.times)
    variants = list(fan.quantiles)
    quantiles = fan.quantiles[variant]
    colour = _colour(variants.index(variant))
    key = _observations(axes, fan, x, 3.5 if len(x) * across <= 70 else 2.2)
    for _, low, high, opacity in BANDS:
        axes.fill_between(x, quantiles[low], quantiles[high], color=colour, alpha=opacity, linewidth=0)
    axes.plot(x, quantiles[2], color=colour)
    key |= _key_to_bands(len(variants))
    if fan.seen.any() and not fan.seen[-1]:
        last = np.flatnonzero(fan.seen)[-1]
        key["end of the data"] = axes.axvline(x[last : last + 2].mean(), color=GREY, linestyle=":", linewidth=0.9)
    if variant != variants[0]:
        first = axes.plot(x, fan.quantiles[variants[0]][2], color=_colour(0), linestyle="--", linewidth=0.8)
        key[f"median of {short(str(variants[0]))}"] = first[0]
    time_ticks(axes, x, fan.times.dated, max(12 // across, 7))
    if fan.target and not fan.times.dated:
        axes.set_xlabel(short(fan.target.cells.heading))
    letters = 90 // across
    named = f": {short(str(variant), max(letters // 2, letters - len(fan.name) - 2))}" * (len(variants) > 1)
    axes.set_title(short(fan.name, letters - len(named)) + named)
    return key


def _cells(axes: "Axes", fan: Fan, across: int) -> dict[str, Any]:
    from matplotlib.patches import Patch

    x = np.arange(len(fan.labels))
    count = len(fan.quantiles)
    width = min(0.8 / count, 0.06 * across * len(x))
    key = _observations(axes, fan, x, 4 if len(x) <= MOST_TICKS else 2) | _key_to_bands(count)
    for place, (variant, quantiles) in enumerate(fan.quantiles.items()):
        colour = _colour(place)
        sides = x[:, None] + width * (place - (count - 1) / 2 + np.array([-0.45, 0.45, np.nan]))
        for _, low, high, opacity in BANDS:
            ends = quantiles[[low, high]].repeat(3, axis=1)
            axes.fill_between(sides.ravel(), *ends, color=colour, alpha=opacity, linewidth=0)
        axes.plot(sides.ravel(), quantiles[2].repeat(3), color=colour, solid_capstyle="butt")
        if count > 1:
            key[short(str(variant))] = Patch(color=colour, alpha=0.6, linewidth=0)
    ticks = thinned(x, MOST_TICKS // across) if len(x) > 1 else x[:0]
    axes.set_xticks(ticks, [short(fan.labels[tick], 18) for tick in ticks], rotation=90 * bool(_upright(fan, across)))
    axes.tick_params("x", length=0)
    axes.set_xlim(-0.5, len(x) - 0.5)
    axes.set_title(short(fan.name, 90 // across))
    return key


def _observations(axes: "Axes", fan: Fan, x: np.ndarray, size: float) -> dict[str, Any]:
    """Sets the scale too. A datum that is a range is a line."""
    scale = Scale.around(np.vstack([fan.data, *fan.quantiles.values()]), whole=fan.unit == COUNT)
    scale.apply(axes.yaxis, 5)
    axes.set_ylabel(fan.unit)
    low, high = np.clip(fan.data, scale.low, scale.high)
    key = {}
    if (exact := low == high).any():
        style: dict[str, Any] = {"markeredgecolor": INK, "markeredgewidth": 0.7, "zorder": 3}
        key["observed"] = dots(axes, x[exact], low[exact], "white", size, **style)
    if (ranges := low < high).any():
        key["observed range"] = axes.vlines(x[ranges], low[ranges], high[ranges], color=INK, linewidth=1, zorder=3)
    return key


def _key_to_bands(variants: int) -> dict[str, Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colour = _colour(0) if variants == 1 else GREY
    opacities = 1 - np.cumprod([1 - band[-1] for band in BANDS])  # the inner lies over the outer
    bands = {
        band[0]: Patch(color=colour, alpha=alpha, linewidth=0) for band, alpha in zip(BANDS, opacities, strict=True)
    }
    return {"median": Line2D([], [], color=colour), **dict(reversed(bands.items()))}


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def _upright(fan: Fan, across: int) -> int:
    """0 if the labels fit side by side; otherwise the length of the longest."""
    longest = min(max(map(len, fan.labels)), 18)
    fits = (longest + 1) * min(len(fan.labels) * across, MOST_TICKS) <= LETTERS_ACROSS
    return 0 if fan.times or fits else longest
