"""The commands, end to end."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.cli.main import main
from likecal.runs.job import read_store
from tests.runs import toys
from tests.studies.test_study import STUDY, write

RESULTS = "posterior.csv", "posterior.nc", "summary.json", "report.html"
MORE = """from tests.runs import toys
def more(x, rng, by):
    outputs = toys.simulate(x, rng)
    return outputs | {"extra": outputs["extra"] + by}
"""


def likecal(*words):
    return main([str(word) for word in words])


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study and its results, which no test may change."""
    text = STUDY + '[scenarios.loose]\ncases = 0.25\n[variants.more]\npython = "more.py:more"\narguments.by = 5\n'
    study = write(tmp_path_factory.mktemp("study"), text, more=MORE)
    assert likecal("run", study) == 0
    return study


def copy_of(finished, folder):
    folder.mkdir(exist_ok=True)
    for path in (finished / "results").iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    return folder


def test_help_imports_no_heavy_library():
    script = "import sys, likecal.cli.main; print(*{'pymc', 'arviz', 'GPy', 'matplotlib', 'dask'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


def counterfactual(folder, capsys):
    """What the starter's forecast says. It changes the past, so whether the starter's runs are enough is luck."""
    assert likecal("forecast", folder / "s", "--out", folder / "o", "--draws", 1000) == 0
    return capsys.readouterr().out


@pytest.mark.study
def test_the_starter_study_checks_and_gives_a_reliable_posterior(tmp_path, capsys):
    assert likecal("init", tmp_path / "s") == likecal("check", tmp_path / "s") == 0
    assert "runs take" in capsys.readouterr().out
    assert likecal("init", tmp_path / "s") == 1
    assert likecal("run", tmp_path / "s", "--out", tmp_path / "o") == 0
    assert all((tmp_path / "o" / name).exists() for name in RESULTS)
    assert summary(tmp_path / "o")["reliable"] and summary(tmp_path / "o")["ess"] > 100
    assert list(pd.read_csv(tmp_path / "o" / "posterior.csv")) == ["beta", "gamma"]
    said = counterfactual(tmp_path, capsys)
    if advice := re.search(r"Variant 'isolation'.* Add about ([\d,]+) more runs", said):
        budget = 1000 + int(advice[1].replace(",", ""))
        assert likecal("run", tmp_path / "s", "--out", tmp_path / "o", "--budget", budget) == 0
        said = counterfactual(tmp_path, capsys)
    assert "Forecast, reliable" in said
    rows = pd.read_csv(tmp_path / "o" / "forecast_summary.csv")
    total = rows[rows["output"] == "infected"].set_index("variant")
    infected, change = (total[total["quantity"] == each] for each in ("value", "change"))
    assert list(change.index) == ["isolation"] and change.loc["isolation", "95%"] < 0
    assert infected.loc["isolation", "95%"] < infected.loc["baseline", "5%"] and rows["cell"].max() == 21
    assert likecal("predict", tmp_path / "s", "--out", tmp_path / "o", "--draws", 3) == 0
    assert pd.read_csv(tmp_path / "o" / "predict.csv")["cell"].max() == 21


def test_check_shows_what_the_first_and_last_cells_are_held_against(tmp_path, capsys):
    targets = {
        "weekly": 'labels = ["2024-01-01", "2024-01-08", "2024-01-15"]\nlabels_are = "first days"\nalign = "sum"',
        "aged": 'labels = ["0-4", "5-9", "10+"]',
        "plain": "",
    }
    text = "[priors]\na = [0, 1]\n" + "".join(
        f'[targets.{name}]\nlikelihood = "poisson"\nobserved = ["<5", 20, 30]\n{keys}\n'
        for name, keys in targets.items()
    )
    assert likecal("check", write(tmp_path, text)) == 0
    assert "labelled by first days:\n  '2024-01-01' (observed 0-4)\n" in capsys.readouterr().out
    model = """import pandas as pd
def simulate(x, rng):
    days = pd.Series(1.0, pd.date_range("2024-01-01", periods=30))
    return {"weekly": days, "aged": pd.Series(1.0, range(100)), "plain": [1, 2, 3]}
"""
    assert likecal("check", write(tmp_path, '[simulator]\npython = "model.py:simulate"\n' + text, model=model)) == 0
    said = capsys.readouterr().out
    assert "(observed 30), held against the output: the sum of 7 values, from '2024-01-15' to '2024-01-21'" in said
    assert "'0-4' (observed 0-4), held against the output: the sum of 5 values, from '0' to '4'" in said
    assert "value 3 of 3, by position" in said and "Further outputs" not in said


