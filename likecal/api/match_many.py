"""History matching of many data sets, such as countries, in one call."""

import hashlib
import logging
import re
from collections.abc import Iterator, Mapping
from html import escape
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from likecal.api.history_match import checked_schedule, checked_settings, history_match
from likecal.api.problem import Problem
from likecal.api.region import Region
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.files import PathLike
from likecal.handles import unwrapped
from likecal.matching.cells import output_names
from likecal.matching.result import Match
from likecal.problem.definition import Definition
from likecal.simulators.execution import Execution

log = logging.getLogger("likecal")


class Regions(Mapping[str, Region]):
    """The region of each data set that finished, by name. `errors` has the exception of each that did not."""

    def __init__(self, results: Mapping[str, Region | Exception]) -> None:
        self._results = dict(results)
        self._regions = {name: result for name, result in results.items() if isinstance(result, Region)}
        self.errors = {name: result for name, result in results.items() if isinstance(result, Exception)}

    def __getitem__(self, name: str) -> Region:
        return self._regions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._regions)

    def __len__(self) -> int:
        return len(self._regions)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each data set. Its status is "matched", "no match yet", "empty" or "error"."""
        columns = ["status", "waves", "runs", "matches", "closest", "log10_volume", "stop_reason", "conflicts", "error"]
        rows = [dict.fromkeys(columns[-3:], "") | _row(unwrapped(result)) for result in self._results.values()]
        table = pd.DataFrame(rows, pd.Index(list(self._results), name="name"), columns)
        return table.astype(dict.fromkeys(["waves", "runs", "matches"], "Int64"))

    def __repr__(self) -> str:
        return str(self.table.round(2).to_string(max_colwidth=60))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def match_many(problems: Mapping[str, Problem], *, store: PathLike | None = None, **options: Any) -> Regions:
    """`history_match` for each problem in turn, as a mapping of regions. One that fails does not stop the others.

    Parameters
    ----------
    problems : mapping
        By name, such as a country's.
    store : path, optional
        Each problem has a folder of its own here, so the same call resumes them all.
    **options
        As for `history_match`.

    Examples
    --------
    >>> regions = lc.match_many({"north": problem}, waves=1)
    >>> regions.table, regions.errors, regions["north"].log10_volume
    """
    if not isinstance(problems, Mapping) or not problems:
        raise LikecalError("match_many needs a mapping from names to problems, with at least one in it.")
    for name, problem in problems.items():
        if not isinstance(name, str) or not isinstance(problem, Problem):
            raise LikecalError(f"The data set {name!r} must be named by text and be a Problem, not {problem!r:.60}.")
    _check_options(max(map(unwrapped, problems.values()), key=lambda problem: len(output_names(problem))), options)
    results: dict[str, Region | Exception] = {}
    for name, problem in problems.items():
        try:
            results[name] = history_match(problem, store=_folder(store, name, problems), **options)
        except Exception as error:
            log.warning("The history match of %r failed: %s", name, error)
            results[name] = error
    return Regions(results)


def _check_options(problem: Definition, options: Mapping[str, Any]) -> None:
    """A wrong option is refused once, and not taken for the failure of each data set."""
    known = {name: option.default for name, option in signature(history_match).parameters.items() if name != "problem"}
    for name in options:
        if name not in known:
            raise LikecalError(f"match_many has no option {name!r}. {did_you_mean(name, known)}")
    given: dict[str, Any] = known | {"problem": problem, **options}
    for check in checked_settings, checked_schedule, Execution:
        check(**{name: given[name] for name in signature(check).parameters})
    whole_number("seed", given["seed"], 0)


def _folder(store: PathLike | None, name: str, problems: Mapping[str, Problem]) -> Path | None:
    """The name itself, if it is safe and distinct on every file system; otherwise its letters and a digest."""
    if store is None:
        return None
    reserved = re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", name)
    twins = sum(other.lower() == name.lower() for other in problems) > 1
    if re.fullmatch(r"[A-Za-z0-9_-]{1,60}", name) and not reserved and not twins:
        return Path(store, name)
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return Path(store, f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:50]}-{digest}")


def _row(result: Match | Exception) -> dict[str, Any]:
    if isinstance(result, Exception):
        return {"status": "error", "error": f"{type(result).__name__}: {(str(result).strip().splitlines() or [''])[0]}"}
    matches = int(result.matched.sum())
    return {
        "status": "matched" if matches else "empty" if result.log10_volume == -np.inf else "no match yet",
        "waves": len(result.nest.waves),
        "runs": result.runs_used,
        "matches": matches,
        "closest": float(result.run_implausibility.max(1).min()),
        "log10_volume": result.log10_volume,
        "stop_reason": result.stop_reason,
        "conflicts": "; ".join(" + ".join(group) for group in result.conflicts),
    }
