"""The commands that plan and make runs: run, match, ask and tell."""

from argparse import Namespace
from dataclasses import replace

import likecal as lc
from likecal.cli.flags import changed_options, on_cluster, overridden, results_folder, scenario_of
from likecal.cli.results import publish
from likecal.errors import LikecalError
from likecal.files import write_csv
from likecal.problem.revision import revise
from likecal.store.database import store_file
from likecal.studies.run_files import read_results
from likecal.studies.study_file import EXECUTION_KEYS, StudyFile, load_study


def run_command(options: Namespace) -> None:
    study, out = _calibration(options, simulator=True), results_folder(options)
    with on_cluster(options) as cluster:
        arguments = study.calibration | cluster
        if study.match_first:
            shared = {key: arguments[key] for key in ("workers", "executor") if key in arguments}
            arguments["region"] = lc.history_match(study.public_problem, store=out, **study.match | shared)
        posterior = lc.calibrate(study.public_problem, store=out, **arguments)
    publish(posterior, out)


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
