"""The commands that follow a calibration with the study's variants: forecast and predict."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import likecal as lc
from likecal.api.printing import printed
from likecal.cli.flags import on_cluster, overridden, results_folder
from likecal.cli.results import show, write_figure
from likecal.errors import LikecalError, did_you_mean, whole_number
from likecal.files import write_csv
from likecal.handles import unwrapped, wrapped
from likecal.inference.findings import Finding
from likecal.inference.study import TRACK
from likecal.posterior import forecasting, prediction
from likecal.posterior.result import Result
from likecal.posterior.scenarios import of_failures
from likecal.problem.definition import Definition
from likecal.problem.rereading import same_cells
from likecal.problem.revision import aim_of
from likecal.reporting.figures import forecast as figures
from likecal.reporting.results import write_summary
from likecal.reporting.tidy import Quantities, changes, tidy_draws, tidy_summary
from likecal.simulators.execution import Execution
from likecal.store.reading import has_track, read_store
from likecal.studies.simulators import BASELINE, EXECUTION_KEYS
from likecal.studies.study_file import StudyFile, load_study

MOST_SHOWN = 24  # rows
NOTHING_AHEAD = (
    "No target has cells beyond its data. For those, give the target labels, and have the simulator return its output "
    "with labels that go on further."
)

log = logging.getLogger("likecal")


def forecast_command(options: Namespace) -> None:
    with _prepared(options) as (result, variants, how):
        if variants == {BASELINE: None}:  # the study only asks and tells
            outlook = forecasting.forecast(result, options.draws, None, how)
        else:
            outlook = forecasting.forecast(result, options.draws, variants, how)
    names = dict(zip(variants, outlook.courses, strict=True))
    quantities = {
        quantity: {name: outlook.by_output(key, reports=quantity == "report") for name, key in names.items()}
        for quantity in ("value", "report")
    }
    _write(results_folder(options), "forecast", quantities, figures.forecast(outlook), outlook.findings)
    show(repr(wrapped(lc.Forecast, outlook)))
    if not any(
        forecasting.goes_beyond_data(each) for one in outlook.courses.values() for each in one.horizons.values()
    ):
        print(NOTHING_AHEAD)
    _say_where(results_folder(options), "forecast")


def predict_command(options: Namespace) -> None:
    with _prepared(options) as (result, variants, how):
        if None in variants.values():
            raise LikecalError("The study has no [simulator] to run. `likecal forecast` needs none.")
        runs = prediction.fresh_runs(result, options.draws, variants, how)
    values = {name: prediction.by_output(result.problem, history) for name, history in runs.items()}
    findings = [*forecasting.of_posterior(result, "prediction"), *of_failures(runs)]
    reliable = not any(finding.blocking for finding in findings)
    figure = figures.prediction(result, values, reliable=reliable)
    _write(results_folder(options), "predict", {"value": values}, figure, findings)
    verdict = "reliable" if reliable else "NOT RELIABLE"
    print(f"Prediction, {verdict}: {options.draws:,} fresh runs of each variant, which are other outbreaks")
    summary = tidy_summary({"value": values}).drop(columns=["quantity", "draws"])
    show(summary.to_string(index=False, float_format=printed, max_rows=MOST_SHOWN))
    for finding in findings:
        show(f"! {finding.text}")
    _say_where(results_folder(options), "predict")


@contextmanager
def _prepared(options: Namespace) -> Iterator[tuple[Result, dict[str, Any], Execution]]:
    whole_number("--draws", options.draws, 1)
    study = load_study(options.study)
    variants = _chosen(study, options.variant)
    result = _posterior(study, results_folder(options))
    arguments = overridden(study.calibration, options)
    with on_cluster(options) as cluster:
        yield (
            result,
            variants,
            Execution(**{key: arguments[key] for key in EXECUTION_KEYS if key in arguments} | cluster),
        )


def _chosen(study: StudyFile, names: list[str] | None) -> dict[str, Any]:
    variants = {BASELINE: study.problem.simulator} | study.variants
    for name in (name for name in names or () if name not in variants):
        raise LikecalError(f"--variant: the study has no [variants.{name}]. {did_you_mean(name, variants)}")
    variants = {name: variants[name] for name in names or variants}
    if len(variants) > 1 and None in variants.values():
        raise LikecalError(f"The study has no [simulator] to be the {BASELINE}. Add it, or name others with --variant.")
    return variants


def _posterior(study: StudyFile, out: Path) -> Result:
    if not has_track(out, TRACK):
        raise LikecalError(f"There is no calibration in {out}. `likecal run` makes one; or use the --out that it had.")
    _check_data(read_store(out).problem, study.problem, out)
    result: Result = unwrapped(lc.load(out, study.public_problem))
    return result


def _check_data(stored: Definition, given: Definition, out: Path) -> None:
    """Other allowances may be meant, since `likecal run` takes them as flags."""
    for name, target in given.targets.items():
        old = stored.targets.get(name, target)
        if not same_cells(old, target) or not np.array_equal(old.observed, target.observed, equal_nan=True):
            raise LikecalError(
                f"The data of {name!r} are not those of the posterior in {out}. `likecal run` takes them in."
            )
    if aim_of(stored) != aim_of(given):
        log.warning("The study's targets differ from those of the last `likecal run`, whose posterior this is.")


def _write(out: Path, kind: str, quantities: Quantities, figure: Any, findings: list[Finding]) -> None:
    write_csv(tidy_draws(quantities), out / f"{kind}.csv")
    write_csv(tidy_summary(quantities | {"change": changes(quantities["value"])}), out / f"{kind}_summary.csv")
    write_figure(figure, out / f"{kind}.png")
    warnings = [finding.text for finding in sorted(findings, key=lambda finding: not finding.blocking)]
    reliable = not any(finding.blocking for finding in findings)
    write_summary(kind, {"reliable": reliable, "warnings": warnings}, out / f"{kind}.json")


def _say_where(out: Path, kind: str) -> None:
    print(f"Wrote {kind}.csv, {kind}_summary.csv, {kind}.json and {kind}.png in {out}.")
