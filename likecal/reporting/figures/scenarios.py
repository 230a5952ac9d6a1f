"""The figure of a sensitivity analysis."""

from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.posterior.sensitivity import Comparison
from likecal.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    dots,
    headed,
    new_figure,
    plot_of,
    short,
)
from likecal.reporting.figures.choosing import Names, choose
from likecal.reporting.figures.scales import Scale, decimals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (RED, "D"), (PURPLE, "v"), (INK, "P"))
MOST_SCENARIOS = 40
SHIFT = "shift of the mean (baseline sd)"


@plot_of(Comparison)
def sensitivity(sensitivity: Comparison, *, quantities: Names = None) -> "Figure":
    """How far each input and output moves under each scenario. Over six scenarios are drawn as a heat map.

    Parameters
    ----------
    sensitivity : Sensitivity
    quantities : list of str, optional
        The inputs and outputs to show. By default, those that move most.

    Examples
    --------
    >>> lc.plots.sensitivity(sensitivity).savefig("sensitivity.png")
    """
    table, verdicts = sensitivity.table, sensitivity.verdicts
    shifts, ratios = (table[name].to_numpy(float).reshape(len(verdicts), -1)[1:] for name in ("shift", "sd_ratio"))
    names = list(table["quantity"][: shifts.shape[1]])
    choice = choose("quantities", names, quantities, np.nan_to_num(np.abs(shifts)).max(0), 25, "those that move most")
    names, shifts, ratios = (
        [names[place] for place in choice.places],
        shifts[:, choice.places],
        ratios[:, choice.places],
    )
    rows: list[Any] = list(verdicts[1:].itertuples())
    labels = [
        f"{short(row.scenario, 44)}: ESS {row.ess:,.0f}"
        + (f", k {decimals(row.pareto_k)}" if not np.isnan(row.pareto_k) else ", by the emulator")
        + ("" if row.reliable else ", NOT RELIABLE")
        for row in rows
    ]
    title, warning = (
        "Sensitivity to the discrepancy",
        "" if verdicts["reliable"].iloc[0] else "The baseline is NOT RELIABLE.",
    )
    if len(rows) <= len(STYLES):
        figure, handles = _points(names, shifts, ratios, [row.reliable for row in rows])
        about = "Shifts in the grey band are within twice the Monte Carlo error of the baseline's own mean."
        noise = 2 / np.sqrt(max(verdicts["ess"].iloc[0], 1))
        figure.axes[0].axvspan(-noise, noise, color="#EEEEEE", zorder=0, linewidth=0)
        return headed(figure, title, warning, about, choice.note, key=_keyed(labels, handles))
    kept = np.sort(np.argsort(-np.nan_to_num(np.abs(shifts)).max(1), kind="stable")[:MOST_SCENARIOS])
    note = f"Shown: the {len(kept)} of {len(rows)} scenarios with the largest shifts." * (len(kept) < len(rows))
    return headed(_heat_map(names, shifts[kept], [labels[row] for row in kept]), title, warning, note, choice.note)


def _keyed(labels: list[str], handles: list[Any]) -> dict[str, Any]:
    """Labels that were shortened alike are told apart by spaces at their ends."""
    return {label + " " * labels[:place].count(label): handles[place] for place, label in enumerate(labels)}


def _points(names: list[str], shifts: Array, ratios: Array, reliable: list[bool]) -> tuple["Figure", list[Any]]:
    figure = new_figure(0.8 + len(names) * max(0.2, 0.065 * len(shifts)) + 0.4 * (len(names) < 4))
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    rows, handles = np.arange(len(names)), []
    for place, (colour, marker) in enumerate(STYLES[: len(shifts)]):
        y = rows + 0.6 * ((place + 0.5) / len(shifts) - 0.5)
        style: dict[str, Any] = {"markeredgewidth": 0.9, "markerfacecolor": colour if reliable[place] else "white"}
        handles.append(dots(left, shifts[place], y, colour, 4, marker, **style))
        dots(right, ratios[place], y, colour, 4, marker, **style)
    reach = max(0.3, np.nan_to_num(np.abs(shifts)).max())
    Scale.around([-reach, reach], margin=0.05).apply(left.xaxis, 6)
    Scale.around([0.8, 1.25, *ratios.ravel()], margin=0.06).apply(right.xaxis, 5)
    for axes, centre, label in (left, 0, SHIFT), (right, 1, "sd ÷ baseline sd"):
        axes.axvline(centre, color=GREY, linewidth=0.8, zorder=1)
        axes.hlines(
            rows[1:] - 0.5, 0, 1, transform=axes.get_yaxis_transform(), color="#DDDDDD", linewidth=0.5, zorder=1
        )
        axes.set(ylim=(len(names) - 0.5, -0.5), yticks=[], xlabel=label)
        axes.spines["left"].set_visible(False)
    left.set_yticks(rows, [short(name, 32) for name in names], size=8)
    left.tick_params("y", length=0)
    return figure, handles


def _heat_map(names: list[str], shifts: Array, labels: list[str]) -> "Figure":
    figure, reach = new_figure(1.9 + 0.17 * len(labels), 8.5), max(0.3, np.nan_to_num(np.abs(shifts)).max())
    axes = figure.subplots()
    mesh = axes.pcolormesh(shifts, cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="white", linewidth=0.5)
    axes.set_xticks(np.arange(len(names)) + 0.5, [short(name, 20) for name in names], rotation=90)
    axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    Scale(-reach, reach).apply(figure.colorbar(mesh, label=SHIFT, aspect=30).ax.yaxis)
    return figure
