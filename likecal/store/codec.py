"""Records as bytes: a checksum, a line of JSON, and then the raw bytes of the arrays. Reading one runs no code."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from likecal.arrays import Record

ARRAY_KINDS = "biufU"


def encode(record: Record) -> bytes:
    """Arrays stand in the JSON as {"$array": [dtype, shape, offset]}. A key that starts with $ gets a second one."""
    body = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            offset = len(body)
            body.extend(value.tobytes())
            return {"$array": [value.dtype.str, value.shape, offset]}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {"$" + key if key.startswith("$") else key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        raise TypeError(f"A record holds JSON values, keyed by text, and arrays of numbers or text: not {value!r:.60}.")

    data = json.dumps(plain(record), separators=(",", ":")).encode() + b"\n" + body
    body.clear()  # `plain` refers to itself, so this would otherwise wait for the garbage collector
    return zlib.crc32(data).to_bytes(4, "little") + data


def decode(data: bytes) -> Record:
    """Raises ValueError if the bytes are not what `encode` wrote."""
    view = memoryview(data)
    if zlib.crc32(view[4:]).to_bytes(4, "little") != data[:4]:
        raise ValueError("a checksum does not match")
    end = data.index(b"\n", 4)

    def restore(item: Record) -> Any:
        if "$array" not in item:
            return {key.removeprefix("$"): value for key, value in item.items()}
        name, shape, offset = item["$array"]
        dtype = np.dtype(name)
        if dtype.kind not in ARRAY_KINDS:
            raise ValueError(f"an array is of type {dtype}")
        return np.frombuffer(view[end + 1 :], dtype, math.prod(shape), offset).reshape(shape).copy()

    return json.loads(data[4:end], object_hook=restore)


def as_stored(record: Record) -> Record:
    """The record as it would come back from a store, so that nothing can depend on whether it did."""
    return decode(encode(record))


def alike(first: Any, second: Any, tolerance: float = 1e-9) -> bool:
    """Whether two records are equal, apart from rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(alike(first[key], second[key], tolerance) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(alike(a, b, tolerance) for a, b in zip(first, second, strict=True))
    if not any(isinstance(value, float | np.ndarray) for value in (first, second)):
        return bool(first == second)
    a, b = np.asarray(first), np.asarray(second)
    if a.shape != b.shape or a.dtype.kind not in "iuf" or b.dtype.kind not in "iuf":
        return np.array_equal(a, b)
    return bool(np.allclose(a, b, rtol=tolerance, atol=0, equal_nan=True))
