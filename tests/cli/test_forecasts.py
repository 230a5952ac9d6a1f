"""`likecal forecast` and `likecal predict`, end to end. The data are synthetic."""

import json
import os
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.reporting import results
from likecal.store.reading import read_store
from tests.cli.test_commands import likecal
from tests.studies.test_study import write

STUDY = """
[simulator]
python = "model.py:simulate"

[priors]
growth = [0.1, 0.3]

[targets.cases]
likelihood = "poisson"
file = "cases.csv"
observed = "cases"
labels = "week"
expected = true

[calibration]
budget = 240
min_batch = 60
basis = "runs"
"""
WEEKS = [str(day.date()) for day in pd.date_range("2025-01-05", periods=9, freq="W")]
TABLE = "week,cases\n" + "".join(f"{week},{count}\n" for week, count in zip(WEEKS, [9, 13, 14, 19, 22], strict=False))
MODEL = f"""import json, math, sys
WEEKS, PRICE = {WEEKS}, 2

def simulate(x, rng, cut=0.0):
    cases = [10 * math.e ** (x["growth"] * week) * (1 - cut * (week > 6)) for week in range(len(WEEKS))]
    return {{"cases": dict(zip(WEEKS, cases)), "=cost": PRICE * cases[-1], "word": "=1+1"}}

def many(x, rng, cut=0.0):
    import pandas as pd
    outputs = simulate(x, rng, cut)
    return {{"cases": pd.DataFrame(outputs["cases"]), "=cost": outputs["=cost"]}}

if __name__ == "__main__":
    print(json.dumps(simulate(json.load(sys.stdin)["inputs"], None, float(sys.argv[1]))))
"""
HALF = "[variants.half]\narguments = { cut = 0.5 }\n"
OTHERS = f"""
[variants.program]
command = {json.dumps([sys.executable, "-S", "model.py"])}
arguments = ["0.5"]

[variants."=many"]
python = "model.py:many"
vectorised = 4
arguments = {{ cut = 0.5 }}
"""


