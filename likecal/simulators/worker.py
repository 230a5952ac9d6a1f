"""Local worker processes. Each makes one run at a time, so a crash or a time-out costs that run alone.

A shared pool cannot do this: ending one of its processes breaks all the runs in flight.
"""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import IO, Any

from likecal.simulators import processes
from likecal.simulators.calls import Result, Task, failure
from likecal.simulators.faults import LostRunError, StopError, timed_out
from likecal.simulators.parcel import Parcel, opened

THREAD_SETTINGS = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM"

# The pipes are moved aside first, so that whatever the simulator prints goes to standard error.
BOOTSTRAP = """
import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:], sys.argv[1:] = sys.argv[1:], []
__import__("likecal.simulators.worker").simulators.worker.serve(*pipes)
"""


class Workers:
    """A function of a task, which any number of threads may call. Each call goes to an idle worker, or a new one."""

    def __init__(self, data: bytes, timeout: float | None, threads: int) -> None:
        self._settings = data, timeout, threads
        self._idle: list[_Worker] = []
        self._all: weakref.WeakSet[_Worker] = weakref.WeakSet()
        self._lock, self._closed = threading.Lock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, self._settings

    def __call__(self, task: Task, new: bool = False) -> Result:
        data, timeout, threads = self._settings
        with self._lock:
            if self._closed:
                return StopError("The workers were closed.")
            try:
                worker = self._idle.pop() if self._idle and not new else _Worker(threads)
            except OSError as error:
                return StopError(f"Could not start a worker: {error}. Ask for fewer workers.")
            self._all.add(worker)
        result = worker.load(data) or worker.run(task, timeout)
        if isinstance(result, LostRunError):  # it may have run out of memory, and live on
            worker.end()
        if worker.end.alive:
            self._idle.append(worker)
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in list(self._all):
                worker.end()


def in_new_worker(parcel: Parcel, timeout: float | None, task: Task) -> Result:
    """Make one task in a process of its own. A simulator that cannot be sent to one is called here."""
    try:
        data = parcel.data
    except StopError:
        return parcel(task)
    with closing(Workers(data, timeout, 1)) as workers:
        return workers(task)


class _Worker:
    def __init__(self, threads: int) -> None:
        limits = {f"{name}_THREADS": os.environ.get("OMP_NUM_THREADS", str(threads)) for name in THREAD_SETTINGS}
        words = [sys.executable, "-c", BOOTSTRAP, *map(str, sys.path)]
        environment = limits | dict(os.environ)
        self._process = processes.start(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._loaded = False
        self.end = weakref.finalize(self, _end, self._process)

    def load(self, data: bytes) -> Result | None:
        """Send the simulator, if that has not been done. Returns what went wrong."""
        if self._loaded:
            return None
        self._loaded = True
        fault = self._exchange(data)
        if isinstance(fault, LostRunError) and not processes.ended_from_outside(self._process.returncode):
            return StopError(f"A worker could not load the simulator. {fault}")
        if fault:
            self.end()
        return fault

    def run(self, task: Task, timeout: float | None) -> Result:
        if timeout is None:
            return self._exchange(task)
        late = threading.Event()

        def expire() -> None:
            late.set()
            self.end()

        timer = threading.Timer(timeout, expire)
        timer.daemon = True
        timer.start()
        result = self._exchange(task)
        timer.cancel()
        timer.join()
        if late.is_set() and isinstance(result, LostRunError):
            return timed_out(timeout) if len(task) > 1 else [failure(task[0], str(timed_out(timeout)), timeout)]
        return result

    def _exchange(self, message: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            _send(message, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)  # for its own exit status
            self.end()
            return LostRunError(f"The worker {processes.how_it_ended(self._process.wait())}.")


def _end(process: subprocess.Popen[bytes]) -> None:
    processes.end_tree(process.pid)
    process.wait()
    for pipe in process.stdin, process.stdout:
        with suppress(OSError):
            pipe.close()  # type: ignore[union-attr]


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve(requests: int, replies: int) -> None:
    """A worker's life. When its parent goes, by whatever means, it ends itself and all that it started."""
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            with open(requests, "rb") as pipe:
                while True:
                    inbox.put(pickle.load(pipe))
        finally:
            processes.end_tree(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    if sys.platform != "win32":  # a forked child that kept the pipe open would hide this process's death
        os.register_at_fork(after_in_child=lambda: os.dup2(2, replies, inheritable=False))
    with suppress(BrokenPipeError), open(replies, "wb") as pipe:
        try:
            function = opened(inbox.get())
        except StopError as error:
            _send(error, pipe)
            return
        _send(None, pipe)
        while True:
            result = function(inbox.get())
            sys.stdout.flush()
            _send(result, pipe)
