"""The noise emulator and its check, against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc
from likecal.inference.surrogates.noise import surrogate
from likecal.inference.surrogates.noise.training import FIRM, SHARP, USUAL
from likecal.numerics.spectrum import log_worth, traces
from tests.inference import grid, known


def test_a_runs_worth_and_the_noises_size_match_simulation():
    variances, means, rng = np.array([2.0, 0.3, 0.1]), np.array([1.0, -0.5, 0.0]), np.random.default_rng(1)
    errors = np.sqrt(variances) * rng.standard_normal((200_000, 3))
    fits = np.exp(-0.5 * ((means + errors) ** 2).sum(1))
    assert np.exp(log_worth(variances, means**2)) == pytest.approx(fits.mean() ** 2 / (fits**2).mean(), rel=0.01)
    found = np.array([traces(rows) for rows in errors[:24_000].reshape(-1, 6, 3)])
    gaps = found.mean(0) - [variances.sum(), variances @ variances]
    assert (np.abs(gaps) < 4 * found.std(0) / np.sqrt(len(found))).all()


def test_shared_noise_gets_the_exact_posterior_and_evidence_from_the_emulator():
    posterior, answer = known.posterior(), known.exact()
    assert (posterior.basis, posterior.runs_used) == ("emulator", 1200)
    assert posterior._record.importance.ess < 20
    grid.assert_matches(posterior, answer)
    assert abs(posterior.log_evidence - answer[2]) < 4 * posterior.log_evidence_error < 2
    assert "checked emulator" in repr(posterior)


def test_outputs_are_conditional_on_the_data():
    """Given the inputs and the data, the path is normal, by the usual formula for a normal's conditional."""
    posterior, (points, weights, _) = known.posterior(), known.exact()
    gain = known.COVARIANCE @ np.linalg.inv(known.COVARIANCE + known.SD**2 * np.eye(known.STEPS))
    lines = points["level"][:, None] + points["trend"][:, None] * known.TIMES
    totals = (lines + (known.DATA - lines) @ gain.T).sum(1)
    sd = np.sqrt(np.cov(totals, aweights=weights) + (gain * known.SD**2).sum())
    found = posterior.summary("total").iloc[0]
    assert abs(found["mean"] - weights @ totals) < 4 * sd / 10  # about 100 runs are borrowed
    assert abs(found["sd"] / sd - 1) < 4 / np.sqrt(200)
    assert posterior.predict(draws=100)["total"].std() > 4 * sd  # fresh runs know nothing of the data
    ratios = posterior.points["trend"] / (10 + posterior.points["level"])
    assert posterior.summary("ratio").iloc[0][["mean", "sd"]].tolist() == pytest.approx(
        [ratios.mean(), ratios.std()], rel=0.01
    )


def test_reweighting_refits_the_emulator_with_no_run():
    other = known.posterior().reweight(
        observed={"y": lc.Normal(known.DATA, 0.8)}, priors={"trend": stats.norm(0.2, 0.2)}
    )
    assert other.runs_used == 1200
    grid.assert_matches(other, known.exact(0.8, stats.norm.logpdf(known.GRID["trend"], 0.2, 0.2)))


def test_a_biased_emulator_fails_its_check(monkeypatch):
    """Every refit has the same bias, of under half a posterior sd, so only the held-out runs can show it."""
    record, train = known.posterior()._record, surrogate.train
    step = 0.45 * record.checked.cube.std(0) * [0, 1]

    def misled(encoding, *rest):
        return train(replace(encoding, examples=replace(encoding.examples, x=encoding.examples.x + step)), *rest)

    monkeypatch.setattr(surrogate, "train", misled)
    monkeypatch.setattr(surrogate.NoiseSurrogate, "improved", lambda *arguments: None)
    biased = replace(record)
    assert biased.checked.check.bias_error > 2 * biased.checked.check.noise_error
    assert not biased.reliable
    assert "contradict it" in biased.warnings[0]


