"""The figure of an emulator's check against runs that it was not fitted to."""

from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.check import CheckResult
from likecal.posterior.result import Result
from likecal.reporting.figures.canvas import (
    BLUE,
    GREY,
    PALE,
    RED,
    blank,
    dots,
    headed,
    mark,
    new_figure,
    plot_of,
    short,
)
from likecal.reporting.figures.choosing import Names, choose
from likecal.reporting.figures.scales import Scale, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_INPUTS = 12
LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}


@plot_of(Result)
def emulator_check(posterior: Result, *, inputs: Names = None) -> "Figure":
    """How well the emulator predicts runs near the data that it was not fitted to, and what that means for each input.

    Parameters
    ----------
    posterior : Posterior
    inputs : list of str, optional
        Those to show. By default, those that the held-out runs would move most.

    Examples
    --------
    >>> lc.plots.emulator_check(posterior).savefig("check.png")
    """
    title = "The emulator against runs that it never saw"
    if not posterior.can_emulate:
        return blank(title, "This result has no emulator that can be checked.")
    check, names = posterior.checked.check, list(posterior.problem.prior.axes)
    choice = choose("inputs", names, inputs, np.abs(check.shift), MOST_INPUTS, "those that would move most")
    figure = new_figure(max(2.9, 0.9 + 0.22 * len(choice.places)))
    grid = figure.add_gridspec(2, 2, width_ratios=[3, 2])
    noise = 2 / np.sqrt(np.maximum(check.cell_runs, 1))
    _cells(figure.add_subplot(grid[0, 0]), check.cell_score, 0, noise, "mean score")
    _cells(axes := figure.add_subplot(grid[1, 0]), check.cell_spread, 1, noise / np.sqrt(2), "spread of scores")
    axes.set_xlabel(
        "component of the outputs" if posterior.checked.kind == "outputs" else "cell, one target after another"
    )
    _inputs(figure.add_subplot(grid[:, 1]), check, [names[place] for place in choice.places], np.array(choice.places))
    about = (
        f"About {check.near_runs:,.0f} held-out runs near the data in each cell. If the emulator is right, scores "
        f"have mean 0 and spread 1, mostly within the grey. A red cell matters only if it moves the posterior. "
        f"Lines are ± 2 standard errors, so one in twenty misses 0 by chance. "
        f"Error: {number(check.noise_error, 1)} posterior sd from refitting, and {number(check.bias_error, 1)} from "
        f"shifts beyond chance, so the ESS is {posterior.checked.ess:,.0f}."
    )
    key = {"held-out runs": mark(BLUE), "beyond 3 standard errors": mark(RED), "chance, or refitting": mark(PALE, "s")}
    return headed(figure, title, about, choice.note, key=key)


def _cells(axes: "Axes", values: Array, centre: float, noise: Array, label: str) -> None:
    places, far = np.arange(len(values)) + 1, np.abs(values - centre) > 1.5 * noise
    axes.bar(places, 2 * noise, 1, centre - noise, color=PALE, linewidth=0)
    axes.axhline(centre, **LINE)
    for shown, colour in (~far, BLUE), (far, RED):
        dots(axes, places[shown], values[shown], colour, 3.5 if len(values) < 50 else 2.5)
    Scale.around([*values, *(centre + 1.5 * noise), *(centre - 1.5 * noise)], margin=0.1).apply(axes.yaxis, 4)
    Scale.around([0.5, len(values) + 0.5], whole=True, margin=0).apply(axes.xaxis, 6)
    axes.set_ylabel(label)


def _inputs(axes: "Axes", check: CheckResult, names: list[str], places: Array) -> None:
    rows, (refit, shift, sd) = (
        np.arange(len(names)),
        (each[places] for each in (check.refit_sd, check.shift, check.shift_sd)),
    )
    axes.barh(rows, 4 * refit, 0.6, -2 * refit, color=PALE, linewidth=0)
    axes.axvline(0, **LINE)
    colours = np.where(np.abs(shift) > 3 * sd, RED, BLUE).tolist()
    axes.hlines(rows, shift - 2 * sd, shift + 2 * sd, colours, linewidth=1.2)
    axes.scatter(shift, rows, 14, colours, zorder=3)
    reach = max(0.3, (np.abs(shift) + 2 * sd).max(), 2 * refit.max())
    Scale.around([-reach, reach], margin=0.05).apply(axes.xaxis, 4)
    axes.set_yticks(rows, [short(name, 18) for name in names])
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="shift of the mean (posterior sd)")
