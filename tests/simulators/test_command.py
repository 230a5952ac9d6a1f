"""Programs as simulators, and the reading of what they give."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import likecal as lc
from likecal.simulators import command
from likecal.simulators.calls import Order, as_run
from likecal.simulators.program_output import from_file, from_json, printed_text
from tests.runs import toys

PRELUDE = """
import json, os, subprocess, sys, time
request = json.load(sys.stdin)
x, seed = request["inputs"], request["seed"]
result = {"cases": [[round(100 * x["a"]), 7], 100], "peak": x["b"], "seed": seed}
"""


def program(folder, body, *arguments):
    (folder / "model.py").write_text(PRELUDE + body)
    return lc.Command([sys.executable, "-S", "model.py", *arguments], folder=folder)


def test_json_in_and_out_with_logs_and_a_folder_for_each_run(tmp_path):
    body = """
assert not os.listdir() and os.path.isfile(os.path.join(os.environ["LIKECAL_STUDY"], "model.py"))
open("scratch", "w").close()
print('Loading {"step": 1} {not json}')
print("done...", json.dumps(result | {"folder": os.getcwd()}, indent=1))
print('{"level": "info"}')
"""
    history = toys.drive(program(tmp_path, body), sizes=[4])
    assert [run.outputs["seed"] for run in history.runs] == [run.seed for run in history.runs]
    assert [run["peak"].item() for run in history.outputs] == history.inputs[:, 1].tolist()
    folders = {str(run["folder"]) for run in history.outputs}
    assert len(folders) == 4 and not any(Path(folder).exists() for folder in folders)


def test_a_plain_list_is_a_command_also_on_workers(tmp_path, monkeypatch):
    expected = toys.drive(program(tmp_path, "print(json.dumps(result))"), sizes=[2])
    monkeypatch.chdir(tmp_path)
    assert toys.essence(toys.drive([sys.executable, "-S", "model.py"], sizes=[2], workers=2)) == toys.essence(expected)


@pytest.mark.parametrize(
    "text",
    ["json.dumps(result)", """f'cases,cases.n,peak\\n{result["cases"][0][0]},100,{x["b"]}\\n7,,\\n'"""],
)
def test_placeholders_and_an_output_file_with_no_shell(tmp_path, text):
    hostile = "$(touch owned); `touch owned` | {x} * 'a b'"
    body = f"""
assert sys.argv[1:4] == [f"--a={{x['a']}}", str(seed), {hostile!r}]
open(sys.argv[4], "w").write({text})
"""
    history = toys.drive(program(tmp_path, body, "--a={a}", "{seed}", hostile, "{output}"), sizes=[2])
    for (a, b), run in zip(history.inputs, history.outputs, strict=True):
        assert run["cases"].tolist() == [[[round(100 * a), 7]], [[100, 100]]] and run["peak"] == b


def test_standard_error_is_kept_on_failure(tmp_path):
    history = toys.drive(
        program(tmp_path, "sys.exit('no memory') if x['a'] > 0.5 else print(json.dumps(result))"), sizes=[6]
    )
    assert {run.message for run in history.runs} == {
        "",
        "The program ended with exit status 1. Its standard error ends:\nno memory",
    }


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_program_ended_by_a_scheduler_is_run_again(tmp_path):
    body = f"""
if not os.path.exists({str(tmp_path / "ended")!r}):
    open({str(tmp_path / "ended")!r}, "w").close()
    os.kill(os.getpid(), 15)
print(json.dumps(result))
"""
    assert not toys.drive(program(tmp_path, body), sizes=[2]).failed.any()


def test_a_time_out_ends_children_and_orphans(tmp_path):
    body = f"""
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
child = subprocess.Popen(sleep, start_new_session=True)
parent = f"import subprocess; print(subprocess.Popen({{sleep}}, stdout=subprocess.DEVNULL).pid)"
orphan = int(subprocess.check_output([sys.executable, "-S", "-c", parent])) if os.name == "posix" else child.pid
open({str(tmp_path / "pids")!r}, "w").write(f"{{os.getpid()}} {{child.pid}} {{orphan}}")
print("stuck", file=sys.stderr, flush=True)
time.sleep(600)
"""
    with pytest.raises(lc.LikecalError, match=r"(?s)Timed out after 3 s.*stuck"):
        toys.drive(program(tmp_path, body), sizes=[1], timeout=3)
    toys.wait_until(lambda: all(toys.is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


def test_endless_output_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "MAX_OUTPUT_BYTES", 1_000_000)
    with pytest.raises(lc.LikecalError, match="over 1 MB to its stdout"):
        toys.drive(program(tmp_path, "while True: print('x' * 1000)"))
    with pytest.raises(lc.LikecalError, match="limit"):
        from_json('{"a": [' + "0," * 10_000_001 + "0]}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["Rscript model.R"], "Could not start the program 'Rscript model.R'"),
        ([sys.executable, "--seed={sead}"], "Did you mean 'seed'"),
        ([sys.executable, "-S", "-c", "print('hello')"], "no JSON object.*hello"),
        ([sys.executable, "-S", "-c", "", "{output}"], "wrote no file"),
        ([sys.executable, 3], "list of words"),
    ],
)
def test_a_wrong_command_gets_one_message(words, message):
    with pytest.raises(lc.LikecalError, match=message):
        toys.drive(words, sizes=[1])


def test_an_edited_program_is_noticed_and_a_moved_one_is_not(tmp_path):
    (tmp_path / "one").mkdir()
    toys.drive(program(tmp_path / "one", "print(json.dumps(result))"), tmp_path, [3])
    moved = shutil.move(tmp_path / "one", tmp_path / "two")
    toys.drive(program(moved, "print(json.dumps(result))"), tmp_path, [3])
    with pytest.raises(lc.LikecalError, match=r"changed \(model.py\)"):
        toys.drive(program(moved, "print(json.dumps(result | {'peak': 0}))"), tmp_path, [3])


def read(text):
    return as_run(toys.targets(), Order(0, 1, {}), from_file(text, toys.targets())).outputs


@pytest.mark.parametrize(
    "data",
    [
        b'{"cases":[[3,4],[100]],"peak":[0.5],"other":["NA",1]}',
        json.dumps({"cases": [[3, 4], [100, 100]], "peak": 0.5}).encode("utf-16"),
        b'"","Cases","cases.n","peak"\r\n"1",3,100,0.5\r\n"2",4,100,NA\r\n',
        b"peak, cases[old], cases[young], cases.n\n0.5, 4, 3, 100",
    ],
)
def test_the_ways_that_programs_write_one_result(data):
    outputs = read(printed_text(data))
    assert outputs["cases"].tolist() == [[[3, 4]], [[100, 100]]] and outputs["peak"].tolist() == [[0.5]]


@pytest.mark.parametrize("text", ['{"cases": [[3, 4], 100], "peak": 0.5}', "cases,cases.n,peak\n3,100,0.5\n4,100,\n"])
def test_fuzzed_output_gives_a_result_or_a_message(text):
    rng, refused = np.random.default_rng(1), 0
    pieces = [*'{}[],:"\n\r\0 -e.', "null", "NaN", "true", "9" * 5000, "[" * 3000, '{"a":' * 3000, "cases", "[0]", ""]
    for _ in range(1000):
        mutant = text
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            mutant = mutant[:at] + pieces[rng.integers(len(pieces))] + mutant[at + rng.choice([0, 1, 2, 30]) :]
        try:
            outputs = read(mutant)
        except lc.LikecalError:
            refused += 1
        else:
            assert outputs is None or outputs["cases"].shape[::2] == (2, 2)
    assert 300 < refused < 1000
