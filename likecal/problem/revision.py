"""The same simulator and runs under other discrepancies, observations or priors."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean
from likecal.problem.data_set import FROM_ZERO
from likecal.problem.definition import Definition, as_prior, checked_targets, target_named
from likecal.problem.observations import with_observations
from likecal.problem.priors.marginals import Discrete
from likecal.problem.priors.prior import IndependentPrior, Prior
from likecal.problem.scenarios import changed_target
from likecal.problem.target import Target


def revise(
    problem: Definition,
    lam: Mapping[str, Any] | None = None,
    priors: Any = None,
    observed: Mapping[str, Any] | None = None,
    without: str | Sequence[str] = (),
) -> Definition:
    targets = dict(problem.targets)
    for name, value in _by_target("observed", observed, problem).items():
        targets[name] = _with_observations(name, targets[name], value)
    for name, value in _by_target("lam", lam, problem).items():
        targets[name] = changed_target(name, targets[name], value)
    for name in without if isinstance(without, Iterable) and not isinstance(without, str) else [without]:
        target_named(problem, name)
        targets.pop(name, None)
    if not targets:
        raise LikecalError("Leaving out every target leaves the prior. Keep at least one.")
    new_prior = problem.new_prior if priors is None else _new_prior(problem, priors)
    return replace(problem, targets=targets, new_prior=new_prior)


def scenario_problems(problem: Definition, scenarios: Any) -> dict[str, Definition]:
    """The problem under each named scenario."""
    check_scenarios(scenarios)
    return {str(name): revise(problem, lam) for name, lam in scenarios.items()}


def check_scenarios(scenarios: Any) -> None:
    if not isinstance(scenarios, Mapping) or not all(isinstance(lam, Mapping) for lam in scenarios.values()):
        raise LikecalError(
            'scenarios must map names to λs by target, such as {"looser": {"cases": 0.4}}, or to their options, '
            'such as {"wider": {"cases": {"dispersion": 5}}}.'
        )


def _by_target(argument: str, given: Any, problem: Definition) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise LikecalError(f"{argument} must map targets' names to values, not {given!r:.60}.")
    for name in given or {}:
        target_named(problem, name)
    return given or {}


def _with_observations(name: str, old: Target, value: Any) -> Target:
    if not isinstance(value, Target):
        if "observed" not in old.fields:
            raise LikecalError(f"The target {name!r} has no observations to revise. Give a whole new target for it.")
        try:
            return with_observations(old, value)
        except LikecalError as error:
            raise LikecalError(f"Target {name!r}: {error}") from None
    checked_targets({name: value})
    if not value.can_score(old):
        raise LikecalError(
            f"The new target {name!r} must be of the same kind as {old!r}, and estimate the same inputs."
        )
    return value


def _new_prior(problem: Definition, priors: Any) -> Prior:
    """A mapping may name only the inputs whose priors change."""
    old = problem.new_prior or problem.prior
    if isinstance(priors, Mapping) and isinstance(old, IndependentPrior):
        for name in priors:
            if name not in old.names:
                raise LikecalError(f"There is no input {name!r}. {did_you_mean(name, old.names)}")
        priors = old.marginals | dict(priors)
    new = as_prior(priors)
    varying = set(old.required)
    if set(new.required) != varying or new.integers & varying != old.integers & varying:
        raise LikecalError("New priors must vary the same inputs as the old, and keep whole numbers whole.")
    for name in {*new.choices, *old.choices}:
        was, now = (set(prior.choices[name].options) if name in prior.choices else None for prior in (old, new))
        if not (was and now and now <= was):
            raise LikecalError(f"In the runs {name!r} was {old.labels[name]}, so it cannot be {new.labels[name]}.")
    if isinstance(new, IndependentPrior) and isinstance(old, IndependentPrior):
        for name in varying:
            if isinstance(new.marginals[name], Discrete) != isinstance(old.marginals[name], Discrete):
                raise LikecalError(f"The old and new priors of {name!r} must both be discrete, or both continuous.")
        for name in set(old.names) - varying:
            if new.marginals[name] != old.marginals[name]:
                raise LikecalError(f"The runs were made with {name!r} {old.labels[name]}, so that cannot change.")
    return new


def log_tilt(problem: Definition, cube: Array) -> Array:
    """log(new prior / old prior), which is 0 unless the prior was revised."""
    old, new = problem.prior, problem.new_prior
    if new is None:
        return np.zeros(len(cube))
    inputs = old.to_inputs(cube)
    with np.errstate(invalid="ignore"):
        tilt = new.log_pdf(new.read_frame(old.frame(inputs))) - old.log_pdf(inputs)
    return np.where(np.isfinite(tilt), tilt, -np.inf)


def aim_of(problem: Definition) -> str:
    """A short mark that differs between problems whose posteriors differ."""
    targets = [
        (name, sorted(item for item in target.describe().items() if item[0] != FROM_ZERO))
        for name, target in sorted(problem.targets.items())
    ]
    return f"{zlib.crc32(repr((targets, problem.new_prior and problem.new_prior.labels)).encode()):08x}"
