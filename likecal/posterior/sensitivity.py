"""How the posterior moves with the discrepancy, by reweighting: section 4.8 of Oakley and Youngman."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.posterior.result import Result
from likecal.problem.revision import revise, scenario_problems

BASELINE = "baseline"
MOST_SCENARIOS = 500


@dataclass(frozen=True, eq=False)
class Comparison:
    """The record inside a `Comparison`."""

    table: pd.DataFrame
    verdicts: pd.DataFrame


def compare(posterior: Result, scenarios: Any, grid: Any, outputs: str | Sequence[str]) -> Comparison:
    lams = _named_lams(posterior, scenarios, grid)
    runs = posterior.sample
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    names = names or [name for name in runs.other_outputs if runs.outputs[0][name].size == 1]
    results = {BASELINE: posterior} | {
        name: posterior.under(revise(posterior.problem, lam)) for name, lam in lams.items()
    }
    baseline = _summaries(posterior, names)
    tables = []
    verdicts = []
    for name, result in results.items():
        table = _summaries(result, names)
        sd = baseline["sd"].where(baseline["sd"] > 0)
        table = table.assign(shift=(table["mean"] - baseline["mean"]) / sd, sd_ratio=table["sd"] / sd)
        verdict = {"ess": result.ess, "pareto_k": result.pareto_k, "reliable": result.reliable}
        tables.append(table.rename_axis("quantity").reset_index().assign(**verdict))
        tables[-1].insert(0, "scenario", name)
        verdicts.append(
            {
                "scenario": name,
                **verdict,
                "covered": not result.shortfalls,
                "advice": _advice(result),
                "basis": result.basis,
            }
        )
    return Comparison(pd.concat(tables, ignore_index=True), pd.DataFrame(verdicts))


def _named_lams(posterior: Result, scenarios: Any, grid: Any) -> dict[str, Any]:
    given = posterior.study.scenarios if scenarios is None and grid is None else scenarios or {}
    scenario_problems(posterior.problem, given)
    lams = {str(name): lam for name, lam in given.items()}
    if grid is not None:
        if not isinstance(grid, Mapping) or not grid:
            raise LikecalError('grid must map targets to lists of λ, such as {"cases": [0.2, 0.4, 0.8]}.')
        axes = {name: np.atleast_1d(values).tolist() for name, values in grid.items()}
        if np.prod([float(len(values)) for values in axes.values()]) > MOST_SCENARIOS:
            raise LikecalError(f"The grid has over {MOST_SCENARIOS} points. Use fewer values or fewer targets.")
        for point in product(*axes.values()):
            lam = dict(zip(axes, point, strict=True))
            lams[", ".join(f"{name}={value}" for name, value in lam.items())] = lam
    if not lams:
        raise LikecalError("There is nothing to compare. Give scenarios or a grid of λ.")
    if BASELINE in lams:
        raise LikecalError(f"The name {BASELINE!r} is kept for the posterior itself. Rename that scenario.")
    return lams


def _summaries(posterior: Result, outputs: Sequence[str]) -> pd.DataFrame:
    prior = posterior.problem.prior
    varying = [name for name in prior.names if name in prior.axes or not prior.flat]
    return pd.concat([posterior.summary().loc[varying], *(posterior.summary(name) for name in outputs)])


def _advice(result: Result) -> str:
    return next((finding.text for finding in result.findings if finding.blocking), "")
