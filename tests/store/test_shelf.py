"""Long outputs that are no target stay on disk."""

import pickle
import shutil
import tracemalloc

import numpy as np
import pytest

import likecal as lc
from likecal.runs.job import read_store
from tests.runs import toys

LENGTH = 100_000  # 0.8 MB a run


def wordy(x, rng):
    return toys.simulate(x, rng) | {"agents": np.full(LENGTH, x["a"])}


@pytest.fixture(autouse=True)
def small_allowance(monkeypatch):
    monkeypatch.setattr("likecal.store.shelf.MOST_HELD", 1000)


def with_peak(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("stored", [False, True])
def test_running_and_reading_hold_a_few_runs_at_a_time_and_lose_nothing(tmp_path, stored):
    actions = [lambda: toys.drive(wordy, tmp_path if stored else None, [40]), lambda: read_store(tmp_path).history]
    for action in actions[: 1 + stored]:
        history, peak = with_peak(action)
        assert peak < 12 * 8 * LENGTH
        assert (np.stack([run["agents"] for run in history.outputs]) == history.inputs[:, :1]).all()
    assert (pickle.loads(pickle.dumps(history)).outputs[7]["agents"] == history.inputs[7, 0]).all()


def test_a_calibration_in_a_region_summarises_and_predicts_them(tmp_path):
    def simulate(x, rng):
        return {"y": x["a"], "daily": np.full(60, x["a"])}

    problem, store = lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Normal(0.4, 0.1)}), tmp_path / "results"
    region = lc.history_match(problem, waves=1, points=20, store=store)
    emulated = lc.calibrate(problem, 30, region=region, basis="emulator")
    assert emulated.summary("daily")["mean"].to_numpy() == pytest.approx(0.4, abs=0.01)
    posterior = lc.calibrate(problem, 30, region=region, store=store, basis="runs")
    assert posterior.summary("daily")["mean"].to_numpy() == pytest.approx(posterior.summary().loc["a", "mean"])
    predicted = posterior.predict(draws=5)
    assert (predicted["daily[59]"] == predicted["y"]).all()
    shutil.rmtree(store)
    with pytest.raises(lc.LikecalError, match="read from the store when"):
        posterior.summary("daily")
