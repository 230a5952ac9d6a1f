"""Error against runs, with a panel for each task whose data are counts."""

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.publish.groups import GROUPS, budgets
from benchmarks.publish.results import PEERS, Results, only
from benchmarks.suites import HELD_OUT, ONE_NUMBER

NEEDS = ("smooth", "noisy", "outbreaks")
FILE = "error_against_runs.png"
COLUMNS = 7
STYLES = {  # colours that the colour-blind can tell apart, and a shape for each
    "likecal": ("#0072b2", "o"),
    ONE_NUMBER: ("#56b4e9", "v"),
    "PyVBMC": ("#e69f00", "^"),
    "sbi": ("#d55e00", "s"),
    "pyABC": ("#666666", "D"),
}
GOOD = 0.1  # an error that is worth about 170 exact draws
LIMITS = (0.015, 60)  # of the error axis. Anything beyond is drawn at the edge


def picture(results: Results) -> str:
    return (
        f"![Error against runs on each task, for likecal and its peers](benchmarks/results/{FILE})\n\n"
        "The error of the posterior against the runs used, on each [benchmark](docs/benchmarks.md) whose data are "
        "counts.\nLower is better. All but those marked *held out* were used in developing likecal.\nPyVBMC gets one "
        "number a run and limited time, so its match is *likecal, one number*."
    )


def is_current(results: Results) -> bool:
    """The picture carries a digest of the points that it shows."""
    path = results.folder / FILE
    return path.exists() and _digest(results).encode() in path.read_bytes()


def _points(results: Results) -> pd.DataFrame:
    rows = results.rows(*GROUPS, "one_number", *PEERS)
    shown = rows["method"].isin(STYLES) & rows["task"].isin(_tasks(results))
    return rows.loc[shown, ["task", "method", "budget", "runs", "error", "reliable"]].dropna(subset="error")


def _tasks(results: Results) -> list[str]:
    return [task for part in GROUPS for task in budgets(results, part)]


def _digest(results: Results) -> str:
    return hashlib.sha256(
        _points(results).to_csv(index=False, float_format="%g", lineterminator="\n").encode()
    ).hexdigest()


def draw(results: Results) -> Path:
    from matplotlib.figure import Figure

    points = _points(results)
    tasks = _tasks(results)
    height = -(-len(tasks) // COLUMNS)
    figure = Figure(figsize=(1.45 * COLUMNS, 1.3 * height + 0.6), layout="constrained")
    panels = figure.subplots(height, COLUMNS, sharey=True).ravel()
    for panel, task in zip(panels, tasks, strict=False):
        _draw_task(panel, task, only(points, task=task))
    for panel in panels[len(tasks) :]:
        panel.remove()
    figure.supxlabel("runs of the simulator", fontsize=10)
    figure.supylabel("error, in posterior standard deviations", fontsize=10)
    _add_legend(figure, set(points["method"]))
    path = results.folder / FILE
    figure.savefig(path, dpi=130, metadata={"Description": _digest(results)})
    return path


def _draw_task(panel: Any, task: str, points: pd.DataFrame) -> None:
    title = task.removeprefix("sero_") + ", held out" * (task in HELD_OUT)
    panel.set_title(title, fontsize=8.5, pad=3)
    panel.set(xscale="log", yscale="log", ylim=LIMITS)
    panel.set_yticks([0.1, 1, 10], ["0.1", "1", "10"])
    panel.axhline(GOOD, color="0.85", linewidth=0.8, zorder=0)
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=7.5, length=2)
    panel.minorticks_off()
    if points.empty:
        panel.text(0.5, 0.5, "not measured", ha="center", fontsize=8, color="0.4", transform=panel.transAxes)
        panel.set_xticks([])
        return
    ends = sorted({points["budget"].min(), points["budget"].max()})
    panel.set_xticks(ends, [f"{runs:,.0f}" for runs in ends])
    panel.set_xlim(points["runs"].min() / 1.4, ends[-1] * 1.4)
    for method, style in STYLES.items():  # the peers last, so that likecal never hides one
        rows = only(points, method=method)
        _draw_method(panel, rows.assign(error=rows["error"].clip(*LIMITS)), *style)


def _draw_method(panel: Any, rows: pd.DataFrame, colour: str, marker: str) -> None:
    """A mark for each seed, and a line through their medians."""
    if rows.empty:
        return
    medians = rows.groupby("budget")[["runs", "error"]].median()
    panel.plot(medians["runs"], medians["error"], color=colour, linewidth=1.2)
    faces = ["white" if reliable == 0 else colour for reliable in rows["reliable"]]
    panel.scatter(rows["runs"], rows["error"], 14, faces, marker=marker, edgecolors=colour, linewidths=0.8, zorder=3)


def _add_legend(figure: Any, methods: set[str]) -> None:
    from matplotlib.lines import Line2D

    keys = [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=method)
        for method, (colour, marker) in STYLES.items()
        if method in methods
    ]
    hollow = {"color": STYLES["likecal"][0], "marker": "o", "markerfacecolor": "white", "linestyle": ""}
    keys.append(Line2D([], [], **hollow, label="hollow: not called reliable"))
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False, fontsize=9.5)
