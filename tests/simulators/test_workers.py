"""Runs in other processes: local workers, executors and Dask."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

import likecal as lc
from likecal.simulators.processes import cores
from tests.runs import toys

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def delayed(scale=0.01):
    def closure(x, rng):
        time.sleep(scale * os.urandom(1)[0] / 255)
        print("working")
        return None if x["a"] > 0.9 else toys.simulate(x, rng)

    return closure


def test_one_worker_four_workers_and_executors_give_the_same_result():
    expected = toys.essence(toys.drive(delayed()))
    assert toys.essence(toys.drive(delayed(), workers=4)) == expected
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert toys.essence(toys.drive(delayed(), executor=threads)) == expected
        assert toys.essence(toys.drive(delayed(), executor=processes)) == expected


@posix
def test_a_scripts_simulator_may_open_its_own_pool_on_a_worker_and_use_the_global_generator(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import multiprocessing, numpy as np
from tests.runs import toys

def square(value):
    return value**2

def simulate(x, rng):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return toys.simulate(x, rng) | {"squares": pool.map(square, [2, 3]), "noise": np.random.random()}

here, there = toys.drive(simulate, sizes=[4]), toys.drive(simulate, sizes=[4], workers=2)
assert not here.failed.any() and toys.essence(here) == toys.essence(there)
"""
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True, env=environment)


def test_workers_share_out_the_cores(monkeypatch):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)

    def simulate(x, rng):
        return toys.simulate(x, rng) | {"threads": max(pool["num_threads"] for pool in threadpool_info())}

    assert toys.drive(simulate, sizes=[1], workers=max(2, cores())).outputs[0]["threads"] == 1


@pytest.mark.parametrize("through_executor", [False, True])
def test_a_time_out_ends_the_whole_process_tree(tmp_path, through_executor):
    largest = toys.drive(sizes=[4]).inputs[:, 0].max()

    def simulate(x, rng):
        if x["a"] == largest:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], start_new_session=True)
            (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(600)
        return toys.simulate(x, rng)

    with ThreadPoolExecutor(1) as threads:
        history = toys.drive(simulate, sizes=[4], timeout=2, executor=threads if through_executor else None)
    assert [(run.message, run.seconds) for run in history.runs if not run.outputs] == [("Timed out after 2 s.", 2)]
    toys.wait_until(lambda: all(toys.is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


def test_a_lost_run_is_repeated_with_its_seed_and_one_that_always_crashes_fails_alone(tmp_path):
    whole = toys.drive(sizes=[6])
    once, always = whole.inputs[[1, 4], 0]

    def simulate(x, rng):
        if x["a"] == always or (x["a"] == once and not (tmp_path / "died").exists()):
            (tmp_path / ("died" if x["a"] == once else "crashed")).touch()
            os._exit(7)
        return toys.simulate(x, rng)

    history = toys.drive(simulate, sizes=[6], workers=2)
    assert [(run.id, run.message) for run in history.runs if not run.outputs] == [
        (4, "The worker ended with exit status 7.")
    ]
    assert (tmp_path / "died").exists() and history.outputs[1]["peak"] == whole.outputs[1]["peak"]


def test_a_simulator_that_cannot_be_sent_or_loaded_gets_one_message():
    lock = threading.Lock()
    with pytest.raises(lc.LikecalError, match="cannot be sent to another process"):
        toys.drive(lambda x, rng: lock, workers=2)

    class Unloadable:
        def __call__(self, x, rng): ...

        def __reduce__(self):
            return __import__, ("a_module_that_is_not_there",)

    with pytest.raises(lc.LikecalError, match=r"could not load the simulator.*a_module_that_is_not_there"):
        toys.drive(Unloadable(), sizes=[1], workers=2)


def test_an_executor_that_has_stopped_fails_no_run(tmp_path):
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with pytest.raises(lc.LikecalError, match="executor failed"):
        toys.drive(store=tmp_path, executor=executor)
    assert toys.essence(toys.drive(store=tmp_path)) == toys.essence(toys.drive())


@posix
def test_dask_survives_a_worker_killed_mid_batch_and_can_time_out(tmp_path):
    distributed = pytest.importorskip("distributed")
    whole = toys.drive()
    fatal, slow = whole.inputs[[17, 2], 0]

    def dying(x, rng):
        if x["a"] == fatal and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return toys.simulate(x, rng)

    def hanging(x, rng):
        time.sleep(600 * (x["a"] == slow))
        return toys.simulate(x, rng)

    with toys.local_cluster(2) as cluster, distributed.Client(cluster) as client:
        history = toys.drive(dying, executor=client)
        timed = toys.drive(hanging, sizes=[3], executor=client, timeout=2)
    assert (tmp_path / "killed").exists() and toys.essence(history) == toys.essence(whole)
    assert timed.failed.tolist() == [False, False, True]
