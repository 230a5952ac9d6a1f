"""Covasim, calibrated to daily diagnoses and deaths: python case_studies/covasim_daily/run.py [--workers 2]"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import covasim as cv
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import likecal as lc

PRIORS = {"beta": (0.01, 0.025), "lockdown": (0.2, 1), "testing": (0.03, 0.25), "fatality": (0.5, 4)}
TRUTH = {"beta": 0.017, "lockdown": 0.5, "testing": 0.1, "fatality": 2.0}
STAGES = (1, 500), (0.25, 1000)  # pseudo-counts and budgets
FRESH_RUNS = 60


def simulate(x: Mapping[str, float], rng: np.random.Generator) -> pd.DataFrame:
    sim = cv.Sim(
        pop_size=20_000,
        pop_infected=20,
        start_day="2020-02-01",
        end_day="2020-03-31",
        beta=x["beta"],
        rel_death_prob=x["fatality"],
        interventions=[cv.test_prob(symp_prob=x["testing"]), cv.change_beta("2020-03-10", x["lockdown"])],
        rand_seed=int(rng.integers(2**31)),
        verbose=0,
    )
    return sim.run().to_df().set_index("date")[["new_diagnoses", "new_deaths"]]


def compare(data: pd.DataFrame, fresh: pd.DataFrame) -> Figure:
    """Fresh runs know nothing of the data, so they test the inputs alone."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (name, observed) in zip(figure.subplots(1, 2), data.items(), strict=True):
        runs = fresh.filter(like=f"{name}[").to_numpy()
        low, high = np.quantile(runs, [0.05, 0.95], axis=0)
        totals = np.quantile(runs.sum(1), [0.05, 0.5, 0.95]).round()
        print(f"{name}: {observed.sum():.0f} observed; 5%, 50% and 95% of fresh runs give {totals}.", end=" ")
        print(f"{observed.between(low, high).mean():.0%} of days lie in their 90% band.")
        axes.fill_between(range(len(low)), low, high, alpha=0.3, label="90% of fresh runs")
        axes.plot(observed.to_numpy(), "k.", label="synthetic data")
        axes.set(xlabel="day", ylabel=str(name).replace("_", " "))
    figure.axes[0].legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/covasim_daily"))
    args = parser.parse_args()
    data = simulate(TRUTH, np.random.default_rng(1))
    # Each stage reuses the runs of those before it.
    for pseudo_count, budget in STAGES:
        targets = {name: lc.Poisson(data[name], pseudo_count=pseudo_count) for name in data}
        problem = lc.Problem(simulate, PRIORS, targets)
        posterior = lc.calibrate(problem, budget, seed=1, store=args.out, workers=args.workers)
        print(f"\nWith a pseudo-count of {pseudo_count}; the truth is {TRUTH}", posterior, sep="\n")
    posterior.save(args.out)
    compare(data, posterior.predict(draws=FRESH_RUNS, workers=args.workers)).savefig(args.out / "fresh.png", dpi=100)


if __name__ == "__main__":
    main()
