"""The tables of errors."""

import pandas as pd

from benchmarks.publish.groups import ABOUT, USERS_OWN, budgets
from benchmarks.publish.results import Results, only
from benchmarks.publish.text import error, errors, share, table, whole
from benchmarks.suites import EARLY, FEW_RUNS, LARGE_BUDGET, LARGE_TASK, SMOOTH

NOT_MEASURED = "not measured"


def tasks(part: str, results: Results) -> str:
    own = only(results.rows(part), method="likecal")
    others = results.rows("sbi", "pyabc")
    peers = list(dict.fromkeys(others[others["task"].isin(budgets(results, part))]["method"]))
    rows = []
    for task, runs in budgets(results, part).items():
        theirs = [peer(only(others, task=task, budget=runs, method=name)) for name in peers]
        ours = _scores(only(own, task=task, budget=runs))
        rows.append([f"`{task}`", ABOUT.get(task, USERS_OWN), whole(runs), *ours, *theirs])
    return table(["task", "what it is", "runs", "error", "ESS", "reliable", "CPU s", *peers], rows)


def _scores(rows: pd.DataFrame) -> list[str]:
    if rows.empty:
        return [NOT_MEASURED, "", "", ""]
    return [errors(rows["error"]), whole(rows["ess"].median()), _reliable(rows), whole(rows["cpu_s"].median())]


def _reliable(rows: pd.DataFrame) -> str:
    return share(rows["reliable"]).replace(" of ", "/")


def _judged(rows: pd.DataFrame) -> str:
    return NOT_MEASURED if rows.empty else f"{errors(rows['error'])}, {_reliable(rows)}"


def peer(rows: pd.DataFrame) -> str:
    return "" if rows.empty else errors(rows["error"]) + "†" * bool(rows["cut_off"].any())


def few_runs(results: Results) -> str:
    own = results.rows("smooth")
    rows = []
    for task, runs in FEW_RUNS.items():
        few = only(own, task=task, method="likecal", budget=runs)
        early = only(own, task=task, method=EARLY)
        most = "" if early.empty else whole(early["runs"].max())
        rows.append([f"`{task}`", runs, _judged(few), most, _judged(early)])
    return table(["task", "few runs", "error, reliable", "most runs, stopping early", "error, reliable"], rows)


def one_number(results: Results) -> str:
    own = results.rows("one_number")
    theirs = results.rows("pyvbmc")
    rows = []
    for task, runs in FEW_RUNS.items():
        few = only(own, task=task, budget=runs)
        full = only(own, task=task, budget=SMOOTH[task].budget)
        emulator = "" if few.empty else errors(few["emulator_error"])
        pyvbmc = peer(only(theirs, task=task, budget=runs))
        rows.append([f"`{task}`", runs, pyvbmc, _judged(few), emulator, _judged(full)])
    header = ["task", "runs", "PyVBMC", "likecal: error, reliable", "its emulator alone", "at the full budget"]
    shapes = own[~own["task"].isin(FEW_RUNS)].groupby(["task", "budget"])
    awkward = [[f"`{task}`", whole(runs), _judged(each)] for (task, runs), each in shapes]
    return f"{table(header, rows)}\n\n{table(['shape', 'runs', 'likecal: error, reliable'], awkward)}"


def cost(results: Results) -> str:
    large = only(results.rows("smooth"), task=LARGE_TASK, budget=LARGE_BUDGET)
    if large.empty:
        return "A large budget has not been measured."
    row = large.iloc[0]
    return (
        f"With {LARGE_BUDGET:,} runs, `{LARGE_TASK}` had an error of {error(row['error'])} and an ESS of "
        f"{whole(row['ess'])}, in {whole(row['cpu_s'])} CPU s and {row['peak_gb']:.2f} GB."
    )
