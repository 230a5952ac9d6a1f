"""The [priors] section of a study file."""

import inspect
from typing import Any

from likecal.errors import did_you_mean
from likecal.studies.sections import Section

BOUNDED = "Uniform", "LogUniform", "DiscreteUniform"  # these need no PyMC, which is slow to import


def read_priors(section: Section) -> dict[str, Any]:
    if not section.values:
        section.refuse("no input is given. Give each a range, as in beta = [0.2, 0.8].")
    priors = {}
    for name, value in section.values.items():
        if isinstance(value, str | bool):
            section.refuse(f"{name} must be [low, high], a fixed number or a distribution, not {value!r:.60}.")
        priors[name] = _distribution(section.part(name)) if isinstance(value, dict) else value
    return priors


def _distribution(section: Section) -> Any:
    if "distribution" not in section.values:
        section.allow(["distribution", *(key for key in section.values if len(key) < 7)])
    name = section.need("distribution", str)
    parameters = {key: value for key, value in section.values.items() if key != "distribution"}
    for key, value in parameters.items():
        if not all(type(item) in (int, float) for item in (value if isinstance(value, list) else [value])):
            section.refuse(f"{key} must be a number, not {value!r:.60}.")
    return _bounded(section, name) if name in BOUNDED else _from_pymc(section, name, parameters)


def _bounded(section: Section, name: str) -> Any:
    from scipy.stats import loguniform

    section.allow(["distribution", "lower", "upper"])
    if name == "DiscreteUniform":
        low, high = section.need("lower", int), section.need("upper", int)
        return range(low, min(high, low + 2**31) + 1)
    low, high = section.need("lower"), section.need("upper")
    if name == "Uniform":
        return low, high
    if isinstance(low, list) or isinstance(high, list) or not 0 < low < high < float("inf"):
        section.refuse("LogUniform needs 0 < lower < upper.")
    return loguniform(float(low), float(high))


def _from_pymc(section: Section, name: str, parameters: dict[str, Any]) -> Any:
    import pymc as pm

    known = [key for key, value in vars(pm).items() if hasattr(value, "dist") and key != "Lognormal"]  # an alias
    if name not in known:
        section.refuse(f"there is no distribution {name!r}. {did_you_mean(name, [*BOUNDED, *known])}")
    make = getattr(pm, name).dist
    named = [
        key for key, p in inspect.signature(make).parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    section.allow(["distribution", *named])
    try:
        return make(**parameters)
    except Exception as error:
        section.refuse(f"PyMC could not make {name}, whose parameters are {', '.join(named)}: {error}")
