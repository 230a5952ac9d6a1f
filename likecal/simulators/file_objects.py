"""Objects that are named by their file, as in "model.py:simulate", here and on workers."""

import importlib.util
import sys
import sysconfig
import threading
import traceback
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from likecal.errors import LikecalError, did_you_mean

_lock = threading.RLock()
_loaded: dict[tuple[Path, str], ModuleType] = {}
_imported: dict[str, str] = {}  # the study's modules in sys.modules, and the reading that put each there


class FileFunction:
    """A function that a worker gets by running the same file, so that Numba's cache and sibling imports work."""

    def __init__(self, path: Path, name: str, reading: str) -> None:
        self._address = path, name, reading
        self.__wrapped__ = load_object(path, name, reading)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFunction, self._address

    def __repr__(self) -> str:
        return f"{self._address[0].name}:{self._address[1]}"


@cache
def is_users(file: str | None) -> bool:
    """Whether code from this file is the user's own, and not a library's."""
    if file is None or file.startswith("<frozen"):
        return False
    path = Path(file)
    libraries = Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]
    return not ({"site-packages", "dist-packages"} & set(path.parts) or any(map(path.is_relative_to, libraries)))


def load_object(path: Path, name: str, reading: str) -> Any:
    """`reading` stands for one reading of a study. A new one runs the files afresh, even on a long-lived worker."""
    with _lock:
        if (path, reading) not in _loaded:
            _forget_all_but(reading)
            _loaded[path, reading] = _run_file(path, reading)
        module = _loaded[path, reading]
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        names = [key for key in vars(module) if not key.startswith("_")]
        raise LikecalError(f"{path} defines no {name!r}. {did_you_mean(name, names)}") from None


def _forget_all_but(reading: str) -> None:
    for name in [name for name, other in _imported.items() if other != reading]:
        del _imported[name]
        sys.modules.pop(name, None)
    for key in [key for key in _loaded if key[1] != reading]:
        del _loaded[key]


def _run_file(path: Path, reading: str) -> ModuleType:
    if not path.is_file():
        raise LikecalError(f"There is no file {path}.")
    name = path.stem.replace(".", "_")
    if name in sys.modules and not is_users(getattr(sys.modules[name], "__file__", None)):
        name = f"study_{name}"
    module = ModuleType(name)
    module.__file__, module.__spec__ = str(path), importlib.util.spec_from_file_location(name, path)
    sys.path[:] = [str(path.parent), *(entry for entry in sys.path if entry != str(path.parent))]
    importlib.invalidate_caches()
    before, sys.modules[name] = set(sys.modules) - {name}, module
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", at line {lines[-1]}" if lines else ""
        raise LikecalError(f"Could not run {path}{place}: {type(error).__name__}: {error}") from None
    finally:
        for new in set(sys.modules) - before:
            file = getattr(sys.modules[new], "__dict__", {}).get("__file__")
            if isinstance(file, str) and is_users(file) and Path(file).is_relative_to(path.parent):
                _imported[new] = reading
    return module
