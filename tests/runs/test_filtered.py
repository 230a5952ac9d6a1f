"""Simulators that filter out most of their runs, and making failed runs again."""

import os

import numpy as np
import pytest

import likecal as lc
from likecal.cli.main import main
from likecal.runs.job import read_store
from tests.runs import toys
from tests.simulators.test_command import program
from tests.studies.test_study import write

PRIORS, TARGETS = {"a": (0, 1)}, {"y": lc.Binomial(3, 15)}
SEED = 1  # under which `rarely` passes none of the first 20 runs, and one of the next


def rarely(x, rng, otherwise=None):
    return otherwise if rng.random() < 0.93 else {"y": (rng.binomial(5000, x["a"]), 5000)}


def first_batch(store, track=None):
    return read_store(store, track).history.batches[0].runs


@pytest.mark.parametrize("otherwise", [None, {"y": (np.nan, 5000)}], ids=["None", "NaN"])
def test_a_first_wave_with_no_result_is_lengthened_within_the_budget(tmp_path, otherwise):
    problem = lc.Problem(lambda x, rng: rarely(x, rng, otherwise), PRIORS, TARGETS)
    assert lc.calibrate(problem, 60, seed=SEED, store=tmp_path).runs_used == 60
    runs = first_batch(tmp_path)
    assert len(runs) == 40 and not any(run.outputs for run in runs[:20])


def test_asking_and_telling_lengthens_it_in_the_same_way(tmp_path):
    problem = lc.Problem(rarely, PRIORS, TARGETS)
    exchange = lc.AskTell(problem, tmp_path / "told", 60, seed=SEED)
    while len(asked := exchange.ask()):
        runs = asked.to_dict("records")
        exchange.tell({run["id"]: rarely(run, np.random.default_rng(run["seed"]), "filtered") for run in runs})
    lc.calibrate(problem, 60, seed=SEED, store=tmp_path / "run")
    assert toys.essence(read_store(tmp_path / "told").history) == toys.essence(read_store(tmp_path / "run").history)


def test_a_program_filters_a_run_out_by_printing_null(tmp_path):
    history = toys.drive(program(tmp_path, 'print("extinct\\nnull" if seed % 20 else json.dumps(result))'), sizes=[40])
    assert history.failed.tolist() == [bool(run.seed % 20) for run in history.runs] and history.failed.sum() < 40


@pytest.mark.parametrize(("budget", "expected"), [(40, 40), (300, 100), (5000, 100)])
def test_a_simulator_that_never_returns_anything_stops_and_leaves_no_trace(tmp_path, budget, expected):
    calls = []
    with pytest.raises(lc.LikecalError, match=rf"(?s)first {expected} run\(s\) all failed.*returned None"):
        lc.calibrate(lc.Problem(lambda x, rng: calls.append(1), PRIORS, TARGETS), budget, store=tmp_path)
    assert len(calls) == expected and not read_store(tmp_path).history.batches
    assert len(lc.AskTell(lc.Problem(None, PRIORS, TARGETS), tmp_path, 40).ask()) < 20


@pytest.mark.parametrize(
    ("body", "said", "unsaid"),
    [
        ("toys.simulate(x, np.random.default_rng(1)) | {'clock': rng.random()}", "seed changes nothing", "filtered"),
        ("toys.simulate(x, rng if x['a'] != 0.5 else np.random.default_rng(1))", "fits", "seed changes nothing"),
        ("toys.simulate(x, rng) if x['a'] > 0.8 else None", "filtered out", "seed changes nothing"),
    ],
    ids=["fixed seed", "no noise in the middle", "filtered"],
)
def test_check_says_if_the_seed_changes_nothing(tmp_path, capsys, body, said, unsaid):
    model = f"import numpy as np\nfrom tests.runs import toys\nsimulate = lambda x, rng: {body}"
    assert main(["check", str(write(tmp_path, model=model))]) == 0
    printed = capsys.readouterr().out
    assert said in printed and unsaid not in printed


def test_retry_makes_the_failed_runs_again_with_their_seeds_however_many_fail_again(tmp_path, monkeypatch, capsys):
    calls = []

    def simulate(x, rng):
        calls.append(1)
        if x["a"] < 0.5 and "LICENCE" not in os.environ:
            raise ConnectionError("no licence is free")
        return None if x["a"] > 0.9 else toys.simulate(x, rng)

    before = toys.drive(simulate, tmp_path, [60, 20])
    failed, filtered = before.inputs[:, 0] < 0.5, before.inputs[:, 0] > 0.9
    assert main(["retry", str(tmp_path)]) == 0 and f"{failed.sum()} failed" in capsys.readouterr().out
    assert toys.essence(toys.drive(simulate, tmp_path, [60, 20])) == toys.essence(before)
    monkeypatch.setenv("LICENCE", "1")
    assert main(["retry", str(tmp_path)]) == 0
    after = toys.drive(simulate, tmp_path, [60, 20])
    assert (after.failed == filtered).all() and (after.inputs == before.inputs).all()
    assert len(calls) == 80 + 2 * failed.sum()
    run = after.runs[failed.argmax()]
    inputs = dict(zip("ab", after.inputs[run.id], strict=True))
    assert run.outputs["peak"] == toys.simulate(inputs, np.random.default_rng(run.seed))["peak"]
    assert main(["retry", str(tmp_path / "absent")]) == 1 and not (tmp_path / "absent").exists()


def test_a_history_match_is_fitted_again_after_a_retry(tmp_path, monkeypatch):
    def simulate(x, rng):
        return {"y": x["a"] / (x["a"] > 0.3 or "LICENCE" in os.environ)}

    problem = lc.Problem(simulate, PRIORS, {"y": lc.Normal(0.15, 0.02)})
    assert lc.history_match(problem, waves=1, points=20, store=tmp_path).matches.empty
    monkeypatch.setenv("LICENCE", "1")
    assert main(["retry", str(tmp_path)]) == 0
    again, clean = (lc.history_match(problem, waves=1, points=20, store=store) for store in (tmp_path, None))
    assert again.runs.equals(clean.runs) and again.log10_volume == clean.log10_volume
