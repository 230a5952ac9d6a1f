"""The README's figures. They sum up every task, and choose none."""

import pandas as pd

from benchmarks.publish.checks import fresh
from benchmarks.publish.groups import GROUPS, at_full_budget, budgets
from benchmarks.publish.results import Results
from benchmarks.publish.text import error, errors, names, share, span, table

KEY = ["task", "budget"]
TIE = 0.03  # the floor of the error: two exact samples differ by as much


def groups(results: Results) -> str:
    lines = []
    for part, group in GROUPS.items():
        rows = at_full_budget(results, part)
        medians = rows.groupby("task")["error"].median()
        listed = len(budgets(results, part))
        count = listed if len(medians) == listed else f"{len(medians)} of {listed}"
        scores = [] if rows.empty else [span(rows["budget"]), errors(medians), share(rows["reliable"])]
        lines.append([group.title, count, *scores])
    text = table(["kind of model", "tasks", "runs", "error: median task (worst task)", "called reliable"], lines)
    return f"{text}\n\n{fresh(results)}" if results.has(["fresh"]) else text


def peers(results: Results) -> str:
    defaults = at_full_budget(results, *GROUPS)
    contests = {
        "sbi": _contest(results.rows("sbi"), defaults),
        "pyABC": _contest(results.rows("pyabc"), defaults),
        "PyVBMC, where both get one number a run": _contest(results.rows("pyvbmc"), results.rows("one_number")),
    }
    header = ["peer, at the same budgets", "tasks", "its median error", "likecal's", f"within {TIE}", "peer is better"]
    return table(header, ([name, *cells] for name, cells in contests.items() if cells))


def _contest(theirs: pd.DataFrame, ours: pd.DataFrame) -> list[object]:
    """On the tasks that both answered."""
    if theirs.empty:
        return []
    sides = {"theirs": theirs.groupby(KEY)["error"].median(), "ours": ours.groupby(KEY)["error"].median()}
    both = pd.DataFrame(sides).dropna().droplevel("budget")
    lead = both["ours"] - both["theirs"]
    tied = both.index[lead.abs() <= TIE]
    return [len(both), *map(error, both.median()), names(tied), names(both.index[lead > TIE])]


def matching(results: Results) -> str:
    rows = results.rows("matching")
    return (
        f"History matching keeps {span(rows['recall'], '.1%')} of the true matches on {rows['task'].nunique()} tasks."
    )
