"""Keeping long outputs that are no target on disk, so that memory does not grow with them."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, cast

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError
from likecal.store.codec import decode, encode

MOST_HELD = 32_000_000  # bytes of such outputs that one track holds in memory; those of later runs are shelved
SHORT = 50  # an output of up to so many values takes no more room than a note of where it is

Fetch = Callable[[], bytes]  # gives a run's outputs, encoded


@dataclass(frozen=True, eq=False, slots=True)
class Shelved:
    """Stands for an array, which is read each time that its values are needed."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    size: int
    fetch: Fetch

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(decode(self.fetch())[self.name], dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __iter__(self) -> Any:
        return iter(np.asarray(self))

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()


class Shelf:
    """Decides what stays in memory. What no store holds goes to a temporary file, which ends with its last reader."""

    def __init__(self) -> None:
        self._held, self._lock = 0, threading.Lock()
        self._file: IO[bytes] | None = None

    def lightened(self, outputs: Outputs, targets: Collection[str], fetch: Fetch | None) -> Outputs:
        long = {name: array for name, array in outputs.items() if array.size > SHORT and name not in targets}
        long = long if fetch else in_memory(long)
        self._held += sum(array.size * array.dtype.itemsize for array in long.values())
        if not long or self._held <= MOST_HELD:
            return outputs
        return outputs | _notes(long, fetch or self._written(encode(long)))

    def taken_over(self, outputs: Outputs) -> Outputs:
        """With what is shelved elsewhere copied here. A store cannot be read from while it is being written to."""
        away = {name: np.asarray(array) for name, array in outputs.items() if isinstance(array, Shelved)}
        return outputs | _notes(away, self._written(encode(away))) if away else outputs

    def _written(self, data: bytes) -> Fetch:
        try:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(prefix="likecal-outputs-")  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                start = self._file.seek(0, 2)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            raise LikecalError(
                f"Could not keep the runs' further outputs in a temporary file: {error}. Give a store, or set TMPDIR "
                "to a folder with room."
            ) from None
        return partial(self._read, start, len(data))

    def _read(self, start: int, size: int) -> bytes:
        assert self._file
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)


def _notes(outputs: Outputs, fetch: Fetch) -> Outputs:
    notes = {name: Shelved(name, array.dtype, array.shape, array.size, fetch) for name, array in outputs.items()}
    return cast(Outputs, notes)


def in_memory(outputs: Outputs) -> Outputs:
    """The outputs that are not shelved."""
    return {name: array for name, array in outputs.items() if not isinstance(array, Shelved)}