@pytest.mark.parametrize("sighted", [USUAL, FIRM, SHARP])
def test_a_short_series_gets_the_style_of_network_that_predicts_better(monkeypatch, sighted):
    """Unless sighted, the usual style is blind to the inputs and a rival is misled, so it is known which must win."""
    train, styles = surrogate.train, {}

    def hasty(encoding, rows, steps, width, style, rng):
        if style != sighted:
            x = encoding.examples.x
            seen = x.mean(0) + (0 if style == USUAL else -1) * (x - x.mean(0))
            encoding = replace(encoding, examples=replace(encoding.examples, x=seen))
        network = train(encoding, rows, 0, width, style, rng)
        styles[id(network)] = style
        return network

    monkeypatch.setattr(surrogate, "WIDTHS", (3.0, 8.0, 2.0))
    monkeypatch.setattr(surrogate, "PLACES", range(3))
    monkeypatch.setattr(surrogate, "train", hasty)
    fitted = surrogate.NOISE.fit_to_check(known.posterior()._record.cases, None, {}, np.random.default_rng(0))
    assert [styles[id(network)] for network in fitted.ensemble.networks] == [fitted.style] * 3 == [sighted] * 3


def test_networks_get_twins_once_and_only_where_that_could_change_the_verdict(monkeypatch):
    rng, fitted = np.random.default_rng(0), known.posterior()._record.fitted.model.surrogate
    first = fitted.with_networks(fitted.ensemble.networks[:6])
    twins = iter(first.ensemble.networks[::-1])
    monkeypatch.setattr(surrogate, "_steps", lambda encoding: 0)
    monkeypatch.setattr(surrogate, "train", lambda *arguments: next(twins))
    assert first.improved(0.11, rng) is None and first.improved(0.3, rng) is None
    twinned = first.improved(0.15, rng)
    x = first.ensemble.encoding.examples.x[:20]
    alone = first.ensemble.log_factors(x)
    assert twinned.ensemble.log_factors(x) == pytest.approx((alone + alone[::-1]) / 2)
    assert twinned.improved(0.15, rng) is None


def two_states(x, rng):
    """Each of four outbreaks takes off with a chance, and then has a size."""
    return {"size": np.where(rng.random(4) < x["chance"], x["size"] + rng.normal(0, 6, 4), 0.0)}


def test_two_states_from_a_table_of_runs_made_elsewhere():
    rng, data = np.random.default_rng(1), np.array([52.0, 0.3, 61.0, 45.0])
    table = pd.DataFrame({"chance": rng.random(1500), "size": rng.uniform(35, 70, 1500)})
    table[[f"size[{cell}]" for cell in range(4)]] = [two_states(row, rng)["size"] for row in table.to_dict("records")]
    priors = {"chance": (0, 1), "mean": (35, 70)}
    problem = lc.Problem(None, priors, {"size": lc.Normal(data, 1)})
    posterior = lc.calibrate(problem, 0, runs=table.rename(columns={"size": "mean"}))
    chance, mean = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 200), np.linspace(35, 70, 200)))
    cells = chance[:, None] * stats.norm.pdf(data, mean[:, None], 37**0.5) + (1 - chance[:, None]) * stats.norm.pdf(
        data
    )
    assert (posterior.basis, posterior.runs_used) == ("emulator", 0)
    grid.assert_matches(posterior, ({"chance": chance, "mean": mean}, cells.prod(1) / cells.prod(1).sum()))


def test_too_few_runs_are_not_reliable_and_the_weights_alone_name_the_noise():
    short = lc.calibrate(known.problem(), 70, seed=1)
    assert not short.reliable
    weighted = lc.calibrate(known.problem(), 200, seed=1, basis="runs")
    (said,) = (text for text in weighted.warnings if "Simulator noise" in text)
    assert (weighted.basis, weighted.reliable) == ("runs", False)
    assert 'basis="auto"' in said and "guide" not in " ".join(weighted.warnings)
    assert weighted._record.estimate.ess_per_run < 0.02


def test_a_smooth_model_stops_early_on_the_emulator_and_keeps_the_weights_otherwise():
    early = lc.calibrate(grid.problem(), seed=1, basis="emulator", ess=200)
    assert (early.basis, early.runs_used < 120, early.ess >= 200) == ("emulator", True, True)
    grid.assert_matches(early, grid.exact())
    assert lc.calibrate(grid.problem(), 400, seed=1).basis == "runs"


def test_ask_and_tell_resuming_and_the_files_agree_on_the_emulator(tmp_path, hasty):
    whole = lc.calibrate(known.problem(), 160, seed=2)
    while len(runs := lc.AskTell(known.problem(None), tmp_path, 160, seed=2).ask()):
        results = {row["id"]: known.wander(row, np.random.default_rng(row["seed"])) for row in runs.to_dict("records")}
        lc.AskTell(known.problem(None), tmp_path, 160, seed=2).tell(results)
    told, loaded = lc.AskTell(known.problem(None), tmp_path, 160, seed=2).posterior(), lc.load(tmp_path)
    assert whole.points.equals(told.points) and whole.points.equals(loaded.points) and loaded.ess == whole.ess
    longer = lc.load(tmp_path, known.problem()).extend(100)
    assert len(longer._record.fitted.model.surrogate.ensemble.fold) == 260  # its networks learn from old runs and new
    assert longer.points.equals(lc.load(tmp_path).points)
    longer.save(tmp_path)
    assert (
        json.loads((tmp_path / "summary.json").read_text())["basis"] == longer.to_arviz().attrs["basis"] == "emulator"
    )
    assert "runs that it never saw" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("basis", ["runs", "emulator"])
@pytest.mark.parametrize(("failures", "power"), [("ignore", 0), ("impossible", 1)])
def test_failures_count_as_they_are_said_to(basis, failures, power):
    def simulate(x, rng):
        return None if rng.random() < 0.9 * x["a"] else {"y": x["a"]}

    problem = lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.25)})
    posterior, a = lc.calibrate(problem, 700, seed=1, basis=basis, failures=failures), np.linspace(0, 1, 2000)
    density = stats.norm.pdf(a, 0.5, 0.25) * (1 - 0.9 * a) ** power
    grid.assert_matches(posterior, ({"a": a}, density / density.sum()))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"basis": "emulated"}, "Did you mean 'emulator'"),
        ({"failures": "skip"}, "impossible, ignore"),
        ({"budget": 0}, "at least 2"),
        ({"budget": 0, "runs": pd.DataFrame({"a": [0.1, 0.2], "y": [1, 2]})}, "at least 25 earlier runs"),
        ({"budget": 0, "basis": "runs", "runs": pd.DataFrame({"a": [0.1], "y": [1]})}, "no importance weights"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(arguments, said):
    with pytest.raises(lc.LikecalError, match=said):
        lc.calibrate(lc.Problem(lambda x, rng: 1 / 0, {"a": (0, 1)}, {"y": lc.Normal(0, 1)}), **arguments)


def test_a_pilot_measures_the_noise_from_repeats():
    at = {"level": 1.5, "trend": 0.4}
    trial = lc.pilot(known.problem(), at=at, replicates=200)
    seen = (trial.table["simulator"] ** 2 - trial.table["data"] ** 2) / 4
    assert (np.abs(seen / known.SHOCK**2 - 1) < 4 * np.sqrt(2 / 200)).all()
    assert "noise is large" in repr(trial)
    assert "noise is large" not in repr(lc.pilot(grid.problem()))


def test_data_that_the_noise_cannot_reach_are_not_called_reliable():
    """Taken to be normal, the noise could reach anything."""

    def simulate(x, rng):
        return {"y": x["a"] + rng.uniform(-1, 1, 3)}

    problem = lc.Problem(simulate, {"a": (-5, 5)}, {"y": lc.Normal([-4, 0, 4], 0.1)})
    assert not lc.calibrate(problem, 200, seed=1).reliable
