"""The commands that come before a calibration: init and check."""

import shlex
from argparse import Namespace
from importlib.resources import files

import numpy as np

import likecal as lc
from likecal.cli.flags import overridden, results_folder
from likecal.cli.results import publish_comparison
from likecal.errors import LikecalError, whole_number
from likecal.files import atomic_path
from likecal.history import Plan, Run
from likecal.problem.definition import Definition, log_likelihoods
from likecal.runs.job import open_job
from likecal.runs.run_tables import history_from_table
from likecal.seeds import generator
from likecal.simulators.execution import Execution
from likecal.studies.study_file import EXECUTION_KEYS, SETTINGS_KEYS, load_study
from likecal.surrogate.settings import Settings

STARTER_FILES = "calibration.toml", "model.py", "in_bed.csv"


def init(options: Namespace) -> None:
    folder = options.folder
    for name in (name for name in STARTER_FILES if (folder / name).exists()):
        raise LikecalError(f"{folder / name} is there already, and was left alone. Choose a new folder.")
    for name in STARTER_FILES:
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes((files("likecal.cli.starter") / name).read_bytes())
    print(f"Wrote {', '.join(STARTER_FILES)} in {folder}. Next: likecal run {shlex.quote(folder.as_posix())}")


def check(options: Namespace) -> None:
    study = load_study(options.study)
    problem, arguments = study.problem, overridden(study.calibration, options)
    Settings(**{key: arguments[key] for key in SETTINGS_KEYS if key in arguments})
    budget, seed = whole_number("budget", arguments.get("budget", 2000), 1), arguments.get("seed", 0)
    how = {key: arguments[key] for key in EXECUTION_KEYS if key in arguments}
    execution = Execution(**how, progress=False)
    if options.pilot is not None:
        whole_number("--pilot", options.pilot, 1)
    print(problem)
    if "runs" in arguments:
        print(f"Earlier runs to import: {len(history_from_table(problem, arguments['runs'])):,}.")
    if problem.simulator is None:
        print("The study has no [simulator], so there is no trial run. Use `likecal ask` and `likecal tell`.")
        return
    run = _trial(problem, seed, execution)
    assert run.outputs
    others = [name for name in run.outputs if name not in problem.targets]
    print(
        f"A trial run fits the targets' shapes. Its log-likelihood is {log_likelihoods(problem, [run.outputs])[0]:.1f}."
    )
    if others:
        print(f"Further outputs, stored for prediction: {', '.join(others)}.")
    print(
        f"It took {_duration(run.seconds)}, with any compiling. At that rate {budget:,} runs take "
        f"{_duration(run.seconds * budget / execution.workers)} on {execution.workers} worker(s), "
        "besides likecal's own time."
    )
    if options.pilot is not None:
        publish_comparison(
            lc.pilot(study.public_problem, runs=options.pilot, seed=seed, **how), results_folder(options) / "pilot"
        )


def _trial(problem: Definition, seed: int, execution: Execution) -> Run:
    """One run in the middle of the prior."""
    prior, cube = problem.prior, np.full((1, problem.prior.dim), 0.5)
    with open_job(problem, None, "check", seed, {}) as job:
        if not prior.flat:
            draws = prior.sample(50, generator(seed, "check"))
            cube = draws[[np.argmin(((draws - draws.mean(0)) ** 2).sum(1))]]
        plan = Plan("wave", cube, prior.to_inputs(cube))
        return job.drive(lambda history: None if len(history) else plan, execution).runs[0]


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86_400), ("hours", 3_600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
