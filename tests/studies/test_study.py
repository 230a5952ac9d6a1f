"""The study file."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import likecal as lc
from likecal.studies.study_file import CALIBRATION_KEYS, MATCH_KEYS, SETTINGS_KEYS, load_study
from tests.runs import toys

STUDY = """
[simulator]
python = "model.py:simulate"

[priors]
a = [0, 1]
b = [0, 1]

[targets.cases]  # café
likelihood = "binomial"
observed = [30, 60]
trials = 100
lam = 0.5

[targets.peak]
likelihood = "normal"
observed = 0.3
sd = 1

[calibration]
budget = 200
"""
MODEL = "from tests.runs.toys import simulate\n"


def write(folder, text=STUDY, **files):
    folder.mkdir(exist_ok=True)
    (folder / "calibration.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    for name, source in ({"model": MODEL} | files).items():
        (folder / f"{name}.py").write_text(source)
    return folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_come_from_notepad(tmp_path, encoding):
    problem = lc.read_study(write(tmp_path, STUDY.replace("\n", "\r\n").encode(encoding)))
    assert repr(problem.targets["cases"]) == "Binomial(observed=[30, 60], trials=100, lam=0.5)"


def test_every_likelihood_and_kind_of_prior(tmp_path):
    text = """
[priors]
fixed = 3
count = { distribution = "DiscreteUniform", lower = 1, upper = 4 }
scale = { distribution = "LogUniform", lower = 1e-8, upper = 1 }
gamma = { distribution = "LogNormal", mu = -2.0, sigma = 0.2 }
[targets]
stage = { likelihood = "multinomial", observed = [1, nan, 3], labels = ["A", "B", "C"], lam = 0.1 }
deaths = { likelihood = "Poisson", observed = 4, exposure = 10.5 }
share = { likelihood = "interval", low = 0.1, high = 0.2 }
peak = { likelihood = "normal", low = 2, high = 6, discrepancy = 3 }
"""
    problem = lc.read_study(write(tmp_path, text))
    assert problem._record.prior.to_inputs(np.full((1, 3), 0.5))[0] == pytest.approx([3, 2, 1e-4, np.exp(-2)], rel=1e-4)
    assert problem._record.prior.integers == {"fixed", "count"}
    assert list(map(repr, problem.targets.values())) == [
        "Multinomial(observed=[1, nan, 3], lam=0.1)",
        "Poisson(observed=4, exposure=10.5, lam=1)",
        "Interval(low=0.1, high=0.2)",
        "Normal(observed=4, sd=1, discrepancy=3)",
    ]


def test_joint_priors_come_from_a_python_file(tmp_path):
    priors = "import pymc as pm\nwith pm.Model() as model:\n    a = pm.Uniform('a')\n    pm.Uniform('b', 0, a)\n"
    text = STUDY.replace("a = [0, 1]\nb = [0, 1]", 'python = "priors.py:model"')
    prior = lc.read_study(write(tmp_path, text, priors=priors))._record.prior
    a, b = prior.to_inputs(np.random.default_rng(0).random((100, 2))).T
    assert (a > b).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgit", r"\[calibration\]: there is no key 'budgit' here. Did you mean 'budget'"),
        ("[priors]", "[prior]", "Did you mean 'priors'"),
        ("trials", "trails", r"\[targets.cases\].*Did you mean 'trials'"),
        ('likelihood = "b', 'liklihood = "b', "Did you mean 'likelihood'"),
        ("binomial", "binomal", "Did you mean 'binomial'"),
        ("trials = 100", "", "'trials' is missing"),
        ("trials = 100", 'trials = "tested"', "give a `file`"),
        ("trials = 100", "trials = 50", r"\[targets.cases\].*no more than trials"),
        ("lam = 0.5", "lam = 0,5", "line 13.*\n.*decimal point"),
        ('"binomial"', "“binomial”", "straight quotes"),
        ("model.py", r"models\model.py", "forward slashes"),
        ("model.py", r"models\tb.py", "backslash"),
        (":simulate", ":simulat", "Did you mean 'simulate'"),
        ("model.py", "other.py", "no file"),
        ("model.py", "broken.py", "at line 2: ZeroDivisionError"),
        ("[priors]", "timeout = 5\n[priors]", r"belongs under \[calibration\]"),
        ('python = "model.py:simulate"', 'command = "Rscript model.R"', "list of words"),
        ("a = [0, 1]", "a = [1, 0]", r"\[priors\].*'a'.*low must be below high"),
        ("a = [0, 1]", 'a = { distribution = "LogNorml" }', r"\[priors.a\].*Did you mean 'LogNormal'"),
        ("a = [0, 1]", 'a = { distribution = "Normal", sigme = 1 }', "Did you mean 'sigma'"),
        ("a = [0, 1]", 'a = { distribution = "Gamma" }', "parameters are alpha, beta"),
        ("budget = 200", "[scenarios.loose]\ncase = 0.1", r"\[scenarios.loose\].*Did you mean 'cases'"),
        ("budget = 200", "[scenarios.loose]\npeak = 0.1", "has no λ"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(lc.LikecalError, match=message):
        lc.read_study(write(tmp_path, STUDY.replace(old, new), broken="a = 1\na / 0"))


def test_a_hidden_txt_ending_is_explained(tmp_path):
    (tmp_path / "calibration.toml.txt").write_text(STUDY)
    with pytest.raises(lc.LikecalError, match="Rename it"):
        lc.read_study(tmp_path)


def test_fuzzed_values_give_a_study_or_a_message(tmp_path):
    (write(tmp_path) / "t.csv").write_text("y,n\n1,2\n3,4\n")
    text = STUDY.replace("observed = [30, 60]", 'file = "t.csv"\nobserved = "y"\nlabels = "n"\nwhere = { y = [1, 3] }')
    text = text.replace("b = [0, 1]", 'b.distribution = "LogUniform"\nb.lower = 1\nb.upper = 2')
    text += "[scenarios.s]\ncases = 0.5\n"
    values = [
        "0",
        "-1",
        "1e400",
        "nan",
        "true",
        '""',
        '"y"',
        '"."',
        "[]",
        "[[]]",
        '[1,"a"]',
        "[1,2,3]",
        "[{}]",
        "{}",
        "{y=1}",
        "{y={}}",
        "2020-01-01",
    ]
    refused = 0
    for match in re.finditer(r"(?m)(?<== ).*$|^\[.*\]", text):
        for value in [*values, "9" * 400]:
            new = value if match[0][0] != "[" or text[match.start() - 1] == " " else f"x = {value}"
            try:
                load_study(write(tmp_path, text[: match.start()] + new + text[match.end() :]))
            except lc.LikecalError:
                refused += 1
    assert refused > 250


def test_the_keys_mirror_the_functions_arguments():
    python_only = {"problem", "store", "executor", "progress", "scenarios", "settings"}
    assert set(CALIBRATION_KEYS) - set(SETTINGS_KEYS) == set(inspect.signature(lc.calibrate).parameters) - python_only
    assert set(MATCH_KEYS) == set(inspect.signature(lc.history_match).parameters) - python_only
    manual = (Path(__file__).parents[2] / "docs" / "study-file.md").read_text(encoding="utf-8")
    assert [key for key in (*CALIBRATION_KEYS, *MATCH_KEYS) if f"`{key}`" not in manual] == []


def test_a_model_elsewhere_with_a_sibling_and_numbas_cache_works_on_workers_and_is_read_afresh(tmp_path):
    pytest.importorskip("numba")
    model = """
