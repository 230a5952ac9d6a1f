"""The store's SQLite file: its format, its lock, and its errors in plain words."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from likecal.errors import LikecalError
from likecal.files import PathLike, as_path, atomic_path
from likecal.store.lock import locked

FILE_NAME = "runs.sqlite"
FORMAT = 3  # the earlier ones have the same tables, so a job that writes to one only raises its number
APPLICATION_ID = int.from_bytes(b"lkcl")
PATIENCE = 600  # seconds for which a reader and the writer wait for one another

_RUN = "track INTEGER, id INTEGER, seed INTEGER, status TEXT, seconds REAL, message TEXT, outputs BLOB"
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE tracks (id INTEGER PRIMARY KEY, name TEXT, current INTEGER, definition BLOB, simulator BLOB);
CREATE TABLE batches (track INTEGER, number INTEGER, stage TEXT, size INTEGER, plan BLOB, PRIMARY KEY (track, number));
CREATE TABLE runs ({_RUN}, PRIMARY KEY (track, id));
CREATE TABLE set_aside ({_RUN});
CREATE TABLE records (track INTEGER, name TEXT, record BLOB, PRIMARY KEY (track, name));
"""


def store_file(store: PathLike) -> Path:
    path = as_path(store)
    return path if path.name == FILE_NAME else path / FILE_NAME


@contextmanager
def reading(store: PathLike) -> Iterator[sqlite3.Connection]:
    """A connection that cannot change the store. It needs no lock, so it works beside a running job."""
    path = store_file(store)
    if not path.is_file():
        folder, usual = path.parent, path.parent / "results"
        reason = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
        hint = f" Did you mean {usual}?" if store_file(usual).is_file() else ""
        raise LikecalError(f"There is no run store in {folder}: {reason}.{hint}")
    with explained(path), closing(_connect(path)) as connection:
        connection.execute("PRAGMA query_only = ON")
        yield connection


@contextmanager
def writing(store: PathLike) -> Iterator[sqlite3.Connection]:
    """The one connection that may change the store, which is made if need be.

    The journal is a rollback journal, since a write-ahead log needs shared memory, which network file systems lack.
    """
    path = store_file(store)
    with _lock(path):
        with explained(path):
            if not path.exists():
                with atomic_path(path) as temporary, closing(sqlite3.connect(temporary)) as new:
                    new.executescript(f"BEGIN; {SCHEMA} COMMIT;")
            connection = _connect(path)
        with closing(connection):
            with explained(path):
                if (finding := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise ValueError(finding.splitlines()[-1])
                connection.executescript("PRAGMA journal_mode = PERSIST; PRAGMA journal_size_limit = 1000000")
                if connection.execute("PRAGMA user_version").fetchone()[0] < FORMAT:
                    connection.execute(f"PRAGMA user_version = {FORMAT}")
            yield connection


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LikecalError(f"Could not make the folder {path.parent} for the runs: {error.strerror}.") from None
    with ExitStack() as stack:
        with explained(path):
            stack.enter_context(locked(path.with_suffix(".lock")))
        yield


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=PATIENCE)
    try:
        connection.execute("PRAGMA trusted_schema = OFF")
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise ValueError("it is not a likecal store")
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise LikecalError(
                f"{path} was made by a newer likecal: it has format {version}, and this version reads up to {FORMAT}. "
                "Upgrade likecal. The file was left as it is."
            )
        if connection.execute("SELECT 1 FROM sqlite_master WHERE type IN ('view', 'trigger')").fetchone():
            raise ValueError("it holds views or triggers, which likecal never makes")
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in using or decoding the file into a message."""
    try:
        yield
    except (sqlite3.Error, OSError, ValueError, TypeError, LookupError) as error:
        code = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        if code.startswith("BUSY") or isinstance(error, BlockingIOError):
            raise LikecalError(
                f"Another job is writing to {path}. Wait for it to end, or use another folder. "
                "`likecal status` shows how far it is."
            ) from None
        if code.startswith(("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM")) or isinstance(error, OSError):
            raise LikecalError(
                f"Could not use {path}: {error}. Check that the disk has room, that you may write there, and that the "
                "file system has locks. The stored runs are safe, and the same command will resume."
            ) from None
        raise LikecalError(
            f"{path} is damaged: {error}. It was left as it is. Restore a copy of it, or use another folder."
        ) from None
