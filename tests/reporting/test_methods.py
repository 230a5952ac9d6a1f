"""The report's paragraph for a methods section. The data are synthetic."""

import likecal as lc
from likecal.reporting.methods import methods


def simulate(x, rng):
    return None if x["p"] > 0.9 else {"<b>": (rng.binomial(5000, x["p"]), 5000), "level": [x["p"], 2 * x["p"]]}


def test_it_is_true_of_the_calibration_and_of_a_reweighting(tmp_path):
    targets = {"<b>": lc.Binomial(30, 100, lam=0.5), "level": lc.Normal([0.3, None], "sd", discrepancy=0.1)}
    problem = lc.Problem(simulate, {"p": (0, 1), "sd": (0.1, 0.2), "fixed": 1}, targets)
    posterior = lc.calibrate(problem, 220, seed=3, basis="runs")
    found = methods(posterior._record)
    failed = posterior._record.history.failed.sum()
    for said in [
        "2 inputs of the model to <b> (1 observation, binomial, λ 0.5) and ",
        "level (1 observation, normal, discrepancy 0.1, sd estimated)",
        "seed 3",
        "220 runs",
        f"there were {failed}, were taken to have a likelihood of zero",
        f"effective sample size of {posterior.ess:.0f} and a Pareto k of {posterior.pareto_k:.2f}",
    ]:
        assert said in found.text
    assert (found.lead, len(found.points), "scored again" in found.text) == ("", 3, False)
    looser = methods(posterior.reweight(lam={"<b>": 0.25})._record).text
    assert "λ 0.25" in looser and "scored again" in looser


def test_an_emulators_answer_is_said_to_be_our_own_and_a_failure_is_not_hidden(tmp_path):
    problem = lc.Problem(simulate, {"p": (0, 0.9)}, {"<b>": lc.Binomial(30, 100)})
    found = methods(lc.calibrate(problem, 40, seed=1, basis="emulator")._record)
    assert "not been peer reviewed" in found.text and "Vehtari" not in found.text + str(found.points)
    page = lc.calibrate(problem, 12, seed=1).report(tmp_path / "report.html").read_text("utf-8")
    assert "should not be published" in page and "model to &lt;b&gt; (1 observation" in page
