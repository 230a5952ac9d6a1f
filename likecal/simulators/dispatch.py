"""Getting tasks made: in this process, on local workers, or through the user's executor."""

import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol

from likecal.errors import FailedRunError, LikecalError
from likecal.history import Run
from likecal.simulators import processes
from likecal.simulators.calls import Caller, Result, Task, failure, global_generators_kept
from likecal.simulators.command import Command
from likecal.simulators.execution import Execution
from likecal.simulators.faults import LostRunError, StopError
from likecal.simulators.parcel import Parcel
from likecal.simulators.worker import Workers, in_new_worker

MOST_LOSSES = 3  # a run that has lost so many workers is taken to be what kills them
MOST_SUBMITTED = 10_000  # tasks with an executor at one time


class Attempt(NamedTuple):
    task: Task
    again: bool = False  # whether it was lost before. It then gets a new process, so that only it can be to blame


Results = Generator[list[tuple[Task, Result]], None, None]
# Makes the attempts in a queue, which may grow meanwhile, and yields the results that have come since it last did.
Backend = Callable[[deque[Attempt]], Results]
Maker = Callable[[Task], Result]


class Runner(Protocol):
    def submit(self, call: Callable[[], Result], *, again: bool) -> Future[Result]: ...

    def waited(self, since: float, pending: int) -> None: ...


class _PlainRunner(NamedTuple):
    executor: Any

    def submit(self, call: Callable[[], Result], *, again: bool) -> Future[Result]:
        return self.executor.submit(call)

    def waited(self, since: float, pending: int) -> None:
        """Such an executor does not tell whether it has workers."""


@contextmanager
def open_backend(caller: Caller, execution: Execution) -> Iterator[Backend]:
    """A command times itself. A Python function can only be ended from outside, so it then needs a worker."""
    timeout, executor, program = execution.timeout, execution.executor, isinstance(caller.simulator, Command)
    if program:
        caller, timeout = replace(caller, timeout=timeout), None
    parcel = Parcel(caller)
    threads = 1 if executor is not None else max(1, processes.cores() // execution.workers)
    with ExitStack() as stack:
        stack.enter_context(global_generators_kept())

        def workers() -> Workers:
            return stack.enter_context(closing(Workers(parcel.data, timeout, threads)))

        if executor is None and execution.workers == 1 and timeout is None:
            yield _Here(caller, (lambda: caller) if program else workers)
        elif executor is None:
            runner = _PlainRunner(stack.enter_context(ThreadPoolExecutor(execution.workers)))
            local = workers()
            yield partial(_through, runner, local, local if program else partial(local, new=True), execution.workers)
        else:
            usual = Parcel(workers()) if timeout else parcel
            afresh = usual if program else partial(in_new_worker, parcel, timeout)
            yield partial(_through, _as_runner(executor), usual, afresh, MOST_SUBMITTED)


def _as_runner(executor: Any) -> Runner:
    if not hasattr(executor, "run_on_scheduler"):
        return _PlainRunner(executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor)
    from likecal.simulators.dask_cluster import DaskCluster

    try:
        return DaskCluster(executor)
    except Exception as error:
        raise _executor_error(error) from None


class _Here:
    """Makes runs in this process until one is lost, for want of memory. From then on it uses a worker, if it can."""

    def __init__(self, caller: Caller, start: Callable[[], Maker]) -> None:
        self._caller, self._start, self._spent = caller, start, False

    @cached_property
    def _elsewhere(self) -> Maker:
        try:
            return self._start()
        except StopError:
            return self._caller

    def __call__(self, queue: deque[Attempt]) -> Results:
        while queue:
            task, again = queue.popleft()
            self._spent |= again
            yield [(task, (self._elsewhere if self._spent else self._caller)(task))]


def _through(runner: Runner, usual: Maker, afresh: Maker, window: int, queue: deque[Attempt]) -> Results:
    flying: dict[Future[Result], Attempt] = {}
    landed: SimpleQueue[Future[Result]] = SimpleQueue()
    latest = time.monotonic()
    try:
        while queue or flying:
            while queue and len(flying) < window:
                task, again = attempt = queue.popleft()
                try:
                    future = runner.submit(partial(afresh if again else usual, task), again=again)
                except Exception as error:
                    raise _executor_error(error) from None
                flying[future] = attempt
                future.add_done_callback(landed.put)
                if len(flying) % 100 == 0 and not landed.empty():
                    break  # store what has finished before submitting more
            try:
                done = [landed.get(timeout=1)]  # on Windows, Ctrl-C cannot break a wait that has no end
            except Empty:
                runner.waited(latest, len(flying) + len(queue))
                continue
            done += [landed.get() for _ in range(landed.qsize())]
            yield [_outcome(flying.pop(future), future) for future in done]
            latest = time.monotonic()
    finally:
        for future in flying:
            future.cancel()


def _outcome(attempt: Attempt, future: Future[Result]) -> tuple[Task, Result]:
    try:
        return attempt.task, future.result()
    except Exception as error:
        if type(error).__name__ != "KilledWorker":
            return attempt.task, _executor_error(error)
        # A repeat is left to Dask's own retries, so it has had its chances.
        return attempt.task, (_GivenUpError if attempt.again else LostRunError)("Its Dask worker died.")


class _GivenUpError(LostRunError):
    """A loss after which the run is not made again."""


def _executor_error(error: BaseException) -> StopError:
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, StopError):
            return cause
        cause = cause.__cause__
    return StopError(
        f"The executor failed: {type(error).__name__}: {error}. Finished runs are kept in the store, if there is one, "
        "and the job resumes with a new executor. If the simulator can crash its process, use workers= or Dask."
    )


def make_runs(backend: Backend, tasks: Iterable[Task], retries: int) -> Generator[list[Run], None, None]:
    """Yield runs as they end. Every repeat keeps its seed: a new one would favour the seeds that do not fail."""
    queue = deque(map(Attempt, tasks))
    failures: Counter[tuple[int, int]] = Counter()
    losses: Counter[tuple[int, int]] = Counter()

    def settle(task: Task, result: Result) -> list[Run]:
        if isinstance(result, list) and (len(task) > 1 or result[0].outputs is not None):
            return result
        key = task[0].id, len(task)
        counts, most = (losses, MOST_LOSSES - 1) if isinstance(result, LostRunError) else (failures, retries)
        counts[key] += 1
        if counts[key] <= most and not isinstance(result, _GivenUpError):
            queue.appendleft(Attempt(task, again=losses[key] > 0))
        elif len(task) > 1:
            queue.extendleft(Attempt((order,)) for order in reversed(task))
        else:
            return result if isinstance(result, list) else [failure(task[0], str(result))]
        return []

    with closing(backend(queue)) as results:
        for group in results:
            runs, stop = [], None
            for task, result in group:
                if isinstance(result, LikecalError) and not isinstance(result, FailedRunError | LostRunError):
                    stop = stop or result
                else:
                    runs += settle(task, result)
            if runs:
                yield runs
            if stop:
                raise stop