def test_a_pilot_draws_the_error_bars(tmp_path):
    assert likecal("check", write(tmp_path), "--pilot", 30) == 0
    assert len(pd.read_csv(tmp_path / "results" / "pilot.csv")) == 3
    assert (tmp_path / "results" / "pilot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "text", "model", "message"),
    [
        (["run"], STUDY.replace("budget", "budgit"), None, "Did you mean 'budget'"),
        (["check"], STUDY + 'sampler = "nut"', None, "Did you mean 'nuts'"),
        (["run", "--lam", "cases"], STUDY, None, "as in stage=0.004"),
        (["run", "--lam", "cases=2"], STUDY, None, "at most 1"),
        (["run", "--workers", "0"], STUDY, None, "workers must be"),
        (["check"], STUDY, "simulate = lambda x, rng: {'peak': 1}", "no output for the target 'cases'"),
        (["run"], STUDY, "simulate = lambda x, rng: {'cases': ([1], 2), 'peak': 1}", "has 2 cell"),
        (["status"], STUDY, None, "no run store"),
        (["check", "--pilot", "0"], STUDY, None, "--pilot must be"),
        (["tell", "a.csv"], STUDY, None, "No runs were asked for"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_mistake_gets_one_message_and_no_traceback(tmp_path, capsys, words, text, model, message):
    study = write(tmp_path, text, **{"model": model} if model else {})
    assert likecal(words[0], study, *words[1:]) == 1
    error = capsys.readouterr().err
    assert message in error and error.startswith("likecal: ") and error.count("\n") == 1


@pytest.mark.parametrize(
    ("model", "message", "frames"),
    [("simulate = lambda x: 1", "called as simulate(x, rng)", 0), ("simulate = lambda x, rng: x['A']", "mean 'a'", 1)],
)
def test_a_broken_simulator_shows_only_its_own_frames(tmp_path, capsys, model, message, frames):
    assert likecal("check", write(tmp_path, model=model)) == 1
    error = capsys.readouterr().err
    assert "The first run failed" in error and message in error and error.count('File "') == frames


def test_wrong_paths_are_explained(finished, tmp_path, capsys):
    assert likecal("report", finished) == likecal("status", tmp_path / "absent") == 1
    assert likecal("status", finished / "results", "--runs", tmp_path / "runs.xlsx") == 1
    study, absent, workbook = capsys.readouterr().err.splitlines()
    assert f"Did you mean {finished / 'results'}?" in study and "no such folder" in absent and ".csv" in workbook
    assert not (tmp_path / "runs.xlsx").exists()


def test_an_unreliable_result_says_so_and_is_no_error(tmp_path, capsys):
    assert likecal("run", write(tmp_path), "--budget", 30, "--basis", "runs") == 0
    result = lc.load(tmp_path / "results")
    printed = " ".join(capsys.readouterr().out.split())
    assert (
        not result.reliable and result.warnings and all(" ".join(text.split()) in printed for text in result.warnings)
    )


def test_reweighting_leaves_the_original_results_and_runs_none_of_the_studys_code(finished, tmp_path):
    results = copy_of(finished, tmp_path / "results")
    before = [(results / name).read_bytes() for name in RESULTS]
    assert likecal("reweight", results, "--lam", "cases=0.25") == 0
    assert likecal("reweight", results, "--lam", "cases=0.25", "--out", results) == 1
    assert [(results / name).read_bytes() for name in RESULTS] == before
    expected = lc.load(results).reweight(lam={"cases": 0.25})
    assert summary(results / "reweighted" / "cases=0.25")["ess"] == pytest.approx(expected.ess)
    (results / "report.html").unlink()
    assert likecal("report", results) == 0 and (results / "report.html").exists()


@pytest.mark.parametrize(
    ("flags", "named"),
    [([], "loose"), (["--scenario", "=mine", "cases=0.4"], "'=mine"), (["--grid", "cases=0.3,1"], "0.3")],
)
def test_sensitivity_writes_a_table_and_a_figure(finished, tmp_path, flags, named):
    assert likecal("sensitivity", finished / "results", "--out", tmp_path, *flags) == 0
    assert named in (tmp_path / "sensitivity.csv").read_text(encoding="utf-8-sig")
    assert (tmp_path / "sensitivity.png").read_bytes().startswith(b"\x89PNG")


def test_another_lambda_and_a_larger_budget_add_to_the_stored_runs(finished, tmp_path, capsys, hasty):
    before = read_store(copy_of(finished, tmp_path)).history
    assert likecal("run", finished, "--out", tmp_path, "--lam", "cases=0.05", "--budget", 260) == 0
    assert "lam of 'cases'" in capsys.readouterr().err
    after = read_store(tmp_path)
    assert len(before) == 200 and len(after.history) == 260 and after.problem.targets["cases"].lam == 0.05
    assert toys.essence(type(before)(after.history.batches[: len(before.batches)])) == toys.essence(before)
    assert likecal("run", finished, "--out", tmp_path) == 0
    restored = read_store(tmp_path)
    assert len(restored.history) == 260
    assert restored.problem.targets["cases"].lam == read_store(finished / "results").problem.targets["cases"].lam


def test_asking_and_telling_by_files_equals_running(finished, tmp_path):
    while likecal("ask", finished, "--out", tmp_path) == 0:
        asked = pd.read_csv(tmp_path / "ask.csv", converters={"a": float, "b": float})
        if asked.empty:
            break
        rows, lines = [], []
        for run in asked[::-1].to_dict("records"):
            outputs = toys.simulate(run, np.random.default_rng(run["seed"]))
            cases, peak = outputs["cases"][0].tolist(), float(outputs["peak"])
            rows.append({"Peak": peak, "cases[1]": cases[1], "cases[0]": cases[0], "cases.n": 100} | run)
            lines.append(json.dumps({"id": run["id"], "cases": [cases, 100], "peak": peak}))
        pd.DataFrame(rows[: len(rows) // 2 + 1]).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
        (tmp_path / "b.jsonl").write_text("\n".join(lines[len(rows) // 2 :]))
        assert likecal("tell", finished, tmp_path / "a.csv", tmp_path / "b.jsonl", "--out", tmp_path) == 0
    assert (tmp_path / "posterior.csv").read_bytes() == (finished / "results" / "posterior.csv").read_bytes()


def test_asking_and_telling_does_the_history_match_first_and_equals_running(tmp_path, hasty):
    study = write(tmp_path, STUDY.replace("200", "40") + 'region = "match"\n[match]\nwaves = 2\npoints = 15')
    told, lines, sizes = tmp_path / "told", [], []
    while likecal("ask", study, "--out", told) == 0 and len(asked := pd.read_csv(told / "ask.csv", dtype=str)):
        sizes.append(len(asked))
        for run in asked.map(float).to_dict("records"):
            outputs = toys.simulate(run, np.random.default_rng(int(run["seed"])))
            cases = [outputs["cases"][0].tolist(), 100]
            lines.append(json.dumps({"id": int(run["id"]), "cases": cases, "peak": float(outputs["peak"])}))
        (tmp_path / "all.jsonl").write_text("\n".join(lines))
        assert likecal("tell", study, tmp_path / "all.jsonl", "--out", told) == 0
    assert sizes[:2] == [15, 15] and sum(sizes) == 70 and likecal("run", study) == 0
    assert (told / "posterior.csv").read_bytes() == (study / "results" / "posterior.csv").read_bytes()


def test_stored_runs_can_be_written_out_and_imported_under_other_priors(finished, tmp_path, capsys):
    assert likecal("status", finished / "results", "--runs", tmp_path / "earlier.csv") == 0
    assert "calibrate: 200 run(s) finished, of which 0 failed" in capsys.readouterr().out
    write(tmp_path, STUDY.replace("a = [0, 1]", "a = [0, 0.5]") + 'runs = "earlier.csv"')
    assert likecal("ask", tmp_path) == 0
    inputs = read_store(finished / "results").history.inputs
    imported = read_store(tmp_path / "results").history.only("import")
    assert sorted(imported.inputs.tolist()) == sorted(inputs[inputs[:, 0] <= 0.5].tolist())


def test_a_dask_scheduler_runs_variants_and_a_match_that_the_calibration_reuses(finished, tmp_path, hasty):
    pytest.importorskip("distributed")
    study = write(tmp_path, STUDY.replace("200", "100") + 'region = "match"\n[match]\nwaves = 1\npoints = 30')
    with toys.local_cluster(1) as cluster:
        assert likecal("match", study, "--scheduler", cluster.scheduler_address) == 0
        for command in "forecast", "predict":
            tables = []
            for name, flags in ("here", []), ("there", ["--scheduler", cluster.scheduler_address]):
                out = copy_of(finished, tmp_path / name)
                assert likecal(command, finished, "--out", out, "--draws", 10, "--variant", "more", *flags) == 0
                tables.append(pd.read_csv(out / f"{command}.csv"))
            assert tables[0].equals(tables[1]) and tables[1].query("output == 'extra'")["value"].mean() > 5
    assert lc.load(tmp_path / "results").runs_used == 30
    matched = read_store(tmp_path / "results", "match").history
    assert likecal("run", study) == 0
    assert toys.essence(read_store(tmp_path / "results", "match").history) == toys.essence(matched)
    assert (read_store(tmp_path / "results").history.inputs[:30] == matched.inputs).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_the_real_command_survives_being_killed_and_interrupted(finished, tmp_path, capsys):
    model = f"""
import os, time
from tests.runs import toys

def simulate(x, rng):
    with open({str(tmp_path / "calls")!r}, "ab", buffering=0) as file:
        file.write(b".")
        time.sleep(600 * (file.tell() == int(os.environ.get("HANG_AT", 0))))
    return toys.simulate(x, rng)
"""
    study = write(tmp_path, (finished / "calibration.toml").read_bytes(), model=model, more=MORE)
    calls = tmp_path / "calls"
    calls.touch()
    for at, how, status in (37, signal.SIGKILL, -9), (140, signal.SIGINT, 130):
        process = subprocess.Popen(
            [sys.executable, "-m", "likecal", "run", study],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"HANG_AT": str(at)},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            toys.wait_until(lambda at=at: calls.stat().st_size == at)
            assert likecal("status", tmp_path / "results") == 0 and likecal("run", study) == 1
            printed = capsys.readouterr()
            assert "are pending" in printed.out and "Another job is writing" in printed.err
            process.send_signal(how)
            assert process.wait(120) == status
        finally:
            process.kill()
    assert likecal("run", study, "--workers", 2) == 0
    assert calls.stat().st_size == 200 + 2
    assert (study / "results" / "posterior.csv").read_bytes() == (finished / "results" / "posterior.csv").read_bytes()
