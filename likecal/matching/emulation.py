"""Fitting an implausibility wave: an emulator for each output that is worth one, validated and made safe."""

from dataclasses import replace

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.matching.cells import Band, bands, cell_values
from likecal.matching.emulators.fitting import Effort
from likecal.matching.failures import failure_checks
from likecal.matching.one_output import OutputTask, emulate_output
from likecal.matching.space.checks import FailureCheck, OutputCheck
from likecal.matching.space.space import Space
from likecal.matching.states import find_cut
from likecal.matching.training import WaveTraining, training_set
from likecal.matching.wave import Diagnostics, MatchSettings, Wave
from likecal.problem.definition import Definition

MOST_OUTPUTS = 60
KERNEL_POINTS = 10_000  # shared among a wave's correlated residuals, which sets the cost of testing a point
LOSS = 0.005  # the share of true matches that an early wave may lose; later ones get less, since losses add up


def fit_wave(
    problem: Definition, history: History, space: Space, settings: MatchSettings, rng: np.random.Generator
) -> Wave:
    """The next wave within `space`, from all the runs so far."""
    failures = failures_within(space, history)
    training = training_set(space, history, cell_values(problem, history.outputs), rng)
    if training is None:
        return Wave(len(history), others=failures)
    fitted, waiting = emulate_outputs(problem, history, training, settings, Effort())
    used = [(check, report) for check, report in fitted if not report.left_out]
    used.sort(key=lambda pair: np.mean(pair[1].emulator_implausibility <= settings.cutoff))
    reports = tuple(report for _, report in fitted)
    return Wave(len(history), tuple(check for check, _ in used), settings.rank, failures, reports, waiting)


def emulate_outputs(
    problem: Definition, history: History, training: WaveTraining, settings: MatchSettings, effort: Effort
) -> tuple[list[tuple[OutputCheck, Diagnostics]], int]:
    """A check and its validation for each cell that is worth one, and how many other cells some runs miss."""
    runs = [history.outputs[index] or {} for index in training.runs.first[: training.focus]]
    wanted = bands(problem, runs, settings.cutoff)
    cells, waiting = _telling_cells(training.runs.means[: training.focus], wanted)
    effort = replace(effort, points=min(effort.points, KERNEL_POINTS // max(len(cells), 1)))
    loss = LOSS * min(1.0, 4 / len(history.batches)) ** 2
    nearby = training.values[training.point < training.local]
    cuts = [cut for cell in cells if (cut := find_cut(cell, nearby[:, cell], wanted[cell]))]
    tasks = [OutputTask(cell, wanted[cell], settings, effort, loss / len(cells)) for cell in cells]
    return [emulate_output(task, training, cuts) for task in tasks], waiting


def failures_within(space: Space, history: History) -> tuple[FailureCheck, ...]:
    """Checks against the failures that are still in the space. A point has failed if all its replicates did."""
    if not history.failed.any():
        return ()
    inside = space.holds(history.cube)
    x, point = np.unique(space.prior.coordinates(history.cube[inside]), axis=0, return_inverse=True)
    return failure_checks(x, np.bincount(point.ravel(), ~history.failed[inside], len(x)) == 0)


def _telling_cells(values: Array, wanted: list[Band]) -> tuple[list[int], int]:
    """The cells to emulate, and how many others some runs miss.

    If there are too many, each next one is that by which the runs miss furthest, beyond the cells chosen so far. Some
    more are spread evenly over the cells that are missed.
    """
    cells = np.flatnonzero([np.isfinite(band.tolerance) for band in wanted])
    if len(cells) <= MOST_OUTPUTS:
        return cells.tolist(), 0
    observed, low, high = np.array([(band.observed, band.low, band.high) for band in wanted]).T
    misses = np.log1p(np.maximum((observed - values) / (observed - low), (values - observed) / (high - observed)))
    missed = np.flatnonzero(misses.max(0) > np.log(2))
    chosen, worst = [], np.zeros((len(values), 1))
    for _ in range(MOST_OUTPUTS // 2):
        gains = np.maximum(misses - worst, 0).sum(0)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
        worst = np.maximum(worst, misses[:, chosen[-1:]])
    chosen += [int(part[len(part) // 2]) for part in np.array_split(missed, MOST_OUTPUTS // 3) if len(part)]
    return sorted(set(chosen)), len(set(missed.tolist()) - set(chosen))
