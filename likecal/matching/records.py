"""Waves and clouds as plain data. The tags and field names here are the stored format."""

from dataclasses import fields
from typing import Any

from likecal.matching.emulators.emulator import Emulator, Residual, Trend
from likecal.matching.emulators.jumps import Jump
from likecal.matching.emulators.links import Link
from likecal.matching.emulators.residual import Covariance
from likecal.matching.emulators.variance import Noise
from likecal.matching.space.checks import FailureCheck, Misfit, MisfitCheck, OutputCheck, SlabCheck, StateCheck
from likecal.matching.space.uniform import Cloud
from likecal.matching.states import Cut
from likecal.matching.wave import Diagnostics, MatchSettings, Wave

VERSION = 2  # adds "cut", "jump" and "state_check", and fields with defaults
KINDS: dict[str, Any] = {
    "cloud": Cloud,
    "covariance": Covariance,
    "cut": Cut,
    "diagnostics": Diagnostics,
    "emulator": Emulator,
    "failure_check": FailureCheck,
    "jump": Jump,
    "link": Link,
    "misfit": Misfit,
    "misfit_check": MisfitCheck,
    "noise": Noise,
    "output_check": OutputCheck,
    "residual": Residual,
    "settings": MatchSettings,
    "slab_check": SlabCheck,
    "state_check": StateCheck,
    "trend": Trend,
    "wave": Wave,
}
TAGS = {kind: tag for tag, kind in KINDS.items()}


def pack(value: Any) -> Any:
    if type(value) in TAGS:
        return {"is": TAGS[type(value)]} | {field.name: pack(getattr(value, field.name)) for field in fields(value)}
    return [pack(item) for item in value] if isinstance(value, tuple | list) else value


def unpack(value: Any) -> Any:
    if isinstance(value, dict):
        return KINDS[value["is"]](**{name: unpack(item) for name, item in value.items() if name != "is"})
    return tuple(unpack(item) for item in value) if isinstance(value, list) else value
