"""The sections on forecasts and on new data."""

import numpy as np

from benchmarks.publish.checks import LEVELS
from benchmarks.publish.results import Results
from benchmarks.publish.text import errors, share, table, whole

QUANTITIES = {"rank_reports": "next month's reports", "rank_averted": "cases averted"}


def coverage(results: Results) -> str:
    rows = results.rows("forecasts")
    held = [
        [
            f"{level:.0%}",
            *(share((rows[column] - 0.5).abs() < level / 2) for column in QUANTITIES),
            f"{len(rows) * level:.0f} ± {np.sqrt(len(rows) * level * (1 - level)):.0f}",
        ]
        for level in LEVELS
    ]
    return (
        f"Of the posteriors, {share(rows['posterior_reliable'])} were called reliable, and of their forecasts "
        f"{share(rows['reliable'])}. All are counted here.\n\n"
    ) + table(["interval", *QUANTITIES.values(), "expected"], held)


def updates(results: Results) -> str:
    rows = [
        [
            f"`{task}`",
            method,
            whole(budget),
            errors(each["error"]),
            whole(each["ess"].median()),
            share(each["reliable"]),
        ]
        for (task, method, budget), each in results.rows("updates").groupby(["task", "method", "budget"])
    ]
    return table(["task", "", "new runs", "error", "ESS", "reliable"], rows)
