"""A scenario: other options for some targets, as {target: {option: value}}. A bare value is a λ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from likecal.arrays import Record
from likecal.errors import LikecalError, did_you_mean
from likecal.problem.allowances import example_of
from likecal.problem.definition import Definition, target_named
from likecal.problem.target import Target

DATA = "observed", "events", "low", "high", "align"  # arguments that are no options


def options_of(change: Any) -> Record:
    return dict(change) if isinstance(change, Mapping) else {"lam": change}


def changed_target(name: str, target: Target, change: Any) -> Target:
    """The runs that were stored for `target` can be scored by the result."""
    options = options_of(change)
    _check_options(name, target, options)
    try:
        changed = target.replace(**options)
    except LikecalError as error:
        raise LikecalError(f"Target {name!r}: {error}") from None
    if not changed.can_score(target):
        raise LikecalError(
            f"Target {name!r}: with that {' and '.join(options)}, the simulator's output would be read otherwise, or "
            "another input would be estimated. That needs a calibration of its own."
        )
    return changed


def _check_options(name: str, target: Target, options: Record) -> None:
    known = [option for option in (*target.fields, *target.options) if option not in DATA]
    if "lam" in options and not target.smoothed:
        example = example_of(target)
        mend = f" Name the option to change: {{{name!r}: {example}}}." if example else ""
        mend += "".join(f" In a study or a command, that is {name}.{key}={value}." for key, value in example.items())
        raise LikecalError(f"The target {name!r} is not a count that is smoothed, so it has no λ.{mend}")
    for option in options:
        if option not in known:
            hint = did_you_mean(option, known) if known else "It has none."
            raise LikecalError(f"The target {name!r} has no option {option!r} that can be changed. {hint}")
        if option in target.estimated:
            raise LikecalError(
                f"The {option} of the target {name!r} is estimated, as {target.estimated[option].input!r}. Give that "
                "input another prior, with reweight(priors=)."
            )


def stored_scenario(problem: Definition, scenario: Mapping[str, Any]) -> Record:
    """As plain numbers and lists, in the order of the cells."""
    stored: Record = {}
    for name, change in scenario.items():
        changed = changed_target(name, target_named(problem, name), change)
        plain = {option: _plain(changed, option) for option in options_of(change)}
        stored[name] = plain if isinstance(change, Mapping) else plain["lam"]
    return stored


def _plain(target: Target, option: str) -> Any:
    """One number stands for all the cells, if they share it."""
    values = np.asarray(target.arguments().get(option, target.options.get(option)))
    shared = values.ndim == 1 and (values == values[0]).all()
    return (values[0] if shared else values).tolist()


def scenario_between(original: Definition, revised: Definition) -> dict[str, dict[str, float]]:
    """The options that are one number in `revised`, and were something else."""
    found = {}
    for name, target in revised.targets.items():
        old = original.targets[name]
        options = [option for option in target.estimable if option in (*old.fields, *old.options)]
        values = {option: _plain(target, option) for option in options if old.kind == target.kind}
        if new := {key: value for key, value in values.items() if type(value) is float and value != _plain(old, key)}:
            found[name] = new
    return found
