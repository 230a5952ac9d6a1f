"""A study: a folder with calibration.toml. Reading one runs the Python files that it names."""

import uuid
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

from likecal.api.problem import Problem
from likecal.files import PathLike, as_path
from likecal.handles import wrapped
from likecal.inference.settings import Settings
from likecal.problem.definition import Definition, as_prior, check_estimated
from likecal.problem.priors.prior import Prior
from likecal.problem.revision import revise
from likecal.studies.priors import read_priors
from likecal.studies.run_files import runs_frame
from likecal.studies.sections import Section, read_study_file
from likecal.studies.simulators import EXECUTION_KEYS, named_object, read_simulator, read_variants
from likecal.studies.table_keys import TABLE_KEYS, open_table
from likecal.studies.targets import read_target

SHARED_KEYS = "budget", "seed", "runs", *EXECUTION_KEYS
SETTINGS_KEYS = tuple(field.name for field in fields(Settings))
CALIBRATION_KEYS = *SHARED_KEYS, "ess", "region", "basis", "failures", *SETTINGS_KEYS
MATCH_KEYS = *SHARED_KEYS, "waves", "points", "replicates", "matches", "match", "variance", "cutoff", "rank"


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    problem: Definition
    calibration: dict[str, Any]  # arguments of `calibrate`
    match: dict[str, Any]  # arguments of `history_match`
    scenarios: dict[str, dict[str, Any]]
    variants: dict[str, Any]  # other simulators, by name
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
    top.allow(["simulator", "priors", "targets", "calibration", "match", "scenarios", "variants"])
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
    problem = Definition(read_simulator(top.part("simulator"), reading) if simulator else None, prior, targets)
    calibration, match = (_arguments(top.part(name), problem) for name in ("calibration", "match"))
    region = calibration.pop("region", None)
    if region not in (None, "match"):
        top.part("calibration").refuse('region can only be "match", for the region of the [match] section.')
    match = {key: calibration[key] for key in ("seed", *EXECUTION_KEYS) if key in calibration} | match
    return StudyFile(
        problem=problem,
        calibration=calibration,
        match=match,
        scenarios=read_scenarios(top, problem),
        variants=read_variants(top.part("variants"), problem.simulator, reading) if simulator else {},
        match_first=region is not None,
    )


def _priors(section: Section, reading: str) -> Any:
    if not isinstance(section.values.get("python"), str):
        return read_priors(section)
    if len(section.values) > 1:
        section.refuse("with `python`, all the priors come from that file. Move the others there.")
    _, name, found = named_object(section, reading)
    try:
        return found() if callable(found) and not hasattr(found, "free_RVs") else found
    except Exception as error:
        section.refuse(f"{name}() raised {type(error).__name__}: {error}")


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
