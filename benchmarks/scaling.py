"""How likecal's own cost grows: python -m benchmarks.scaling"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.awkward_tasks import THOUSAND_CELLS
from benchmarks.scoring import Score, row, score, warm_up
from benchmarks.tasks import TASKS


def measured(name: str, budget: int) -> tuple[Score, float]:
    """A score, and the peak memory of the whole process in GB."""
    warm_up()
    result = score((TASKS | {THOUSAND_CELLS.name: THOUSAND_CELLS})[name], budget, seed=1)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def growth() -> None:
    row("task", "runs", "error", "ESS", "CPU s", "GB")
    for name, budget in ("cancer25", 5000), ("cancer25", 50_000), (THOUSAND_CELLS.name, THOUSAND_CELLS.budget):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            result, memory = fresh.submit(measured, name, budget).result()
        row(name, budget, result.error, round(result.ess), result.seconds, memory)


if __name__ == "__main__":
    growth()
