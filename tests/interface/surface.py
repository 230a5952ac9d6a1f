"""The public interface as a set of one-line facts. `python -m tests.interface.surface` adds new ones to the list.

Nothing is ever taken off the list: what was released must keep working.
"""

import argparse
import ast
import inspect
import tempfile
import textwrap
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest import mock

import likecal as lc
from likecal.cli.main import build_parser
from likecal.inference.settings import Settings
from likecal.problem.kinds import TARGET_KINDS
from likecal.problem.target import Target
from likecal.simulators.execution import Execution
from likecal.studies.sections import Section

LIST = Path(__file__).with_name("released.txt")
PRIOR, TARGET = "[priors]\na = [0, 1]\n", '[targets.y]\nlikelihood = "normal"\nobserved = 1\nsd = 1\n'


def released():
    return set(LIST.read_text(encoding="utf-8").splitlines())


@cache
def surface():
    return {*python_facts(), *command_facts(), *study_facts()}


def functions():
    """Everything that can be called, by name. Two records stand for the keywords that functions pass on to them."""
    found = {f"plots.{name}": getattr(lc.plots, name) for name in lc.plots.__all__}
    for name in set(lc.__all__) - {"plots", "LikecalError"}:
        found[name] = thing = getattr(lc, name)
        if inspect.isclass(thing):
            methods = [member for member in members(thing) if inspect.isroutine(getattr(thing, member, None))]
            found |= {f"{name}.{member}": getattr(thing, member) for member in methods}
    return found | {"**settings": Settings, "**execution": Execution}


def members(cls):
    """A class's public members, with the attributes that its methods set."""
    names = set()
    for parent in (parent for parent in cls.__mro__ if parent.__module__.startswith("likecal")):
        names |= {*vars(parent), *inspect.get_annotations(parent)}
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(parent)))):
            if (
                isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            ):
                names.add(node.attr)
    if issubclass(cls, Target):  # the rest is how likecal itself uses a target
        names &= {*inspect.signature(cls).parameters, "observed", "labels", "from_interval"}
    return {name for name in names if not name.startswith("_") or name == "__call__"}


def arguments(name, function):
    """Those that a user can give. A result's class is only ever made by likecal."""
    if name in ("Pilot", "Posterior", "Region", "Sensitivity"):
        return []
    return [given for given in inspect.signature(function).parameters.values() if given.name != "self"]


def python_facts():
    for name in [*lc.__all__, "__version__"]:
        yield f"name {name}"
        if inspect.isclass(thing := getattr(lc, name)):
            yield from (f"member {name}.{member}" for member in members(thing))
    for name, function in functions().items():
        yield f"function {name}"
        for position, given in enumerate(arguments(name, function)):
            if given.kind in (given.VAR_KEYWORD, given.VAR_POSITIONAL):
                yield f"argument {name}({'**' if given.kind == given.VAR_KEYWORD else '*'})"
                continue
            yield f"argument {name}({given.name})"
            if given.kind != given.KEYWORD_ONLY and not name.startswith("**"):
                yield f"argument {name}({given.name}) is at {position}"
            if given.default is not given.empty:
                yield f"argument {name}({given.name}) = {given.default!r}"


def command_facts(parser=None, name="likecal"):
    yield f"command {name}"
    position = 0
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from command_facts(inner, f"{name} {command}")
        elif not action.option_strings:
            yield f"command {name} takes {action.nargs or 1} at {position}"
            position += 1
        for flag in set(action.option_strings) - {"-h", "--help"}:
            takes = 1 if action.nargs is None else action.nargs
            repeats = ", repeatable" if isinstance(action, argparse._AppendAction) else ""
            yield f"flag {name} {flag} takes {takes}{repeats}"


def study_facts():
    """The keys that each section allows, as the reader says when it meets one that it does not know."""
    studies = {"": "", "[calibration] runs": f"{PRIOR}{TARGET}[calibration.runs]\n"}
    studies |= {f"[{name}]": f"{PRIOR}{TARGET}[{name}]\n" for name in ("simulator", "calibration", "match")}
    studies["[variants]"] = f"{PRIOR}{TARGET}[variants.other]\n"
    for name in "Uniform", "LogUniform", "DiscreteUniform":
        studies[f"[priors] {name}"] = f'{TARGET}[priors.a]\ndistribution = "{name}"\n'
    for kind in TARGET_KINDS:
        studies[f"[targets] {kind}"] = f'[targets.y]\nlikelihood = "{kind}"\n'
    for kind, key in ("normal", "low"), ("normal", "interval"), ("interval", "interval"):
        studies[f"[targets] {kind} with {key}"] = f'[targets.y]\nlikelihood = "{kind}"\n{key} = "column"\n'
    for name, text in studies.items():
        yield from (f"key {name or 'at the top'}: {key}" for key in _allowed(text + "no_such_key = 1\n"))


def _allowed(text):
    found, allow = [], Section.allow

    def watched(section, keys):
        found.extend(keys if "no_such_key" in section.values else ())
        allow(section, keys)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Section, "allow", watched):
        Path(folder, "calibration.toml").write_text(text, encoding="utf-8")
        with suppress(lc.LikecalError):
            lc.read_study(folder)
    return found


if __name__ == "__main__":
    print("\n".join(sorted(surface() - released())) or "Nothing is new.")
    LIST.write_text("\n".join(sorted(surface() | released())) + "\n", encoding="utf-8")
