"""Reading a store. No code of its maker's is run, and a job may be writing to it meanwhile."""

import sqlite3
from dataclasses import dataclass

from likecal.arrays import Record
from likecal.errors import LikecalError, did_you_mean
from likecal.files import PathLike
from likecal.history import History
from likecal.problem.definition import Definition, restore_problem
from likecal.store.database import reading, store_file
from likecal.store.track import Track


@dataclass(frozen=True, eq=False)
class Stored:
    problem: Definition  # with the latest targets, and no simulator
    tracks: tuple[str, ...]
    track: str
    seed: int
    settings: Record
    history: History
    records: dict[str, Record]
    pending: int  # the size of the batch that is unfinished


def track_names(connection: sqlite3.Connection) -> tuple[str, ...]:
    return tuple(name for (name,) in connection.execute("SELECT name FROM tracks WHERE current ORDER BY id"))


def has_track(store: PathLike, name: str) -> bool:
    if not store_file(store).is_file():
        return False
    with reading(store) as connection:
        return name in track_names(connection)


def read_store(store: PathLike, track: str | None = None) -> Stored:
    """One track of a store: by default the calibration, or else the history match."""
    path = store_file(store)
    with reading(store) as connection:
        names = track_names(connection)
        if not names:
            raise LikecalError(f"{path} holds no runs yet.")
        name = track or next(name for name in ("calibrate", "match", *names) if name in names)
        if name not in names:
            raise LikecalError(f"{path} has no runs of {name!r}. {did_you_mean(name, names)}")
        found = Track(name, connection, path)
        problem, seed, settings = (found.definition[key] for key in ("problem", "seed", "settings"))
        pending = len(found.pending.plan) if found.pending else 0
        return Stored(restore_problem(problem), names, name, seed, settings, found.history, found.records, pending)
