"""The `error` of a told run, as programs write it."""

import pandas as pd
import pytest

import likecal as lc
from likecal.problem.definition import define
from likecal.runs.run_tables import read_entries
from likecal.studies.run_files import read_results

PROBLEM = define(None, {"a": (0, 1)}, {"y": lc.Normal(0, 1)})
FINE = ["false", "null", "NaN", "0", '""', '"NA"', '"FALSE"', '"None"', '["NA"]', "[]", "{}", "0.25"]
FAILED = ["true", "137", "-9", '"1"', '"out of memory"', '["no data"]', '{"code": 2}']


@pytest.mark.parametrize("error", FINE + FAILED)
def test_in_json(tmp_path, error):
    (tmp_path / "done.json").write_text(f'{{"id": 0, "y": 1.5, "error": {error}}}')
    result = read_results(PROBLEM, [tmp_path / "done.json"])[0][0]
    assert isinstance(result, str) if error in FAILED else result == {"y": 1.5}


@pytest.mark.parametrize(
    ("fine", "failed"),
    [("NA", "out of memory"), ("FALSE", "TRUE"), ("0", "137"), ("", "137"), ("", "The solver failed.")],
)
def test_in_a_table(tmp_path, fine, failed):
    (tmp_path / "done.csv").write_text(f"id,y,error\n0,1.5,{fine}\n1,NA,{failed}\n2,0,{failed}\n# all\n3,,{failed}\n")
    for frame in read_results(PROBLEM, [tmp_path / "done.csv"])[0], pd.read_csv(tmp_path / "done.csv", comment="#"):
        messages = [entry.error for entry in read_entries(PROBLEM, frame, needs_id=True)]
        assert len(messages) == 4
        assert messages[0] == "" and all(failed.lower() in message.lower() for message in messages[1:])
