"""Calibrations on the log-likelihood's process: python -m benchmarks.one_number [PART ...] [--tasks ...] [--seeds ...]

tasks    the usual tasks, when a run gives only its log-likelihood
few      the emulator's own draws on those, at about the number of runs where PyVBMC stops
shapes   awkward log-likelihoods
paper    mean="constant" and wave_rule="likelihood", at larger budgets
pivots   the runs needed for an ESS of 200, with refinement and without
peer     PyVBMC, which needs the `peers` extra
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import likecal as lc
from benchmarks.distance import input_error, posterior_error
from benchmarks.exact import reference, run_loglik
from benchmarks.one_number.shapes import SHAPES
from benchmarks.scoring import FEW_RUNS, Score, row, warm_up
from benchmarks.tasks import TASKS, Array

PARTS = ("tasks", "few", "shapes", "paper", "pivots", "peer")
PAPER_BUDGETS = {"serosurvey3": 1500, "outbreak8": 6000, "cancer25": 36_000}
WANTED_ESS = 200
REFINEMENTS: list[tuple[bool, str, dict[str, Any]]] = [
    (False, "outputs, no pivots", {"max_pivots": 0}),
    (False, "outputs, default", {}),
    (False, "outputs, v = 0.3", {"pivot_threshold": 0.3}),
    (True, "one number, no pivots", {"max_pivots": 0}),
    (True, "one number, default", {}),
]


@dataclass(frozen=True)
class Case:
    problem: lc.Problem
    priors: dict[str, Any]
    error: Callable[[Array, Array | None], float]  # of points and their weights
    budget: int


def case(name: str, one_number: bool = True) -> Case:
    if name in SHAPES:
        shape = SHAPES[name]
        return Case(shape.problem(), shape.priors, partial(input_error, shape.reference()), shape.budget)
    task = TASKS[name]

    def simulate(x: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
        return {"fit": float(run_loglik(task, task.simulate(x, rng)))}

    problem = lc.Problem(simulate, task.priors, {"fit": lc.LogLikelihood()}) if one_number else task.problem()
    return Case(problem, task.priors, partial(posterior_error, task, reference(task)), task.budget)


def score(case: Case, budget: int, seed: int, emulated: bool = False, **settings: Any) -> Score:
    simulating, start = [], time.process_time()

    def timed(x: dict[str, float], rng: np.random.Generator) -> Any:
        before = time.process_time()
        outputs = case.problem.simulator(x, rng)
        simulating.append(time.process_time() - before)
        return outputs

    problem = lc.Problem(timed, case.priors, case.problem.targets)
    posterior = lc.calibrate(problem, budget, seed=seed, progress=False, **settings)
    points, weights = (posterior.emulated_draws(4000), None) if emulated else (posterior.points, posterior.weights)
    reliable, seconds = posterior.reliable, time.process_time() - start - sum(simulating)
    return Score(case.error(points.to_numpy(), weights), posterior.runs_used, seconds, posterior.ess, reliable)


def report(label: str, scores: list[Score]) -> None:
    runs, errors, ess, seconds = np.array([(each.runs, each.error, each.ess, each.seconds) for each in scores]).T
    reliable = f"{sum(each.reliable for each in scores)} of {len(scores)}"
    row(label, int(np.median(runs)), np.median(errors), errors.max(), np.median(ess), reliable, np.median(seconds))


def measure(part: str, name: str, seeds: list[int]) -> None:
    if part == "peer":
        from benchmarks.peers import score_peer, with_pyvbmc

        report(name, [score_peer(with_pyvbmc, TASKS[name], seed) for seed in seeds])
    elif part == "pivots":
        for one_number, label, settings in REFINEMENTS:
            chosen, wanted = case(name, one_number), {"ess": WANTED_ESS, "basis": "runs"} | settings
            report(f"{name}, {label}", [score(chosen, 2 * chosen.budget, seed, **wanted) for seed in seeds])
    else:
        chosen = case(name, one_number=part != "paper")
        budget = {"few": FEW_RUNS, "paper": PAPER_BUDGETS}.get(part, {}).get(name, chosen.budget)
        settings = {"mean": "constant", "wave_rule": "likelihood"} if part == "paper" else {}
        report(name, [score(chosen, budget, seed, part == "few", **settings) for seed in seeds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--tasks", nargs="+", help="only these")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    warm_up()
    for part in options.parts or PARTS:
        print(f"\n{part}; seeds {options.seeds}")
        row("task", "runs", "median error", "worst error", "ESS", "reliable", "CPU s")
        for name in {"shapes": SHAPES, "paper": PAPER_BUDGETS}.get(part, FEW_RUNS):
            if name in (options.tasks or [name]):
                measure(part, name, options.seeds)


if __name__ == "__main__":
    main()
