"""Killed at any moment, the same job resumes, repeats only what was in flight, and gives the unbroken result."""

import itertools
import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import likecal as lc
from likecal.runs.job import read_store
from tests.runs import toys
from tests.store import victim

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


@pytest.mark.parametrize(
    ("how", "workers", "jobs", "least"),
    [("SIGKILL", 1, 5, 40), ("SIGINT", 1, 2, 15), ("full disk", 1, 2, 10), ("SIGKILL", 2, 1, 2), ("SIGINT", 2, 1, 2)],
)
def test_kills_at_seeded_points(tmp_path, how, workers, jobs, least):
    words = [sys.executable, "-m", "tests.store.victim", tmp_path, how, str(workers), str(jobs)]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(words, cwd=Path(__file__).parents[2], env=environment)
    kills = json.loads(printed)
    assert sum(kills) >= least
    expected = toys.essence(toys.drive(victim.outputs, sizes=victim.SIZES))
    for job, count in enumerate(kills):
        assert toys.essence(read_store(tmp_path / str(job)).history) == expected
        calls = [line.split() for line in (tmp_path / f"{job}.log").read_text().splitlines()]
        repeats = sum(Counter(point for _, point in calls).values()) - sum(victim.SIZES)
        assert repeats <= count + workers - 1
        toys.wait_until(lambda calls=calls: all(toys.is_gone(int(pid)) for pid in {pid for pid, _ in calls}))


def test_a_real_calibration_stopped_at_seeded_runs_gives_the_unbroken_posterior(tmp_path, hasty):
    stops = set(np.random.default_rng(0).choice(np.arange(1, 150), 8, replace=False).tolist())
    calls = itertools.count(1)

    def simulate(x, rng):
        if next(calls) in stops:
            raise KeyboardInterrupt
        return victim.outputs(x, rng)

    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            lc.calibrate(toys.problem(simulate), 150, seed=1, store=tmp_path)
    resumed = lc.calibrate(toys.problem(simulate), 150, seed=1, store=tmp_path)
    whole = lc.calibrate(toys.problem(victim.outputs), 150, seed=1)
    assert next(calls) - 1 == 150 + len(stops)
    assert resumed.points.equals(whole.points) and (resumed.weights == whole.weights).all()
    assert any("runs failed" in warning and "seed" in warning for warning in resumed.warnings)
