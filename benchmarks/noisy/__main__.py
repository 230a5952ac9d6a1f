"""Noisy simulators: python -m benchmarks.noisy [PART ...] [--tasks NAME ...] [--seeds 1 2 3]"""

import argparse
import time
from typing import Any

import numpy as np

import likecal as lc
from benchmarks import exact as closed_form
from benchmarks.distance import input_error
from benchmarks.noisy import exact
from benchmarks.noisy.epidemics import EPIDEMICS
from benchmarks.noisy.long import LONG
from benchmarks.noisy.others import OTHERS
from benchmarks.noisy.regions import REGIONS33
from benchmarks.noisy.task import NoisyTask
from benchmarks.scoring import Meter, Score, row, warm_up
from benchmarks.scoring import score as smooth_score
from benchmarks.tasks import TASKS as SMOOTH

TASKS: dict[str, Any] = EPIDEMICS | {REGIONS33.name: REGIONS33} | OTHERS | LONG
PARTS = "full", "budgets", "early", "coverage"
SHARES = 0.1, 0.25, 0.5  # of each budget
EARLY = "sir2", "serosurvey3", "two_stage4", "outbreak8"
DATA_SETS, COVERAGE_TASK, COVERAGE_BUDGET = 100, "cohort3", 400


def score(task: Any, budget: int, seed: int) -> Score:
    meter, start = Meter(task, budget), time.process_time()
    posterior = lc.calibrate(task.problem(meter), budget, seed=seed, progress=False)
    reliable, seconds = posterior.reliable, time.process_time() - start - meter.seconds
    reference = (exact if isinstance(task, NoisyTask) else closed_form).reference(task)
    error = input_error(reference, posterior.points.to_numpy(), posterior.weights)
    return Score(error, meter.runs, seconds, posterior.ess, reliable)


def summary(name: str, scores: list[Score]) -> None:
    errors, runs, ess, seconds = np.array([(each.error, each.runs, each.ess, each.seconds) for each in scores]).T
    reliable = f"{sum(each.reliable for each in scores)} of {len(scores)}"
    row(name, int(runs.max()), np.median(errors), errors.max(), round(np.median(ess)), reliable, np.median(seconds))


def full(tasks: list[Any], seeds: list[int]) -> None:
    row("task", "runs", "median error", "worst error", "ESS", "reliable", "CPU s")
    for task in tasks:
        summary(task.name, [score(task, task.budget, seed) for seed in seeds])


def early(_: list[Any], seeds: list[int]) -> None:
    """With basis="emulator" and ess=200, on the smooth tasks."""
    row("task", "most runs", "median error", "worst error", "ESS", "reliable", "CPU s")
    for task in map(SMOOTH.__getitem__, EARLY):
        summary(task.name, [smooth_score(task, task.budget, seed, basis="emulator", ess=200) for seed in seeds])


def budgets(tasks: list[Any], seeds: list[int]) -> None:
    row("task", "runs", "seed", "error", "ESS", "reliable")
    scores = []
    for task, share, seed in ((task, share, seed) for task in tasks for share in SHARES for seed in seeds):
        scores.append(found := score(task, int(share * task.budget), seed))
        row(task.name, found.runs, seed, found.error, round(found.ess), found.reliable)
    good, bad = ([each.error for each in scores if each.reliable is verdict] for verdict in (True, False))
    print(f"{len(good)} were called reliable, and the worst had an error of {max(good, default=np.nan):.2f}.")
    print(f"{len(bad)} were not, with a median error of {np.median(bad or [np.nan]):.2f}.")


def coverage(*_: Any) -> None:
    """Each data set comes from inputs that are drawn from the prior."""
    task, ranks, reliable = TASKS[COVERAGE_TASK], [], 0
    for seed in range(DATA_SETS):
        rng = np.random.default_rng(seed)
        truth = {name: rng.uniform(*bounds) for name, bounds in task.priors.items()}
        posterior = lc.calibrate(task.observed_at(truth, rng).problem(), COVERAGE_BUDGET, seed=seed, progress=False)
        ranks.append([posterior.weights @ (posterior.points[name] < value) for name, value in truth.items()])
        reliable += posterior.reliable
    print(f"{DATA_SETS} data sets of {task.name}, {COVERAGE_BUDGET} runs each; {reliable} were reliable")
    row("interval", *task.priors, "standard error")
    for level in 0.5, 0.9:
        covered = (np.abs(np.array(ranks) - 0.5) < level / 2).mean(0)
        row(f"{level:.0%}", *covered, np.sqrt(level * (1 - level) / DATA_SETS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    warm_up()
    for part in options.parts or PARTS:
        print(f"\n{part}; seeds {options.seeds}")
        run = {"full": full, "budgets": budgets, "early": early, "coverage": coverage}[part]
        run([TASKS[name] for name in options.tasks], options.seeds)


if __name__ == "__main__":
    main()
