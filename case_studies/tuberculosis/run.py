"""Match the tuberculosis model to WHO's figures for 2019, country by country."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import loguniform

import likecal as lc
from likecal import plots

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "models"))
from tuberculosis import simulate

# Rates are per year. Each "child_" input multiplies the adults' rate of the same name.
PRIORS = {
    "transmission": loguniform(3, 25),
    "initial_prevalence": (0.002, 0.02),
    "fast_progression": (0.02, 0.11),
    "reactivation": (1e-4, 1.5e-3),
    "relapse": (0.001, 0.03),
    "symptoms": loguniform(0.8, 6),
    "self_clearance": (0.01, 0.05),
    "natural_cure": (0.1, 0.25),
    "mortality": (0.05, 0.4),
    "treatment": loguniform(0.2, 4),
    "treatment_duration": (0.5, 0.75),
    "treatment_fatality": (0.01, 0.1),
    "protection": (0.4, 0.85),
    "child_transmission": (0.2, 1),
    "child_fast_progression": (0.3, 1.5),
    "child_reactivation": (0.1, 1),
    "child_relapse": (0.1, 1),
    "child_mortality": (0.5, 2),
    "child_treatment": loguniform(0.05, 1),
}
NOTIFICATION_BOUNDS = np.array([0.8, 1.2])  # WHO gives none for notifications


def read_tables(folder: Path) -> pd.DataFrame:
    """The three tables as one, with a row for each country."""
    burden = pd.read_csv(folder / "who_tb_burden_2019.csv", index_col="iso3")
    notified = pd.read_csv(folder / "who_tb_notifications_population_2019.csv", index_col="iso3")
    by_age = pd.read_csv(folder / "who_tb_incidence_by_age_2019.csv")
    bounds = by_age.pivot(index="iso3", columns="age_group", values=["lo", "hi"])
    bounds.columns = bounds.columns.map("_".join)
    return burden.join(notified.drop(columns=burden.columns, errors="ignore"), how="inner").join(bounds)


def chosen_countries(table: pd.DataFrame) -> list[str]:
    """The 20 countries with the most cases, and the 4 most populous of the rest."""
    most_cases = table["e_inc_num"].nlargest(20).index
    return [*most_cases, *table["e_pop_num"].drop(most_cases).nlargest(4).index]


def country_problem(row: pd.Series) -> lc.Problem:
    """Bounds per 100,000 of the age group. A figure that the tables leave blank is no target."""
    children, adults = row["e_pop_m014"] + row["e_pop_f014"], row["e_pop_15plus"]
    everyone = children + adults
    counts = {
        "incidence": (row[["e_inc_num_lo", "e_inc_num_hi"]], everyone),
        "incidence_children": (row[["lo_0-14", "hi_0-14"]], children),
        "incidence_adults": (row[["lo_15plus", "hi_15plus"]], adults),
        "notifications": (NOTIFICATION_BOUNDS * row["c_newinc"], everyone),
        "notifications_children": (NOTIFICATION_BOUNDS * row["c_new_014"], children),
        "notifications_adults": (NOTIFICATION_BOUNDS * (row["newrel_m15plus"] + row["newrel_f15plus"]), adults),
        "deaths": (row[["e_mort_num_lo", "e_mort_num_hi"]], everyone),
    }
    rates = {name: 100_000 * np.array(bounds, float) / people for name, (bounds, people) in counts.items()}
    targets = {name: lc.Interval(low, high) for name, (low, high) in rates.items() if low < high}
    return lc.Problem(simulate, PRIORS | {"child_share": children / everyone}, targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, help="the folder of WHO tables; see README.md")
    parser.add_argument("--countries", nargs="+", metavar="ISO3", help="in place of the usual 24")
    parser.add_argument("--out", type=Path, default=Path("results/tuberculosis"))
    args = parser.parse_args()
    try:
        table = read_tables(args.tables)
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is missing. README.md says which tables to get.")
    countries = args.countries or chosen_countries(table)
    if unknown := [code for code in countries if code not in table.index]:
        parser.error(f"the tables have no country {', '.join(unknown)}. Give ISO codes, such as IND.")
    problems = {str(code): country_problem(row) for code, row in table.loc[countries].iterrows()}
    regions = lc.match_many(problems, waves=8, points=1000, matches=20, seed=1, store=args.out)
    regions.table.to_csv(args.out / "countries.csv")
    print(regions)
    for code, region in regions.items():
        region.matches.to_csv(args.out / f"{code}_matches.csv", index=False)
        if region.matches.empty:
            print(f"\n{code}:", *region.warnings)
            plots.output_pairs(region).savefig(args.out / f"{code}_outputs.png", dpi=80)


if __name__ == "__main__":
    main()