@pytest.fixture(scope="module", autouse=True)
def no_report_or_export():
    """They are tested elsewhere, and take most of a small calibration's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "write_report", lambda *_: None)
        patch.setattr(results, "to_arviz", lambda *_: None)
        patch.setattr(results, "write_netcdf", lambda _, path: path.touch())
        yield


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory, no_report_or_export):
    folder = write(tmp_path_factory.mktemp("weekly"), STUDY, model=MODEL)
    (folder / "cases.csv").write_text(TABLE)
    assert likecal("run", folder) == 0
    return folder


@pytest.fixture
def study(calibrated, tmp_path):
    """With a variant that was added afterwards."""
    return write(shutil.copytree(calibrated, tmp_path / "study"), STUDY + HALF, model=MODEL)


def by_variant(study, kind, output, cell=""):
    table = pd.read_csv(study / "results" / f"{kind}.csv", keep_default_na=False, dtype={"value": str, "report": str})
    rows = table[(table["output"] == output) & (table["cell"] == cell)]
    return rows.pivot(index="draw", columns="variant", values="value")


def verdict(study, kind="forecast"):
    return json.loads((study / "results" / f"{kind}.json").read_text())


@pytest.mark.parametrize("kind", ["forecast", "predict"])
def test_every_kind_of_variant_is_paired_with_the_posteriors_draws(study, capsys, kind):
    write(study, STUDY + HALF + OTHERS, model=MODEL)
    assert likecal(kind, study, "--draws", 8) == 0
    expected = 10 * np.exp(8 * lc.load(study / "results").draws(8)["growth"].to_numpy()[:, None]) * [1, 0.5, 0.5, 0.5]
    variants = ["baseline", "half", "program", "'=many"]
    assert np.allclose(by_variant(study, kind, "cases", WEEKS[-1])[variants].astype(float), expected)
    assert np.allclose(by_variant(study, kind, "'=cost")[variants].astype(float), 2 * expected)
    assert set(by_variant(study, kind, "word").get("half", [])) == ({"'=1+1"} if kind == "predict" else set())
    summary = pd.read_csv(study / "results" / f"{kind}_summary.csv").query('output == "\'=cost"')
    quartiles = summary.set_index(["quantity", "variant"])["25%"]
    assert np.allclose(quartiles["value"][variants], np.quantile(2 * expected, 0.25, axis=0))
    assert np.allclose(quartiles["change"][variants[1:]], np.quantile(-expected[:, 0], 0.25))
    printed = capsys.readouterr().out
    assert verdict(study, kind)["reliable"] and ", reliable: 8 " in printed
    assert kind == "predict" or re.search(rf"half − baseline +=cost +{-expected[:, 0].mean():.4g} ", printed)
    assert (study / "results" / f"{kind}.png").read_bytes().startswith(b"\x89PNG")


def test_the_weekly_routine(study, capsys):
    """The new count is far above the trend, so the old runs do not serve. Each piece of advice is followed."""
    (study / "cases.csv").write_text(f"{TABLE}{WEEKS[5]},70\n")
    assert likecal("forecast", study) == 1 and "`likecal run` takes them in" in capsys.readouterr().err
    assert likecal("run", study) == 0
    advised = capsys.readouterr().out.partition("run again with --budget ")[2].partition(".")[0]
    assert likecal("forecast", study, "--variant", "baseline", "--draws", 20) == 0
    assert not verdict(study)["reliable"] and "NOT RELIABLE" in capsys.readouterr().out
    write(study, STUDY.replace("budget = 240", "budget = 2000\ness = 100") + HALF, model=MODEL)
    assert int(advised) > 240 and likecal("run", study) == likecal("forecast", study, "--draws", 200) == 0
    assert verdict(study)["reliable"] and "budget" not in capsys.readouterr().out
    assert 240 < lc.load(study / "results").runs_used < 2000
    growth = np.linspace(0.1, 0.3, 2001)
    means = 10 * np.exp(np.outer(growth, range(7)))
    weights = np.exp((log := np.log(means[:, :6]) @ [9, 13, 14, 19, 22, 70] - means[:, :6].sum(1)) - log.max())
    mean = np.average(means[:, 6], weights=weights)
    variance = mean + np.average((means[:, 6] - mean) ** 2, weights=weights)
    table = pd.read_csv(study / "results" / "forecast.csv")
    reports = table.query(f"variant == 'half' and cell == '{WEEKS[6]}'")["report"]
    assert abs(reports.mean() - mean) < 4 * np.sqrt(variance / 100)
    assert abs(reports.std() / np.sqrt(variance) - 1) < 4 / np.sqrt(2 * 100)


def test_a_row_that_the_old_runs_serve_for_needs_no_more(study, capsys):
    assert likecal("forecast", study, "--draws", 5) == likecal("run", study) == 0
    assert verdict(study)["reliable"] and "earlier posterior" not in capsys.readouterr().out
    (study / "cases.csv").write_text(f"{TABLE}{WEEKS[5]},27\n")
    assert likecal("run", study) == 0
    printed = capsys.readouterr().out
    assert "Those are enough" in printed and "earlier posterior: forecast.csv," in printed
    assert not verdict(study)["reliable"] and "earlier posterior" in verdict(study)["warnings"][0]


def test_the_baseline_is_run_only_once_the_stored_runs_are_out_of_date(study, capsys):
    assert likecal("forecast", study, "--draws", 5) == 0 and "from 5 new runs" in capsys.readouterr().out
    before = by_variant(study, "forecast", "'=cost").astype(float)
    write(study, STUDY + HALF, model=MODEL.replace(", 2\n", ", 6\n"))
    assert likecal("forecast", study, "--draws", 5) == 0 and "from 10 new runs" in capsys.readouterr().out
    assert np.allclose(by_variant(study, "forecast", "'=cost").astype(float), 3 * before)


def test_workers_make_a_variants_runs_and_the_store_keeps_them(study):
    write(study, STUDY + HALF, model=MODEL.replace('"word": "=1+1"', '"process": __import__("os").getpid()'))
    assert likecal("forecast", study, "--variant", "half", "--draws", 5, "--workers", 2) == 0
    assert os.getpid() not in by_variant(study, "forecast", "process")["half"].astype(float).tolist()
    assert len(read_store(study / "results").tracks) == 2


def test_a_study_with_no_simulator_has_a_forecast_but_no_prediction(study, capsys):
    write(study, STUDY.replace('python = "model.py:simulate"', ""))
    assert (likecal("forecast", study, "--draws", 5), likecal("predict", study)) == (0, 1)
    assert list(by_variant(study, "forecast", "cases", WEEKS[-1])) == ["baseline"]
    assert "no [simulator]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("[variants.v]\narguments = { cot = 1 }", "[variants.v]: arguments do not suit model.py:simulate(x, rng, cut)"),
        ('[variants.v]\narguments = ["1"]', "[variants.v]: for a Python function, arguments is a table"),
        ('[variants.v]\ncommand = ["model"]\narguments = [1]', "[variants.v]: for a program, arguments is a list"),
        ("[variants.v]\ncut = 0.5", "[variants.v]: there is no key 'cut'"),
        ('[variants.v]\npython = "model.py:simulat"', "Did you mean 'simulate'"),
        ("[variants.v]", "[variants.v]: give `arguments`"),
        ("[variants.baseline]\narguments = {}", "Choose another"),
        ("[variants]\nv = 1", "[variants]: v must be a table"),
        ("", "no [variants.v]"),
    ],
)
def test_a_bad_variant_is_named_before_any_run(study, capsys, variant, message):
    write(study, STUDY + HALF + variant, model=MODEL)
    assert likecal("forecast", study, "--variant", "half", "--variant", "v") == 1
    assert message in capsys.readouterr().err and read_store(study / "results").tracks == ("calibrate",)


def test_check_tries_each_variant_and_one_that_fails_is_named(study, capsys):
    variants = HALF + '[variants.early]\npython = "model.py:early"\n[variants.bad]\narguments = { cut = "x" }'
    write(study, STUDY + variants, model=MODEL + "early = lambda x, rng: simulate({'growth': 0}, rng)")
    assert likecal("check", study) == 1
    printed = capsys.readouterr()
    half, early = printed.out.splitlines()[-2:]
    assert "just as the simulator does" in half and "counterfactual" in early and "[variants.bad]" in printed.err
    assert likecal("forecast", study, "--variant", "bad") == 1 and "Variant 'bad'" in capsys.readouterr().err
    assert likecal("predict", study, "--out", study / "elsewhere") == 1 and "no calibration" in capsys.readouterr().err
