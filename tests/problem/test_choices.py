"""Inputs that are named choices or switches."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.cli.main import main

FACTORS = {"none": 1, "=household": 0.5, "spatial": 0.1}
PRIORS = {"mixing": list(FACTORS), "masks": [False, True], "a": (0, 1)}


def simulate(x, rng):
    assert type(x["masks"]) is bool
    return {"y": x["a"] * FACTORS[x["mixing"]] * (0.8 if x["masks"] else 1)}


PROBLEM = lc.Problem(simulate, PRIORS, {"y": lc.Normal(0.25, 0.03)})


def close(found, share, ess):
    return abs(found - share) < 4 * np.sqrt(share * (1 - share) / ess)


def test_the_shares_are_exact_and_named_everywhere(tmp_path):
    """A combination that can reach the datum has evidence in proportion to 1 / its factor."""
    lc.calibrate(PROBLEM, 400, seed=1, store=tmp_path)
    posterior = lc.load(tmp_path, PROBLEM)
    shares = posterior.summary()["mean"]
    assert posterior.reliable
    assert close(shares["mixing[=household]"], 2 / 3, posterior.ess)
    assert close(shares["masks"], 1.25 / 2.25, posterior.ess)
    draws = posterior.draws(20)
    assert posterior.predict(draws=20)["y"].tolist() == [simulate(x, None)["y"] for x in draws.to_dict("records")]

    fewer = posterior.reweight(priors={"mixing": ["spatial", "none"]})
    assert fewer.summary()["mean"]["mixing[none]"] > 0.99
    with pytest.raises(lc.LikecalError, match="cannot be one of none, other"):
        posterior.reweight(priors={"mixing": ["none", "other"]})

    exported = posterior.to_arviz().posterior["mixing"]
    assert close(float((exported == json.loads(exported.attrs["choices"]).index("none")).mean()), 1 / 3, posterior.ess)


def test_choices_go_out_and_come_back_through_tables(tmp_path):
    (tmp_path / "calibration.toml").write_text(
        f"[priors]\nmixing = {json.dumps(list(FACTORS))}\nmasks = [false, true]\na = [0, 1]\n"
        '[targets.y]\nlikelihood = "normal"\nobserved = 0.25\nsd = 0.03\n[calibration]\nbudget = 60\n'
    )
    assert main(["ask", str(tmp_path)]) == 0
    asked = pd.read_csv(tmp_path / "results" / "ask.csv")
    assert set(asked["mixing"]) == {"none", "'=household", "spatial"}
    told = asked.assign(y=asked["a"], masks=asked["masks"].astype(str).str.upper())
    told.assign(mixing="none").to_csv(tmp_path / "wrong.csv", index=False)
    told.to_csv(tmp_path / "told.csv", index=False)
    assert main(["tell", str(tmp_path), str(tmp_path / "wrong.csv")]) == 1
    assert main(["tell", str(tmp_path), str(tmp_path / "told.csv")]) == 0
    assert main(["status", str(tmp_path / "results"), "--runs", str(tmp_path / "runs.csv")]) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs[["mixing", "masks"]].equals(asked[["mixing", "masks"]])


def test_a_program_gets_text_and_a_boolean():
    code = "import json; x = json.loads(input())['inputs']\n"
    code += "print(json.dumps(dict(y=len(x['mixing']) + (x['masks'] is True))))"
    problem = lc.Problem(lc.Command([sys.executable, "-c", code]), PRIORS, PROBLEM.targets)
    pilot = lc.pilot(problem, at={"mixing": "spatial", "masks": True, "a": 0.5}, replicates=0)
    assert pilot.table["simulated"].tolist() == [8]


@pytest.mark.parametrize("prior", [["a"], ["a", "A"], [True, True], ["a", ""], ["a", 1]])
def test_bad_choices_are_refused(prior):
    with pytest.raises(lc.LikecalError, match="The prior of 'mixing'"):
        lc.Problem(simulate, {"mixing": prior}, PROBLEM.targets)


def test_a_choice_cannot_be_an_error():
    with pytest.raises(lc.LikecalError, match="must be a number"):
        lc.Problem(simulate, PRIORS, {"y": lc.Poisson(3, discrepancy=0.1, correlation="masks")})
