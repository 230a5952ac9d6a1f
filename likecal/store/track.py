"""One named sequence of batches, held in memory and, if there is a store, written through to it."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from likecal.arrays import Array, Outputs, Record
from likecal.errors import LikecalError
from likecal.history import Batch, History, Plan, Run
from likecal.store.codec import decode, encode
from likecal.store.database import explained, reading
from likecal.store.shelf import Shelf

# Raise this whenever a correction changes which part of an output some labels take. Runs that were stored under a lower
# number, or none, are then checked before others join them.
READING = 1


@dataclass(frozen=True, eq=False)
class Planned:
    """A stored plan, whose runs have the ids `first`, `first + 1`, ..."""

    plan: Plan
    first: int
    seeds: Array
    origin: str  # a digest of runs that were made elsewhere; empty for the track's own

    @property
    def ids(self) -> range:
        return range(self.first, self.first + len(self.plan))

    def encoded(self) -> bytes:
        parts = {field.name: getattr(self.plan, field.name) for field in fields(self.plan)}
        return encode({"plan": parts, "first": self.first, "seeds": self.seeds, "origin": self.origin})


class Track:
    """Every change is one transaction, made before the change in memory."""

    def __init__(
        self,
        name: str,
        connection: sqlite3.Connection | None = None,
        path: Path = Path(),
        targets: Collection[str] = (),
    ) -> None:
        """`targets` are the outputs that always stay in memory. A stored track has them in its definition."""
        self.name, self.path, self._connection = name, path, connection
        self._targets, self._shelf, self._whole_path = targets, Shelf(), path.absolute()
        self._clear()
        if connection:
            with explained(path):
                self._load(connection)

    def _clear(self) -> None:
        self._id: int | None = None
        self.definition: Record = {}  # the problem, the seed and the settings
        self.simulator: Record = {}  # its fingerprint, and the READING of its outputs
        self.planned: list[Planned] = []
        self.runs: dict[int, Run] = {}
        self.records: dict[str, Record] = {}
        self._history = History()

    def _load(self, connection: sqlite3.Connection) -> None:
        def rows(query: str) -> Iterable[Any]:
            return connection.execute(query, [self._id])

        query = "SELECT id, definition, simulator FROM tracks WHERE name = ? AND current"
        with connection:
            connection.execute("BEGIN")  # one view of the file; a writer waits meanwhile
            if not (track := connection.execute(query, [self.name]).fetchone()):
                return
            self._id, self.definition, self.simulator = track[0], decode(track[1]), decode(track[2])
            plans = rows("SELECT plan FROM batches WHERE track = ? ORDER BY number")
            self.planned = [self._planned(data) for (data,) in plans]
            records = rows("SELECT name, record FROM records WHERE track = ?")
            self.records = {name: decode(data) for name, data in records}
            self._load_runs(rows("SELECT id, seed, outputs, seconds, status, message FROM runs WHERE track = ?"))

    def _load_runs(self, rows: Iterable[Any]) -> None:
        """One at a time, since all of them may not fit in memory."""
        seeds = {
            i: seed for planned in self.planned for i, seed in zip(planned.ids, planned.seeds.tolist(), strict=True)
        }
        for run_id, seed, data, seconds, status, message in rows:
            if seeds.pop(run_id, None) != seed or (data is None) != (status == "failed"):
                raise ValueError(f"run {run_id!r:.20} does not agree with its plan")
            outputs = None if data is None else decode(data)
            self.runs[run_id] = self._lightened(Run(run_id, seed, outputs, seconds, message))

    def _lightened(self, run: Run) -> Run:
        """The run as it is held in memory."""
        if run.outputs is None:
            return run
        targets = self.definition["problem"]["targets"] if self.stored else self._targets
        fetch = partial(_stored_outputs, self._whole_path, self._id, run.id, run.seconds) if self.stored else None
        held = self._shelf.lightened(run.outputs, targets, fetch)
        return run if held is run.outputs else replace(run, outputs=held)

    @staticmethod
    def _planned(data: bytes) -> Planned:
        record = decode(data)
        return Planned(Plan(**record["plan"]), record["first"], record["seeds"], record["origin"])

    @property
    def stored(self) -> bool:
        return self._connection is not None

    @property
    def size(self) -> int:
        """The number of runs planned, finished or not."""
        return self.planned[-1].ids.stop if self.planned else 0

    @property
    def history(self) -> History:
        """The batches before the first that is unfinished."""
        for planned in self.planned[len(self._history.batches) :]:
            if self.unfinished(planned):
                break
            self._history += History((Batch(planned.plan, tuple(self.runs[run_id] for run_id in planned.ids)),))
        return self._history

    @property
    def pending(self) -> Planned | None:
        finished = len(self.history.batches)
        return self.planned[finished] if finished < len(self.planned) else None

    def batch_of(self, run_id: int) -> Planned:
        last = self.planned[-1]
        return last if run_id >= last.first else next(planned for planned in self.planned if run_id in planned.ids)

    def unfinished(self, planned: Planned) -> list[int]:
        return [run_id for run_id in planned.ids if run_id not in self.runs]

    def own_runs(self) -> list[Run]:
        """The finished runs that were not made elsewhere, in order."""
        own = (run_id for planned in self.planned if not planned.origin for run_id in planned.ids)
        return [self.runs[run_id] for run_id in own if run_id in self.runs]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        assert self._connection
        with explained(self.path), self._connection:
            yield self._connection

    def begin(self, definition: Record) -> None:
        """Start afresh. What the store had under this name stays in the file, but is no longer current."""
        self._clear()
        simulator = {"reading": READING}
        if self.stored:
            with self._transaction() as sql:
                sql.execute("UPDATE tracks SET current = 0 WHERE name = ?", [self.name])
                row = [self.name, encode(definition), encode(simulator)]
                self._id = sql.execute("INSERT INTO tracks VALUES (NULL, ?, 1, ?, ?)", row).lastrowid
        self.definition, self.simulator = definition, simulator

    def revise(self, definition: Record, simulator: Record, outputs: Mapping[int, Outputs] | None = None) -> None:
        """`outputs` are added to the runs with these ids, in place of any with the same names."""
        if self.stored:
            with self._transaction() as sql:
                row = [encode(definition), encode(simulator), self._id]
                sql.execute("UPDATE tracks SET definition = ?, simulator = ? WHERE id = ?", row)
                for run_id, some in (outputs or {}).items():
                    self._amend(sql, run_id, some)
        self.definition, self.simulator = definition, simulator
        for run_id, some in (outputs or {}).items():
            self.runs[run_id] = replace(self.runs[run_id], outputs=(self.runs[run_id].outputs or {}) | some)
            self._history = History()

    def _amend(self, sql: sqlite3.Connection, run_id: int, outputs: Outputs) -> None:
        key = [self._id, run_id]
        (data,) = sql.execute("SELECT outputs FROM runs WHERE track = ? AND id = ?", key).fetchone()
        sql.execute("UPDATE runs SET outputs = ? WHERE track = ? AND id = ?", [encode(decode(data) | outputs), *key])

    def add_plan(self, plan: Plan, seeds: Array, origin: str = "", runs: Sequence[Run] = ()) -> Planned:
        """Even with no store the plan goes through the codec, so that a resumed job sees the same as any other."""
        data = Planned(plan, self.size, seeds, origin).encoded()
        if self.stored:
            runs = [replace(run, outputs=run.outputs and self._shelf.taken_over(run.outputs)) for run in runs]
            with self._transaction() as sql:
                row = [self._id, len(self.planned), plan.stage, len(plan), data]
                sql.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", row)
                self._insert(sql, runs)
        self.planned.append(self._planned(data))
        self.runs.update((run.id, self._lightened(run)) for run in runs)
        return self.planned[-1]

    def lengthen(self, plan: Plan, seeds: Array) -> Planned:
        """Replace the last plan with one that starts with the same runs."""
        data = replace(self.planned[-1], plan=plan, seeds=seeds).encoded()
        if self.stored:
            with self._transaction() as sql:
                row = [len(plan), data, self._id, len(self.planned) - 1]
                sql.execute("UPDATE batches SET size = ?, plan = ? WHERE track = ? AND number = ?", row)
        self.planned[-1], self._history = self._planned(data), History()
        return self.planned[-1]

    def add_runs(self, runs: Sequence[Run]) -> None:
        if self.stored:
            with self._transaction() as sql:
                self._insert(sql, runs)
        for run in runs:
            self.runs[run.id] = self._lightened(run)

    def _insert(self, sql: sqlite3.Connection, runs: Iterable[Run]) -> None:
        for run in runs:
            status, outputs = ("failed", None) if run.outputs is None else ("done", _encoded(run.outputs))
            row = [self._id, run.id, run.seed, status, run.seconds, run.message, outputs]
            sql.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def set_aside(self, ids: Sequence[int]) -> None:
        """Make these runs pending again. Their rows move to another table."""
        if not ids:
            return
        if self.stored:
            with self._transaction() as sql:
                keys = [(self._id, run_id) for run_id in ids]
                sql.executemany("INSERT INTO set_aside SELECT * FROM runs WHERE track = ? AND id = ?", keys)
                sql.executemany("DELETE FROM runs WHERE track = ? AND id = ?", keys)
        for run_id in ids:
            del self.runs[run_id]
        self._history = History()

    @property
    def retried(self) -> set[int]:
        """The ids of the failed runs that the user has asked to have made again."""
        return set(self.records.get("retried", {}).get("ids", ()))

    def retry(self, ids: Sequence[int]) -> None:
        """Make failed runs pending again. A region that was fitted to them goes, and is fitted again on resuming."""
        self.put("retried", {"ids": sorted(self.retried | set(ids))})
        with self._transaction() as sql:
            sql.execute("DELETE FROM records WHERE track = ? AND name = 'region'", [self._id])
        self.records.pop("region", None)
        self.set_aside(ids)

    def put(self, name: str, record: Record) -> None:
        data = encode(record)
        if self.stored:
            with self._transaction() as sql:
                sql.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", [self._id, name, data])
        self.records[name] = decode(data)


def _encoded(outputs: Outputs) -> bytes:
    return encode({name: np.asarray(array) for name, array in outputs.items()})


def _stored_outputs(path: Path, track: int | None, run_id: int, seconds: float) -> bytes:
    """The run's time tells it from one of another job that has since taken the store's place."""
    if path.is_file():
        with reading(path) as connection:
            query = "SELECT outputs FROM runs WHERE track = ? AND id = ? AND seconds = ? AND status = 'done'"
            if row := connection.execute(query, [track, run_id, seconds]).fetchone():
                return row[0]
    raise LikecalError(
        f"Long outputs are read from the store when they are needed, and run {run_id} is no longer in {path}. If the "
        "folder has moved, use load on its new place."
    )
