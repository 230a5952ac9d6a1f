"""Match the HIV model to its 18 targets; with --compare, a second time with fixed variance."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import likecal as lc

POINTS, REPLICATES, CUTOFF = 400, (2, 2, 2, 4), 3
STYLES = {"emulated": "o-", "fixed": "s--"}


def point_implausibility(problem: lc.Problem, runs: pd.DataFrame) -> pd.DataFrame:
    """|mean − z| / √(sd² + s²) for each point and output, where s² is the variance of the point's replicates."""
    targets: dict[str, Any] = problem.targets
    observed, sd = np.array([(target.observed[0], target.sd[0]) for target in targets.values()]).T
    points = runs.groupby(["wave", *problem.inputs], sort=False)[list(targets)]
    return (points.mean() - observed).abs() / np.sqrt(sd**2 + points.var())


def by_wave(problem: lc.Problem, region: lc.Region) -> pd.DataFrame:
    """The runs so far and the volume that they leave; and the share of the wave's points that are close.

    That share is given for the search's points too, which come last in a wave, and for the others.
    """
    waves, close = region.waves, point_implausibility(problem, region.runs).max(axis=1) < CUTOFF
    searches = (POINTS * waves["searched"] // waves["runs"])[close.index.get_level_values("wave")].to_numpy()
    searched = close.groupby("wave").cumcount(ascending=False) < searches
    return waves[["runs", "log10_volume", "matches"]].assign(
        runs=waves["runs"].cumsum(),
        close=close.groupby("wave").mean(),
        search_points=searched.groupby("wave").sum(),
        close_in_search=close[searched].groupby("wave").mean(),
        close_in_rest=close[~searched].groupby("wave").mean(),
    )


def runs_needed(waves: pd.DataFrame, log10_volume: float) -> float:
    """The runs at which the region first has this volume, interpolated between waves."""
    return float(np.interp(-log10_volume, [0, *-waves["log10_volume"].cummin()], [0, *waves["runs"]]))


def progress(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for variance, waves in tables.items():
        left.plot(waves["runs"], waves["log10_volume"], STYLES[variance], label=f"{variance} variance")
        right.plot(waves["runs"], 100 * waves["close"], STYLES[variance])
    left.set(xlabel="simulator runs", ylabel="log₁₀ of the volume left")
    right.set(xlabel="simulator runs", ylabel="the wave's points that are close (%)", ylim=(0, 100))
    left.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waves", type=int, default=8)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/hiv_uganda"))
    parser.add_argument("--compare", action="store_true", help="match with fixed variance too")
    args = parser.parse_args()
    problem, tables = lc.read_study(Path(__file__).parent), {}
    for variance in STYLES if args.compare else ["emulated"]:
        region = lc.history_match(
            problem,
            waves=args.waves,
            points=POINTS,
            replicates=REPLICATES,
            variance=variance,
            seed=args.seed,
            store=args.out / variance,
        )
        tables[variance] = by_wave(problem, region)
        last = point_implausibility(problem, region.runs.query("wave == wave.max()"))
        print(f"\nWith {variance} variance", tables[variance].round(2).to_string(), *region.warnings, sep="\n")
        print("Share of the last wave's points that are close, by target:", (last < CUTOFF).mean().round(2).to_dict())
    pd.concat(tables, names=["variance"]).to_csv(args.out / "waves.csv")
    progress(tables).savefig(args.out / "waves.png", dpi=100)
    if not args.compare:
        return
    volume = max(waves["log10_volume"].min() for waves in tables.values())
    emulated, fixed = (runs_needed(waves, volume) for waves in tables.values())
    print(f"\nRuns to a volume of 10^{volume:.2f}: {emulated:,.0f} emulated, {fixed:,.0f} fixed.")
    print(f"Emulating the variance saves {1 - emulated / fixed:.0%}.")


if __name__ == "__main__":
    main()
