"""Figures of how a calibration went: the emulator's predictions, the weights and the chains."""

from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.history import Batch
from likecal.inference.estimates.weights import MOST_PARETO_K, Weights
from likecal.inference.findings import RELIABLE_ESS
from likecal.posterior.result import Result
from likecal.problem.definition import Definition, map_runs
from likecal.problem.revision import aim_of
from likecal.reporting.facts import emulator_chains, why_no_emulator
from likecal.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    blank,
    dots,
    headed,
    label_rows,
    mark,
    new_figure,
    panels,
    plot_of,
    short,
    thinned,
)
from likecal.reporting.figures.choosing import Names, choose
from likecal.reporting.figures.posterior import posterior_inputs
from likecal.reporting.figures.scales import Scale, decimals, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BATCHES = 8
PREDICTED_BY = {"outputs": "predicted from outputs", "likelihood": "predicted directly"}
GOOD_R_HAT = 1.05
DASHED: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}


@plot_of(Result)
def predicted_observed(posterior: Result) -> "Figure":
    """For each batch, the log-likelihood that the emulator predicted before the runs, against what they gave.

    Parameters
    ----------
    posterior : Posterior

    Examples
    --------
    >>> lc.plots.predicted_observed(posterior).savefig("predicted_observed.png")
    """
    title = "Predicted against observed log-likelihood"
    problems = {aim_of(problem): problem for problem in (posterior.study.problem, posterior.problem)}
    compared = [
        (place, batch, problems[batch.plan.notes["aim"]])
        for place, batch in enumerate(posterior.history.batches, 1)
        if batch.plan.notes.get("aim") in problems
        and "predicted" in batch.plan.notes
        and any(run.outputs for run in batch.runs)
    ]
    if all(target.hard for target in posterior.study.problem.targets.values()):
        return blank(title, "Every target has hard bounds, so the log-likelihood is either 0 or −∞.")
    if not compared:
        return blank(title, "No batch has been planned by an emulator of these targets.")
    shown = [compared[place] for place in thinned(np.arange(len(compared)), MOST_BATCHES)]
    figure, grid = panels(len(shown), 4, 1.95)
    clipped = False
    for (place, batch, problem), axes in zip(shown, grid, strict=True):
        predicted, observed = _compared(batch, problem)
        clipped |= _scatter_on_diagonal(axes, predicted, observed)
        error = number(float(np.median(np.abs(predicted - observed)[observed >= min(observed.max(), -1e99)])), 2)
        axes.set_title(f"batch {place}: {batch.plan.stage}, α = {batch.plan.notes['alpha']:.2g}", size=7.5)
        axes.text(0.05, 0.97, f"median\nerror {error}", transform=axes.transAxes, va="top", size=7)
        axes.set_xlabel(PREDICTED_BY.get(batch.plan.notes.get("emulator", ""), "predicted"))
    label_rows(grid, "observed")
    note = f"Shown: {len(shown)} of {len(compared)} batches, evenly spread." if len(shown) < len(compared) else ""
    about = "Each prediction was made before its run. Scatter about the line is emulator error and simulator noise."
    key = {"run": mark(BLUE)} | ({"run off the scale": mark(RED, "x")} if clipped else {})
    return headed(figure, title, about, note, key=key)


def _compared(batch: Batch, problem: Definition) -> tuple[Array, Array]:
    """For the runs that finished, and the targets without hard bounds."""
    runs = [run.outputs for run in batch.runs if run.outputs]
    soft = {name: target for name, target in problem.targets.items() if not target.hard}
    parts = [map_runs(target.log_likelihood, [run[name] for run in runs]) for name, target in soft.items()]
    predicted = np.asarray(batch.plan.notes["predicted"])[[bool(run.outputs) for run in batch.runs]]
    return np.maximum(predicted, -1e100), np.maximum(sum(parts, np.zeros(len(runs))), -1e100)


def _scatter_on_diagonal(axes: "Axes", x: Array, y: Array) -> bool:
    """Says whether any point lay so far below the rest that it was put at the edge."""
    values = np.r_[x, y]
    values = values[values > -1e100] if (values > -1e100).any() else values  # the rest stand for −∞
    floor = max(values.min(), values.max() - 3 * (values.max() - np.quantile(values, 0.15)))
    scale, rows = Scale.around([floor, values.max()], margin=0.06), thinned(np.arange(len(x)), 600)
    scale.apply(axes.xaxis, 3)
    scale.apply(axes.yaxis, 3)
    axes.plot([scale.low, scale.high], [scale.low, scale.high], **DASHED)
    x, y, far = np.maximum(x[rows], floor), np.maximum(y[rows], floor), np.minimum(x, y)[rows] < floor
    dots(axes, x[~far], y[~far], BLUE, 3, alpha=0.6)
    dots(axes, x[far], y[far], RED, 3.5, "x")
    return bool(far.any())


