"""Every kind of target at once, through each part of the library. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln

import likecal as lc
from likecal.cli.main import main

WEEKS = pd.date_range("2020-01-12", periods=4, freq="W")
STUDY = """
[simulator]
python = "model.py:simulate"
[priors]
a = [0.05, 0.95]
k = [2, 20]
[targets.cases]
likelihood = "negative binomial"
file = "weeks.csv"
observed = "cases"
labels = "week"
dispersion = "k"
align = "sum"
[targets.deaths]
likelihood = "poisson"
observed = [2, nan, 9]
expected = true
cumulative = true
[targets.positive]
likelihood = "binomial"
observed = [7.5, "<5"]
trials = [20.2, 12]
labels = ["m", "f"]
dispersion = 30
[targets.stage]
likelihood = "multinomial"
observed = [4, 7]
expected = true
[targets.titre]
likelihood = "normal"
file = "weeks.csv"
observed = "titre"
sd = "k"
correlation = 0.5
[targets.least]
likelihood = "interval"
low = 0.3
high = inf
"""
MODEL = """
import numpy as np, pandas as pd
def simulate(x, rng):
    a = x["a"]
    return {
        "cases": pd.Series(4 * a, pd.date_range("2020-01-01", "2020-02-29")),
        "deaths": 8 * a * np.arange(1, 4),
        "positive": pd.Series({"f": a / 2, "m": a}),
        "stage": [a, 1 - a],
        "titre": np.full(4, 10 * a),
        "least": a,
    }
"""
TITRES = np.array([1, 9, 7, -2])


def exact_moments():
    a, k = np.meshgrid(np.linspace(0.3, 0.95, 260), np.linspace(2, 20, 180))
    cases, matrix = stats.nbinom(k, k / (k + 28 * a)), 0.5 ** abs(np.subtract.outer(range(4), range(4)))
    density = cases.pmf(12) * cases.cdf(9) * cases.pmf(20) * cases.pmf(10)
    density *= stats.poisson.pmf(2, 8 * a) * stats.poisson.pmf(7, 16 * a) * stats.binom.pmf(4, 11, a)
    density *= np.exp(betaln(30 * a + 7.5, 30 * (1 - a) + 12.7) - betaln(30 * a, 30 * (1 - a)))
    density *= stats.betabinom.cdf(4, 12, 15 * a, 30 - 15 * a)
    density *= stats.multivariate_normal(cov=matrix).pdf((TITRES - 10 * a[..., None]) / k[..., None]) / k**4
    means = [np.average(x, weights=density) for x in (a, k)]
    return [(mean, np.average((x - mean) ** 2, weights=density) ** 0.5) for x, mean in zip((a, k), means, strict=True)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    table = {"week": WEEKS.strftime("%d %b %Y"), "cases": [12, "<10", 20, 10], "titre": TITRES}
    pd.DataFrame(table).to_csv(folder / "weeks.csv", index=False)
    (folder / "model.py").write_text(MODEL)
    (folder / "calibration.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def posterior(study):
    lc.calibrate(lc.read_study(study), 350, seed=1, store=study / "results")
    return lc.load(study / "results")


def test_the_posterior_is_the_grids(posterior):
    assert posterior.reliable
    assert posterior.warnings == []
    for (mean, sd), (_, found) in zip(exact_moments(), posterior.summary().iterrows(), strict=True):
        assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(posterior.ess)
        assert abs(found["sd"] / sd - 1) < 5 / np.sqrt(2 * posterior.ess)


def test_the_table_of_runs_gives_the_same_runs_back(study, posterior):
    assert main(["status", str(study / "results"), "--runs", str(study / "runs.csv")]) == 0
    problem, table = lc.read_study(study), pd.read_csv(study / "runs.csv")
    assert table["positive[m]"].tolist() == pytest.approx(table["a"].tolist())
    session = lc.AskTell(problem, study / "told", 350, seed=1)
    session.tell(table[table["id"].isin(session.ask()["id"])])
    assert main(["status", str(study / "told"), "--runs", str(study / "told.csv")]) == 0
    told = pd.read_csv(study / "told.csv").drop(columns="seconds")
    pd.testing.assert_frame_equal(told, table[: len(told)].drop(columns="seconds"))


def test_reweighting_to_other_data_and_dispersions(posterior):
    looser = lc.Binomial([7.5, "<5"], [20.2, 12], labels=["m", "f"], dispersion=3)
    assert posterior.reweight(observed={"positive": looser}).summary()["sd"]["a"] > posterior.summary()["sd"]["a"]
    assert (
        posterior.reweight(observed={"deaths": [4, np.nan, 15]}).summary()["mean"]["a"]
        > posterior.summary()["mean"]["a"]
    )
    with pytest.raises(lc.LikecalError, match="same inputs"):
        posterior.reweight(observed={"titre": lc.Normal(TITRES, 3)})
    swapped = lc.Binomial(["<5", 7.5], [12, 20.2], labels=["f", "m"], dispersion=3)
    weights = [posterior.reweight(observed={"positive": target}).weights for target in (looser, swapped)]
    assert weights[1] == pytest.approx(weights[0])
    with pytest.raises(lc.LikecalError, match="no λ"):
        posterior.reweight({"deaths": 0.5})


def test_the_export_and_the_plot(posterior):
    data = posterior.to_arviz()
    assert data["observed_data"]["positive"].values[0] == 7.5
    assert data["constant_data"]["cases_high"].values.tolist() == [12, 9, 20, 10]
    assert (np.diff(data["posterior_predictive"]["deaths"].values, axis=-1) >= 0).all()
    assert len([axes for axes in lc.plots.fit(posterior).axes if axes.get_ylabel()]) == 6
    assert posterior.discrepancy(20).drop(columns="deaths[1]").notna().all(axis=None)


def test_predictions_keep_their_labels(study, posterior):
    runs, draws = posterior.predict(lc.read_study(study).simulator, 5), posterior.draws(5)
    assert runs["positive[m]"].tolist() == draws["a"].tolist()
    assert runs["cases[2020-02-29]"].tolist() == (4 * draws["a"]).tolist()


def test_a_history_match_keeps_the_posterior_and_hands_over_its_runs(study, posterior):
    problem = lc.read_study(study)
    region = lc.history_match(problem, waves=2, points=30, seed=1)
    assert region.contains(posterior.draws(300)).mean() > 0.98
    assert not region.contains(pd.DataFrame({"a": [0.25, 0.94], "k": [10, 10]})).any()
    assert lc.calibrate(problem, 30, seed=1, region=region).ess > 5
