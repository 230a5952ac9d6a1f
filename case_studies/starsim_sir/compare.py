"""The synthetic data, the coverage of likecal's intervals, and Starsim's own calibration.

python case_studies/starsim_sir/compare.py data | starsim | coverage [--sets 0 20]
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
import starsim as ss
from model import AGENTS, make_sim, simulate

import likecal as lc

HERE = Path(__file__).parent
STUDY = tomllib.loads((HERE / "calibration.toml").read_text("utf-8"))
PRIORS = {name: tuple(bounds) for name, bounds in STUDY["priors"].items()}
BUDGET, ESS = STUDY["calibration"]["budget"], 100  # for coverage, each calibration stops as soon as it is reliable
TRUTH = {"beta": 0.055, "days_infectious": 7.0, "first_cases": 8.0}
SURVEYS, TESTED = pd.date_range("2024-01-17", periods=5, freq="14D", name="date"), 200
WEEKS, FOLLOWED = pd.date_range("2024-01-14", periods=10, freq="W", name="week_ending"), 500
BEST_TRIALS = 50  # whose spread is what Starsim's calibration offers in place of a posterior


def synthetic(truth: dict[str, float], rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One outbreak, seen through surveys and a weekly report. Neither is drawn from likecal's smoothed likelihood."""
    run = simulate(truth, rng)
    positive = rng.binomial(TESTED, run["prevalence"][0][SURVEYS] / AGENTS)
    cases = rng.poisson(run["incidence"][0].resample("W").sum()[WEEKS] * FOLLOWED / AGENTS)
    surveys = pd.DataFrame({"positive": positive, "tested": TESTED}, SURVEYS)
    return surveys, pd.DataFrame({"cases": cases, "people": FOLLOWED}, WEEKS)


def write_data() -> None:
    for table, name in zip(synthetic(TRUTH, np.random.default_rng(1)), ("surveys", "weekly_cases"), strict=True):
        table.to_csv(HERE / f"{name}.csv")


def coverage(first: int, last: int) -> None:
    """Each data set's inputs are drawn from the priors, and its number is its seed."""
    rows = []
    for seed in range(first, last):
        rng = np.random.default_rng(seed)
        truth = {name: rng.uniform(*bounds) for name, bounds in PRIORS.items()}
        surveys, weeks = synthetic(truth, rng)
        targets = {
            "prevalence": lc.Binomial(surveys["positive"], TESTED),
            "incidence": lc.Poisson(weeks["cases"], FOLLOWED, align="sum"),
        }
        posterior = lc.calibrate(lc.Problem(simulate, PRIORS, targets), BUDGET, seed=seed, ess=ESS, progress=False)
        ranks = {name: round(posterior.weights @ (posterior.points[name] < truth[name]), 3) for name in PRIORS}
        rows.append(ranks | {"runs": posterior.runs_used, "ess": round(posterior.ess), "reliable": posterior.reliable})
        print(seed, weeks["cases"].sum(), posterior.basis, rows[-1], *posterior.warnings, flush=True)
    table = pd.DataFrame(rows)
    for level in 0.5, 0.9:
        print(f"Inside the {level:.0%} interval:", ((table[list(PRIORS)] - 0.5).abs() < level / 2).sum().to_dict())
    print(f"{table['reliable'].sum()} of {len(table)} reliable, after a median of {table['runs'].median():.0f} runs")


def components() -> list[Any]:
    """The same data and likelihoods, in Starsim's terms."""

    def extractor(result: str, people: int) -> Any:
        def extract(sim: ss.Sim) -> pd.DataFrame:
            daily = sim.results.sir.to_df()
            return pd.DataFrame({"x": daily[result].to_numpy(), "n": people}, pd.Index(daily["timevec"], name="t"))

        return extract

    surveys = pd.read_csv(HERE / "surveys.csv", parse_dates=["date"]).set_axis(["t", "x", "n"], axis=1)
    weeks = pd.read_csv(HERE / "weekly_cases.csv", parse_dates=["week_ending"]).set_axis(["t1", "x", "n"], axis=1)
    weeks = weeks.assign(t=weeks["t1"] - pd.Timedelta(days=7), n=7 * weeks["n"]).set_index(["t", "t1"])
    # A component averages over its rows, so its weight is their number.
    return [
        ss.BetaBinomial(
            "prevalence", surveys.set_index("t"), extractor("n_infected", AGENTS), "prevalent", len(surveys)
        ),
        ss.GammaPoisson("incidence", weeks, extractor("new_infections", AGENTS), "incident", len(weeks)),
    ]


def with_starsim() -> None:
    def build(_: ss.Sim, calib_pars: dict[str, Any]) -> ss.Sim:
        return make_sim(**{name: calib_pars[name]["value"] for name in PRIORS}, seed=calib_pars["rand_seed"])

    calibration = ss.Calibration(
        make_sim(**TRUTH, seed=0),
        {name: {"low": low, "high": high} for name, (low, high) in PRIORS.items()},
        total_trials=BUDGET,
        build_fn=build,
        components=components(),
        sampler=optuna.samplers.TPESampler(seed=1),
        debug=True,
        die=True,
        verbose=False,
    ).calibrate()
    best = calibration.to_df(BEST_TRIALS)[[f"params_{name}" for name in PRIORS]]
    print("The best trial", best.iloc[0], f"The best {BEST_TRIALS}", best.quantile([0.025, 0.5, 0.975]), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["data", "starsim", "coverage"])
    parser.add_argument("--sets", type=int, nargs=2, default=[0, 20])
    args = parser.parse_args()
    {"data": write_data, "starsim": with_starsim, "coverage": lambda: coverage(*args.sets)}[args.part]()
