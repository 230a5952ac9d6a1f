"""Dask, and the manual's recipe for SLURM against a stand-in for it. Everything listens on loopback alone."""

import logging
import os
import re
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import likecal as lc
from likecal.inference.planner import CalibrationPlanner
from tests.runs import toys
from tests.studies.test_study import write

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a shell")

ROOT = Path(__file__).parents[2]
# The first two jobs meet their `--lifetime` at once. Each job has a session of its own, whose number is its id.
SBATCH = """#!{python} -S
import os, re, subprocess, sys
script = open(sys.argv[1]).read()
for number in range(100):
    try:
        os.mkdir(folder := f"{folder}/{{number}}")
        break
    except FileExistsError:
        continue
if number < 2:
    script = re.sub(r"(--lifetime|--lifetime-stagger) \\S+", r"\\1 0.5s", script)
script = script.replace("--name", "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --name")
with open(f"{{folder}}/log", "w") as log:
    environment = os.environ | {{"SLURM_JOB_ID": str(number)}}
    job = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log, env=environment, start_new_session=True)
open(f"{{folder}}/id", "w").write(str(job.pid))
print("Submitted batch job", job.pid)
"""
MODEL = """
import os, time
from tests.runs import toys

def simulate(x, rng):
    if int(os.environ.get("SLURM_JOB_ID", 2)) < 2:
        time.sleep(1)
    return toys.simulate(x, rng)
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A folder that gets an entry for each job submitted."""
    jobs, tools = tmp_path / "jobs", tmp_path / "bin"
    jobs.mkdir(), tools.mkdir()
    (tools / "sbatch").write_text(SBATCH.format(python=sys.executable, folder=jobs))
    (tools / "scancel").write_text(f'#!/bin/bash\ngrep -qsx "$1" {jobs}/*/id && kill -KILL -- "-$1"\nexit 0\n')
    for tool in tools.iterdir():
        tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    yield jobs
    for pid in (int(path.read_text()) for path in jobs.glob("*/id")):
        if not toys.is_gone(pid):
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)


def test_the_manuals_recipe_replaces_retired_workers_and_keeps_idle_ones(slurm, tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    import dask

    page = (ROOT / "docs" / "programs-and-clusters.md").read_text("utf-8")
    recipe = next(block for block in re.findall(r"```py\n(.*?)```", page, re.DOTALL) if "SLURMCluster" in block)
    for old, new in ("jobs = 100", "jobs = 2"), ("20_000", "40"), ('posterior.save("results")', ""):
        assert old in recipe
        recipe = recipe.replace(old, new)
    (tmp_path / "study").mkdir()
    write(tmp_path / "study", model=MODEL)
    monkeypatch.chdir(tmp_path)
    plan, names, workers = CalibrationPlanner.__call__, {}, []

    def slow_plan(planner, history):
        if len(history.batches) == 1:
            scheduler = names["cluster"].scheduler
            toys.wait_until(lambda: len(list(slurm.iterdir())) >= 4 and len(scheduler.workers) == 2)
            workers.append(set(scheduler.workers))
            time.sleep(4.5)  # by default, Dask lets a worker go after 3 idle seconds
            workers.append(set(scheduler.workers))
        return plan(planner, history)

    monkeypatch.setattr(CalibrationPlanner, "__call__", slow_plan)
    settings = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "distributed.deploy.lost-worker-timeout": "0.1s",
        "distributed.scheduler.worker-saturation": 1.1,  # so that the recipe's own value is undone afterwards
    }
    with dask.config.set(settings):
        threads = ThreadPoolExecutor(1)
        try:
            threads.submit(exec, recipe, names).result(timeout=240)
        finally:
            names["cluster"].close()
    monkeypatch.undo()
    assert len(list(slurm.iterdir())) == 4 and workers[0] == workers[1]
    assert names["posterior"].points.equals(lc.calibrate(lc.read_study(tmp_path / "study"), 40, seed=1).points)


