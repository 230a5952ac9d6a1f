"""A newcomer's slips in Python each get a LikecalError that names the fix."""

import pytest

import likecal as lc
from likecal.runs.job import read_store
from tests.inference import grid


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    lc.calibrate(grid.problem(), budget=60, seed=1, store=folder)
    return folder


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda result: result.extend(10, worker=2), "Did you mean 'workers'"),
        (lambda result: result.predict(draw=2), "Did you mean 'draws'"),
        (lambda result: result.predict([result.problem.simulator]), "variants by name"),
        (lambda result: result.summary(["ratio"]), "name of one output"),
        (lambda result: result.reweight(without=3), "no target 3"),
        (lambda result: lc.pilot(result.problem, run=5), "Did you mean 'runs'"),
        (lambda result: lc.pilot(result.problem.simulator), "must be a likecal.Problem"),
        (lambda result: lc.load(result._record.study.store, "my_study"), "read_study"),
        (lambda result: lc.load(None), "by its path"),
        (lambda result: lc.calibrate(result.problem, store=True), "by its path"),
    ],
)
def test_a_slip_is_explained(store, slip, message):
    with pytest.raises(lc.LikecalError, match=message):
        slip(lc.load(store, grid.problem()))


def test_extending_without_a_simulator_leaves_no_plan_behind(store):
    with pytest.raises(lc.LikecalError, match=r"load\(store, problem\)"):
        lc.load(store).extend(10)
    lc.calibrate(grid.problem(), budget=60, seed=1, store=store)
    assert len(read_store(store).history) == 60
