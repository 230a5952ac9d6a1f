"""The commands that come before a calibration: init and check."""

import shlex
from argparse import Namespace
from dataclasses import replace
from importlib.resources import files

import numpy as np

import likecal as lc
from likecal.cli.flags import overridden, results_folder
from likecal.cli.readings import readings, traced
from likecal.cli.results import publish_comparison
from likecal.errors import LikecalError, whole_number
from likecal.files import atomic_path
from likecal.history import Run
from likecal.inference.settings import Settings
from likecal.problem.definition import log_likelihoods
from likecal.problem.outputs.others import OWN
from likecal.runs.run_tables import history_from_table
from likecal.runs.trial import make_trial
from likecal.simulators.execution import Execution
from likecal.studies.simulators import EXECUTION_KEYS
from likecal.studies.study_file import SETTINGS_KEYS, StudyFile, load_study

STARTER_FILES = "calibration.toml", "model.py", "in_bed.csv"


def init_command(options: Namespace) -> None:
    folder = options.folder
    for name in (name for name in STARTER_FILES if (folder / name).exists()):
        raise LikecalError(f"{folder / name} is there already, and was left alone. Choose a new folder.")
    for name in STARTER_FILES:
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes((files("likecal.cli.starter") / name).read_bytes())
    print(f"Wrote {', '.join(STARTER_FILES)} in {folder}. Next: likecal run {shlex.quote(folder.as_posix())}")


def check_command(options: Namespace) -> None:
    study = load_study(options.study)
    problem, arguments = study.problem, overridden(study.calibration, options)
    Settings(**{key: arguments[key] for key in SETTINGS_KEYS if key in arguments})
    budget, seed = (
        whole_number("budget", arguments.get("budget", 2000), 0 if "runs" in arguments else 1),
        arguments.get("seed", 0),
    )
    how = {key: arguments[key] for key in EXECUTION_KEYS if key in arguments}
    execution = Execution(**how, progress=False)
    if options.pilot is not None:
        whole_number("--pilot", options.pilot, 1)
    print(problem)
    if "runs" in arguments:
        print(f"Earlier runs to import: {len(history_from_table(problem, arguments['runs'])):,}.")
    if problem.simulator is None:
        print("\n".join(readings(problem, {})))
        print("The study has no [simulator], so there is no trial run. Use `likecal ask` and `likecal tell`.")
        _check_variants(study, None, seed, execution)
        return
    trial = make_trial(traced(problem), seed, execution)
    run = trial.run
    assert run.outputs
    print("\n".join(readings(problem, run.outputs)))
    others = [name for name in run.outputs if name not in problem.targets and not name.startswith(OWN)]
    score = log_likelihoods(problem, [run.outputs])[0]
    harmless = " One run may well be unable to give the data, which matters only if none can." * bool(
        np.isneginf(score)
    )
    print(f"A trial run fits the targets' shapes. Its log-likelihood is {score:.1f}.{harmless}")
    if trial.filtered:
        print(f"{trial.filtered} run(s) before it were filtered out: they gave None or NaN.")
    if trial.alike:
        print(
            f"The seed changes nothing: at {trial.alike} point(s), two seeds gave the same outputs for the targets. "
            "That is right for a deterministic model. A stochastic one must take its random numbers from `rng`, or a "
            "program from the seed that it is given, or else the posterior ignores its noise."
        )
    if others:
        print(f"Further outputs, stored for prediction: {', '.join(others)}.")
    print(
        f"It took {_duration(run.seconds)}, with any compiling. At that rate {budget:,} runs take "
        f"{_duration(run.seconds * budget / execution.workers)} on {execution.workers} worker(s), "
        "besides likecal's own time: a few minutes, if the model is noisy."
    )
    _check_variants(study, run, seed, execution)
    if options.pilot is not None:
        publish_comparison(
            lc.pilot(study.public_problem, runs=options.pilot, seed=seed, **how), results_folder(options) / "pilot"
        )


def _check_variants(study: StudyFile, baseline: Run | None, seed: int, execution: Execution) -> None:
    """A trial of each, which has the inputs and seed of the `baseline` unless one of them was filtered out."""
    for name, simulator in study.variants.items():
        try:
            run = make_trial(replace(study.problem, simulator=simulator), seed, execution).run
        except LikecalError as error:
            raise LikecalError(f"[variants.{name}]: {error}") from None
        print(
            f"The variant {name!r} runs.", *[_past(study, baseline, run)] if baseline and baseline.id == run.id else []
        )


def _past(study: StudyFile, baseline: Run, run: Run) -> str:
    old, new = (log_likelihoods(study.problem, [each.outputs or {}]) for each in (baseline, run))
    if old == new:
        return "With the same inputs and seed, it fits the data just as the simulator does."
    return (
        "With the same inputs and seed, it changes the cells that have data. That is right only if it is a "
        "counterfactual, which acts before the data end."
    )


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86_400), ("hours", 3_600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
