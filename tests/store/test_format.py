"""A store of format 1 must open, with the same results, in every later release.

`format_1/runs.sqlite` holds a history match and a calibration of `toys.problem`, whose data are synthetic, and
`format_1/expected.json` what they gave when they were made. `python -m tests.store.test_format` writes both. Once a
format has been released its folder never changes, and a new format gets a new folder.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.handles import wrapped
from likecal.matching.result import load_region
from tests.runs import toys

FOLDER = Path(__file__).parent / "format_1"


@pytest.fixture
def store(tmp_path):
    shutil.copy(FOLDER / "runs.sqlite", tmp_path)
    return tmp_path


@pytest.fixture
def expected():
    return json.loads((FOLDER / "expected.json").read_text())


def test_the_posterior_has_the_same_weights(store, expected):
    posterior = lc.load(store)
    assert posterior.points.to_numpy().tolist() == expected["points"]
    assert posterior.weights == pytest.approx(expected["weights"], rel=1e-6, abs=1e-12)
    assert posterior.reweight({"cases": 0.5}).weights == pytest.approx(expected["reweighted"], rel=1e-6, abs=1e-12)


def test_the_region_holds_the_same_points(store, expected):
    region = wrapped(lc.Region, load_region(store))
    assert region.log10_volume == pytest.approx(expected["log10_volume"])
    assert region.contains(pd.DataFrame(expected["probes"])).tolist() == expected["contains"]


def test_the_calibration_can_be_carried_on(store, monkeypatch):
    monkeypatch.setenv("LIKECAL_SAME_SIMULATOR", "1")
    before = lc.load(store).runs_used
    assert lc.load(store, toys.problem()).extend(20).runs_used == lc.load(store).runs_used == before + 20


def write_fixture():
    problem = toys.problem(lambda x, rng: None if x["a"] > 0.95 else toys.simulate(x, rng))
    probes = pd.DataFrame(np.random.default_rng(0).random((40, 2)).round(3), columns=["a", "b"])
    with TemporaryDirectory() as store:
        region = lc.history_match(problem, waves=1, points=30, seed=1, store=store)
        posterior = lc.calibrate(problem, 130, seed=1, store=store)
        while (posterior.weights > 0).sum() % 5:  # ArviZ 0 and 1 round the fifth that they smooth in different ways
            posterior = posterior.extend(1)
        with closing(sqlite3.connect(Path(store, "runs.sqlite"))) as connection:
            connection.execute("VACUUM")
        shutil.copy(Path(store, "runs.sqlite"), FOLDER)
    results = {
        "points": posterior.points.to_numpy().tolist(),
        "weights": posterior.weights.tolist(),
        "reweighted": posterior.reweight({"cases": 0.5}).weights.tolist(),
        "log10_volume": region.log10_volume,
        "probes": probes.to_dict("list"),
        "contains": region.contains(probes).tolist(),
    }
    (FOLDER / "expected.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    write_fixture()
