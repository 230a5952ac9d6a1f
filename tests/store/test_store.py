"""The store: exact records, changed studies, a second writer, and files that cannot be used."""

import multiprocessing
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import likecal as lc
from likecal.files import atomic_path, write_csv
from likecal.runs.job import Execution, open_job, read_store
from likecal.simulators.fingerprint import fingerprint
from likecal.store.codec import as_stored, decode, encode
from likecal.store.database import writing
from tests.runs import toys

KEYS = st.text(max_size=3) | st.sampled_from(["$array", "$$array", "$"])
ARRAYS = hnp.arrays(st.sampled_from(["?", "i4", "u8", "f4", ">f8", "U3"]), hnp.array_shapes(min_dims=0, min_side=0))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=6)


def spelt(value):
    if isinstance(value, dict):
        return {key: spelt(item) for key, item in value.items()}
    if isinstance(value, list):
        return [spelt(item) for item in value]
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_records_come_back_exactly(record):
    assert spelt(as_stored(record)) == spelt(record)


def test_records_hold_only_data_and_notice_damage():
    assert as_stored({"a": (np.int64(1), np.float32(0.5))}) == {"a": [1, 0.5]}
    for value in np.array([object()]), print, {1: 2}:
        with pytest.raises(TypeError):
            encode({"a": value})
    with pytest.raises(ValueError, match="checksum"):
        decode(encode({"a": np.zeros(3)})[:-1] + b"\1")


def test_tracks_records_and_awkward_names_stay_apart_and_stay_text(tmp_path):
    name = "predict/'); DROP TABLE runs; --"
    toys.drive(store=tmp_path / "a ?#% é")
    with open_job(toys.problem()._record, tmp_path / "a ?#% é", name, 2, {"draws": 5}) as job:
        assert job.get(name) is None
        job.put(name, {"x": np.inf})
    other, main = read_store(tmp_path / "a ?#% é", name), read_store(tmp_path / "a ?#% é")
    assert (other.records, other.seed, other.settings, len(other.history)) == (
        {name: {"x": np.inf}},
        2,
        {"draws": 5},
        0,
    )
    assert (main.tracks, main.records, len(main.history)) == (("calibrate", name), {}, 36)
    assert main.problem.simulator is None


def test_adopting_twice_changes_nothing(tmp_path):
    earlier = toys.drive(seed=5, sizes=[6, 6])
    for _ in range(2):
        with open_job(toys.problem()._record, tmp_path, "calibrate", 1, {}) as job:
            job.adopt(earlier)
            history = job.drive(toys.planner([0, 0, 4]), Execution())
        assert [run.id for run in history.runs] == list(range(16))
        assert [run.seed for run in history.runs[:12]] == [run.seed for run in earlier.runs]


def test_changed_lambda_and_observations_reuse_the_runs(tmp_path):
    first = toys.drive(store=tmp_path)
    again = toys.drive(toys.problem(None, lam=0.1, observed=[31, np.nan]), tmp_path)
    assert toys.essence(again) == toys.essence(first)
    assert read_store(tmp_path).problem.targets["cases"].lam == 0.1


def with_targets(**changes):
    return lc.Problem(toys.simulate, toys.PRIORS, {k: v for k, v in (toys.targets() | changes).items() if v})


@pytest.mark.parametrize(
    ("problem", "seed", "chosen", "named"),
    [
        (toys.problem(priors=toys.PRIORS | {"a": (0, 2)}), 1, {}, r"'a' was uniform\(0, 1\) and is now uniform\(0, 2"),
        (toys.problem(priors=toys.PRIORS | {"b": scipy.stats.beta(2, 2)}), 1, {}, "prior of 'b'"),
        (toys.problem(priors=toys.PRIORS | {"c": 3}), 1, {}, "input 'c' was added"),
        (toys.problem(priors={"b": (0, 1), "a": (0, 1)}), 1, {}, "order of the inputs"),
        (with_targets(peak=None), 1, {}, "target 'peak' was removed"),
        (with_targets(peak=lc.Interval(0, 1)), 1, {}, "likelihood of 'peak'"),
        (with_targets(peak=lc.Normal([0, 1], 1)), 1, {}, "number of cells of 'peak' was 1 and is now 2"),
        (with_targets(cases=lc.Binomial([60, 30], 100, labels=["old", "young"])), 1, {}, "labels of 'cases'"),
        (toys.problem(), 2, {}, "seed was 1 and is now 2"),
        (toys.problem(), 1, {"sampler": "nuts"}, "sampler was None and is now 'nuts'"),
    ],
)
def test_any_other_change_is_named_and_nothing_is_deleted(tmp_path, problem, seed, chosen, named):
    toys.drive(store=tmp_path, sizes=[3])
    before = (tmp_path / "runs.sqlite").read_bytes()
    with pytest.raises(lc.LikecalError, match=named), open_job(problem._record, tmp_path, "calibrate", seed, chosen):
        pass
    assert (tmp_path / "runs.sqlite").read_bytes() == before