@plot_of(Result)
def weights(posterior: Result) -> "Figure":
    """Each run's importance weight, how unequal the weights are, and the growth of the effective sample size.

    Parameters
    ----------
    posterior : Posterior

    Examples
    --------
    >>> lc.plots.weights(posterior).savefig("weights.png")
    """
    pooled, title = posterior.importance, "Importance weights"
    if not pooled.ess:
        return blank(title, "No run has a weight.")
    figure, (by_run, by_share, growth) = panels(3, 3, 2.2)
    relative, count = pooled.normalised * len(pooled.rows), len(pooled.rows)
    rows = np.union1d(thinned(np.arange(count)), np.argsort(-relative)[:50])
    dots(by_run, pooled.rows[rows] + 1, np.maximum(relative[rows], 1e-3), BLUE, 2.2, alpha=0.5)
    Scale.around([1e-3, 3, relative.max()], log=True).apply(by_run.yaxis, 5)
    Scale.around(pooled.rows + 1, whole=True).apply(by_run.xaxis)
    by_run.axhline(1, **DASHED)
    by_run.set(xlabel="run", ylabel="weight ÷ mean weight")

    by_share.plot(np.linspace(0, 100, count + 1), 100 * np.r_[0, np.sort(pooled.normalised)[::-1].cumsum()], color=BLUE)
    by_share.plot([0, 100], [0, 100], **DASHED)
    by_share.set(xlabel="heaviest runs (%)", ylabel="their share of the weight (%)")

    runs = [batch.rows[-1] + 1 for batch in pooled.batches]
    sizes = [Weights(pooled.batches[: place + 1]).ess for place in range(len(runs))]
    growth.plot(runs, sizes, "-o", color=BLUE, markersize=3)
    growth.axhline(RELIABLE_ESS, **DASHED)
    Scale.around([0, *runs], whole=True).apply(growth.xaxis)
    Scale.around([0, RELIABLE_ESS, *sizes]).apply(growth.yaxis, 5)
    growth.set(xlabel="runs", ylabel="effective sample size")
    figures = f"ESS {pooled.ess:,.0f} from {count:,} weighted runs; Pareto k {decimals(pooled.pareto_k)}"
    about = "Dashed: equal weights, and the least reliable ESS. Weights under 0.001 of the mean are drawn there."
    return headed(figure, title, f"{figures} (it should be under {MOST_PARETO_K}).", about)


@plot_of(Result)
def chains(posterior: Result, *, inputs: Names = None) -> "Figure":
    """Traces and R-hat of MCMC on the last emulator, and the worst R-hat behind each batch of proposals.

    Parameters
    ----------
    posterior : Posterior
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.chains(posterior).savefig("chains.png")
    """
    title = "MCMC on the emulator (uncorrected)"
    if reason := why_no_emulator(posterior):
        return blank(title, reason)
    found, every = emulator_chains(posterior), posterior_inputs(posterior)
    choice = choose("inputs", [each.name for each in every], inputs, found.r_hat, 3, "those with the worst R-hat")
    figure = new_figure(max(1.1 * len(choice.places) + 0.3, 3.2))
    left, right = figure.subfigures(1, 2, width_ratios=[2, 1], facecolor="none", squeeze=False)[0]
    for place, axes in zip(choice.places, left.subplots(len(choice.places), squeeze=False)[:, 0], strict=True):
        paths = found.table.iloc[:, place].to_numpy().reshape(found.count, -1)
        steps = thinned(np.arange(paths.shape[1]), 300)
        axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN, PURPLE])
        axes.plot(steps, paths[:, steps].T, linewidth=0.5, alpha=0.8)
        every[place].scale(paths).apply(axes.yaxis, 3)
        Scale.around(steps, whole=True, margin=0).apply(axes.xaxis, 6)
        axes.set_title(f"{short(every[place].name, 40)}: R-hat {found.r_hat[place]:.3f}, ESS {found.ess[place]:,.0f}")
    axes.set_xlabel("draw")
    by_input, by_batch = right.subplots(2)
    _r_hats(by_input, dict(enumerate(found.r_hat, 1)), "input", "R-hat")
    notes = {place: batch.plan.notes for place, batch in enumerate(posterior.history.batches, 1)}
    _r_hats(
        by_batch, {place: note["r_hat"] for place, note in notes.items() if "r_hat" in note}, "batch", "worst R-hat"
    )
    about = f"A colour is a chain. This checks the sampler, not the posterior. R-hat should be under {GOOD_R_HAT}."
    particles = posterior.study.settings.sampler in ("smc", "gibbs")
    return headed(figure, title, about, "Each chain is many particles' paths, end to end." * particles, choice.note)


def _r_hats(axes: "Axes", values: dict[int, float], across: str, up: str) -> None:
    dots(axes, list(values), list(values.values()), BLUE, 4 if len(values) < 30 else 2.5)
    axes.axhline(GOOD_R_HAT, **DASHED)
    Scale.around(list(values), whole=True).apply(axes.xaxis)
    Scale.around([1, GOOD_R_HAT, *values.values()], margin=0.1).apply(axes.yaxis)
    axes.set(xlabel=across, ylabel=up)
