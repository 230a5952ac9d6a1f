"""A study: a folder with calibration.toml. Reading one runs the Python files that it names."""

import uuid
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

from likecal.api.problem import Problem
from likecal.errors import LikecalError, whole_number
from likecal.files import PathLike, as_path
from likecal.handles import wrapped
from likecal.inference.settings import Settings
from likecal.problem.definition import Definition, as_prior, check_estimated
from likecal.problem.prior import Prior
from likecal.problem.revision import revise
from likecal.simulators.command import Command
from likecal.simulators.file_objects import FileFunction, load_object
from likecal.simulators.vectorised import Vectorised
from likecal.studies.priors import read_priors
from likecal.studies.run_files import runs_frame
from likecal.studies.sections import Section, read_study_file
from likecal.studies.table_keys import TABLE_KEYS, open_table
from likecal.studies.targets import read_target

EXECUTION_KEYS = "workers", "timeout", "retries"
SHARED_KEYS = "budget", "seed", "runs", *EXECUTION_KEYS
SETTINGS_KEYS = tuple(field.name for field in fields(Settings))
CALIBRATION_KEYS = *SHARED_KEYS, "ess", "region", "basis", "failures", *SETTINGS_KEYS
MATCH_KEYS = *SHARED_KEYS, "waves", "points", "replicates", "matches", "match", "variance", "cutoff", "rank"


@dataclass(frozen=True)
class StudyFile:
    problem: Definition
    calibration: dict[str, Any]  # arguments of `calibrate`
    match: dict[str, Any]  # arguments of `history_match`
    scenarios: dict[str, dict[str, Any]]
    match_first: bool  # whether to calibrate inside the region of [match]

    @property
    def public_problem(self) -> Problem:
        return wrapped(Problem, self.problem)


def read_study(folder: PathLike) -> Problem:
    """The problem that a study's calibration.toml describes. This runs the Python files that it names.

    Parameters
    ----------
    folder : path
        The study's.

    Examples
    --------
    >>> problem = lc.read_study("my_study")
    """
    return load_study(as_path(folder)).public_problem


def load_study(folder: Path, *, simulator: bool = True) -> StudyFile:
    top, reading = read_study_file(folder), uuid.uuid4().hex
    top.allow(["simulator", "priors", "targets", "calibration", "match", "scenarios"])
    top.part("calibration").allow(CALIBRATION_KEYS)
    top.part("match").allow(MATCH_KEYS)
    sources = top.part("targets")
    if not sources.values:
        top.refuse("there is no target. Add a section such as [targets.cases].")

    @cache
    def read_prior() -> Prior:
        """Priors can be slow to read, so a mistake in a target is found first."""
        with top.part("priors").blamed():
            return as_prior(_priors(top.part("priors"), reading))

    targets = {name: read_target(sources.part(name), lambda: read_prior().names) for name in sources.values}
    prior = read_prior()
    with sources.blamed():
        check_estimated(prior, targets)
    problem = Definition(_simulator(top.part("simulator"), reading) if simulator else None, prior, targets)
    calibration, match = (_arguments(top.part(name), problem) for name in ("calibration", "match"))
    region = calibration.pop("region", None)
    if region not in (None, "match"):
        top.part("calibration").refuse('region can only be "match", for the region of the [match] section.')
    match = {key: calibration[key] for key in ("seed", *EXECUTION_KEYS) if key in calibration} | match
    return StudyFile(problem, calibration, match, read_scenarios(top, problem), region is not None)


def _named(section: Section, reading: str) -> tuple[Path, str, Any]:
    file, _, name = section.need("python", str).rpartition(":")
    if not file.endswith(".py") or not name:
        section.refuse('python must be a file and a name in it, as in "model.py:simulate".')
    path = section.path(file).resolve()
    with section.blamed():
        return path, name, load_object(path, name, reading)


def _priors(section: Section, reading: str) -> Any:
    if not isinstance(section.values.get("python"), str):
        return read_priors(section)
    if len(section.values) > 1:
        section.refuse("with `python`, all the priors come from that file. Move the others there.")
    _, name, found = _named(section, reading)
    try:
        return found() if callable(found) and not hasattr(found, "free_RVs") else found
    except Exception as error:
        section.refuse(f"{name}() raised {type(error).__name__}: {error}")


def _simulator(section: Section, reading: str) -> Any:
    for key in (key for key in EXECUTION_KEYS if key in section.values):
        section.refuse(f"{key} belongs under [calibration].")
    section.allow(["python", "command", "vectorised"])
    if not section.values:
        return None
    if ("python" in section.values) == ("command" in section.values):
        section.refuse('give one of python = "model.py:simulate" and command = ["Rscript", "model.R"].')
    size = section.get("vectorised", bool, int)
    with section.blamed():
        if "command" in section.values:
            if size:
                raise LikecalError("only a Python function can be vectorised.")
            return Command(section.values["command"], folder=section.file.parent)
        path, name, found = _named(section, reading)
        if not callable(found):
            raise LikecalError(f"{name} in {path.name} must be a function of (x, rng), not {found!r:.60}.")
        if isinstance(found, Vectorised):
            return Vectorised(FileFunction(path, f"{name}.function", reading), size=found.size)
        function = found if isinstance(found, Command) else FileFunction(path, name, reading)
        if size is True:
            return Vectorised(function)
        return Vectorised(function, size=whole_number("vectorised", size, 1)) if size else function


def _arguments(section: Section, problem: Definition) -> dict[str, Any]:
    """The functions that take these check their values."""
    arguments = dict(section.values)
    if (runs := section.get("runs", str, dict)) is not None:
        table = Section(section.file, f"{section.name}.runs", {"file": runs} if isinstance(runs, str) else runs)
        table.allow(TABLE_KEYS)
        with table.blamed():
            arguments["runs"] = runs_frame(problem, open_table(table, list(problem.prior.required)))
    return arguments


def read_scenarios(top: Section, problem: Definition) -> dict[str, dict[str, Any]]:
    scenarios = top.part("scenarios")
    for section in map(scenarios.part, scenarios.values):
        with section.blamed():
            revise(problem, section.values)
    return scenarios.values
