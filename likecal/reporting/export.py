"""A posterior in ArviZ's form. ArviZ has no weights, so it gets resampled draws, with the truth about them beside."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from likecal import arviz_compat
from likecal.arrays import Array
from likecal.posterior import forecasting
from likecal.problem.definition import log_likelihoods
from likecal.problem.target import Target
from likecal.reporting.facts import (
    cells_without_data,
    draw_rows,
    emulator_chains,
    evidence,
    prior_draws,
    varying_inputs,
    versions,
    why_no_emulator,
    why_no_forecast,
)

if TYPE_CHECKING:
    from likecal.posterior.result import Result

RESERVED = ("chain", "draw", "sample", "run_id", "importance_weight", "column", "row_index", "col_index")
PRIOR_DRAWS = 1000
MOST_PREDICTED = 5_000_000  # values in the posterior predictive, and in the predictions; more are thinned
NOTES = {
    "runs": "Resampled from weighted runs, with repeats. Trust the attributes ess and pareto_k; R-hat does not apply.",
    "emulator": "Drawn from the checked emulator. They are worth the attribute ess, and not what ArviZ would say.",
}
UNCORRECTED = "MCMC on the emulator alone, uncorrected by real runs. For checking the sampler, not for inference."


def to_arviz(posterior: "Result") -> Any:
    problem, rows, verdict = posterior.problem, _repeats_together(posterior), _verdict(posterior)
    inputs = _netcdf_names(problem.inputs, set(RESERVED))
    varying = {name: inputs[name] for name in varying_inputs(problem)}
    groups = {
        "posterior": _draws(_points(posterior).iloc[rows], varying).assign_attrs(verdict, note=NOTES[posterior.basis]),
        "prior": _draws(prior_draws(problem, PRIOR_DRAWS, posterior.rng("prior draws", None)), varying),
        **_data(posterior, rows, {name: inputs[name] for name in inputs if name not in varying}),
        **_predictions(posterior, rows),
        **{name: group.assign_attrs(verdict) for name, group in _runs(posterior, rows, varying).items()},
        **({} if why_no_emulator(posterior) else _chains(posterior, varying)),
    }
    for name, choice in problem.prior.choices.items():
        groups["posterior"][inputs[name]].attrs["choices"] = json.dumps(choice.options)
    about = {"inference_library": "likecal", "inference_library_version": versions()["likecal"]}
    return arviz_compat.from_datasets({name: group.assign_attrs(about) for name, group in groups.items()}, verdict)


def _points(posterior: "Result") -> pd.DataFrame:
    """With each choice as its place among the options, since ArviZ takes only numbers."""
    return posterior.problem.prior.numbers(posterior.sample.inputs)


def _runs(posterior: "Result", rows: Array, names: Mapping[str, str]) -> dict[str, Any]:
    """The run behind each draw, and the weighted sample itself. An emulator's draws have negative ids."""
    import xarray as xr

    runs = posterior.sample
    ids = np.array([posterior.history.runs[row].id for row in runs.rows])
    if posterior.basis == "emulator":
        ids = -1 - np.arange(len(ids))
    fits = log_likelihoods(posterior.problem, [runs.outputs[row] for row in rows])
    stats = {"run_id": (("chain", "draw"), ids[None, rows]), "run_log_likelihood": (("chain", "draw"), fits[None])}
    weighted = _variables(_points(posterior), names, ("run_id",), (-1,)) | {
        "importance_weight": ("run_id", runs.weights)
    }
    return {
        "sample_stats": xr.Dataset(stats, {"chain": [0], "draw": np.arange(len(rows))}),
        "weighted_runs": xr.Dataset(weighted, {"run_id": ids}),
    }


def _verdict(posterior: "Result") -> dict[str, Any]:
    """netCDF has no attributes that are booleans or empty lists."""
    return {
        "ess": posterior.ess,
        "pareto_k": posterior.pareto_k,
        "runs_used": posterior.runs_used,
        **evidence(posterior),
        "basis": posterior.basis,
        **_judged(posterior.reliable, posterior.warnings),
    }


def _judged(reliable: bool, warnings: list[str]) -> dict[str, Any]:
    return {"reliable": int(reliable), "warnings": _printable("\n".join(warnings) or "none")}


def _repeats_together(posterior: "Result") -> Array:
    """The rows of the draws: runs in random order, each with its repeats next to it.

    That is how a Metropolis chain looks. So ArviZ's ESS comes to about (Σn)² / Σn² for counts n, near the weights' own,
    where for shuffled draws it would be their number.
    """
    distinct, counts = np.unique(draw_rows(posterior), return_counts=True)
    order = posterior.rng("order of draws", None).permutation(len(distinct))
    return np.repeat(distinct[order], counts[order])


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f\ud800-\udfff]", "_", text)


def _distinct(name: str, taken: set[str], pattern: str = "{}_{}") -> str:
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = pattern.format(name, count)
    taken.add(candidate)
    return candidate


def _netcdf_names(names: Iterable[str], taken: set[str]) -> dict[str, str]:
    """A legal and distinct name for each. Names that are legal already choose first, so they stay as they are."""
    legal = {name: re.sub(r"[/\n]|^[^\w\x80-\U0010ffff]|\s$", "_", _printable(name)) or "_" for name in names}
    order = sorted(legal, key=lambda name: legal[name] != name or name in taken)
    chosen = {name: _distinct(legal[name], taken) for name in order}
    return {name: chosen[name] for name in legal}