def test_new_data_for_a_cell_that_the_runs_left_blank_is_named(tmp_path):
    toys.drive(toys.problem(lambda x, rng: {"cases": ([3, np.nan], 9), "peak": 1}, observed=[3, np.nan]), tmp_path)
    with pytest.raises(lc.LikecalError, match="cell 'old' of 'cases' now has data"):
        toys.drive(store=tmp_path)


def test_priors_may_be_narrowed_after_every_run_failed(tmp_path):
    with pytest.raises(lc.LikecalError, match="all failed"):
        toys.drive(lambda x, rng: None, tmp_path)
    assert len(toys.drive(toys.problem(priors=toys.PRIORS | {"a": (0, 0.5)}), tmp_path)) == 36
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as connection:
        assert connection.execute("SELECT count(*) FROM set_aside").fetchone() == (12,)


SOURCE = """
SETTINGS = {"size": 100}
def noise(rng):
    return rng.normal()
def simulate(x, rng):
    calls.append(1)
    if x["a"] in {0.5, "a", "b", "c"} or x["a"] > 0.9:
        return None
    return {"cases": (rng.binomial(SETTINGS["size"], [x["a"], x["b"]]), 100), "peak": noise(rng)}
"""


def defined(source):
    namespace = {"calls": []}
    exec(source, namespace)
    return namespace["simulate"], namespace["calls"]


def test_a_rerun_or_a_new_comment_makes_no_run(tmp_path):
    simulate, calls = defined(SOURCE)
    commented, more = defined("# a note\n\n" + SOURCE.replace("    calls", "    # another\n    calls"))
    for simulator in simulate, simulate, commented:
        toys.drive(simulator, tmp_path)
    assert (len(calls), len(more)) == (36, 0)


