"""A store of format 2 must open, with the same results, in every later release.

`format_2/runs.sqlite` holds a calibration on the emulator basis, with synthetic data and each new kind of target that
has cells, and `format_2/expected.json` what it gave. `python -m tests.store.test_format_2` wrote both.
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
from likecal.store.codec import decode, encode

FOLDER, WEEKS = Path(__file__).parent / "format_2", pd.date_range("2020-01-06", periods=4, freq="7D")


def simulate(x, rng):
    level = x["a"] * rng.lognormal(0, 0.5)
    outputs = {"cases": pd.Series(level * np.arange(1, 5), WEEKS), "deaths": [level / 10] * 2, "peak": level}
    return None if rng.random() < 0.1 else outputs | {"by_sex": pd.Series({"f": level, "m": 1.0})}


def problem():
    targets = {
        "cases": lc.NegativeBinomial(pd.Series([21, 37, 66, 78], WEEKS), dispersion="k"),
        "deaths": lc.Poisson(["<5", 3], expected=True),
        "peak": lc.Interval(1, np.inf),
    }
    return lc.Problem(simulate, {"a": (2, 80), "k": (20, 200)}, targets)


@pytest.fixture
def store(tmp_path):
    shutil.copy(FOLDER / "runs.sqlite", tmp_path)
    return tmp_path


def results(posterior):
    return {"basis": posterior.basis, "ess": posterior.ess, "inputs": posterior.summary().to_dict("index")}


def test_the_emulators_posterior_opens_as_it_was_and_can_be_carried_on(store, monkeypatch, hasty):
    expected, posterior = json.loads((FOLDER / "expected.json").read_text()), lc.load(store)
    assert (posterior.basis, posterior.ess) == ("emulator", pytest.approx(expected["ess"]))
    pd.testing.assert_frame_equal(posterior.summary(), pd.DataFrame(expected["inputs"]).T)
    assert "left out, as saying nothing" in " ".join(posterior.warnings)
    monkeypatch.setenv("LIKECAL_SAME_SIMULATOR", "1")
    assert lc.load(store, problem()).extend(20).runs_used == posterior.runs_used + 20


def test_runs_that_format_1_put_in_the_wrong_cells_are_not_carried_on(tmp_path):
    def swapped(x, rng):
        return {"y": pd.Series({"female": 1 - x["a"], "male": x["a"]})}

    given = lc.Problem(swapped, {"a": (0, 1)}, {"y": lc.Normal([0.3, 0.7], 0.1, labels=["male", "female"])})
    lc.calibrate(given, 12, store=tmp_path)
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as connection, connection:
        (blob,) = connection.execute("SELECT simulator FROM tracks").fetchone()
        connection.execute("UPDATE tracks SET simulator = ?", [encode({"known": decode(blob)["known"]})])
        for run in read_store(tmp_path).history.runs:
            outputs = encode({"y": run.outputs["y"][:, ::-1]})
            connection.execute("UPDATE runs SET outputs = ? WHERE id = ?", [outputs, run.id])
    with pytest.raises(lc.LikecalError, match="in the simulator's order"):
        lc.calibrate(given, 20, store=tmp_path)


def write_fixture():
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory() as store:
        posterior = lc.calibrate(problem(), 130, seed=1, store=store, basis="emulator", failures="ignore")
        with closing(sqlite3.connect(Path(store, "runs.sqlite"))) as connection:
            connection.execute("VACUUM")
        shutil.copy(Path(store, "runs.sqlite"), FOLDER)
    (FOLDER / "expected.json").write_text(json.dumps(results(posterior)) + "\n")
    print(posterior)


if __name__ == "__main__":
    write_fixture()
