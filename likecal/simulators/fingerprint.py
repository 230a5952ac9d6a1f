"""Digests of a simulator's parts, to tell when it may have changed.

Comments, line numbers and paths are left out. A difference is only a reason to look closer.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from likecal.simulators.command import Command
from likecal.simulators.file_objects import is_users
from likecal.simulators.vectorised import Vectorised

MOST_ITEMS = 10_000  # of one container
MOST_NUMBERS = 10_000_000  # of one array
MOST_LEVELS = 12


def fingerprint(simulator: Any) -> dict[str, str]:
    """A digest for the simulator and for each function, value, module or file of the user's that it names."""
    if isinstance(simulator, Command):
        return _command(simulator)
    walk = _Walk()
    return {"its code": _digest(walk.describe(simulator))} | {n: _digest(parts) for n, parts in walk.named.items()}


def _digest(value: Any) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else ascii(value).encode()).hexdigest()[:16]


def _command(command: Command) -> dict[str, str]:
    words = [Path(file).name or word for word, file in zip(command._words, command._files, strict=True)]
    parts = {"its words": _digest(words)}
    for name in filter(None, command._files):
        with suppress(OSError), open(command._folder / name, "rb") as file:
            parts[Path(name).name] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return parts


class _Walk:
    def __init__(self) -> None:
        self.named: dict[str, list[Any]] = {}
        self._seen: dict[int, Any] = {}  # keeps each object alive, so that its id is not reused

    def describe(self, value: Any, level: int = 0) -> Any:
        if value is None or isinstance(value, str | bytes | int | float | complex | range | np.generic):
            return value
        if id(value) in self._seen or level > MOST_LEVELS:
            return None
        if not isinstance(value, tuple | frozenset):
            self._seen[id(value)] = value
        if isinstance(value, FunctionType) and is_users(value.__code__.co_filename):
            return self._function(value, level)
        if isinstance(value, set | frozenset):
            return sorted(ascii(item) for item in value if isinstance(item, str | int | float))
        try:
            parts = list(islice(_parts(value), MOST_ITEMS))
        except Exception:  # a user's object may do anything when looked at, and that must not stop the job
            parts = []
        return [self.describe(part, level + 1) for part in parts]

    def _function(self, function: FunctionType, level: int) -> Any:
        codes = list(_codes(function.__code__))
        values = {
            name: function.__globals__[name] for c in codes for name in c.co_names if name in function.__globals__
        }
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                values[name] = cell.cell_contents
        for name, value in values.items():
            self.named.setdefault(name, []).append(self.describe(value, level + 1))
        constants = [c for code in codes for c in code.co_consts if not isinstance(c, CodeType)]
        constants = [None if isinstance(c, str) and c == function.__doc__ else c for c in constants]
        rest = constants, function.__defaults__, function.__kwdefaults__
        return [(code.co_code, code.co_names) for code in codes], self.describe(rest, level + 1)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _parts(value: Any) -> Iterator[Any]:
    """What makes up a value. Of a library's own objects only the name counts."""
    if isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, Mapping):
        yield from islice(value.items(), MOST_ITEMS)
    elif isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
        array = np.asarray(value)
        yield from (
            array.flat
            if array.dtype.hasobject
            else (_digest(array.flat[:: 1 + array.size // MOST_NUMBERS].tobytes()), array.shape)
        )
    elif isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        yield _source(file) if file and is_users(file) else value.__name__
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, Command):
        yield _command(value)
    elif isinstance(value, Vectorised):
        yield from (value.function, value.size)
    elif isinstance(value, type):
        yield value.__name__
        if _is_users_class(value):
            yield [(key, item) for key, item in vars(value).items() if key[:1] != "_" or callable(item)]
            yield value.__bases__
    elif "__wrapped__" in getattr(value, "__dict__", ()):
        yield value.__wrapped__
    else:
        yield value.__name__ if isinstance(value, FunctionType) else type(value)
        if isinstance(value, SimpleNamespace) or _is_users_class(type(value)):
            yield getattr(value, "__dict__", None)


def _is_users_class(cls: type) -> bool:
    return cls.__module__ == "__main__" or is_users(getattr(sys.modules.get(cls.__module__), "__file__", None))


def _source(file: str) -> str | None:
    try:
        return _digest(ast.unparse(ast.parse(Path(file).read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return None
