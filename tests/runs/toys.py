"""A cheap problem and planner for testing the loop."""

import time

import numpy as np
import psutil

import likecal as lc
from likecal.history import Plan
from likecal.runs.job import Execution, open_job
from likecal.seeds import generator
from likecal.store.codec import encode

PRIORS = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def simulate(x, rng):
    return {"cases": (rng.binomial(100, [x["a"], x["b"]]), 100), "peak": x["a"] + rng.normal(), "extra": rng.random(2)}


def targets(lam=1.0, observed=(30, 60)):
    return {"cases": lc.Binomial(observed, 100, lam, labels=["young", "old"]), "peak": lc.Normal(0.3, 1.0)}


def problem(simulator=simulate, priors=PRIORS, **changes):
    return lc.Problem(simulator, priors, targets(**changes))


def planner(sizes=(12, 12, 12), seed=1):
    """Each plan depends on every earlier output and on the last plan's notes, so that any difference spreads."""

    def plan(history):
        step = len(history.batches)
        if step == len(sizes):
            return None
        shift = sum(float(outputs["peak"].sum()) for outputs in history.outputs if outputs)
        shift += float(history.batches[-1].plan.notes["carried"][0]) if step else 0.0
        cube = (generator(seed, "toy", step).random((sizes[step], 2)) + shift) % 1
        return Plan(
            "sample",
            cube,
            cube,
            -cube[:, 0],
            {"carried": np.float32([shift]), "ess": 3.0 * step, "independent": len(cube)},
        )

    return plan


def drive(simulator=simulate, store=None, sizes=(12, 12, 12), seed=1, **execution):
    given = simulator if isinstance(simulator, lc.Problem) else problem(simulator)
    with open_job(given._record, store, "calibrate", seed, {}) as job:
        return job.drive(planner(sizes, seed), Execution(**execution), budget=sum(sizes))


def essence(history):
    """Everything but the times and messages, bit for bit."""
    plans = [vars(batch.plan) for batch in history.batches]
    runs = [[run.id, run.seed, run.outputs and dict(sorted(run.outputs.items()))] for run in history.runs]
    return encode({"plans": plans, "runs": runs})


def wait_until(condition, seconds=120, pause=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def local_cluster(workers, **options):
    """Dask on the loopback interface. With no dashboard it still opens a status port, so that is bound there too."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )
