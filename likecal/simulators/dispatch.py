"""Getting tasks made: in this process, on local workers, or through the user's executor."""

from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from likecal.errors import FailedRunError, LikecalError
from likecal.history import Run
from likecal.simulators import processes
from likecal.simulators.calls import Caller, Result, Task, failure, global_generators_kept
from likecal.simulators.command import Command
from likecal.simulators.execution import Execution
from likecal.simulators.faults import LostRunError, StopError
from likecal.simulators.parcel import Parcel
from likecal.simulators.worker import Workers

MOST_LOSSES = 3  # a run that has lost so many workers is taken to be what kills them
MOST_SUBMITTED = 10_000  # tasks with an executor at one time

Results = Generator[list[tuple[Task, Result]], None, None]
# Makes the tasks in a queue, which may grow meanwhile, and yields the results that have come since it last did.
Backend = Callable[[deque[Task]], Results]


@contextmanager
def open_backend(caller: Caller, execution: Execution) -> Iterator[Backend]:
    """A command times itself. A Python function can only be ended from outside, so it then needs a worker."""
    timeout = execution.timeout
    if isinstance(caller.simulator, Command):
        caller, timeout = replace(caller, timeout=timeout), None
    with ExitStack() as stack:
        stack.enter_context(global_generators_kept())
        executor = execution.executor
        if executor is None and execution.workers == 1 and timeout is None:
            yield partial(_here, caller)
        elif executor is None:
            threads = stack.enter_context(ThreadPoolExecutor(execution.workers))
            workers = Workers(Parcel(caller).data, timeout, max(1, processes.cores() // execution.workers))
            yield partial(_through, threads, stack.enter_context(closing(workers)), execution.workers)
        else:
            executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
            timed = stack.enter_context(closing(Workers(Parcel(caller).data, timeout, 1))) if timeout else None
            yield partial(_through, executor, Parcel(timed or caller), MOST_SUBMITTED)


def _here(caller: Caller, queue: deque[Task]) -> Results:
    while queue:
        task = queue.popleft()
        yield [(task, caller(task))]


def _through(executor: Any, function: Callable[[Task], Result], window: int, queue: deque[Task]) -> Results:
    flying: dict[Future[Result], Task] = {}
    landed: SimpleQueue[Future[Result]] = SimpleQueue()
    try:
        while queue or flying:
            while queue and len(flying) < window:
                task = queue.popleft()
                try:
                    future = executor.submit(partial(function, task))
                except Exception as error:
                    raise _executor_error(error) from None
                flying[future] = task
                future.add_done_callback(landed.put)
                if len(flying) % 100 == 0 and not landed.empty():
                    break  # store what has finished before submitting more
            with suppress(Empty):
                done = [landed.get(timeout=1)]  # on Windows, Ctrl-C cannot break a wait that has no end
                done += [landed.get() for _ in range(landed.qsize())]
                yield [(flying.pop(future), _result(future)) for future in done]
    finally:
        for future in flying:
            future.cancel()


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return LostRunError("Its Dask worker died.")
        return _executor_error(error)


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
    queue = deque(tasks)
    failures: Counter[tuple[int, int]] = Counter()
    losses: Counter[tuple[int, int]] = Counter()

    def settle(task: Task, result: Result) -> list[Run]:
        if isinstance(result, list) and (len(task) > 1 or result[0].outputs is not None):
            return result
        key = task[0].id, len(task)
        counts, most = (losses, MOST_LOSSES - 1) if isinstance(result, LostRunError) else (failures, retries)
        counts[key] += 1
        if counts[key] <= most:
            queue.appendleft(task)
        elif len(task) > 1:
            queue.extendleft((order,) for order in reversed(task))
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
