"""The commands that plan and make runs: run, match, ask and tell."""

from argparse import Namespace
from dataclasses import replace

import likecal as lc
from likecal.cli.flags import changed_options, on_cluster, overridden, results_folder, scenario_of
from likecal.cli.results import publish
from likecal.errors import LikecalError
from likecal.files import write_csv
from likecal.handles import unwrapped
from likecal.inference.findings import rounded_up
from likecal.posterior.result import Result
from likecal.problem.revision import aim_of, revise
from likecal.store.database import store_file
from likecal.studies.run_files import read_results
from likecal.studies.simulators import EXECUTION_KEYS
from likecal.studies.study_file import StudyFile, load_study

UPDATE_SHARE = 0.5  # of the stored runs: a first guess at how many more new data take


def run_command(options: Namespace) -> None:
    study, out = _calibration(options, simulator=True), results_folder(options)
    with on_cluster(options) as cluster:
        arguments = study.calibration | cluster
        if study.match_first:
            shared = {key: arguments[key] for key in ("workers", "executor") if key in arguments}
            arguments["region"] = lc.history_match(study.public_problem, store=out, **study.match | shared)
        posterior = lc.calibrate(study.public_problem, store=out, **arguments)
    publish(posterior, out)
    _explain_spent_budget(unwrapped(posterior))


def _explain_spent_budget(result: Result) -> None:
    """After a new row, say, a finished study makes no run, which would otherwise be a surprise."""
    aim = aim_of(result.problem)
    if result.runs_used < result.study.budget or result.history.batches[-1].plan.notes.get("aim", aim) == aim:
        return
    print(
        "The data or their allowances have changed since the last run was made, and the budget counts all "
        f"{result.runs_used:,} stored runs."
    )
    if result.reliable:
        print("Those are enough for the posterior.")
        return
    budget = rounded_up((1 + UPDATE_SHARE) * result.runs_used)
    print(f"To add runs for the new posterior, run again with --budget {budget}.")
    print("With `ess` and a generous `budget` under [calibration], each update makes just the runs that it needs.")


def match_command(options: Namespace) -> None:
    study, out = load_study(options.study), results_folder(options)
    with on_cluster(options) as cluster:
        region = lc.history_match(study.public_problem, store=out, **overridden(study.match, options) | cluster)
    publish(region, out)


def ask_command(options: Namespace) -> None:
    out, exchange = results_folder(options), _exchange(_calibration(options, simulator=False), options)
    table, path = exchange.ask(), options.to or out / "ask.csv"
    write_csv(table, path)
    if len(table):
        print(f"{len(table):,} run(s) to make are in {path}.")
    else:
        print("No more runs are needed.")
        publish(exchange.posterior(), out)


def tell_command(options: Namespace) -> None:
    if not store_file(results_folder(options)).exists():
        raise LikecalError(f"No runs were asked for in {results_folder(options)}. Use the --out that `ask` had.")
    study = _calibration(options, simulator=False)
    exchange = _exchange(study, options)
    for results in read_results(study.problem, options.files):
        exchange.tell(results)
    print(f"Stored the results in {len(options.files):,} file(s). `likecal ask` writes the runs that are next.")


def _calibration(options: Namespace, *, simulator: bool) -> StudyFile:
    study = load_study(options.study, simulator=simulator)
    arguments = overridden(study.calibration, options) | {"scenarios": study.scenarios or None}
    scenario = scenario_of(changed_options(options), study.problem.targets)
    return replace(study, problem=revise(study.problem, scenario), calibration=arguments)


def _exchange(study: StudyFile, options: Namespace) -> lc.AskTell:
    arguments, waves = (
        {key: value for key, value in section.items() if key not in EXECUTION_KEYS}
        for section in (study.calibration, study.match)
    )
    if study.match_first:
        arguments |= {"region": "match", "match": {"seed": 0} | waves}  # as for `run`, whatever --seed says
    return lc.AskTell(study.public_problem, results_folder(options), **arguments)
