"""The one loop: plan a batch, store the plan, run it, and store each run as it ends."""

import hashlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from likecal.arrays import Array, Record
from likecal.errors import LikecalError, whole_number
from likecal.files import PathLike
from likecal.history import Batch, History, Planner, Run
from likecal.problem.definition import Definition, describe_problem
from likecal.runs.first_runs import FIRST_FILTERED, FirstRuns
from likecal.runs.progress import Progress
from likecal.runs.resuming import PREDICTIONS, START_AGAIN, resumed
from likecal.runs.run_tables import check_names
from likecal.runs.telling import news, same_outputs
from likecal.seeds import generator, run_seeds
from likecal.simulators.calls import Caller, Order, Task
from likecal.simulators.command import Command
from likecal.simulators.dispatch import make_runs, open_backend
from likecal.simulators.execution import Execution
from likecal.simulators.vectorised import Vectorised
from likecal.store.codec import alike, as_stored, encode
from likecal.store.database import store_file, writing
from likecal.store.reading import Stored, read_store
from likecal.store.reading_changes import doubt_of, unchecked_readings
from likecal.store.simulator_changes import same_simulator, warn_of_readings
from likecal.store.track import Planned, Track

__all__ = ["Execution", "Job", "Stored", "open_job", "read_store"]


@contextmanager
def open_job(problem: Definition, store: PathLike | None, track: str, seed: int, settings: Record) -> Iterator["Job"]:
    """Start or resume one track of a store. `settings` holds whatever else may not change on resuming."""
    seed = whole_number("seed", seed, 0)
    if store is None:
        yield Job(problem, Track(track, targets=problem.targets), seed)
        return
    definition = as_stored({"problem": describe_problem(problem), "seed": seed, "settings": settings})
    with writing(store) as connection:
        found = Track(track, connection, store_file(store))
        with resumed(found, problem, definition):
            yield Job(problem, found, seed)