def test_the_fingerprint_is_the_same_in_a_new_process():
    script = f"calls = []\n{SOURCE}\nfrom {fingerprint.__module__} import fingerprint\nprint(fingerprint(simulate))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(fingerprint(defined(SOURCE)[0]))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"size": 100', '"size": 50', r"\(SETTINGS\).*another 'cases'"),
        ("rng.normal()", "2 * rng.normal()", r"\(noise\).*another 'peak'"),
        ("> 0.9", "> 1.9", r"\(its code\).*no longer fails"),
    ],
)
def test_a_changed_simulator_is_named_and_can_be_vouched_for(tmp_path, monkeypatch, old, new, named):
    first = toys.drive(defined(SOURCE)[0], tmp_path)
    changed, _ = defined(SOURCE.replace(old, new))
    with pytest.raises(lc.LikecalError, match=f"simulator has changed {named}.*LIKECAL_SAME_SIMULATOR"):
        toys.drive(changed, tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv("LIKECAL_SAME_SIMULATOR", "1")
        toys.drive(changed, tmp_path)
    assert toys.essence(toys.drive(changed, tmp_path)) == toys.essence(first)


def test_a_harmless_edit_is_accepted_after_repeating_a_few_runs(tmp_path, caplog):
    first = toys.drive(defined(SOURCE)[0], tmp_path)
    edited, calls = defined(SOURCE.replace("return rng.normal()", "z = rng.normal()\n    return z"))
    assert toys.essence(toys.drive(edited, tmp_path)) == toys.essence(first)
    assert len(calls) == 4 and "came out the same" in caplog.text


def test_a_prediction_is_made_again_when_its_simulator_changes(tmp_path):
    def costs(price):
        with open_job(
            toys.problem(lambda x, rng: {"cost": price, "peak": 0})._record, tmp_path, "predict/policy", 1, {}
        ) as job:
            return {float(run["cost"]) for run in job.drive(toys.planner([30]), Execution(), targets=False).outputs}

    assert [costs(1), costs(2)] == [{1}, {2}]


def test_a_second_writer_is_refused_while_a_reader_is_not(tmp_path):
    def simulate(x, rng):
        with pytest.raises(lc.LikecalError, match="Another job is writing"):
            toys.drive(store=tmp_path)
        return toys.simulate(x, rng) | {"seen": len(read_store(tmp_path).history)}

    assert [run["seen"] for run in toys.drive(simulate, tmp_path, [1, 1]).outputs] == [0, 1]


def test_the_lock_holds_when_the_simulator_copies_the_folder(tmp_path):
    store = tmp_path / "results"
    second_job = [sys.executable, "-m", "likecal", "retry", store]

    def simulate(x, rng):
        shutil.copytree(store, tmp_path / "copy")
        assert "Another job is writing" in subprocess.run(second_job, capture_output=True, text=True).stderr
        return toys.simulate(x, rng)

    assert not toys.drive(simulate, store, [1]).failed.any()


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_forked_child_that_outlives_the_job_does_not_keep_the_lock(tmp_path):
    with writing(tmp_path):
        started = multiprocessing.get_context("fork").Event()
        child = multiprocessing.get_context("fork").Process(target=lambda: (started.set(), time.sleep(600)))
        child.start()
        assert started.wait(120)
    try:
        assert len(toys.drive(store=tmp_path, sizes=[1])) == 1
    finally:
        child.kill()


def run_sql(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(statement)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_text("id,a\n" * 500), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"peak":{', b'"peek":{', 1)), "damaged"),
        (run_sql("DROP TABLE batches"), "damaged"),
        (run_sql("CREATE VIEW other AS SELECT 1"), "damaged"),
        (run_sql("PRAGMA user_version = 99"), "newer likecal"),
    ],
)
def test_a_damaged_or_newer_store_gets_a_message_and_is_left_alone(tmp_path, spoil, message):
    toys.drive(store=tmp_path)
    spoil(tmp_path / "runs.sqlite")
    before = (tmp_path / "runs.sqlite").read_bytes()
    for use in read_store, lambda store: toys.drive(store=store):
        with pytest.raises(lc.LikecalError, match=message):
            use(tmp_path)
    assert (tmp_path / "runs.sqlite").read_bytes() == before


def test_random_damage_never_gives_a_traceback_or_other_outputs(tmp_path):
    whole = toys.drive(store=tmp_path)
    data, rng, refused = (tmp_path / "runs.sqlite").read_bytes(), np.random.default_rng(0), 0
    for at in rng.choice(np.flatnonzero(np.frombuffer(data, np.uint8)), 400):
        (tmp_path / "runs.sqlite").write_bytes(data[:at] + rng.bytes(1) + data[at + 1 :])
        try:
            history = read_store(tmp_path).history
        except lc.LikecalError:
            refused += 1
        else:
            assert toys.essence(history) == toys.essence(type(whole)(whole.batches[: len(history.batches)]))
    assert refused > 200


def test_the_store_needs_no_shared_memory(tmp_path):
    toys.drive(store=tmp_path, sizes=[2])
    assert (tmp_path / "runs.sqlite").read_bytes()[18:20] == b"\1\1"  # a write-ahead log would make these 2


def test_a_result_file_is_replaced_whole_or_not_at_all(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(lc.LikecalError, match=r"a\.csv: No space"), atomic_path(tmp_path / "a.csv") as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


def test_text_stays_text_in_excel_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "-a", "@b", "λ"], "x": [-1.5, 0.1, 2, 3]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().decode().split() == [
        "\ufeff'=name,x",
        "'=1+1,-1.5",
        "'-a,0.1",
        "'@b,2.0",
        "λ,3.0",
    ]


def test_a_job_that_is_refused_for_its_simulator_leaves_the_stored_targets_as_they_were(tmp_path):
    def other(x, rng):
        return toys.simulate({"a": x["b"], "b": x["a"]}, rng)

    toys.drive(store=tmp_path)
    with pytest.raises(lc.LikecalError, match="simulator has changed"):
        toys.drive(toys.problem(other, lam=0.5), tmp_path)
    assert read_store(tmp_path).problem.targets["cases"].lam == 1
    toys.drive(toys.problem(lam=0.5), tmp_path)
    assert read_store(tmp_path).problem.targets["cases"].lam == 0.5