import numba, sibling
from tests.runs import toys

@numba.njit(cache=True)
def double(value):
    return 2 * value

def simulate(x, rng):
    return toys.simulate(x, rng) | {"value": double(sibling.VALUE), "cached": len(double.stats.cache_hits)}
"""
    write(tmp_path / "models", sibling="VALUE = 4", **{"my-model": model})
    study = write(tmp_path / "study", STUDY.replace("model.py", "../models/my-model.py"))
    assert toys.drive(lc.read_study(study), sizes=[1]).outputs[0]["value"] == 8
    write(tmp_path / "models", sibling="VALUE = 50")
    for workers in 1, 2:
        outputs = toys.drive(lc.read_study(study), sizes=[1], workers=workers).outputs[0]
        assert (outputs["value"], outputs["cached"]) == (100, 1)


def test_a_function_can_be_vectorised_in_the_study_or_in_its_file(tmp_path):
    model = "import likecal as lc\nfrom tests.runs.test_job import many\nwrapped = lc.Vectorised(many, size=7)"
    texts = STUDY.replace(':simulate"', ':many"\nvectorised = 7'), STUDY.replace(":simulate", ":wrapped")
    first, second = (lc.read_study(write(tmp_path, text, model=model)) for text in texts)
    assert first.simulator.size == 7 and toys.essence(toys.drive(first)) == toys.essence(toys.drive(second))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_r_example_follows_its_formula_and_its_seed():
    problem = lc.read_study(Path(__file__).parents[2] / "models" / "r_example")
    x = {"infection": 0.123456789, "waning": 0.02}
    first, again, other = (problem.simulator(x, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert first["mean_age_at_infection"] == pytest.approx(1 / x["infection"], rel=1e-12)
    rate, (positive, cohort) = sum(x.values()), first["positive"]
    share = x["infection"] / rate * -np.expm1(-rate * np.array([1, 3, 7, 15, 30, 50]))
    assert (abs(positive - cohort * share) < 4 * np.sqrt(cohort * share * (1 - share))).all()
    assert not toys.drive(problem, sizes=[2]).failed.any()
