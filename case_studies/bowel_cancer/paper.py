"""After `make demo`: the same study with settings nearer the paper's, and how its posterior compares.

python case_studies/bowel_cancer/paper.py results/bowel_cancer
"""

import sys
import time
from pathlib import Path

import pandas as pd

import likecal as lc

BUDGET = 8000
PAPER = {
    "waves": 3,
    "wave_rule": "likelihood",  # section 4.4: keep likelihood ratios above exp(−40)
    "mean": "constant",  # section 3.4.1: one process on the log-likelihood, and no emulator of the outputs
    "sampler": "gibbs",  # section 3.4.2, step 1
    "candidates": 2000,  # S, u and v of section 4.6
    "max_pivots": 200,
    "pivot_threshold": 2,
}


def main(results: Path) -> None:
    problem, start = lc.read_study(Path(__file__).parent), time.process_time()
    default = lc.load(results, problem)
    paper = lc.calibrate(problem, BUDGET, seed=1, store=results / "paper", **PAPER)
    print(paper, f"{time.process_time() - start:.0f} CPU seconds", sep="\n")
    paper.save(results / "paper")
    ours, theirs = default.summary(), paper.summary()
    gaps = pd.DataFrame({"shift": (theirs["mean"] - ours["mean"]) / ours["sd"], "sd ratio": theirs["sd"] / ours["sd"]})
    print("\nAgainst the default, in its standard deviations", gaps.round(2), sep="\n")
    chance = (1 / paper.ess + 1 / default.ess) ** 0.5
    print(f"\nRoot mean square shift {(gaps['shift'] ** 2).mean() ** 0.5:.2f}; by chance, about {chance:.2f}")
    for name, posterior in ("default", default), ("paper", paper):
        evidence = f"{posterior.log_evidence:.2f} ± {posterior.log_evidence_error:.2f}"
        print(f"{name}: ESS {posterior.ess:.0f} from {posterior.runs_used} runs, log evidence {evidence}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/bowel_cancer"))