class Job:
    def __init__(self, problem: Definition, track: Track, seed: int) -> None:
        self._problem, self._track, self._seed = problem, track, seed

    @property
    def history(self) -> History:
        """The finished batches."""
        return self._track.history

    @property
    def pending(self) -> bool:
        """Whether a batch is unfinished."""
        return self._track.pending is not None

    def put(self, name: str, record: Record) -> None:
        self._track.put(name, record)

    def get(self, name: str) -> Record | None:
        return self._track.records.get(name)

    def adopt(self, history: History) -> None:
        """Take in runs that were made elsewhere, under new ids. A batch that is here already is passed over."""
        track = self._track
        for batch in history.batches:
            seeds = np.array([run.seed for run in batch.runs], np.int64)
            if not self._has(batch, seeds):
                origin = hashlib.sha256(encode({"inputs": batch.plan.inputs, "seeds": seeds})).hexdigest()
                runs = [replace(run, id=track.size + row) for row, run in enumerate(batch.runs)]
                track.add_plan(batch.plan, seeds, origin, runs)

    def _has(self, batch: Batch, seeds: Array) -> bool:
        """Judged by the targets' cells as they now are, which the stored runs have been brought to."""
        track = self._track
        twins = [
            [track.runs[run_id] for run_id in planned.ids]
            for planned in track.planned
            if planned.origin and alike([planned.seeds, planned.plan.inputs], [seeds, batch.plan.inputs], 0)
        ]
        if any(all(map(partial(same_outputs, self._problem), runs, batch.runs)) for runs in twins):
            return True
        if twins and unchecked_readings(track):
            raise LikecalError(
                f"The earlier runs are in {track.path.parent} already, with other outputs. {doubt_of(track)} "
                f"Nothing was deleted: {START_AGAIN}."
            )
        return False

    def drive(
        self,
        planner: Planner,
        execution: Execution,
        budget: int | None = None,
        simulator: Any = None,
        targets: bool = True,
    ) -> History:
        """Finish the pending batch, then plan and run batches until the planner is done."""
        track, simulator = self._track, self._problem.simulator if simulator is None else simulator
        simulator = Command(simulator) if isinstance(simulator, list | tuple) else simulator
        caller = Caller(simulator, self._problem.targets if targets else {})
        with ExitStack() as stack:
            backend = stack.enter_context(open_backend(caller, execution))

            def make(ids: Sequence[int], first: Sequence[int] = ()) -> Generator[list[Run], None, None]:
                wanted = set(ids)
                with closing(make_runs(backend, self._tasks(simulator, ids, first), execution.retries)) as results:
                    yield from ([run for run in runs if run.id in wanted] for runs in results)

            compared = [] if track.name.startswith(PREDICTIONS) else list(caller.targets)
            stack.enter_context(same_simulator(track, simulator, compared, make))
            if all(run.outputs is None for run in track.own_runs()) and simulator is not None:
                track.set_aside([run.id for run in track.own_runs()])
            watch = self._watch(targets)
            progress = stack.enter_context(closing(Progress(track, budget, execution.progress)))
            while planned := self._next(planner, budget, watch):
                progress.start(planned.plan)
                pending = track.unfinished(planned)
                for runs in stack.enter_context(closing(make(pending, watch.probes(pending)))):
                    track.add_runs(runs)
                    progress.see(runs)
                    watch.see([track.runs[run.id] for run in runs])
                watch.batch_ended()
        return self.history

    def ask(self, planner: Planner, budget: int | None = None) -> pd.DataFrame:
        """The id, seed and inputs of the runs that are pending, after planning a batch if none is. Empty when done."""
        check_names(self._problem, outputs=False)
        planned = self._next(planner, budget, self._watch(targets=True))
        orders = [self._order(run_id) for run_id in self._track.unfinished(planned)] if planned else []
        table = pd.DataFrame([order.inputs for order in orders], columns=list(self._problem.inputs))
        table.insert(0, "id", np.array([order.id for order in orders], np.int64))
        table.insert(1, "seed", np.array([order.seed for order in orders], np.int64))
        return table

    def tell(self, results: Any) -> None:
        """Store a table with an id column, or {id: outputs, or None or a message for a failure}. It is all or none."""
        track, watch = self._track, self._watch(targets=True)
        warn_of_readings(track)
        runs = news(self._problem, track, results, self._order)
        if runs:
            planned = track.batch_of(runs[0].id)
            replaced = [run.id for run in runs if run.id in track.runs]
            track.set_aside(replaced)
            track.add_runs(runs)
            watch.see(runs)
            if not track.unfinished(planned):
                watch.batch_ended()

    def _watch(self, targets: bool) -> FirstRuns:
        return FirstRuns(self._problem if targets else None, self._track, lambda run_id: self._order(run_id).inputs)

    def _order(self, run_id: int) -> Order:
        planned = self._track.batch_of(run_id)
        row = run_id - planned.first
        return Order(run_id, int(planned.seeds[row]), self._problem.prior.mapping(planned.plan.inputs[row]))

    def _tasks(self, simulator: Any, ids: Sequence[int], first: Sequence[int]) -> list[Task]:
        """The calls that make these runs. A vectorised one takes a fixed slice of its batch, whatever is pending."""
        if simulator is None:
            raise LikecalError(
                "There are runs to make, but the problem has no simulator. Give it one, or ask and tell."
            )
        size = simulator.size if isinstance(simulator, Vectorised) else 1
        slices = {}
        for run_id in [*first, *ids]:
            batch = self._track.batch_of(run_id).ids
            start = run_id - (run_id - batch.start) % size
            slices[start] = range(start, min(start + size, batch.stop))
        return [tuple(map(self._order, part)) for part in slices.values()]

    def _next(self, planner: Planner, budget: int | None, watch: FirstRuns) -> Planned | None:
        """The batch to work on. Planners get one thread: their matrices are small, and threads change the rounding."""
        track = self._track
        if track.pending:
            return track.pending
        if track.runs and all(run.outputs is None for run in track.runs.values()) and track.own_runs():
            return self._lengthened(min(budget or 0, FIRST_FILTERED)) or watch.stop_for_failures()
        with threadpool_limits(1):
            plan = planner(track.history)
        if plan is None:
            return None
        own = run_seeds(self._seed, track.name, np.arange(track.size, track.size + len(plan)))
        return track.add_plan(plan, own if plan.seeds is None else np.asarray(plan.seeds, np.int64))

    def _lengthened(self, most: int) -> Planned | None:
        """A first wave whose runs were all filtered out, with as many again from the prior: planners need a result."""
        track, prior, plan = self._track, self._problem.prior, self._track.planned[-1].plan
        size = min(len(plan), most - track.size)
        if size <= 0:
            return None
        more = prior.sample(size, generator(self._seed, "filtered", track.size))
        longer = replace(
            plan, cube=np.vstack([plan.cube, more]), inputs=np.vstack([plan.inputs, prior.to_inputs(more)])
        )
        ids = np.arange(track.planned[-1].first, track.size + size)
        return track.lengthen(longer, run_seeds(self._seed, track.name, ids))
