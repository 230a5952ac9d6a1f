"""A store of format 3 must open, and take more cells, in every later release.

`format_3/runs.sqlite` holds a calibration to synthetic data, whose runs have their whole outputs, and
`format_3/expected.json` its weights. `python -m tests.store.test_format_3` wrote both.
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
from likecal.runs.job import read_store

FOLDER, WEEKS = Path(__file__).parent / "format_3", pd.date_range("2020-01-05", periods=5, freq="7D")
AGES = pd.Index(range(5), name="age")


def simulate(x, rng):
    steps = x["a"] * np.arange(1, 6)
    return {"cases": pd.Series(steps, WEEKS), "immune": (pd.DataFrame([steps, 2 * steps], columns=AGES), 1000)}


def problem(rows):
    counts = np.array([21, 37, 66, 78, 104])[:rows]
    targets = {
        "cases": lc.Poisson(pd.Series(counts, WEEKS[:rows]), expected=True),
        "immune": lc.Binomial(pd.Series(counts, AGES[:rows]), 1000),
    }
    return lc.Problem(simulate, {"a": (2, 80)}, targets)


def test_it_opens_as_it_was_and_is_carried_on_with_more_cells(tmp_path, monkeypatch):
    shutil.copy(FOLDER / "runs.sqlite", tmp_path)
    assert lc.load(tmp_path).weights == pytest.approx(json.loads((FOLDER / "expected.json").read_text()), rel=1e-6)
    monkeypatch.setenv("LIKECAL_SAME_SIMULATOR", "1")
    lc.calibrate(problem(5), 30, seed=1, store=tmp_path, basis="runs")
    history = read_store(tmp_path).history
    steps = history.inputs * np.arange(1, 6)
    assert len(history) == 30
    assert np.stack([run["cases"][0, 0] for run in history.outputs]) == pytest.approx(steps)
    assert np.stack([run["immune"][0, 1] for run in history.outputs]) == pytest.approx(2 * steps)


def write_fixture():
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory() as store:
        posterior = lc.calibrate(problem(3), 20, seed=1, store=store, basis="runs")
        with closing(sqlite3.connect(Path(store, "runs.sqlite"))) as connection:
            connection.execute("VACUUM")
        shutil.copy(Path(store, "runs.sqlite"), FOLDER)
    (FOLDER / "expected.json").write_text(json.dumps(posterior.weights.tolist()) + "\n")


if __name__ == "__main__":
    write_fixture()
