"""The lock that lets one job write to a store. The system releases it however the process ends."""

import errno
import os
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

_held: set[int] = set()  # file descriptors


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock the file, which is made if need be. Raises BlockingIOError, or SQLite's BUSY, if it is locked already."""
    if sys.platform == "win32":
        with closing(sqlite3.connect(path, timeout=0.2, isolation_level=None)) as connection:
            connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            yield
        return
    _held.add(descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
    try:
        _take(descriptor)
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)


def _take(descriptor: int) -> None:
    """A lock that belongs to the open file, and not to the process.

    The usual POSIX lock goes when the process closes any handle on the file, as a simulator does that copies the
    study's folder. Linux's own kind is preferred, since some cluster file systems keep `flock` to one node.
    """
    import fcntl

    try:
        if sys.platform == "linux":
            whole_file = struct.pack("h62x", fcntl.F_WRLCK)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
            return
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        if error.errno != errno.EINVAL:  # which an old kernel gives
            raise
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _let_go() -> None:
    """A forked child must not keep the lock after the job has gone."""
    while _held:
        os.close(_held.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)
