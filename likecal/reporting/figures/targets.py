"""Simulated values against the targets, with the three nested error bars of Oakley and Youngman's equation 4."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.inference.pilot_runs import Trial
from likecal.posterior.result import Result
from likecal.problem.allowances import more_error
from likecal.problem.definition import Definition
from likecal.problem.target import Target, cell_name
from likecal.reporting.figures.canvas import (
    BLUE,
    INK,
    RED,
    SKY,
    WIDTH,
    dots,
    headed,
    new_figure,
    plot_of,
    short,
    thinned,
)
from likecal.reporting.figures.choosing import Names, named_places
from likecal.reporting.figures.posterior import verdict_note
from likecal.reporting.figures.scales import Scale
from likecal.reporting.figures.series import ALL_ERROR, series_panel, series_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TARGETS, MOST_CELLS = 12, 40  # in the figure, and in one panel
COLUMNS = 4
PLACE = ["target", "cell"]
FEWEST_PLACES = 4  # a panel of fewer cells is padded to this width
BARS = {
    "discrepancy": ("+ discrepancy", "#CFE6F5", 0.46),
    "simulator": ("+ simulator", SKY, 0.32),
    "data": ("data ± 2 sd", BLUE, 0.18),
}


@plot_of(Result)
def fit(posterior: Result, *, outputs: Names = None) -> "Figure":
    """Each observation with its nested error bars, beside the simulator's values over the posterior.

    The simulator's values are conditional on the data: fresh runs at the same inputs would vary more. A target over
    dates, or over a dozen or more numbers, is drawn as a series.

    Parameters
    ----------
    posterior : Posterior
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.

    Examples
    --------
    >>> lc.plots.fit(posterior).savefig("fit.pdf")
    """
    rng, tables, paths = posterior.rng("fit plot", None), [], {}
    rows = posterior.resample(400, rng)
    for name, target in _with_data(posterior.problem).items():
        drawn = posterior.sample.one_replicate(name, rows[: max(40, 2_000_000 // len(target.labels))], rng)
        paths[name] = target.values(drawn)[:, 0]
        low, middle, high = np.quantile(paths[name], [0.025, 0.5, 0.975], axis=0)
        values = {"observed": target.estimate, "simulated": middle, "low": low, "high": high}
        tables.append(pd.DataFrame({"target": name, "cell": target.labels, **values, **target.error_bars(drawn)}))
    poor = {fit.name for fit in posterior.fits if fit.poor or fit.unmatched}
    figure, note, key = _draw(posterior.problem, pd.concat(tables), outputs, poor, "posterior median and 95%", paths)
    doubt = " ".join(f"NOT RELIABLE: {finding.gist}" for finding in posterior.sample.doubts(list(paths)))
    given = "The simulator's values are drawn given the data, as in a forecast." * (posterior.basis == "emulator")
    return headed(figure, "Fit to the targets", verdict_note(posterior) or doubt, given, note, key=key)


@plot_of(Trial)
def error_bars(pilot: Trial, *, outputs: Names = None) -> "Figure":
    """The nested error bars that each target allows, with the pilot's best run beside them.

    Parameters
    ----------
    pilot : Pilot
    outputs : list of str, optional
        Targets, or single cells as `target[label]`.

    Examples
    --------
    >>> lc.plots.error_bars(pilot).savefig("error_bars.png")
    """
    _with_data(pilot.problem)
    figure, note, key = _draw(pilot.problem, pilot.table, outputs, set(), "pilot run", {})
    remedies = dict.fromkeys(more_error(target) for target in pilot.problem.targets.values())
    ways = " or ".join(remedy for remedy in remedies if remedy.startswith("a "))
    advice = "The outer bar is how far out the model is allowed to be." + f" It grows with {ways}." * bool(ways)
    return headed(figure, "Error bars of the targets", advice, note, key=key)


def _with_data(problem: Definition) -> dict[str, Target]:
    targets = {name: target for name, target in problem.targets.items() if target.present.any()}
    if not targets:
        raise LikecalError("No target has observations to plot: the simulator returns its own log-likelihood.")
    return targets


def _draw(
    problem: Definition,
    table: pd.DataFrame,
    outputs: Names,
    poor: set[str],
    simulated: str,
    paths: dict[str, np.ndarray],
) -> tuple["Figure", str, dict[str, Any]]:
    from matplotlib.patches import Patch

    times = {name: found for name in paths if (found := series_times(problem.targets[name]))}
    parts, series, note = _chosen(problem, table[table["observed"].notna()], outputs, set(times))
    rows, labels = (
        _packed(parts),
        [[""] if whole else _cell_labels(problem, part) for part, whole in zip(parts, series, strict=True)],
    )
    upright = {place: _upright_letters(labels[place], span) for row in rows for place, span in row.items()}
    heights = [2.0 + 0.06 * max(upright[place] for place in row) for row in rows]
    figure = new_figure(sum(heights) + 0.2, WIDTH if len(table) > 3 else 5.5)
    strips = figure.subfigures(len(rows), height_ratios=heights, squeeze=False, facecolor="none")[:, 0]
    key: dict[str, Any] = {}
    for row, strip in zip(rows, strips, strict=True):
        grid = strip.subplots(1, len(row), width_ratios=list(row.values()), squeeze=False)[0]
        for (place, span), axes in zip(row.items(), grid, strict=True):
            name = parts[place]["target"].iloc[0]
            target = problem.targets[name]
            if series[place]:
                key |= series_panel(axes, target, times[name], table[table["target"] == name], paths[name])
            else:
                seen, drawn = _panel(axes, parts[place], target)
                axes.set_xticks(range(len(labels[place])), labels[place], rotation=90 if upright[place] else 0)
                bars = {label: Patch(color=colour) for label, colour, _ in reversed(BARS.values())}
                key |= {"observed": seen, **bars, simulated: drawn}
            axes.set_title(_title(name, target, name in poor, span), color=RED if name in poor else INK)
    if any(series) and not all(series):  # a series has the outer bar alone
        outer = BARS["discrepancy"][0]
        key = {f"{outer}: {ALL_ERROR}" if label == outer else label: key[label] for label in key if label != ALL_ERROR}
    return figure, note, key


def _chosen(
    problem: Definition, table: pd.DataFrame, outputs: Names, timed: set[str]
) -> tuple[list[pd.DataFrame], list[bool], str]:
    """A table for each target that is shown, and whether it is a whole series. The worst cells are never left out."""
    if outputs is not None:
        names = [cell_name(name, cell, len(problem.targets[name].labels)) for name, cell in table[PLACE].to_numpy()]
        table = table.iloc[named_places("outputs", names, outputs)]
    table = table.assign(miss=(table["simulated"] - table["observed"]).abs() / (table["discrepancy"] + 1e-300))
    parts, notes = [part for _, part in table.groupby("target", sort=False)], []
    if outputs is None and len(parts) > MOST_TARGETS:
        notes.append(f"the {MOST_TARGETS} of {len(parts):,} targets that fit worst")
        parts = [parts[place] for place in np.sort(np.argsort([-part["miss"].max() for part in parts])[:MOST_TARGETS])]
    names = [part["target"].iloc[0] for part in parts]
    series = [
        name in timed and len(part) == problem.targets[name].present.sum()
        for name, part in zip(names, parts, strict=True)
    ]
    if any(len(part) > MOST_CELLS and not whole for part, whole in zip(parts, series, strict=True)):
        notes.append(f"{MOST_CELLS} cells of a longer target: the {MOST_CELLS // 4} worst, and others evenly spread")
    note = f"Shown: {'; '.join(notes)}. Name others with outputs=." if notes else ""
    return [part.iloc[_some_cells(part["miss"].to_numpy())] for part in parts], series, note


def _some_cells(misses: np.ndarray) -> np.ndarray:
    worst, rest = np.split(np.argsort(-misses, kind="stable"), [MOST_CELLS // 4])
    return np.union1d(worst, thinned(np.sort(rest), MOST_CELLS - len(worst)))


def _packed(parts: list[pd.DataFrame]) -> list[dict[int, float]]:
    """Rows of panels, each with its width in columns. A panel goes in the first row that has room."""
    rows: list[dict[int, float]] = []
    for place, part in enumerate(parts):
        span = 1 if len(part) <= 3 else 2 if len(part) <= 18 else COLUMNS
        roomy = [row for row in rows if sum(row.values()) + span <= COLUMNS]
        if roomy:
            roomy[0][place] = span
        else:
            rows.append({place: span})
    return [{place: span * COLUMNS / sum(row.values()) for place, span in row.items()} for row in rows]


def _panel(axes: "Axes", part: pd.DataFrame, target: Target) -> tuple[Any, Any]:
    from matplotlib.collections import PolyCollection

    x, observed, simulated = np.arange(len(part)), part["observed"].to_numpy(), part["simulated"].to_numpy()
    cells = {label: cell for cell, label in enumerate(target.labels)}
    shown = part["cell"].map(cells).to_numpy()
    ends = {name: target.bar_ends(shown, part[name].to_numpy()) for name in BARS}
    spread = part[["low", "high"]].to_numpy().T if "low" in part else np.array([simulated, simulated])
    reach = np.r_[ends["discrepancy"].ravel(), spread.ravel()]
    scale = _scale(observed, reach[np.isfinite(reach)])
    scale.apply(axes.yaxis, 5)
    left, right = x - 0.14, x + 0.24
    for name, (_, colour, width) in BARS.items():
        low, high = np.clip(ends[name], scale.low, scale.high)
        corners = [(left + side * width / 2, end) for side, end in ((-1, low), (1, low), (1, high), (-1, high))]
        axes.add_collection(PolyCollection(list(np.transpose(corners, (2, 0, 1))), facecolors=colour, linewidths=0))
    size = 4.5 if len(part) <= 18 else 3.2
    axes.vlines(right, *np.maximum(spread, scale.low), color=RED, linewidth=1.1)
    slack = 0.5 + max(FEWEST_PLACES - len(part), 0) / 2
    axes.set(xlim=(-slack, len(part) - 1 + slack), ylabel=target.unit)
    axes.tick_params("x", length=0)
    exact = np.where(np.equal(*target.span)[shown], observed, np.nan)  # a range is drawn as its bar alone
    seen = dots(axes, left, exact, "white", size, markeredgecolor=INK, markeredgewidth=0.8)
    return seen, dots(axes, right, np.maximum(simulated, scale.low), RED, size, "D")


def _scale(observed: np.ndarray, reach: np.ndarray) -> Scale:
    """Logarithmic if the observations are positive and span a factor of 200."""
    if 0 < 200 * observed.min() < observed.max():
        return Scale.around(np.maximum(np.r_[observed, reach], observed.min() / 10), log=True)
    return Scale.around(np.r_[observed, reach])


def _cell_labels(problem: Definition, part: pd.DataFrame) -> list[str]:
    several = len(problem.targets[part["target"].iloc[0]].labels) > 1
    return [short(label, 18) if several else "" for label in part["cell"]]


def _upright_letters(labels: list[str], span: float) -> int:
    """0 if the labels fit side by side; otherwise the length of the longest."""
    longest = max(map(len, labels))
    return longest if (longest + 0.7) * max(len(labels), FEWEST_PLACES) > 29 * span - 10 else 0


def _title(name: str, target: Target, poor: bool, span: float) -> str:
    lam = target.arguments()["lam"] if target.smoothed else None
    about = "fits badly" if poor else "bounds" if target.hard else f"λ = {lam:.3g}" if isinstance(lam, float) else ""
    letters = int(30 * span) - 12
    if not about:
        return short(name, letters)
    return f"{short(name, letters)}{' ' if len(name) + len(about) < letters else chr(10)}({about})"
