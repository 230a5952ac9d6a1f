"""After run.py: the posterior from two seeds, and how far they agree. python case_studies/hiv_uganda/posterior.py"""

import argparse
from pathlib import Path

import pandas as pd

import likecal as lc

FRESH_RUNS = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=12_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--out", type=Path, default=Path("results/hiv_uganda"))
    args = parser.parse_args()
    problem, summaries = lc.read_study(Path(__file__).parent), {}
    region = lc.load(args.out / "emulated", problem)
    observed = pd.Series({name: target.observed[0] for name, target in problem.targets.items()})
    for seed in args.seeds:
        posterior = lc.calibrate(problem, args.budget, seed=seed, region=region, store=args.out / f"seed{seed}")
        fresh = posterior.predict(draws=FRESH_RUNS)[observed.index].quantile([0.1, 0.5, 0.9]).T
        print(posterior, "Fresh runs at its draws", fresh.assign(observed=observed).round(3), sep="\n")
        summaries[seed] = posterior.summary()
    first, *others = summaries.values()
    for other in others:
        gaps = ((other["mean"] - first["mean"]) / first["sd"]).abs()
        print(f"Means differ by {gaps.mean():.2f} sd on average, and by {gaps.max():.2f} for {gaps.idxmax()}.")


if __name__ == "__main__":
    main()
