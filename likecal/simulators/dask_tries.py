"""What a Dask worker's end costs the runs that it held.

Dask blames every task on a worker that dies, begun or not, and none on one that retires. So each run tells the
scheduler as it begins, and a plugin there keeps the account. Other tasks on the cluster are left alone.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin, get_worker
from distributed.utils import sync

from likecal.simulators.faults import StopError

# Workers' lives that one run may use up. One that needs half a life must be cut short about ten times in a row.
MOST_LIVES = 2.5


def likecal_run(call: Callable[[], Any], again: bool) -> Any:
    worker = get_worker()
    cuts = 0
    with suppress(OSError):  # a scheduler that is slow to answer is no reason to fail
        cuts = sync(
            worker.loop,
            worker.scheduler.likecal_begin,
            key=worker.get_current_task(),
            worker=worker.address,
            again=again,
        )
    if cuts:
        return StopError(
            f"A run was cut short {cuts} times as its Dask worker retired, so it seems to need longer than a worker "
            "lives. Raise the workers' --lifetime and their jobs' time limit, or give a `timeout` after which a run "
            "fails. Finished runs are kept in the store, if there is one, and the same command resumes."
        )
    return call()


@dataclass
class _Account:
    deaths: int = 0  # of workers, while they made this run
    cuts: int = 0  # by workers that retired
    lives: float = 0.0  # the shares of their lives that those gave to it
    began: float | None = None  # of the try in progress
    born: float = 0.0  # when its worker joined


class Tries(SchedulerPlugin):
    """Hands a run back at the first death of its worker: Dask would try three more, and it could kill them too.

    A repeat has a process of its own, so it keeps Dask's retries.
    """

    name, idempotent = "likecal-tries", True

    def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._accounts: dict[Any, _Account] = {}
        self._born = dict.fromkeys(scheduler.workers, time.monotonic())
        scheduler.handlers["likecal_begin"] = self._begin

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._born[worker] = time.monotonic()

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._born.pop(worker, None)

    def _begin(self, key: Any, worker: str, again: bool) -> int:
        """0 if the run may go ahead, and otherwise how often it was cut short."""
        task = self._scheduler.tasks.get(key)
        if task is None or task.processing_on is None or task.processing_on.address != worker:
            return 0
        account = self._accounts.setdefault(key, _Account(deaths=0 if again else self._scheduler.allowed_failures))
        account.began = time.monotonic()
        account.born = self._born.get(worker, account.began)
        task.suspicious = account.deaths
        return account.cuts if account.lives > MOST_LIVES else 0

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if not (isinstance(key, str) and key.startswith(likecal_run.__name__)):
            return
        if finish in ("memory", "erred", "forgotten"):
            self._accounts.pop(key, None)
            return
        task = self._scheduler.tasks[key]
        if start == "processing" and key in self._accounts:
            _charge(self._accounts[key], task.suspicious)
        if finish == "processing":
            task.suspicious = -1  # until it begins, so that one death leaves it within any limit


def _charge(account: _Account, deaths: int) -> None:
    """For a try that its worker's end cut off."""
    if account.began is None:
        return
    if deaths > account.deaths:
        account.deaths = deaths
    else:
        now = time.monotonic()
        account.cuts += 1
        account.lives += (now - account.began) / max(now - account.born, 1e-9)
    account.began = None
