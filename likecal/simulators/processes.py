"""Starting a process apart from our own, and ending it together with all that it started."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psutil


def start(words: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a process in a group of its own. Ctrl-C then reaches only us, and cannot pass for a failure of the run."""
    if sys.platform == "win32":
        return subprocess.Popen(words, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP, **options)
    return subprocess.Popen(words, start_new_session=True, **options)


def end_tree(pid: int) -> None:
    """Kill a process that came from `start`, its descendants, and the orphans that are left in their groups."""
    try:
        descendants = psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        descendants = []
    pids = [child.pid for child in descendants]
    for member in [*pids, pid] if pid == os.getpid() else [pid, *pids]:
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(member, signal.SIGKILL)  # does nothing unless it leads a group
        with suppress(psutil.Error):
            psutil.Process(member).kill()


def how_it_ended(code: int) -> str:
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-code).name}"
    return f"ended with exit status {code}"


def ended_from_outside(code: int) -> bool:
    """Whether the exit status is that of a scheduler, a user or the system ending the process.

    Shells, containers and `srun` pass on the death of their child by signal N as the status 128 + N.
    """
    if sys.platform == "win32":
        return False
    return (-code if code < 0 else code - 128) in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def cores() -> int:
    """How many cores this process may use, which on a cluster is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
