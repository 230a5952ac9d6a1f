"""How the posterior moves with the discrepancy, by reweighting: section 4.8 of Oakley and Youngman."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.posterior.result import Result
from likecal.problem.allowances import default_scenarios
from likecal.problem.definition import Definition
from likecal.problem.revision import check_scenarios, revise
from likecal.problem.scenarios import options_of

BASELINE = "baseline"
MOST_SCENARIOS = 500


@dataclass(frozen=True, eq=False)
class Comparison:
    """The record inside a `Sensitivity`."""

    table: pd.DataFrame
    verdicts: pd.DataFrame


def compare(posterior: Result, scenarios: Any, grid: Any, outputs: str | Sequence[str]) -> Comparison:
    chosen = _chosen(posterior, scenarios, grid)
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    names = names or posterior.sample.single_numbers
    problems = {name: _revised(posterior.problem, scenario) for name, scenario in chosen.items()}
    results = {BASELINE: posterior} | {name: _under(posterior, problem) for name, problem in problems.items()}
    baseline = _summaries(posterior, names)
    tables = []
    verdicts = []
    for name, result in results.items():
        table = changes(_summaries(result, names), baseline)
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


def changes(summary: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """With the shift of each mean in baseline standard deviations, and the ratio of the standard deviations."""
    sd = baseline["sd"].where(baseline["sd"] > 0)
    return summary.assign(shift=(summary["mean"] - baseline["mean"]) / sd, sd_ratio=summary["sd"] / sd)


def usual_scenarios(posterior: Result) -> dict[str, Any]:
    """Those that were named beforehand, and still apply after any reweighting; or else the default ones."""
    named = {}
    for name, scenario in posterior.study.scenarios.items():
        with suppress(LikecalError):
            revise(posterior.problem, scenario)
            named[name] = scenario
    return named or default_scenarios(posterior.problem)


def _chosen(posterior: Result, scenarios: Any, grid: Any) -> dict[str, Any]:
    given = usual_scenarios(posterior) if scenarios is None and grid is None else scenarios or {}
    check_scenarios(given)
    chosen = {str(name): scenario for name, scenario in given.items()} | ({} if grid is None else _grid(grid))
    if not chosen:
        raise LikecalError(
            "There is nothing to compare, since no target has an allowance for error that could be varied or added. In "
            'Python, a scenario may give an input another prior: sensitivity({"lower": {"INPUT": (low, high)}}).'
        )
    if BASELINE in chosen:
        raise LikecalError(f"The name {BASELINE!r} is kept for the posterior itself. Rename that scenario.")
    return chosen


def _revised(problem: Definition, scenario: Mapping[str, Any]) -> Definition:
    """A name that is an input's, and no target's, gives that input another prior."""
    priors = {
        name: new for name, new in scenario.items() if name in problem.prior.names and name not in problem.targets
    }
    return revise(problem, {name: new for name, new in scenario.items() if name not in priors}, priors or None)


def _under(posterior: Result, problem: Definition) -> Result:
    """Less discrepancy can make mild noise large. Many scenarios cannot each wait for the noise emulator."""
    mild = posterior.study.basis == "auto" and posterior.basis == "runs" and not posterior.cases.noise_is_large
    return replace(posterior.under(problem), quick=mild)


def _grid(grid: Any) -> dict[str, Any]:
    """A scenario for each combination."""
    if not isinstance(grid, Mapping) or not grid:
        raise LikecalError(
            'grid must map targets to lists of λ, such as {"cases": [0.2, 0.4, 0.8]}, or to lists for their options, '
            'such as {"cases": {"dispersion": [5, 20]}}.'
        )
    axes = {
        (name, option): np.atleast_1d(values).tolist()
        for name, given in grid.items()
        for option, values in options_of(given).items()
    }
    if np.prod([float(len(values)) for values in axes.values()]) > MOST_SCENARIOS:
        raise LikecalError(f"The grid has over {MOST_SCENARIOS} points. Use fewer values or fewer targets.")
    scenarios = {}
    for point in product(*axes.values()) if axes else ():
        scenario: dict[str, Any] = {}
        words = []
        for (name, option), value in zip(axes, point, strict=True):
            scenario.setdefault(name, {})[option] = value
            words.append(f"{name}={value}" if option == "lam" else f"{name}.{option}={value}")
        scenarios[", ".join(words)] = scenario
    return scenarios


def _summaries(posterior: Result, outputs: Sequence[str]) -> pd.DataFrame:
    prior = posterior.problem.prior
    fixed = [name for name in prior.names if prior.flat and name not in prior.axes]
    return pd.concat([posterior.summary().drop(fixed), *(posterior.summary(name) for name in outputs)])


def _advice(result: Result) -> str:
    return next((finding.text for finding in result.findings if finding.blocking), "")
