"""Other calibrators, on the same tasks, budgets and references. They need the `peers` extra."""

import contextlib
import io
import logging
import signal
import time
import warnings
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.noisy.outbreaks import outbreak_tasks
from benchmarks.peers.limits import CPU_CAP, SBI_MOST_RUNS
from benchmarks.peers.views import PeerTask
from benchmarks.scoring import Meter, OutOfRuns, error_of
from benchmarks.suites import FEW_RUNS, HELD_OUT, NOISY, SMOOTH
from benchmarks.trial import SEEDS, Figures, Options, Trial


def with_pyvbmc(options: Options) -> list[Trial]:
    return [_trial("PyVBMC", SMOOTH[name], few, seed) for name, few in FEW_RUNS.items() for seed in SEEDS]


def with_pyabc(options: Options) -> list[Trial]:
    return [_trial("pyABC", task, task.budget, SEEDS[0]) for task in _every_task(options)]


def with_sbi(options: Options) -> list[Trial]:
    return [_trial("sbi", task, task.budget, SEEDS[0]) for task in _every_task(options) if task.budget <= SBI_MOST_RUNS]


def _every_task(options: Options) -> list[PeerTask]:
    return list((SMOOTH | NOISY | outbreak_tasks(options.outbreaks) | HELD_OUT).values())


def _trial(peer: str, task: PeerTask, budget: int, seed: int) -> Trial:
    measure = partial(score_peer, peer.lower(), task)
    return Trial(task=task.name, method=peer, package=peer.lower(), budget=budget, seed=seed, measure=measure)


def score_peer(package: str, task: PeerTask, budget: int, seed: int) -> Figures:
    """A peer that is stopped gives its best so far. If it has none, the error is NaN."""
    peer = import_module(f"benchmarks.peers.run_{package}")  # imports are not on the clock
    meter = Meter(task=task, budget=budget)
    start = time.process_time()
    with _quietly(), _capped() as alarms:
        answer = peer.calibrate(task, meter, seed)
    seconds = time.process_time() - start - meter.seconds
    error = error_of(task, *answer) if answer else np.nan
    return {"error": error, "runs": meter.runs, "cut_off": bool(alarms), "cpu_s": seconds}


@contextlib.contextmanager
def _capped() -> Iterator[list[int]]:
    """Raises OutOfRuns inside the peer when its time is up, and notes that in the list."""
    alarms: list[int] = []

    def out_of_time(number: int, frame: Any) -> None:
        alarms.append(number)
        raise OutOfRuns

    signal.signal(signal.SIGPROF, out_of_time)
    signal.setitimer(signal.ITIMER_PROF, CPU_CAP)
    try:
        yield alarms
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The peers print and log, and sbi writes files where it runs."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    with TemporaryDirectory() as scratch, contextlib.chdir(scratch), contextlib.redirect_stdout(io.StringIO()):
        yield
