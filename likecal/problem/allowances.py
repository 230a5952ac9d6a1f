"""The options by which each kind of target allows a model to be wrong, for advice and for default scenarios."""

import numpy as np

from likecal.arrays import Record
from likecal.problem.counts import CountTarget
from likecal.problem.definition import Definition
from likecal.problem.kinds import Normal
from likecal.problem.target import Target

TRIAL_DISCREPANCY = 0.1  # for counts that have none: few models are surely within 20%
MOST_APART = 6  # targets that are varied one at a time; more are varied together
WORDS = {"lam": "λ"}


def allowances(target: Target) -> list[str]:
    """Those that are in use, whether they are given or estimated."""
    given = target.arguments()
    names = ["lam"] * target.smoothed + ["dispersion", "discrepancy"]
    return [name for name in names if name in target.estimated or np.any(np.nan_to_num(given.get(name, 0)))]


def first_allowance(target: Target) -> Record:
    """One to try on a target that has none: 10% for counts, or else as much variance again as the data have."""
    if isinstance(target, Normal) and not isinstance(target.sd, str):
        return {"discrepancy": target.sd}
    if isinstance(target, CountTarget):
        shares = "discrepancy" not in target.options
        return {"dispersion": max(float(target.size[0]), 1.0)} if shares else {"discrepancy": TRIAL_DISCREPANCY}
    return {}


def example_of(target: Target) -> dict[str, float]:
    """An option that the target accepts, with a value that allows more error."""
    wider = next(iter(_variations(target).values()), {})
    return {option: float(f"{np.nanmedian(value):.2g}") for option, value in wider.items()}


def more_error(target: Target) -> str:
    """How to allow the target more error, in words."""
    used = allowances(target)
    if estimated := [target.estimated[name].input for name in (*used, "sd") if name in target.estimated]:
        return f"a wider prior for {estimated[0]!r}"
    if used:
        return f"a {'larger' if used[-1] == 'discrepancy' else 'smaller'} {WORDS.get(used[-1], used[-1])}"
    return "".join(f"such as {option}={value:g}" for option, value in example_of(target).items())


def _variations(target: Target) -> dict[str, Record]:
    """By name, with the wider of each pair first."""
    used = allowances(target)
    given = [option for option in used if option not in target.estimated]
    if not given:
        trial = first_allowance(target)
        return {f"{option} added": {option: value} for option, value in trial.items() if option not in used}
    found = {}
    for option in given:
        value = target.arguments()[option]
        pair = {"halved": value / 2, "doubled": np.minimum(2 * value, 1) if option == "lam" else 2 * value}
        for word in sorted(pair, reverse=option != "discrepancy"):
            if not np.array_equal(pair[word], value, equal_nan=True):
                found[f"{WORDS.get(option, option)} {word}"] = {option: pair[word]}
    return found


def default_scenarios(problem: Definition) -> dict[str, Record]:
    """Each target's fixed allowances, halved and doubled. A target that has none is given one."""
    together = len(problem.targets) > MOST_APART
    scenarios: dict[str, Record] = {}
    for name, target in problem.targets.items():
        for words, options in _variations(target).items():
            scenarios.setdefault(f"{'all' if together else name}: {words}", {})[name] = options
    return scenarios
