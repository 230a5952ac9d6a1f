"""Calibrate slow, stochastic simulators to count data. The names in `__all__` are the public interface.

Each is imported when it is first used, so that `likecal --help` and worker processes start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from likecal.version import __version__ as __version__

if TYPE_CHECKING:
    from likecal import plots
    from likecal.api.ask_tell import AskTell
    from likecal.api.calibrate import calibrate, load
    from likecal.api.forecast import Forecast
    from likecal.api.history_match import history_match
    from likecal.api.match_many import match_many
    from likecal.api.pilot import Pilot, pilot
    from likecal.api.posterior import Posterior
    from likecal.api.problem import Problem
    from likecal.api.region import Region
    from likecal.api.sensitivity import Sensitivity
    from likecal.errors import LikecalError
    from likecal.problem.kinds import (
        Binomial,
        Interval,
        LogLikelihood,
        LogNormal,
        Multinomial,
        NegativeBinomial,
        Normal,
        Poisson,
        Survival,
    )
    from likecal.simulators.command import Command
    from likecal.simulators.vectorised import Vectorised
    from likecal.studies.study_file import read_study

__all__ = [
    "AskTell",
    "Binomial",
    "Command",
    "Forecast",
    "Interval",
    "LikecalError",
    "LogLikelihood",
    "LogNormal",
    "Multinomial",
    "NegativeBinomial",
    "Normal",
    "Pilot",
    "Poisson",
    "Posterior",
    "Problem",
    "Region",
    "Sensitivity",
    "Survival",
    "Vectorised",
    "calibrate",
    "history_match",
    "load",
    "match_many",
    "pilot",
    "plots",
    "read_study",
]

_HOMES = {
    "AskTell": "api.ask_tell",
    "Binomial": "problem.kinds",
    "Command": "simulators.command",
    "Forecast": "api.forecast",
    "Interval": "problem.kinds",
    "LikecalError": "errors",
    "LogLikelihood": "problem.kinds",
    "LogNormal": "problem.kinds",
    "Multinomial": "problem.kinds",
    "NegativeBinomial": "problem.kinds",
    "Normal": "problem.kinds",
    "Pilot": "api.pilot",
    "Poisson": "problem.kinds",
    "Posterior": "api.posterior",
    "Problem": "api.problem",
    "Region": "api.region",
    "Sensitivity": "api.sensitivity",
    "Survival": "problem.kinds",
    "Vectorised": "simulators.vectorised",
    "calibrate": "api.calibrate",
    "history_match": "api.history_match",
    "load": "api.calibrate",
    "match_many": "api.match_many",
    "pilot": "api.pilot",
    "read_study": "studies.study_file",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'likecal' has no attribute {name!r}")
    value = (
        getattr(import_module(f"likecal.{_HOMES[name]}"), name) if name in _HOMES else import_module(f"likecal.{name}")
    )
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
