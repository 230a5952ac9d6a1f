"""Figures of the posterior of the inputs."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.posterior.result import Result
from likecal.problem.definition import log_likelihoods
from likecal.reporting.figures.canvas import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    SKY,
    blank,
    dots,
    headed,
    label_rows,
    mark,
    panels,
    plot_of,
    short,
    thinned,
)
from likecal.reporting.figures.choosing import Input, Names, inputs_of, most_narrowed
from likecal.reporting.figures.corner import corner
from likecal.reporting.figures.scales import Scale, decimals, label_ticks, number, weighted_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = {
    "runs": "A point is a run, and its area follows its weight.",
    "emulator": "A point is a draw of the emulator.",
}
DEEPEST = 1e9  # drop in log-likelihood; a run that is further down is drawn there
MOST_SHARES = 5  # of a choice's options, for which a panel has room
ZOOM_BELOW = 0.15  # the share of the prior's range under which a posterior gets the panel to itself


def verdict_note(posterior: Result) -> str:
    """A figure travels without its report, so it carries the verdict itself."""
    if not posterior.ess:
        return "NOT RELIABLE: no run has a weight, so the nearest runs stand in for the posterior."
    return "" if posterior.reliable else f"NOT RELIABLE: see the posterior's warnings (ESS {posterior.ess:.0f})."


def posterior_inputs(posterior: Result) -> list[Input]:
    return inputs_of(posterior.problem, posterior.study.seed, posterior.sample.inputs, posterior.sample.weights)


@plot_of(Result)
def prior_posterior(posterior: Result, *, inputs: Names = None) -> "Figure":
    """Each input's prior and posterior density, with the posterior's median and 95% interval.

    Parameters
    ----------
    posterior : Posterior
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.prior_posterior(posterior).savefig("prior_posterior.png")
    """
    shown, note = most_narrowed(posterior_inputs(posterior), inputs, 25)
    columns = 5 if len(shown) > 16 else 4
    figure, grid = panels(len(shown), columns, 6 / columns)
    for each, axes in zip(shown, grid, strict=True):
        whole = each.full_scale
        share = float(np.ptp(whole.position(each.bulk())))
        zoomed = 0 < share < ZOOM_BELOW and not each.choices
        scale = each.close_up(0.25) if zoomed else whole
        scale.apply(axes.xaxis, 3 if len(shown) > 3 else 5)
        filled = _histogram(axes, each, scale, posterior.ess)
        edges = scale.edges(24)
        masses = np.diff(each.prior_cdf(edges)) / np.diff(scale.position(edges))
        prior = axes.stairs(masses, edges, fill=True, facecolor=PALE, zorder=0)
        axes.stairs(masses, edges, color=GREY, linewidth=0.8, zorder=2)
        top = max(masses.max(), filled.get_data().values.max())
        low, middle, high = weighted_quantiles(each.values, each.weights, [0.025, 0.5, 0.975])
        height = np.nan if each.choices else -0.06 * top  # names have no median
        (interval,) = axes.plot([low, middle, high], [height] * 3, "-o", markevery=[1], color=INK, markersize=3)
        axes.set(ylim=(-0.13 * top, 1.05 * top), yticks=[], title=short(each.name, 90 // min(len(shown), columns)))
        axes.spines["left"].set_visible(False)
        for place in range(len(each.choices) if len(each.choices) <= MOST_SHARES else 0):
            chosen = each.weights[each.values == place].sum()
            axes.text(place, -0.07 * top, f"{chosen:.0%}", ha="center", va="center", size=6.5)
        if zoomed:
            zoom = 1 / np.ptp(whole.position([scale.low, scale.high]))
            axes.text(1, 0.97, f"zoom\n×{number(zoom, 1)}", transform=axes.transAxes, ha="right", va="top", size=6.5)
    key = {"prior": prior, "posterior": filled, "median and 95% interval": interval}
    return headed(figure, "Prior and posterior", verdict_note(posterior), note, key=key)


def _histogram(axes: "Axes", each: Input, scale: Scale, ess: float) -> Any:
    """Bins are 2.5 sd / ∛ESS wide, so that a small effective sample does not look detailed."""
    positions = np.clip(scale.position(each.values), 0, 1)
    sd = np.sqrt(each.weights @ (positions - each.weights @ positions) ** 2)
    edges = _within_prior(scale, each).edges(int(np.clip(max(ess, 10) ** (1 / 3) / (2.5 * sd + 1e-3), 12, 100)))
    density = np.histogram(each.values, edges, weights=each.weights)[0] / np.diff(scale.position(edges))
    if each.choices:  # which would otherwise run together as one block
        gap = 12 / len(each.choices)  # points
        axes.vlines(edges[1:-1], 0, 1, transform=axes.get_xaxis_transform(), color="white", linewidth=gap, zorder=2.4)
    return axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.8, linewidth=0)


def _within_prior(scale: Scale, each: Input) -> Scale:
    """A bin across a bound would look low, just where the mass may pile up."""
    low = max(scale.low, min(each.prior[0], each.values.min()))
    high = min(scale.high, max(each.prior[-1], each.values.max()))
    return scale if each.whole or each.choices or low >= high else replace(scale, low=low, high=high)


@plot_of(Result)
def pairs(posterior: Result, *, inputs: Names = None) -> "Figure":
    """The posterior, two inputs at a time. If the result is reliable, r is their correlation.

    Parameters
    ----------
    posterior : Posterior
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.pairs(posterior).savefig("pairs.png")
    """
    shown, note = most_narrowed(posterior_inputs(posterior), inputs, 5)
    scales = [each.scale(each.bulk(), 0.08) for each in shown]
    figure, grid = corner([each.name for each in shown], scales)
    rng = posterior.rng("pairs plot", None)
    rows, counts = np.unique(posterior.resample(1500, rng), return_counts=True)
    areas = np.minimum(counts / counts.mean(), 12) * (20 / len(shown))
    jittered = [each.values[rows] + each.whole * rng.uniform(-0.25, 0.25, len(rows)) for each in shown]
    positions = [scale.position(each.values) for each, scale in zip(shown, scales, strict=True)]
    for (row, column), axes in grid.items():
        if row == column:
            _histogram(axes, shown[row], scales[row], posterior.ess)
            continue
        axes.scatter(jittered[column], jittered[row], areas, color=BLUE, alpha=0.4, linewidths=0, rasterized=True)
        r = _correlation(positions[row], positions[column], shown[row].weights)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
        side, label = ((0.03, "left") if r > 0 else (0.99, "right")), f"r = {decimals(r)}"
        if posterior.reliable and max(len(shown[row].choices), len(shown[column].choices)) <= 2:
            axes.text(side[0], 0.98, label, transform=axes.transAxes, ha=side[1], va="top", size=7, bbox=box)
    about = POINTS[posterior.basis] if len(shown) > 1 else ""
    return headed(figure, "The posterior, in pairs of inputs", verdict_note(posterior), about, note)


def _correlation(x: Array, y: Array, weights: Array) -> float:
    x, y = x - weights @ x, y - weights @ y
    return float(weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2) + 1e-24))


@plot_of(Result)
def profile(posterior: Result, *, inputs: Names = None) -> "Figure":
    """Every run's log-likelihood against each input. The best run in each bin traces the profile from below.

    Parameters
    ----------
    posterior : Posterior
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.profile(posterior).savefig("profile.png")
    """
    history, title = posterior.history, "Profile log-likelihood"
    values = log_likelihoods(posterior.problem, history.outputs)
    finite = np.isfinite(values)
    if not finite.any():
        return blank(title, "Every run has likelihood zero.")
    drops = np.maximum(values - values[finite].max(), -DEEPEST)
    shown, note = most_narrowed(posterior_inputs(posterior), inputs, 6)
    figure, grid = panels(len(shown), 3, 2.0)
    rows, lost = thinned(np.flatnonzero(finite)), thinned(np.flatnonzero(~finite), 300)
    for each, axes in zip(shown, grid, strict=True):
        x = history.inputs[:, each.column]
        scale = each.scale(x)
        scale.apply(axes.xaxis)
        dots(axes, x[rows], drops[rows], SKY, 2.2, alpha=0.6)
        dots(axes, x[lost], np.full(len(lost), 0.025), RED, 5, "|", transform=axes.get_xaxis_transform())
        (line,) = axes.plot(*_envelope(x[finite], drops[finite], scale), color=INK)
        _drop_axis(axes, drops[finite].min())
        axes.set_xlabel(short(each.name, 34))
    label_rows(grid, "log-likelihood, less the best")
    key = {"run": mark(SKY), "best in each bin": line} | ({"likelihood zero": mark(RED, "|")} if len(lost) else {})
    about = "The other inputs vary freely. Where runs are few, the true profile lies above the line."
    return headed(figure, title, about, note, key=key)


def _envelope(x: Array, y: Array, scale: Scale) -> tuple[Array, Array]:
    """The highest point in each bin. Bins are narrower where the runs are many."""
    edges = np.union1d(scale.edges(10), np.quantile(x, np.linspace(0, 1, 10)))
    bins = np.searchsorted(edges, x)
    order = np.lexsort((-y, bins))
    best = order[np.unique(bins[order], return_index=True)[1]]
    return x[best], y[best]


def _drop_axis(axes: "Axes", lowest: float) -> None:
    """Linear near 0 and logarithmic beyond, since the drops can span eight orders of magnitude."""
    decades = int(np.log10(max(-lowest, 1)))
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(-(max(-lowest, 1) ** 1.08) * 1.5, 0.3)
    axes.set_yticks([0, *-(10.0 ** np.arange(0, decades + 1, decades // 5 + 1))])
    label_ticks(axes.yaxis)
