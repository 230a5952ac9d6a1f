"""The commands that work from stored runs: report, reweight and sensitivity. Without --study they run no user code."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import likecal as lc
from likecal.cli.flags import changed_options, scenario_of
from likecal.errors import LikecalError
from likecal.files import atomic_path, write_csv
from likecal.handles import unwrapped
from likecal.problem.priors.joint import StoredJointPrior
from likecal.reporting.results import outdate
from likecal.store.database import store_file
from likecal.studies.study_file import StudyFile, load_study


def publish(result: Any, folder: Path) -> None:
    """Print a posterior or a region, with its warnings, and write its files."""
    before = _draws_in(folder)
    try:
        show(repr(result))
    finally:  # a closed pipe must not cost the files
        result.save(folder)
        stale = outdate(folder) if _draws_in(folder) != before else []
    if stale:
        print(f"These are of an earlier posterior: {', '.join(stale)}. Make them again with their own commands.")
    print(f"The results are in {folder}. Open {folder / 'report.html'}.")


def _draws_in(folder: Path) -> bytes:
    """The same posterior always gives the same bytes."""
    path = folder / "posterior.csv"
    return path.read_bytes() if path.is_file() else b""


def show(text: str) -> None:
    """Print text that may come from somebody else's store, without the codes that a terminal would obey."""
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text))


def publish_comparison(result: Any, stem: Path) -> None:
    """Print and write the table and the figure of a pilot or a sensitivity analysis."""
    table, figure = stem.with_suffix(".csv"), stem.with_suffix(".png")
    write_csv(result.table, table)
    write_figure(result.plot(), figure)
    show(repr(result))
    print(f"Wrote {table} and {figure}.")


def write_figure(figure: Any, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)


def report_command(options: Namespace) -> None:
    publish(_load(options)[0], options.results)


def reweight_command(options: Namespace) -> None:
    if not (words := changed_options(options)):
        raise LikecalError("Say what to change, with --lam TARGET=VALUE or --set TARGET.OPTION=VALUE.")
    name = re.sub(r"[^\w.=,+-]", "_", "+".join(words))[:100]
    out = options.out or options.results / "reweighted" / name
    if store_file(out).exists():
        raise LikecalError(
            f"{out} holds a calibration's own results, which would be overwritten. Choose another --out."
        )
    posterior = _posterior(options)[0]
    publish(posterior.reweight(scenario_of(words, posterior.problem.targets)), out)


def sensitivity_command(options: Namespace) -> None:
    posterior, study = _posterior(options)
    targets = posterior.problem.targets
    scenarios = dict(study.scenarios) if study and not options.grid else {}
    for name, *words in options.scenario or ():
        if not words:
            raise LikecalError(
                "A scenario is a name and its changes, as in --scenario loose stage=0.004 cases.dispersion=5."
            )
        scenarios[name] = scenario_of(words, targets)
    result = posterior.sensitivity(
        scenarios or None, grid=scenario_of(options.grid, targets) or None, outputs=options.output
    )
    publish_comparison(result, (options.out or options.results) / "sensitivity")


def _load(options: Namespace) -> tuple[Any, StudyFile | None]:
    study = load_study(options.study, simulator=False) if options.study else None
    return lc.load(options.results, study.public_problem if study else None), study


def _posterior(options: Namespace) -> tuple[Any, StudyFile | None]:
    result, study = _load(options)
    if isinstance(result, lc.Region):
        raise LikecalError(f"{options.results} holds a history match but no posterior. `likecal run` makes one.")
    if study is None and isinstance(unwrapped(result).problem.prior, StoredJointPrior):
        print("The priors are a PyMC model, which is not stored. Add --study STUDY to check that the runs cover this.")
    return result, study
