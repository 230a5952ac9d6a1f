"""What likecal asks of a Dask cluster beyond running tasks. Dask is optional, so import this only with a client."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import Client

from likecal.simulators.dask_tries import Tries, likecal_run

LOOK_EVERY = 10.0  # seconds in which no run has ended
FIRST_NOTICE = 60.0  # seconds with no worker; each later notice waits four times as long

log = logging.getLogger("likecal")


class DaskCluster:
    """A Dask client as an executor that says when it has waited long with no worker."""

    def __init__(self, client: Client) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._looked = self._staffed = time.monotonic()
        self._patience = FIRST_NOTICE
        client.register_plugin(Tries())

    def submit(self, call: Callable[[], Any], *, again: bool) -> Future[Any]:
        return self._executor.submit(likecal_run, call, again)

    def waited(self, since: float, pending: int) -> None:
        """Called while no run has ended `since` that moment. A worker that has paused, short of memory, is none."""
        now = time.monotonic()
        if now - max(since, self._looked) < LOOK_EVERY:
            return
        self._looked, working = now, 1
        with suppress(Exception):  # a scheduler that has gone shows in the runs' own futures
            working = self._client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running))
        if working or since > self._staffed:
            self._staffed, self._patience = now if working else since, FIRST_NOTICE
        if not working and now - self._staffed >= self._patience:
            self._patience *= 4
            log.warning(
                f"The Dask cluster has had no active worker for {(now - self._staffed) / 60:.0f} minute(s), and "
                f"{pending:,} run(s) are pending. Still waiting. Check that workers' jobs are in the queue, and read "
                "their logs. dask-jobqueue replaces workers that have retired only with adapt() and processes=1. It is "
                "safe to stop: with a store, the same command resumes."
            )