def test_a_run_that_always_crashes_costs_one_dask_worker_and_three_tries_and_harms_no_other(tmp_path):
    whole = toys.drive(sizes=[6])
    fatal = whole.inputs[3, 0]

    def crashing(x, rng):
        if x["a"] == fatal:
            with open(tmp_path / "tries", "a") as file:
                print("dask" if "distributed" in sys.modules else "apart", file=file)
            os._exit(1)
        return toys.simulate(x, rng)

    with toys.local_cluster(1) as cluster, distributed.Client(cluster) as client:
        history = toys.drive(crashing, sizes=[6], executor=client)
    assert (tmp_path / "tries").read_text().split() == ["dask", "apart", "apart"]
    assert history.failed.tolist() == [False, False, False, True, False, False]


def on_threads(workers, **options):
    return toys.local_cluster(workers, processes=False, protocol="tcp", **options)


def test_a_cluster_of_threads_leaves_the_users_linear_algebra_alone(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    limits = []
    monkeypatch.setattr("likecal.simulators.parcel.threadpool_limits", limits.append)
    with on_threads(1) as cluster, distributed.Client(cluster) as client:
        toys.drive(lambda x, rng: toys.simulate(x, rng), sizes=[1], executor=client)
    assert not limits


def test_a_run_that_waits_on_a_worker_that_dies_loses_no_try(tmp_path):
    def slow_once(x, rng):
        with open(tmp_path / "tries", "a") as file:
            print(x["a"], "dask" if "distributed" in sys.modules else "apart", file=file)
        toys.wait_until((tmp_path / "dead").exists)
        return toys.simulate(x, rng)

    with on_threads(1) as cluster, distributed.Client(cluster) as client:
        job = ThreadPoolExecutor(1).submit(toys.drive, slow_once, sizes=[2], executor=client)
        ((address, worker),) = cluster.scheduler.workers.items()
        toys.wait_until(lambda: (tmp_path / "tries").exists() and len(worker.processing) == 2)
        cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="test")
        (tmp_path / "dead").touch()
        cluster.scale(2)
        assert not job.result(120).failed.any()
    first, *later = [line.split() for line in (tmp_path / "tries").read_text().splitlines()]
    assert [point for point, where in later if where == "apart"] == [first[0]]


def test_a_run_that_outlives_every_worker_stops_the_job(tmp_path):
    def endless(x, rng):
        worker = distributed.get_worker()
        time.sleep(0.3)
        (tmp_path / str(worker.name)).touch()
        toys.wait_until(lambda: worker.status.name != "running")

    with on_threads(1) as cluster, distributed.Client(cluster) as client:
        job = ThreadPoolExecutor(1).submit(toys.drive, endless, sizes=[1], executor=client)
        for name in range(12):
            toys.wait_until(lambda name=name: job.done() or (tmp_path / str(name)).exists())
            if job.done():
                break
            cluster.sync(cluster.workers[name].close_gracefully)
            cluster.scale(len(cluster.worker_spec) + 1)
        with pytest.raises(lc.LikecalError, match=r"cut short \d+ times.*--lifetime"):
            job.result(10)
    assert len(list(tmp_path.iterdir())) >= 3


def test_a_long_wait_with_no_worker_gets_a_word_and_a_slow_run_does_not(monkeypatch, caplog):
    monkeypatch.setattr("likecal.simulators.dask_cluster.LOOK_EVERY", 0.1)
    monkeypatch.setattr("likecal.simulators.dask_cluster.FIRST_NOTICE", 0.5)

    def slow(x, rng):
        time.sleep(2.2)
        return toys.simulate(x, rng)

    def notices():
        return [text for name, level, text in caplog.record_tuples if (name, level) == ("likecal", logging.WARNING)]

    with on_threads(0) as cluster, distributed.Client(cluster) as client:
        job = ThreadPoolExecutor(1).submit(toys.drive, slow, sizes=[1], executor=client)
        toys.wait_until(notices)
        cluster.scale(1)
        client.wait_for_workers(1)
        said = notices()
        assert not job.result(120).failed.any()
    assert notices() == said and "no active worker" in said[0] and "1 run(s) are pending" in said[0]
