"""A target's labelled output as the simulator returned it, kept beside the cells that have data.

It is one array of bytes: the length of its layout (4 bytes, little-endian), the layout as compressed JSON, and the
values as little-endian doubles. So it is stored, shelved and sent like any other output, but is never summarised.
The layout has a `shape` and `levels` for the values, and for any denominators. Each level has its `labels`, and `steps`
whose running total is each value's place among them.
"""

import json
import math
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.problem.labels.keys import Texts
from likecal.problem.labels.labelled import Labelled, Level, as_labelled
from likecal.problem.limits import MAX_WHOLE_VALUES
from likecal.problem.outputs.others import OWN
from likecal.problem.outputs.pairs import as_pair, labelled_alike
from likecal.problem.target import Target

WHOLE = f"{OWN}whole."  # and a target's name
OUTDATED = f"{OWN}outdated."  # and a target's name: marks a run whose other cells the simulator would no longer give
MOST_LAYOUT = 100 * MAX_WHOLE_VALUES  # bytes once unpacked, so that a damaged store cannot fill the memory

Part = Labelled | float  # a number is a denominator for all cells
Whole = Labelled | tuple[Labelled, Part]


class _Axis(NamedTuple):
    """A `Level` that can be hashed. Runs mostly share theirs, so each layout is packed once."""

    name: str
    labels: Texts
    codes: bytes
    is_counter: bool
    integers: bool


def whole_output(outputs: Outputs, name: str) -> Whole | None:
    """All that a run returned for the target `name`, with the cells beyond the data. None if that was not kept.

    It is the values with their labels, or a pair of those and their denominators. `target.read` takes it, so a target
    with more labels, whose observations there are NaN, gives those cells in standard form.
    """
    if WHOLE + name not in outputs or OUTDATED + name in outputs:
        return None
    data = np.asarray(outputs[WHOLE + name]).tobytes()
    start = 4 + int.from_bytes(data[:4], "little")
    parts: list[Any] = []
    for shape, levels in _unpacked_layout(data[4:start]):
        values = np.frombuffer(data, "<f8", math.prod(shape), start).reshape(shape)
        parts.append(Labelled(values, levels) if levels else float(values))
        start += values.nbytes
    return parts[0] if len(parts) == 1 else (parts[0], parts[1])


def as_whole(target: Target, value: Any) -> Whole | None:
    """A simulator's output in that form. None if any of it goes by position, or it is no numbers, or is too long."""
    if not target.labelled:
        return None
    try:
        pair = as_pair(value, len(target.labels), target.paired) if target.denominators else None
        if pair is None:
            return None if target.paired else _labelled(value)
        first, second = labelled_alike(*(as_labelled(part) or part for part in pair))
        counts = _labelled(first)
        if counts is None:
            return None
        denominators = float(second) if np.isscalar(second) else _labelled(second)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return None if denominators is None else (counts, denominators)


def _labelled(value: Any) -> Labelled | None:
    data = as_labelled(value)
    if data is None or not 0 < data.values.size <= MAX_WHOLE_VALUES:
        return None
    return Labelled(np.asarray(data.values, float), data.levels)


def parts_of_whole(whole: Whole) -> tuple[Part, ...]:
    return whole if isinstance(whole, tuple) else (whole,)


def packed(whole: Whole) -> Array:
    parts = [part if isinstance(part, Labelled) else Labelled(np.array(part), ()) for part in parts_of_whole(whole)]
    layout = _packed_layout(tuple((part.values.shape, tuple(map(_axis, part.levels))) for part in parts))
    values = (part.values.astype("<f8").tobytes() for part in parts)
    return np.frombuffer(b"".join([len(layout).to_bytes(4, "little"), layout, *values]), np.uint8)


def _axis(level: Level) -> _Axis:
    codes = level.codes.astype(np.int64).tobytes()
    return _Axis(name=level.name, labels=level.labels, codes=codes, is_counter=level.counter, integers=level.integers)


@lru_cache(16)
def _packed_layout(parts: tuple[tuple[tuple[int, ...], tuple[_Axis, ...]], ...]) -> bytes:
    """The codes are written as their steps, which repeat, and so take next to no room."""

    def level(axis: _Axis) -> dict[str, Any]:
        steps = np.diff(np.frombuffer(axis.codes, np.int64), prepend=0).tolist()
        kind = {"counter": axis.is_counter, "integers": axis.integers}
        return {"name": axis.name, "labels": axis.labels, "steps": steps, **kind}

    layout = [{"shape": shape, "levels": list(map(level, axes))} for shape, axes in parts]
    return zlib.compress(json.dumps(layout, separators=(",", ":")).encode())


@lru_cache(16)
def _unpacked_layout(data: bytes) -> list[tuple[tuple[int, ...], tuple[Level, ...]]]:
    def level(record: dict[str, Any]) -> Level:
        return Level(
            name=record["name"],
            labels=tuple(record["labels"]),
            codes=np.cumsum(record["steps"]),
            counter=record["counter"],
            integers=record["integers"],
        )

    layout = json.loads(zlib.decompressobj().decompress(data, MOST_LAYOUT))
    return [(tuple(part["shape"]), tuple(map(level, part["levels"]))) for part in layout]


def agree(old: Whole, new: Whole) -> bool:
    """Whether two outputs have the same values under the labels that both have."""
    first, second = (_by_label(whole) for whole in (old, new))
    shared = [key for key in first if key in second]
    return bool(np.allclose([first[key] for key in shared], [second[key] for key in shared], 1e-9, 0, equal_nan=True))


def _by_label(whole: Whole) -> dict[tuple[int, str], float]:
    cells: dict[tuple[int, str], float] = {}
    for number, part in enumerate(parts_of_whole(whole)):
        each = zip(part.labels, part.values.ravel(), strict=True) if isinstance(part, Labelled) else [("", part)]
        cells |= {(number, label): value for label, value in each}
    return cells