def _variables(
    table: pd.DataFrame, names: Mapping[str, str], dims: tuple[str, ...], shape: tuple[int, ...]
) -> dict[str, Any]:
    return {
        new: (dims, table[old].to_numpy().reshape(shape), {"long_name": _printable(old)}) for old, new in names.items()
    }


def _draws(table: pd.DataFrame, names: Mapping[str, str], chains: int = 1) -> Any:
    import xarray as xr

    coords = {"chain": np.arange(chains), "draw": np.arange(len(table) // chains)}
    return xr.Dataset(_variables(table, names, ("chain", "draw"), (chains, -1)), coords)


def _data(posterior: "Result", rows: Array, fixed: Mapping[str, str]) -> dict[str, Any]:
    """The predictions, the observations and the constants. Cells without an observation are left out."""
    import xarray as xr

    targets = {name: target for name, target in posterior.problem.targets.items() if target.present.any()}
    rng = posterior.rng("posterior predictive", None)
    kept = _kept(len(rows), sum(len(target.labels) for target in targets.values()))
    names = _netcdf_names(targets, taken := set(RESERVED))
    taken |= set(fixed.values())
    predicted, observed, coords = {}, {}, {}
    constants = _variables(posterior.points[:1], fixed, (), ())
    for name, target in targets.items():
        dim, about = _distinct(f"{names[name]}_cell", taken), {"long_name": _printable(name)}
        coords[dim], kind = _labels(target, target.present), np.int64 if target.whole else float
        replicates = target.replicate(posterior.sample.one_replicate(name, rows[kept], rng), rng)[None, :, 0]
        predicted[names[name]] = (("chain", "draw", dim), replicates[..., target.present].astype(kind), about)
        observed[names[name]] = (
            dim,
            target.observed[target.present].astype(kind),
            about | {"likelihood": target.kind},
        )
        for field, values in target.constants().items():
            constants[_distinct(f"{names[name]}_{field}", taken)] = (dim, values[target.present])
    doubts = [*forecasting.of_posterior(posterior, "predictive"), *posterior.sample.doubts(list(targets))]
    verdict = _judged(not doubts, [finding.text for finding in doubts])
    return {
        "posterior_predictive": xr.Dataset(predicted, {"chain": [0], "draw": kept} | coords, verdict),
        "observed_data": xr.Dataset(observed, coords),
        "constant_data": xr.Dataset(constants, coords),
    }


def _kept(draws: int, values: int) -> Array:
    """Which draws, of so many values each."""
    return np.arange(0, draws, -(-draws * values // MOST_PREDICTED) or 1)


def _predictions(posterior: "Result", rows: Array) -> dict[str, Any]:
    """The forecast: reports for the cells that have no data, and the outputs that are no target."""
    import xarray as xr

    size = cells_without_data(posterior)
    if not size or why_no_forecast(posterior):
        return {}
    kept = _kept(len(rows), size + sum(int(target.present.sum()) for target in posterior.problem.targets.values()))
    outlook = forecasting.from_stored_runs(posterior, rows[kept])
    courses = outlook.courses[forecasting.UNNAMED]
    reported = outlook.reported[forecasting.UNNAMED]
    taken = set(RESERVED)
    names = _netcdf_names(reported, taken) | _netcdf_names(courses.others, taken)
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": [0], "draw": kept}
    for name, reports in reported.items():
        horizon = courses.horizons[name]
        cells = horizon.order[(horizon.longer.present & ~horizon.seen)[horizon.order]]
        if len(cells):
            dim = _distinct(f"{names[name]}_cell", taken)
            coords[dim] = _labels(horizon.longer, cells)
            variables[names[name]] = _by_draw(name, [dim], reports[:, cells])
    for name, values in courses.others.items():
        dims = [_distinct(f"{names[name]}_dim_{axis}", taken) for axis in range(values.ndim - 1)]
        variables[names[name]] = _by_draw(name, dims, values)
    return {"predictions": xr.Dataset(variables, coords, _judged(outlook.reliable, outlook.warnings))}


def _by_draw(name: str, dims: list[str], values: Array) -> tuple[Any, ...]:
    return ("chain", "draw", *dims), values[None], {"long_name": _printable(name)}


def _labels(target: Target, cells: Array) -> list[str]:
    """One that repeats gets a number, since a coordinate must tell its cells apart."""
    taken: set[str] = set()
    return [_distinct(_printable(label), taken, "{} ({})") for label in np.array(target.labels, object)[cells]]


def _chains(posterior: "Result", names: Mapping[str, str]) -> dict[str, Any]:
    import xarray as xr

    chains = emulator_chains(posterior)
    about = {"uncorrected": 1, "note": UNCORRECTED}
    stats = {"r_hat": ("input", chains.r_hat), "ess_bulk": ("input", chains.ess)}
    return {
        "emulator_chains": _draws(chains.table, names, chains.count).assign_attrs(about),
        "emulator_stats": xr.Dataset(stats, {"input": list(names.values())}, about),
    }
