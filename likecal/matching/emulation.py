"""Fitting an implausibility wave: an emulator for each output that is worth one, validated and made safe."""

from dataclasses import replace

import numpy as np

from likecal.arrays import Array
from likecal.emulators.fitting import Effort, Fit, fit_emulator
from likecal.emulators.links import FARTHEST, choose_link, links_for
from likecal.emulators.validation import assess
from likecal.emulators.variance import Noise, emulated_noise, fixed_noise, noise_of_means
from likecal.history import History
from likecal.matching.cells import Band, bands, cell_values
from likecal.matching.failures import failure_checks
from likecal.matching.space.checks import FailureCheck, OutputCheck
from likecal.matching.space.space import Space
from likecal.matching.training import WaveTraining, nearest, training_set
from likecal.matching.wave import Diagnostics, MatchSettings, Wave
from likecal.problem.definition import Definition

MOST_OUTPUTS = 60
KERNEL_POINTS = 10_000  # shared among a wave's correlated residuals, which sets the cost of testing a point
LOSS = 0.005  # the share of true matches that an early wave may lose; later ones get less, since losses add up
MOST_INFLATION = 30.0
ENOUGH = 0.005  # an error, as a share of the band, that is not worth reducing


def fit_wave(
    problem: Definition, history: History, space: Space, settings: MatchSettings, rng: np.random.Generator
) -> Wave:
    """The next wave within `space`, from all the runs so far."""
    failures = failures_within(space, history)
    training = training_set(space, history, cell_values(problem, history.outputs), rng)
    if training is None:
        return Wave(len(history), others=failures)
    runs = [history.outputs[index] or {} for index in training.runs.first[: training.focus]]
    wanted = bands(problem, runs, settings.cutoff)
    cells, waiting = _telling_cells(training.runs.means[: training.focus], wanted)
    effort = Effort(points=min(Effort.points, KERNEL_POINTS // max(len(cells), 1)))
    loss = LOSS * min(1.0, 4 / len(history.batches)) ** 2
    fitted = [_emulate(cell, wanted[cell], training, settings, effort, loss / len(cells)) for cell in cells]
    used = [(check, report) for check, report in fitted if not report.left_out]
    used.sort(key=lambda pair: np.mean(pair[1].emulator_implausibility <= settings.cutoff))
    reports = tuple(report for _, report in fitted)
    return Wave(len(history), tuple(check for check, _ in used), settings.rank, failures, reports, waiting)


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


def _emulate(
    cell: int, band: Band, training: WaveTraining, settings: MatchSettings, effort: Effort, loss: float
) -> tuple[OutputCheck, Diagnostics]:
    x, counts, reach = training.x, training.runs.counts, FARTHEST * band.tolerance
    values = np.clip(training.runs.means[:, cell], band.observed - reach, band.observed + reach)
    link = choose_link(
        links_for(values, band.observed, band.tolerance), x[:: len(x) // 600 + 1], values[:: len(x) // 600 + 1]
    )
    y = link.forward(values)
    variances = np.minimum(training.runs.variances[:, cell], reach**2) * link.slope(values) ** 2
    low, centre, high = link.forward(np.array([band.low, band.observed, band.high])).tolist()
    noise = emulated_noise(x[: training.local], variances[: training.local], counts[: training.local])
    of_means = noise_of_means(noise.at(x), variances, counts)
    fit = fit_emulator(training.data(y, of_means), effort, enough=ENOUGH * min(centre - low, high - centre))
    if settings.match == "mean":
        noise = Noise(0.0)
    elif settings.variance == "fixed":
        noise = fixed_noise(variances[: training.focus], counts[: training.focus])
    counted = band.sampling_variance * float(link.slope(np.array(band.observed))) ** 2
    check = OutputCheck(cell, link, fit.emulator, noise, counted, centre, centre - low, high - centre, settings.cutoff)
    return _validated(check, fit, training, y, of_means, loss)


def _validated(
    check: OutputCheck, fit: Fit, training: WaveTraining, y: Array, noise: Array, loss: float
) -> tuple[OutputCheck, Diagnostics]:
    """Set the inflation and margin from the standardised errors; then inflate by tenths until no good point is lost.

    A point is good if it is within the band by twice the sd of its own noise.
    """
    focus = slice(training.focus)
    errors, x, y, noise = fit.standardised_errors(y), training.x[focus], y[focus], noise[focus]
    mean, variance = fit.mean, np.maximum(fit.variance - noise, check.emulator.nugget)
    near = nearest(np.abs(y - check.centre))
    spread = assess(errors[near])
    room = 2 * min(check.below, check.above) / (spread.inflation * np.sqrt(np.median(variance[near])))
    margin = max(spread.margin(room, loss), min(1 + 150 / len(y), 4.0))  # few points can agree with a wrong emulator
    check = replace(check, inflation=spread.inflation, margin=margin, ceiling=9 * float(variance.max()))
    simulator = check.simulator_variance(x)
    good = np.abs(y - check.centre) + 2 * np.sqrt(noise) <= check.side(y)

    def emulated(check: OutputCheck) -> Array:
        return np.abs(mean - check.centre) / check.allowance(mean, variance, simulator)

    while check.inflation < MOST_INFLATION and ((emulated(check)[good] > 1).any() or not check.holds(x[good]).all()):
        check = replace(check, inflation=1.1 * check.inflation)
    sd = np.sqrt(check.inflation**2 * variance + noise)
    return check, Diagnostics(
        check.cell,
        _reason_to_wait(check, errors[near], mean, y, noise),
        check.emulator.kind,
        check.emulator.trend.active,
        len(check.emulator.coefficients),
        check.inflation,
        check.margin,
        training.runs.first[focus],
        fit.held_out,
        simulated=check.link.back(y),
        predicted=check.link.back(mean),
        low=check.link.back(mean - 3 * sd),
        high=check.link.back(mean + 3 * sd),
        errors=(y - mean) / sd,
        emulator_implausibility=check.cutoff * emulated(check),
        simulator_implausibility=check.cutoff * np.abs(y - check.centre) / check.allowance(y, 0.0, simulator + noise),
    )


def _reason_to_wait(check: OutputCheck, errors: Array, mean: Array, y: Array, noise: Array) -> str:
    if check.inflation >= MOST_INFLATION:
        return "it rules out good points even when inflated"
    if np.mean(np.abs(errors) > 3) > 0.25:
        return "over a quarter of its errors exceed 3 sd"
    varies = y.var() > 2 * noise.mean() + (min(check.below, check.above) / check.cutoff) ** 2
    if varies and np.mean((y - mean) ** 2) > 0.95 * y.var() and np.abs(y - check.centre).min() < 4 * y.std():
        return "it predicts no better than a constant"
    return ""
