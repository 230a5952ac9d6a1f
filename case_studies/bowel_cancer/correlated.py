"""After `make demo`: what an error in the cases by age does to the result, if neighbouring bands share it.

python case_studies/bowel_cancer/correlated.py results/bowel_cancer
"""

import sys
from pathlib import Path

import likecal as lc

OUTCOMES = ["cancer_cases", "cancer_deaths"]
DISCREPANCY = 0.1  # the model's incidence may be 20% out in any band, besides what λ allows
SCENARIOS = {
    "independent": {"age": {"discrepancy": DISCREPANCY}},
    "correlated": {"age": {"discrepancy": DISCREPANCY, "correlation": 0.85}},
}


def main(results: Path) -> None:
    sensitivity = lc.load(results).sensitivity(SCENARIOS, outputs=OUTCOMES)
    table = sensitivity.table.drop(columns=["ess", "pareto_k"])
    inputs = table[~table["quantity"].isin(OUTCOMES)]
    print(sensitivity, table.drop(inputs.index).round(2).to_string(index=False), sep="\n\n")
    print("\nThe inputs' shifts and changes of spread")
    print(inputs.groupby("scenario", sort=False)[["shift", "sd_ratio"]].agg(["min", "max"]).round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/bowel_cancer"))
