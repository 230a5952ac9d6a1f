"""Sending a simulator to other processes. It is pickled only in passing, and never stored."""

import os
import pickle
import sys
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import FunctionType
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from likecal.errors import LikecalError
from likecal.simulators.calls import Result, Task
from likecal.simulators.faults import StopError
from likecal.simulators.file_objects import is_users

ADVICE = "Define it in a module that the workers can import, and let it open files and connections itself."

_senders: set[int] = set()  # the user's own process. Workers that are its threads must leave its settings alone


class Parcel:
    """Wraps a function of a task, so that any executor can take a closure or a notebook's function.

    It is pickled once, if at all, and opened once in each process.
    """

    def __init__(self, function: Callable[[Task], Result] | None, data: bytes | None = None) -> None:
        self._function = function
        if data is not None:
            self.data = data

    @cached_property
    def data(self) -> bytes:
        _senders.add(os.getpid())
        try:
            return _pickled(self._function)
        except Exception as error:
            raise StopError(f"The simulator cannot be sent to another process: {error}. {ADVICE}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.data)

    def __call__(self, task: Task) -> Result:
        try:
            function = self._function or opened(self.data)
        except StopError as error:
            return error
        return function(task)


def _pickled(function: Any) -> bytes:
    """Functions go by name if another process could import their module, and otherwise whole."""
    hidden = [module for name, module in list(sys.modules.items()) if _loaded_by_path(name, module)]
    for module in hidden:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    finally:
        for module in hidden:
            cloudpickle.unregister_pickle_by_value(module)


def _loaded_by_path(name: str, module: Any) -> bool:
    fields = getattr(module, "__dict__", {})
    if name == "__main__" or fields.get("__name__") != name or name in cloudpickle.list_registry_pickle_by_value():
        return False
    file, top = fields.get("__file__"), name.partition(".")[0]
    if not isinstance(file, str) or not is_users(file):
        return False
    return not any(finder.find_spec(top, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))


@lru_cache(maxsize=4)
def opened(data: bytes) -> Callable[[Task], Result]:
    try:
        function = pickle.loads(data)
    except Exception as error:
        detail = error if isinstance(error, LikecalError) else f"{type(error).__name__}: {error}. {ADVICE}"
        raise StopError(f"A worker could not load the simulator. {detail}") from None
    if "OMP_NUM_THREADS" not in os.environ and os.getpid() not in _senders:
        threadpool_limits(1)
    _lend_to_main(getattr(function, "simulator", None))
    return function


def _lend_to_main(simulator: Any) -> None:
    """A pool inside a script's simulator finds its functions by name in `__main__`, so put them there."""
    if isinstance(simulator, FunctionType) and simulator.__module__ == "__main__":
        for name, value in simulator.__globals__.items():
            vars(sys.modules["__main__"]).setdefault(name, value)
