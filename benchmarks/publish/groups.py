"""Each group of tasks, and what each task is. A task with no results is still listed."""

from dataclasses import dataclass

import pandas as pd

from benchmarks.awkward_tasks import SEROLOGY_BUDGET
from benchmarks.publish.results import Results, only
from benchmarks.suites import AWKWARD, HELD_OUT, NOISY, OUTBREAKS, SMOOTH


@dataclass(frozen=True, kw_only=True)
class Group:
    title: str
    budgets: dict[str, int]


def _group(title: str, tasks: dict) -> Group:
    return Group(title=title, budgets={name: task.budget for name, task in tasks.items()})


GROUPS = {  # by the name of the results file
    "smooth": _group("smooth models", SMOOTH),
    "awkward": _group("smooth, but awkward", AWKWARD),
    "noisy": _group("noisy models", NOISY),
    "outbreaks": _group("outbreaks and long series", OUTBREAKS),
    "held_out": _group("long series, held out", HELD_OUT),
}
ABOUT = {
    "sir2": "sbibm's SIR task",
    "serosurvey3": "seroprevalence with waning: a ridge",
    "two_stage4": "two waits in series: two modes",
    "outbreak8": "an epidemic with a lockdown",
    "cancer25": "an adenoma–carcinoma cohort",
    "rare60": "60 cells near 0%",
    "idle12": "9 inputs do nothing",
    "noisy3": "noise that all cells share",
    "islands3": "two small, distant modes",
    "cells1000": "1,000 cells",
    "endemic3": "an endemic infection",
    "school2": "influenza in a school, real",
    "town4": "an outbreak among 20,000",
    "districts7": "an outbreak in three districts",
    "regions33": "16 serosurveys",
    "branching3": "superspreading, with control",
    "ward3": "carriage on a ward",
    "seasons4": "three winters",
    "cohort3": "80 people over ten years",
    "villages2": "final sizes in ten villages",
    "daily4": "daily diagnoses, and few deaths",
    "drifting3": "an outbreak with a correlated discrepancy",
    "toronto4": "SARS, real",
    "kikwit5": "Ebola, real",
    "tristan6": "influenza on an island, real",
    "consett3": "measles from one case, real",
    "rising4": "an epidemic before its peak",
    "ricker3": "a chaotic population",
    "measles4": "four years of measles",
    "steps11": "contacts that change in steps",
    "counties14": "four counties",
    "whooping5": "ten years of whooping cough",
    "hospital4": "140 days in a hospital",
}
USERS_OWN = "serology, real"  # the tasks that are named after the user's files


def budgets(results: Results, part: str) -> dict[str, int]:
    measured = dict.fromkeys(results.rows(part)["task"], SEROLOGY_BUDGET)
    return GROUPS[part].budgets | {task: runs for task, runs in measured.items() if task not in ABOUT}


def at_full_budget(results: Results, *parts: str) -> pd.DataFrame:
    """likecal's rows, with its defaults."""
    full = {task: runs for part in parts for task, runs in budgets(results, part).items()}
    rows = only(results.rows(*parts), method="likecal")
    return rows[rows["budget"] == rows["task"].map(full)]
