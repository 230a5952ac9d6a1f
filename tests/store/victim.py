"""Runs jobs in forked children and ends each sitting at a seeded point, until the job finishes. Forking saves imports.

Prints how many sittings of each job were cut short.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

import likecal as lc
from likecal.runs.job import read_store
from tests.runs import toys

SIZES = 15, 15, 15, 15


def outputs(x, rng):
    return None if 0.5 < x["b"] < 0.6 else toys.simulate(x, rng) | {"bulk": rng.random(200)}


def sitting(store, workers, arm):
    """Run in the child. The exit status is 0 if the job finished, and 1 if it was cut short as expected."""
    log = f"{store}.log"

    def simulate(x, rng):
        with open(log, "a") as file:
            file.write(f"{os.getpid()} {x['a']}\n")
        time.sleep(x["a"] * 0.005)  # run time grows with a
        return outputs(x, rng)

    try:
        arm()
        toys.drive(simulate, store, SIZES, workers=workers)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os._exit(0)
    except KeyboardInterrupt:
        os._exit(1)
    except lc.LikecalError as error:
        print(error, file=sys.stderr)
        os._exit(1 if "disk has room" in str(error) else 2)


def size_of(path):
    return path.stat().st_size if path.exists() else 0


def one_sitting(store, how, workers, rng):
    import resource

    def arm():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if how == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        os.write(armed, b"!")

    room = size_of(store / "runs.sqlite") + int(rng.integers(4_000, 40_000))
    log, (ready, armed) = Path(f"{store}.log"), os.pipe()
    goal = size_of(log) + 26 * rng.integers(*((-2, 10) if workers == 1 else (15, 22)))  # a line is about 26 bytes
    if not (pid := os.fork()):
        sitting(store, workers, arm)
    os.read(ready, 1)
    if how != "full disk":
        toys.wait_until(lambda: size_of(log) >= goal or toys.is_gone(pid), pause=0.0005)
        time.sleep(rng.uniform(0, 0.004))
        os.kill(pid, getattr(signal, how))
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, 1, -signal.SIGKILL), status
    try:
        read_store(store)
    except lc.LikecalError as error:
        assert "no run" in str(error), error
    return status


def main(folder, how, workers, jobs):
    rng, kills = np.random.default_rng(0), []
    for job in range(int(jobs)):
        kills.append(0)
        # Workers are slow to start, so only a job's first sitting has several.
        while one_sitting(Path(folder) / str(job), how, 1 if kills[-1] else int(workers), rng):
            kills[-1] += 1
    print(json.dumps(kills))


if __name__ == "__main__":
    main(*sys.argv[1:])
