"""How busy the loop keeps its workers, and what it costs for each run.

    python -m benchmarks.throughput [FOLDER]

The stores go in a temporary folder inside FOLDER, so a cluster's own file system can be measured. The runs sleep, so
that a small machine can stand in for many workers. Each figure is of a second batch, when the workers have started.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from dask import config
from distributed import Client

import likecal as lc
from likecal.history import History, Plan
from likecal.runs.job import Execution, open_job

INPUTS, CELLS = 10, 30


def measure(seconds: float, sizes: tuple[int, int], stored: bool, **execution: Any) -> tuple[float, float]:
    """The wall time of the second batch, and the CPU time that this process spent on it."""
    counts = np.arange(CELLS)

    def simulate(x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        if seconds:
            time.sleep(seconds)
        return {"cases": (counts, 1000)}

    priors = {f"x{index}": (0, 1) for index in range(INPUTS)}
    problem, clocks = lc.Problem(simulate, priors, {"cases": lc.Binomial(counts, 1000)}), []

    def planner(history: History) -> Plan | None:
        clocks.append(np.array([time.perf_counter(), time.process_time()]))
        if len(history.batches) == 2:
            return None
        cube = np.random.default_rng(0).random((sizes[len(history.batches)], INPUTS))
        return Plan("sample", cube, cube)

    with (
        TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder,
        open_job(problem._record, folder if stored else None, "calibrate", 0, {}) as job,
    ):
        history = job.drive(planner, Execution(**execution, progress=False))
    assert not history.failed.any()
    wall, cpu = clocks[2] - clocks[1]
    return wall, cpu


@contextmanager
def dask(saturation: float) -> Iterator[Client]:
    """The scheduler runs in this process, so its CPU time is counted with ours."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        config.set({"distributed.scheduler.worker-saturation": saturation}),
        Client(n_workers=2, threads_per_worker=8, **local) as client,
    ):
        yield client


def busy(label: str, slots: int, rounds: int = 10, **execution: Any) -> None:
    wall, cpu = measure(1.0, (6 * slots, rounds * slots), True, **execution)
    print(f"{label:<34}{rounds / wall:>8.1%} busy{1e3 * cpu / (rounds * slots):>10.2f} ms of CPU a run", flush=True)


def cost(label: str, runs: int, stored: bool, **execution: Any) -> None:
    wall, cpu = measure(0.0, (500, runs), stored, **execution)
    print(
        f"{label:<34}{1e3 * cpu / runs:>8.3f} ms CPU{1e3 * wall / runs:>8.3f} ms wall a run; "
        f"1,000 workers are 90% busy if a run takes {900 * wall / runs:.2g} s",
        flush=True,
    )


def main() -> None:
    print("Runs that take no time")
    cost("in this process, no store", 50_000, False)
    cost("in this process, stored", 2_000, True)
    cost("2 local workers, stored", 2_000, True, workers=2)
    with dask(1.1) as client:
        cost("Dask, stored", 2_000, True, executor=client)
        print("Runs of one second, stored")
        busy("Dask, 16 slots, its defaults", 16, executor=client)
    with dask(1.0) as client:
        busy("Dask, 16 slots, saturation 1.0", 16, executor=client)
    busy("4 local workers", 4, workers=4)
    with ThreadPoolExecutor(1000) as threads:
        busy("an executor of 1,000 threads", 1000, executor=threads)


if __name__ == "__main__":
    main()
