"""Making the rows that are missing.

Each is made in a process of its own, on one core. So its memory can be measured, and a crash loses no other row.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import records
from benchmarks.files import locked
from benchmarks.provenance import provenance
from benchmarks.trial import Trial

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True, kw_only=True)
class Job:
    trial: Trial
    path: Path
    provenance: dict[str, str]

    @property
    def is_done(self) -> bool:
        return records.is_saved(self.path, self.trial, self.provenance["source"])

    def __str__(self) -> str:
        return f"{self.path.stem}: {self.trial}"


def missing(trials: dict[str, list[Trial]], folder: Path) -> list[Job]:
    """Of each part's trials, those with no row from today's code."""
    packages = {trial.package for part in trials.values() for trial in part}
    made_with = {package: provenance(package) for package in packages}
    jobs = [
        Job(trial=trial, path=folder / f"{name}.csv", provenance=made_with[trial.package])
        for name, part in trials.items()
        for trial in part
    ]
    return [job for job in jobs if not job.is_done]


def run(jobs: Iterable[Job], at_once: int = 1) -> list[Job]:
    """Make the rows, and return those that failed."""
    running: dict[multiprocessing.Process, Job] = {}
    failed = []
    for job in jobs:
        process = multiprocessing.get_context("fork").Process(target=_make, args=(job,))
        process.start()
        running[process] = job
        failed += _wait_until(running, at_once - 1)
    return failed + _wait_until(running, 0)


def _wait_until(running: dict[multiprocessing.Process, Job], left: int) -> list[Job]:
    failed = []
    while len(running) > left:
        ended = wait([process.sentinel for process in running])
        for process in [process for process in running if process.sentinel in ended]:
            process.join()
            job = running.pop(process)
            if process.exitcode:
                failed.append(job)
            process.close()
    return failed


def _make(job: Job) -> None:
    """A row that another command is making, or has made since this one began, is left to it."""
    os.environ.update(ONE_THREAD)
    with locked(job.path.parent, str(job), wait=False) as ours, threadpool_limits(1):
        if not ours or job.is_done:
            return
        figures = dict(job.trial.measure(job.trial.budget, job.trial.seed))
        figures |= {"total_cpu_s": time.process_time(), "peak_gb": _peak_gigabytes()}
        records.save(job.path, job.trial, figures | job.provenance)
    print(job, *(f"{name} {records.as_text(value)}" for name, value in figures.items()), sep="; ", flush=True)


def _peak_gigabytes() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
