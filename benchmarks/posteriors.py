"""likecal's error against exact posteriors. The tables and the plot share these rows, so none is made twice."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from benchmarks.awkward_tasks import serology_tasks
from benchmarks.noisy.outbreaks import outbreak_tasks
from benchmarks.one_number.shapes import SHAPES
from benchmarks.one_number.summed import Summed
from benchmarks.scoring import DRAWS, AnyTask, calibrated, error_of, score
from benchmarks.suites import AWKWARD, EARLY, FEW_RUNS, HELD_OUT, LARGE_BUDGET, LARGE_TASK, NOISY, ONE_NUMBER, SMOOTH
from benchmarks.tasks import Task
from benchmarks.trial import SEEDS, Figures, Options, Trial

FIRST_SEED = SEEDS[:1]  # for the rows that only shape a curve, which would otherwise double the cost


def smooth(options: Options) -> Iterator[Trial]:
    yield from _curves(SMOOTH.values())
    yield from _trials(SMOOTH[LARGE_TASK], LARGE_BUDGET, FIRST_SEED)
    for name in FEW_RUNS:
        yield from _trials(SMOOTH[name], SMOOTH[name].budget, SEEDS, EARLY, basis="emulator", ess=200)


def awkward(options: Options) -> Iterator[Trial]:
    real = serology_tasks(options.serology) if options.serology else {}
    return _curves((AWKWARD | real).values())


def noisy(options: Options) -> Iterator[Trial]:
    return _curves(NOISY.values())


def outbreaks(options: Options) -> Iterator[Trial]:
    return _curves(outbreak_tasks(options.outbreaks).values())


def held_out(options: Options) -> Iterator[Trial]:
    """A part of their own, so that the others can be run while the method is being changed."""
    return _curves(HELD_OUT.values())


def one_number(options: Options) -> Iterator[Trial]:
    for name, few in FEW_RUNS.items():
        measure = partial(score_one_number, SMOOTH[name])
        for budget in few, SMOOTH[name].budget:
            yield from (Trial(task=name, method=ONE_NUMBER, budget=budget, seed=s, measure=measure) for s in SEEDS)
    for shape in SHAPES.values():
        yield from _trials(shape, shape.budget, SEEDS, ONE_NUMBER)


def score_one_number(task: Task, budget: int, seed: int) -> Figures:
    """The answer's error, and that of the emulator's own draws, which are what PyVBMC gives."""
    posterior, figures = calibrated(Summed(task=task), budget, seed)
    error = error_of(task, posterior.points.to_numpy(), posterior.weights)
    emulator_error = error_of(task, posterior.emulated_draws(DRAWS).to_numpy())
    return {"error": error, "emulator_error": emulator_error} | figures


def _curves(tasks: Iterable[AnyTask]) -> Iterator[Trial]:
    """Each task at its budget, at half of that, and at a quarter or at the runs that PyVBMC gets."""
    for task in tasks:
        yield from _trials(task, task.budget, SEEDS)
        yield from _trials(task, task.budget // 2, FIRST_SEED)
        if task.name in FEW_RUNS:
            yield from _trials(task, FEW_RUNS[task.name], SEEDS)
        else:
            yield from _trials(task, task.budget // 4, FIRST_SEED)


def _trials(task: AnyTask, budget: int, seeds: Iterable[int], method: str = "likecal", **settings: Any) -> list[Trial]:
    measure = partial(score, task, **settings)
    return [Trial(task=task.name, method=method, budget=budget, seed=seed, measure=measure) for seed in seeds]
