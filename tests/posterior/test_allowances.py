"""Sensitivity to any target's allowance for error, and the advice that names it."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.cli.main import main
from likecal.problem.allowances import default_scenarios, more_error
from likecal.problem.definition import define
from likecal.problem.revision import revise

STUDY = """
[simulator]
python = "model.py:simulate"
[priors]
a = [-20, 20]
[targets."y.1"]
likelihood = "normal"
observed = [0.5, -0.5]
sd = 1
discrepancy = 1
[calibration]
budget = 300
seed = 1
basis = "runs"
[scenarios.wider]
"y.1".discrepancy = 2
"""
PRIORS = {"k": (0.1, 1)}
TARGETS = {
    "a smaller λ": (lc.Binomial(3, 10, lam=0.6), {"λ halved": 0.3, "λ doubled": 1}),
    "a smaller dispersion": (lc.NegativeBinomial(3, 8), {"dispersion halved": 4, "dispersion doubled": 16}),
    "a larger discrepancy": (lc.LogNormal(3, 1, 0.4), {"discrepancy doubled": 0.8, "discrepancy halved": 0.2}),
    "such as discrepancy=0.1": (lc.Survival(3, 10, expected=True), {"discrepancy added": 0.1}),
    "such as discrepancy=2": (lc.Normal(3, 2), {"discrepancy added": 2}),
    "such as dispersion=10": (lc.Multinomial([3, 7], expected=True), {"dispersion added": 10}),
    "a wider prior for 'k'": (lc.NegativeBinomial(3, "k"), {"discrepancy added": 0.1}),
    "a wider prior for 's'": (lc.Poisson(3, expected=True, discrepancy="s"), {}),
    "": (lc.Interval(0, 1), {}),
}


@pytest.mark.parametrize("advice", TARGETS)
def test_each_kind_is_advised_and_varied_by_what_it_accepts(advice):
    target, values = TARGETS[advice]
    problem = define(None, PRIORS | {"s": (0, 1)}, {"y": target})
    found = {}
    for name, scenario in default_scenarios(problem).items():
        (option,) = scenario["y"]
        found[name.removeprefix("y: ")] = np.ravel(getattr(revise(problem, scenario).targets["y"], option))[0]
    assert more_error(target) == advice
    assert found == values


@pytest.mark.parametrize(
    ("target", "change", "message"),
    [
        (lc.NegativeBinomial(3, 8), 0.5, "no λ.*y.dispersion=4"),
        (lc.NegativeBinomial(3, 8), {"dispersoin": 2}, "Did you mean 'dispersion'"),
        (lc.NegativeBinomial(3, "k"), {"dispersion": 2}, "is estimated"),
        (lc.NegativeBinomial(3, 8), {"dispersion": "k"}, "calibration of its own"),
        (lc.Binomial(3, 8, expected=True), {"expected": False}, "calibration of its own"),
    ],
)
def test_a_change_that_the_runs_cannot_serve_is_refused(target, change, message):
    with pytest.raises(lc.LikecalError, match=message):
        revise(define(None, PRIORS, {"y": target}), {"y": change})


def test_scenarios_from_a_study_and_from_flags_give_the_exact_widths(tmp_path):
    (tmp_path / "calibration.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text("def simulate(x, rng):\n    return {'y.1': [x['a'], x['a']]}\n")
    results = tmp_path / "results"
    assert main(["run", str(tmp_path)]) == 0
    assert "rests on the error allowed" in (results / "report.html").read_text(encoding="utf-8")
    flags = ["--scenario", "shared", "y.1.correlation=0.5", "--grid", "y.1.discrepancy=0"]
    assert main(["sensitivity", str(results), *flags]) == 0
    posterior = lc.load(results)
    table = pd.concat([posterior.sensitivity().table[1:], pd.read_csv(results / "sensitivity.csv")])
    table = table.set_index("scenario")
    for name, variance in {"baseline": 1, "wider": 2.5, "shared": 1.5, "y.1.discrepancy=0.0": 0.5}.items():
        row = table.loc[name]
        assert row["reliable"]
        assert abs(row["mean"]) < 4 * np.sqrt(variance / row["ess"])
        assert abs(row["sd"] / np.sqrt(variance) - 1) < 4 / np.sqrt(2 * row["ess"])

    far = posterior.reweight({"y.1": {"discrepancy": 15}})
    assert not far.reliable
    command = re.search(r"`likecal (.*?)`", far.warnings[0])[1]
    assert main([{"STUDY": str(tmp_path), "DIR": str(results)}.get(word, word) for word in shlex.split(command)]) == 0
    extended = lc.load(results)
    assert extended.reliable
    assert extended.problem.targets["y.1"].discrepancy[0] == 15
