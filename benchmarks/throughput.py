"""How busy the loop keeps its workers, and what it costs for each run.

    python -m benchmarks.throughput [FOLDER]

The stores go in a temporary folder inside FOLDER, so a cluster's own file system can be measured. The runs sleep, so
that a small machine can stand in for many workers. Each figure is of a second batch, when the workers have started.
It times the wall clock, so it needs idle cores, and is no part of `make bench`. With a FOLDER, nothing is saved.
"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from dask import config
from distributed import Client

import likecal as lc
from benchmarks import runner
from benchmarks.records import RESULTS
from benchmarks.trial import SEEDS, Figures, Trial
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


def execution(stack: ExitStack, workers: int, executor: Callable[[], Any] | None) -> dict[str, Any]:
    return {"executor": stack.enter_context(executor())} if executor else {"workers": workers}


def cost(runs: int, seed: int, *, stored: bool = True, workers: int = 1, executor: Any = None) -> Figures:
    """Of runs that take no time."""
    with ExitStack() as stack:
        wall, cpu = measure(0.0, (500, runs), stored, **execution(stack, workers, executor))
    return {"cpu_ms": 1e3 * cpu / runs, "wall_ms": 1e3 * wall / runs}


def busy(runs: int, seed: int, *, workers: int, executor: Any = None) -> Figures:
    """Of runs that take a second."""
    with ExitStack() as stack:
        wall, cpu = measure(1.0, (6 * workers, runs), True, **execution(stack, workers, executor))
    return {"cpu_ms": 1e3 * cpu / runs, "busy": runs / workers / wall}


CASES = {  # the runs in the batch, and how they are made
    "in this process, no store": (50_000, partial(cost, stored=False)),
    "in this process, stored": (2000, cost),
    "2 local workers, stored": (2000, partial(cost, workers=2)),
    "Dask, stored": (2000, partial(cost, executor=partial(dask, 1.1))),
    "4 local workers": (40, partial(busy, workers=4)),
    "Dask, 16 slots, its defaults": (160, partial(busy, workers=16, executor=partial(dask, 1.1))),
    "Dask, 16 slots, saturation 1.0": (160, partial(busy, workers=16, executor=partial(dask, 1.0))),
    "an executor of 1,000 threads": (10_000, partial(busy, workers=1000, executor=partial(ThreadPoolExecutor, 1000))),
}


def main() -> None:
    """A seed only numbers a repeat."""
    trials = [
        Trial(task=name, budget=runs, seed=seed, measure=how) for name, (runs, how) in CASES.items() for seed in SEEDS
    ]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch) if sys.argv[1:] else RESULTS
        sys.exit(bool(runner.run(runner.missing({"throughput": trials}, folder))))


if __name__ == "__main__":
    main()
