"""Error against exact posteriors: python -m benchmarks.posteriors [PART ...] [--seeds 1 2 3] [--serology FOLDER]"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.awkward_tasks import AWKWARD, serology_tasks
from benchmarks.scoring import FEW_RUNS, row, score, warm_up
from benchmarks.tasks import TASKS, Task

PARTS = ("full", "few", "awkward")


def table(title: str, tasks: Iterable[tuple[Task, int]], seeds: list[int], **settings: Any) -> None:
    print(f"\n{title}; seeds {seeds}")
    row("task", "runs", "median error", "worst error", "ESS", "reliable", "CPU s")
    for task, budget in tasks:
        scores = [score(task, budget, seed, **settings) for seed in seeds]
        errors, ess, seconds = np.array([(each.error, each.ess, each.seconds) for each in scores]).T
        reliable = f"{sum(each.reliable for each in scores)} of {len(scores)}"
        row(task.name, budget, np.median(errors), errors.max(), round(np.median(ess)), reliable, np.median(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--serology", type=Path, help="a folder of CSV tables of age, positive and tested")
    options = parser.parse_args()
    parts, full = options.parts or PARTS, [(task, task.budget) for task in TASKS.values()]
    warm_up()
    if "full" in parts:
        table("Weighted runs", full, options.seeds)
    if "few" in parts:
        table("The emulator's draws", [(TASKS[n], runs) for n, runs in FEW_RUNS.items()], options.seeds, emulated=True)
    if "awkward" in parts:
        tasks = AWKWARD | (serology_tasks(options.serology) if options.serology else {})
        table("Awkward problems", [(task, task.budget) for task in tasks.values()], options.seeds)


if __name__ == "__main__":
    main()
