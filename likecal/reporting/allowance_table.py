"""The report's table of other allowances for error. It uses the weights alone, so it costs no run and no emulator."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from likecal.posterior.result import Result
from likecal.posterior.sensitivity import changes, usual_scenarios
from likecal.posterior.weighted_runs import summarise_inputs, weighted_runs
from likecal.problem.revision import revise
from likecal.reporting.page import PageTable, table

MOST_SHOWN = 12
NOTE = (
    "The same runs, weighted for other allowances. A shift is in the posterior's standard deviations. A discrepancy "
    "that is added is 0.1 for counts, and otherwise as large as the data's own error. posterior.sensitivity() or "
    "`likecal sensitivity` has every input, and also checks that the runs reach far enough for each."
)


def allowance_table(posterior: Result) -> Iterator[PageTable]:
    if posterior.basis != "runs" or not posterior.reliable:
        return
    scenarios = list(usual_scenarios(posterior).items())
    rows = [{"scenario": name, **_row(posterior, scenario)} for name, scenario in scenarios[:MOST_SHOWN]]
    if rows:
        more = f" These are the first {MOST_SHOWN} of {len(scenarios)}." * (len(scenarios) > MOST_SHOWN)
        yield table("How far the answer rests on the error allowed", pd.DataFrame(rows), NOTE + more)


def _row(posterior: Result, scenario: dict[str, Any]) -> dict[str, Any]:
    other = posterior.under(revise(posterior.problem, scenario))
    row = {"ESS": round(other.weighted.ess), "moves most": "needs more runs", "shift": np.nan}
    if not other.weighted.passes:
        return row | {"width changes most": "", "sd ratio": np.nan}
    runs = weighted_runs(other.problem, other.history, other.importance)
    moved = changes(summarise_inputs(runs), posterior.summary()).fillna({"shift": 0, "sd_ratio": 1})
    shifted = moved["shift"].abs().idxmax()
    scaled = np.log(moved["sd_ratio"] + 1e-300).abs().idxmax()
    return row | {
        "moves most": shifted,
        "shift": round(moved["shift"][shifted], 2),
        "width changes most": scaled,
        "sd ratio": round(moved["sd_ratio"][scaled], 2),
    }
