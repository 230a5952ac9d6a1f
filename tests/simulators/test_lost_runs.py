"""Runs that end through no fault of their inputs, and so are made again."""

import errno
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from likecal.simulators.faults import blames_process
from tests.runs import toys

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@posix
@pytest.mark.parametrize(("signal", "made"), [("KILL", 2), ("TERM", 2), ("SEGV", 1)])
def test_a_program_that_is_killed_behind_a_shell_is_made_again_but_one_that_crashes_is_not(tmp_path, signal, made):
    wrapper = f"""
        echo $1 >> {tmp_path}/seeds
        if mkdir {tmp_path}/once; then sh -c 'ulimit -c 0; kill -{signal} $$'; exit $?; fi
        echo '{{"cases": [[1, 2], 9], "peak": 0}}'
    """
    (tmp_path / "wrapper.sh").write_text(wrapper)
    history = toys.drive(["sh", str(tmp_path / "wrapper.sh"), "{seed}"], sizes=[2])
    assert (tmp_path / "seeds").read_text().split().count(str(history.runs[0].seed)) == made
    assert history.failed.sum() == 2 - made


def test_only_errors_of_the_process_count_as_losses():
    wrapped = ValueError("the model failed")
    wrapped.__cause__ = MemoryError()
    lost = [wrapped, OSError(errno.EMFILE, "Too many open files"), RuntimeError("std::bad_alloc")]
    failed = [ValueError("negative rate"), FileNotFoundError(errno.ENOENT, ""), subprocess.CalledProcessError(1, "R")]
    assert all(map(blames_process, lost)) and not any(map(blames_process, failed))
    assert blames_process(subprocess.CalledProcessError(137, "R")) == (sys.platform != "win32")


@pytest.mark.parametrize("where", ["here", "worker", "executor"])
def test_a_leaking_simulator_gets_a_new_process_when_memory_runs_out(tmp_path, where):
    def leaking(x, rng):
        with open(tmp_path / str(os.getpid()), "ab", buffering=0) as leaked:
            leaked.write(b".")
            if leaked.tell() > 4:
                raise MemoryError
        return toys.simulate(x, rng)

    with ThreadPoolExecutor(1) as threads:
        how = {"here": {}, "worker": {"timeout": 600}, "executor": {"executor": threads}}[where]
        assert toys.essence(toys.drive(leaking, sizes=[5], **how)) == toys.essence(toys.drive(sizes=[5]))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_run_that_never_has_enough_memory_fails_even_if_it_cannot_be_sent_to_a_worker():
    lock, greedy = threading.Lock(), toys.drive(sizes=[4]).inputs[2, 0]

    def simulate(x, rng):
        with lock:
            return bytearray(2**60) if x["a"] == greedy else toys.simulate(x, rng)

    assert [run.message for run in toys.drive(simulate, sizes=[4]).runs] == ["", "", "MemoryError", ""]
