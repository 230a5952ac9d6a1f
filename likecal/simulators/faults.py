"""Ways in which a call can end that are neither a result nor a plain failure."""

import errno
import re
import subprocess
from concurrent.futures import BrokenExecutor

from likecal.errors import FailedRunError, LikecalError
from likecal.history import Run
from likecal.simulators.processes import ended_from_outside

TIMED_OUT = "Timed out"
FILTERED = re.compile(r"The simulator returned |Target ['\"]|[Ff]iltered\b")  # how the message of such a run starts
USED_UP = errno.ENOMEM, errno.EMFILE, errno.ENFILE
USED_UP_WORDS = re.compile(r"bad_alloc|out of memory|can(?:no|')t allocate|allocation failed|can't start new thr", re.I)


class LostRunError(LikecalError):
    """A run's process died or ran out of memory. That may say nothing about its inputs, so it is made again."""


class StopError(LikecalError):
    """No run can be made, for a reason that has nothing to do with its inputs."""


def timed_out(seconds: float | None, detail: str = "") -> FailedRunError:
    return FailedRunError(f"{TIMED_OUT} after {seconds:g} s.{detail}")


def is_filtered(run: Run) -> bool:
    """Whether the simulator ended normally and gave None or NaN, or the run was told as "filtered"."""
    return run.outputs is None and bool(FILTERED.match(run.message))


def blames_process(error: BaseException | None, depth: int = 10) -> bool:
    """Whether an exception, or its cause, says that memory or handles ran out, or that a child process was killed."""
    if error is None or not depth:
        return False
    return (
        isinstance(error, MemoryError | BrokenExecutor)
        or (isinstance(error, OSError) and error.errno in USED_UP)
        or (isinstance(error, RuntimeError) and bool(USED_UP_WORDS.search(str(error))))
        or (isinstance(error, subprocess.CalledProcessError) and ended_from_outside(error.returncode))
        or blames_process(error.__cause__ or error.__context__, depth - 1)
    )
