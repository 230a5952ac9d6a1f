"""The study's simulator, and its variants."""

import inspect
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from likecal.errors import LikecalError, whole_number
from likecal.simulators.command import Command
from likecal.simulators.file_objects import FileFunction, load_object
from likecal.simulators.vectorised import Vectorised
from likecal.studies.sections import Section

EXECUTION_KEYS = "workers", "timeout", "retries"
SIMULATOR_KEYS = "python", "command", "vectorised"
BASELINE = "baseline"  # the simulator's own name among its variants


def named_object(section: Section, reading: str) -> tuple[Path, str, Any]:
    file, _, name = section.need("python", str).rpartition(":")
    if not file.endswith(".py") or not name:
        section.refuse('python must be a file and a name in it, as in "model.py:simulate".')
    path = section.path(file).resolve()
    with section.blamed():
        return path, name, load_object(path, name, reading)


def read_simulator(section: Section, reading: str, *other_keys: str) -> Any:
    for key in (key for key in EXECUTION_KEYS if key in section.values):
        section.refuse(f"{key} belongs under [calibration].")
    section.allow([*SIMULATOR_KEYS, *other_keys])
    if not section.values.keys() & SIMULATOR_KEYS:
        return None
    if ("python" in section.values) == ("command" in section.values):
        section.refuse('give one of python = "model.py:simulate" and command = ["Rscript", "model.R"].')
    size = section.get("vectorised", bool, int)
    with section.blamed():
        if "command" in section.values:
            if size:
                raise LikecalError("only a Python function can be vectorised.")
            return Command(section.values["command"], folder=section.file.parent)
        path, name, found = named_object(section, reading)
        if not callable(found):
            raise LikecalError(f"{name} in {path.name} must be a function of (x, rng), not {found!r:.60}.")
        if isinstance(found, Vectorised):
            return Vectorised(FileFunction(path, f"{name}.function", reading), size=found.size)
        function = found if isinstance(found, Command) else FileFunction(path, name, reading)
        if size is True:
            return Vectorised(function)
        return Vectorised(function, size=whole_number("vectorised", size, 1)) if size else function


def read_variants(variants: Section, simulator: Any, reading: str) -> dict[str, Any]:
    return {name: _variant(name, variants.part(name), simulator, reading) for name in variants.values}


def _variant(name: str, section: Section, calibrated: Any, reading: str) -> Any:
    if name == BASELINE:
        section.refuse(f"{BASELINE!r} is the name of [simulator] itself, which is always there. Choose another.")
    own = read_simulator(section, reading, "arguments")
    if "arguments" not in section.values:
        return own or section.refuse("give `arguments` for the study's simulator, or another `python` or `command`.")
    simulator = own or calibrated or section.refuse("the study has no [simulator], so give `python` or `command`.")
    if isinstance(simulator, Command):
        return _with_words(section, simulator)
    if isinstance(simulator, Vectorised):
        return Vectorised(_with_keywords(section, simulator.function), size=simulator.size)
    return _with_keywords(section, simulator)


def _with_words(section: Section, command: Command) -> Command:
    words = section.values["arguments"]
    if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
        section.refuse('for a program, arguments is a list of further words, each in quotes, as in ["--cover=0.6"].')
    with section.blamed():
        return command._followed_by(words)


def _with_keywords(section: Section, function: Any) -> Any:
    keywords = section.values["arguments"]
    if not isinstance(keywords, dict):
        section.refuse("for a Python function, arguments is a table of its keywords, as in { cover = 0.6 }.")
    if complaint := _mismatch(function, keywords):
        section.refuse(f"arguments do not suit {complaint}.")
    return partial(function, **keywords)


def _mismatch(function: Any, keywords: dict[str, Any]) -> str:
    with suppress(ValueError):  # compiled code may have no signature
        signature = inspect.signature(function)
        try:
            signature.bind("x", "rng", **keywords)
        except TypeError as error:
            return f"{function!r}({', '.join(signature.parameters)}): {error}"
    return ""
