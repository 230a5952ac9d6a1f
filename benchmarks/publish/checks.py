"""The sections on the verdict, on observation models, and on the machine."""

import numpy as np
import pandas as pd

from benchmarks.publish.groups import GROUPS
from benchmarks.publish.results import PEERS, Results, only
from benchmarks.publish.text import error, share, signed, span, table, whole

LEVELS = (0.5, 0.9)


def setup(results: Results) -> str:
    rows = results.rows(*results.parts)
    software = sorted({each for versions in rows["versions"] for each in versions.split("; ")}, key=str.lower)
    theirs = results.rows(*PEERS).get("total_cpu_s", pd.Series()).sum()
    ours = rows["total_cpu_s"].sum() - theirs
    return (
        f"These figures took {whole(ours / 60)} CPU minutes, and the peers' {whole(theirs / 60)}, on "
        f"{' and '.join(sorted(set(rows['processor'])))}. The software was {', '.join(software)}."
    )


def _overclaim(rows: pd.DataFrame) -> str:
    return f"{(rows['error'] * np.sqrt(rows['ess'])).median():.1f}"


def _worst(rows: pd.DataFrame) -> str:
    if rows.empty:
        return "none"
    row = rows.loc[rows["error"].idxmax()]
    return f"{error(row['error'])} (`{row['task']}`, {whole(row['budget'])} runs)"


def fresh(results: Results) -> str:
    drawn = results.rows("fresh")
    rows = drawn.dropna(subset="error") if "error" in drawn else drawn[:0]
    unscored = len(drawn) - len(rows)
    left_out = f" {unscored} more could not be scored, for want of an exact posterior." if unscored else ""
    if rows.empty:
        return f"No data set was scored.{left_out}"
    return (
        f"Of {len(rows)} fresh data sets, {rows['reliable'].sum():.0f} ({rows['reliable'].mean():.0%}) were called "
        f"reliable, and the worst error among those was {_worst(only(rows, reliable=1))}. Over all of them the median "
        f"error was {error(rows['error'].median())}, and the median of error × √ESS {_overclaim(rows)}.{left_out}"
    )


def verdict(results: Results) -> str:
    titles = {part: group.title for part, group in GROUPS.items()} | {"one_number": "one number a run"}
    lines = []
    for part, title in titles.items():
        rows = results.rows(part)
        good = only(rows, reliable=1)
        bad = only(rows, reliable=0)
        others = "" if bad.empty else error(bad["error"].median())
        lines.append([title, share(rows["reliable"]), _worst(good), "" if good.empty else _overclaim(good), others])
    header = ["tasks", "reliable", "their worst error", "their error × √ESS", "the others' error"]
    return f"{table(header, lines)}\n\nThis counts every budget and seed. The last two columns are medians."


def coverage(results: Results) -> str:
    rows = results.rows("coverage")
    ranks = rows.filter(like="rank_")
    lines = []
    for level in LEVELS:
        covered = ((ranks - 0.5).abs() < level / 2).mean()
        noise = np.sqrt(level * (1 - level) / len(rows))
        lines.append([f"{level:.0%}", *(f"{value:.2f}" for value in (*covered, noise))])
    header = ["interval", *(f"`{name.removeprefix('rank_')}`" for name in ranks), "standard error"]
    runs = span(rows["budget"])
    return f"{table(header, lines)}\n\nIn {runs} runs each, {share(rows['reliable'])} were called reliable."


def notices(results: Results) -> str:
    def warned(kind: str) -> str:
        rows = only(results.rows("notices"), method=kind)
        return f"{whole(rows['warned'].sum())} of {whole(rows['data_sets'].sum())} data sets from {len(rows)}"

    return (
        f"The warnings about slips went off for {warned('correct')} correct models, "
        f"and for {warned('slip')} models with a slip."
    )


def discrepancy(results: Results) -> str:
    rows = results.rows("discrepancy").sort_values("covered", kind="stable")
    lines = [[row.method, f"{row.covered} of {row.data_sets}"] for row in rows.itertuples()]
    return table(["allowance", "90% intervals that held the growth rate"], lines)


def estimated_errors(results: Results) -> str:
    lines = [
        [f"`{task}`", *(span(only(rows, method=method)["ess"]) for method in ("fixed", "estimated"))]
        for task, rows in results.rows("estimated_errors").groupby("task")
    ]
    return table(["ESS", "fixed", "estimated"], lines)


def sparse_counts(results: Results) -> str:
    rows = results.rows("sparse_counts")
    lines = [[row.task, f"{row.pseudo_count:g}", signed(row.bias), f"{row.sd:.2f}"] for row in rows.itertuples()]
    return table(["the simulator returns", "pseudo-count", "bias", "sd"], lines)


def throughput(results: Results) -> str:
    forms = {"wall_ms": ".2g", "busy": ".0%"}
    medians = results.rows("throughput").reindex(columns=["task", *forms]).groupby("task").median()
    lines = [
        [task, *("" if np.isnan(row[name]) else f"{row[name]:{form}}" for name, form in forms.items())]
        for task, row in medians.sort_values("wall_ms", kind="stable").iterrows()
    ]
    return table(["workers", "ms for a run of no time", "busy, with runs of 1 s"], lines)
