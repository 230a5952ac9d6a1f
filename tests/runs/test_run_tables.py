"""Ask and tell, and runs that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.runs.job import open_job, read_store
from likecal.runs.run_tables import history_from_table, table_of_runs
from tests.runs import toys


def ask(store, sizes=(12, 12, 12)):
    with open_job(toys.problem(None)._record, store, "calibrate", 1, {}) as job:
        return job.ask(toys.planner(sizes))


def tell(store, results):
    with open_job(toys.problem(None)._record, store, "calibrate", 1, {}) as job:
        job.tell(results)


def by_id(asked):
    return {row.id: toys.simulate(row._asdict(), np.random.default_rng(row.seed)) for row in asked.itertuples()}


def wide(asked):
    rows = [
        {" Peak": run["peak"], "cases[young]": run["cases"][0][0], "CASES[old]": run["cases"][0][1], "cases.n": 100}
        | {"extra[1]": run["extra"][1], "extra[0]": run["extra"][0]}
        for run in by_id(asked).values()
    ]
    return pd.concat([pd.DataFrame(rows, asked.index), asked], axis=1)


def nested(asked):
    return pd.DataFrame(by_id(asked).values(), pd.Index(asked["id"], name="id"))


@pytest.mark.parametrize("form", [by_id, wide, nested])
def test_telling_in_any_order_in_parts_and_twice_equals_running(tmp_path, form):
    while len(asked := ask(tmp_path)):
        assert list(asked) == ["id", "seed", "a", "b"] and ask(tmp_path).equals(asked)
        part = asked.sample(min(7, len(asked)), random_state=0)
        tell(tmp_path, form(part))
        before = (tmp_path / "runs.sqlite").read_bytes()
        tell(tmp_path, form(part))
        assert (tmp_path / "runs.sqlite").read_bytes() == before
    assert toys.essence(read_store(tmp_path).history) == toys.essence(toys.drive())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="id"), "no column 'id'"),
        (lambda table: table.assign(id=table["id"] + 100), "No run with the id 100"),
        (lambda table: table.assign(id=table["id"][::-1].to_numpy()), "Run 0 is told with seed"),
        (lambda table: table.assign(id=0), "different rows for run 0"),
        (lambda table: table.rename(columns={"CASES[old]": "cases[olde]"}), r"Did you mean 'cases\[olde\]'"),
        (lambda table: table.assign(**{"cases.n": [100] * 11 + [1]}), "Run 11: Target 'cases'.*more than its n"),
        (lambda table: table.iloc[1:].reindex(table.index).assign(id=table["id"]), "Run 0 has no outputs"),
    ],
)
def test_a_wrong_table_is_named_and_none_of_it_is_stored(tmp_path, spoil, message):
    asked = ask(tmp_path)
    with pytest.raises(lc.LikecalError, match=message):
        tell(tmp_path, spoil(wide(asked)))
    assert ask(tmp_path).equals(asked)


def test_a_failure_can_be_mended_but_a_result_cannot_be_changed(tmp_path):
    results = by_id(ask(tmp_path))
    tell(tmp_path, {0: None, 1: results[1]})
    with pytest.raises(lc.LikecalError, match="Run 1 was told before"):
        tell(tmp_path, {1: results[2]})
    tell(tmp_path, wide(ask(tmp_path)).assign(error=["node lost"] + [None] * 9))
    with pytest.raises(lc.LikecalError, match="Run 0 was told before"):
        tell(tmp_path, {0: results[0]})
    assert [run.message for run in read_store(tmp_path).history.runs[:3]] == [
        "The simulator returned None.",
        "",
        "node lost",
    ]
    results = by_id(ask(tmp_path))
    tell(tmp_path, {12: None})
    tell(tmp_path, results)
    assert not read_store(tmp_path).history.failed[12:].any()


def test_a_first_batch_that_all_failed_is_asked_for_again(tmp_path):
    asked = ask(tmp_path)
    with pytest.raises(lc.LikecalError, match="all failed"):
        tell(tmp_path, dict.fromkeys(asked["id"]))
    assert ask(tmp_path).equals(asked)


def test_imported_runs_are_matched_by_name_and_id_in_any_order():
    def simulate(x, rng):
        return None if x["a"] > 0.9 else {"cases": (rng.binomial(100, 0.5, (3, 2)), 100), "peak": rng.normal()}

    history = toys.drive(simulate)
    table = table_of_runs(toys.problem()._record, history)
    imported = history_from_table(toys.problem()._record, table.sample(frac=1, random_state=0).iloc[:, ::-1])
    assert toys.essence(imported) == toys.essence(history_from_table(toys.problem()._record, table))
    order = np.argsort(history.inputs[:, 0])
    assert imported.batches[0].plan.stage == "import" and imported.batches[0].plan.log_proposal is None
    assert (imported.cube == history.cube[order]).all() and imported.failed.any()
    for run, original in zip(imported.runs, np.array(history.runs)[order], strict=True):
        assert (run.seed, run.message) == (original.seed, original.message)
        np.testing.assert_equal(run.outputs, original.outputs)


def test_a_table_of_runs_keeps_the_further_outputs_that_fit(monkeypatch, caplog):
    def simulate(x, rng):
        cases = rng.binomial(100, 0.5, (3, 2)), 100
        return {"cases": cases, "peak": 0.3, "cost": x["a"], "curve": x["b"] * np.arange(30), "kind": "mild", "seed": 7}

    problem, history = toys.problem()._record, toys.drive(simulate, sizes=[4])
    table = table_of_runs(problem, history)
    for run, row in zip(history_from_table(problem, table).runs, np.argsort(history.inputs[:, 0]), strict=True):
        expected = dict(history.runs[row].outputs)
        expected["output.seed"] = expected.pop("seed")
        np.testing.assert_equal(run.outputs, expected)
    monkeypatch.setattr("likecal.runs.run_tables.MAX_TABLE_CELLS", table.size - 1)
    assert list(table_of_runs(problem, history)) == [name for name in table if "curve" not in name]
    assert "'curve' is left out" in caplog.text


def test_imported_runs_outside_the_priors_are_left_out_and_said_so(caplog):
    table = table_of_runs(toys.problem()._record, toys.drive()).assign(size=[5, 6] * 18)
    problem = toys.problem(priors={"a": (0, 0.5), "b": (0, 1), "size": 5})
    kept = ((table["a"] < 0.5) & (table["size"] == 5)).sum()
    assert len(history_from_table(problem._record, table)) == kept
    assert f"{36 - kept} of 36 earlier runs are outside the priors" in caplog.text
    with pytest.raises(lc.LikecalError, match=r"no column for the input\(s\) b"):
        history_from_table(problem._record, table.drop(columns="b"))


@pytest.mark.parametrize("column", ["replicate", "randomisation"])
def test_a_column_numbers_the_rows_of_one_run(column):
    problem = lc.Problem(None, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.1)})._record
    table = pd.DataFrame({"id": [1, 1, 2, 2], column: [2, 1, 1, 2], "a": [0.2, 0.2, 0.6, 0.6], "y": [1, 2, 3, 4]})
    assert [run["y"].ravel().tolist() for run in history_from_table(problem, table).outputs] == [[2, 1], [3, 4]]
    with pytest.raises(lc.LikecalError, match="called 'replicate'"):
        history_from_table(problem, table.drop(columns=column))
