import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.cli.main import main


def problem(simulator=None):
    return lc.Problem(simulator, {"a": (-3, 3)}, {"fit": lc.LogLikelihood()})


def test_its_values_are_replicates_and_may_be_minus_infinity():
    score = problem().log_likelihood
    assert score({"fit": -3.5}) == -3.5
    assert score({"fit": [np.log(0.2), -np.inf, np.log(0.4)]}) == pytest.approx(np.log(0.2))
    assert score({"fit": -np.inf}) == score({"fit": np.nan}) == -np.inf
    with pytest.raises(lc.LikecalError, match=r"\+inf"):
        score({"fit": np.inf})


def test_minus_infinity_is_a_finished_run_and_nan_a_failed_one(tmp_path):
    session = lc.AskTell(problem(), tmp_path, budget=40)
    asked = session.ask()
    session.tell(
        asked.assign(fit=[-np.inf, np.nan, *(-(asked["a"][2:] ** 2))], error=["", "lost"] + [""] * (len(asked) - 2))
    )
    assert main(["status", str(tmp_path), "--runs", str(tmp_path / "runs.csv")]) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs["fit"][0] == -np.inf
    assert runs["error"].notna().tolist() == [False, True] + [False] * (len(asked) - 2)


def test_a_program_in_a_study_gives_the_posterior(tmp_path):
    (tmp_path / "m.py").write_text("import sys\nprint('{\"fit\": %s}' % (-2 * (float(sys.argv[1]) - 1) ** 2))\n")
    (tmp_path / "calibration.toml").write_text(
        f'[simulator]\ncommand = ["{sys.executable}", "-S", "m.py", "{{a}}"]\n[priors]\na = [-3, 3]\n'
        '[targets.fit]\nlikelihood = "log_likelihood"\n'
    )
    lc.calibrate(lc.read_study(tmp_path), 150, seed=1, store=tmp_path / "results")
    posterior = lc.load(tmp_path / "results")
    found, exact = posterior.summary().loc["a"], stats.norm(1, 0.5)
    assert abs(found["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(posterior.ess)
    assert abs(found["sd"] / exact.std() - 1) < 4 / np.sqrt(2 * posterior.ess)
    assert "fit" not in posterior.to_arviz().get("observed_data", ())


def test_a_subclass_of_a_target_is_refused():
    class Robust(lc.Normal):
        pass

    with pytest.raises(lc.LikecalError, match=r"subclass.*LogLikelihood"):
        lc.Problem(None, {"a": (0, 1)}, {"y": Robust(0, 1)})
