"""The files that hold a result. Each one is replaced whole or not at all."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from likecal.arrays import Record
from likecal.arviz_compat import write_netcdf
from likecal.files import PathLike, atomic_path, write_csv
from likecal.reporting.export import to_arviz
from likecal.reporting.facts import draw_rows, evidence, region_points, versions
from likecal.reporting.report import write_report

if TYPE_CHECKING:
    from likecal.matching.result import Match
    from likecal.posterior.result import Result

FORMAT_VERSION = 1  # of summary.json; keys may be added without raising it
DERIVED = [
    *(f"{kind}{end}" for kind in ("forecast", "predict") for end in (".csv", "_summary.csv", ".json", ".png")),
    "sensitivity.csv",
    "sensitivity.png",
]


def save_results(posterior: "Result", folder: PathLike) -> None:
    folder = Path(folder)
    write_csv(posterior.points.iloc[draw_rows(posterior)], folder / "posterior.csv")
    summary = {
        "reliable": posterior.reliable,
        "basis": posterior.basis,
        "warnings": posterior.warnings,
        "ess": posterior.ess,
        "pareto_k": posterior.pareto_k,
        "runs_used": posterior.runs_used,
        "runs_failed": int(posterior.history.failed.sum()),
        **evidence(posterior),
        "seed": posterior.study.seed,
        "inputs": posterior.summary().to_dict("index"),
    }
    write_summary("calibration", summary, folder / "summary.json")
    with atomic_path(folder / "posterior.nc") as temporary:
        write_netcdf(to_arviz(posterior), temporary)
    write_report(posterior, folder / "report.html")


def save_region(region: "Match", folder: PathLike) -> None:
    """region.csv has only its header if the region is empty, or if a joint prior's model is not at hand."""
    folder = Path(folder)
    write_csv(region.problem.prior.frame(region_points(region)), folder / "region.csv")
    write_csv(region.runs, folder / "runs.csv")
    write_csv(region.matches, folder / "matches.csv")
    summary = {
        "empty": bool(region.nest.cloud.empty),
        "warnings": region.warnings,
        "stop_reason": region.stop_reason,
        "log10_volume": region.log10_volume,
        "matches": int(region.matched.sum()),
        "conflicts": region.conflicts,
        "runs_used": region.runs_used,
        "runs_failed": int(region.history.failed.sum()),
        "seed": region.nest.seed,
        "waves": region.waves.reset_index().to_dict("records"),
    }
    write_summary("history match", summary, folder / "summary.json")
    write_report(region, folder / "report.html")


def outdate(folder: Path) -> list[str]:
    """The files that other commands made from a posterior that has since been replaced. Their verdicts now say so."""
    for kind in "forecast", "predict":
        if (path := folder / f"{kind}.json").is_file():
            warning = f"This is of an earlier posterior. Run `likecal {kind}` again."
            write_summary(kind, {"reliable": False, "warnings": [warning]}, path)
    return [name for name in DERIVED if (folder / name).is_file()]


def write_summary(kind: str, summary: Record, path: Path) -> None:
    record = {"format_version": FORMAT_VERSION, "kind": kind, **summary, "versions": versions()}
    with atomic_path(path) as temporary:
        temporary.write_bytes(json.dumps(_strict(record), indent=2, allow_nan=False).encode() + b"\n")


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
