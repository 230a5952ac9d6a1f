"""One output's check in one wave: an emulator of all the runs, or of those in the target's state, validated."""

from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.matching.cells import Band
from likecal.matching.emulators.fitting import Effort, Fit, fit_emulator
from likecal.matching.emulators.jumps import find_jump
from likecal.matching.emulators.links import FARTHEST, choose_link, links_for
from likecal.matching.emulators.validation import assess
from likecal.matching.emulators.variance import Noise, emulated_noise, fixed_noise, noise_of_means, pooled_noise
from likecal.matching.space.checks import OutputCheck, StateCheck
from likecal.matching.states import MANY_SEEN, Cut, boundary, by_chance, cuts_for
from likecal.matching.training import WaveTraining, nearest
from likecal.matching.wave import Diagnostics, MatchSettings

MOST_INFLATION = 30.0
ENOUGH = 0.005  # an error, as a share of the band, that is not worth reducing
PRECISE = 0.05  # and one that is not worth a second emulator
BETTER = 0.7  # the share of the error that an emulator of one state may leave
LUCK = 1.5  # sd of the noise, beyond the band, from which a run in the target's state may still reach it
LUCKY = 0.03  # the share of the runs that match an output which may be put down to luck
MOSTLY = 0.75
LEAST_IN_STATE = 10  # points


@dataclass(frozen=True)
class OutputTask:
    cell: int
    band: Band
    settings: MatchSettings
    effort: Effort
    loss: float  # the share of true matches that this check may lose


@dataclass(frozen=True, eq=False)
class Emulated:
    check: OutputCheck
    report: Diagnostics
    mean: Array  # each point of the focus, predicted from the others, on the link's scale

    def errors(self, training: WaveTraining) -> Array:
        """Of the single runs in the focus, in the target's units as they are at the observation."""
        rows, link = training.point < training.focus, self.check.link
        errors = link.forward(training.values[rows, self.check.cell]) - self.mean[training.point[rows]]
        return np.clip(errors, -FARTHEST, FARTHEST) / link.slope(link.back(np.array(self.check.centre)))


def emulate_output(task: OutputTask, training: WaveTraining, cuts: list[Cut]) -> tuple[OutputCheck, Diagnostics]:
    """A single run can match only in the target's state, which is emulated alone if that helps. A mean takes both."""
    own = next((cut for cut in cuts if cut.cell == task.cell), None)
    if task.settings.match == "mean":
        mixed = any(by_chance(task.cell, training, cut.keeps(training.values)) for cut in cuts)
        whole = _emulate(task, training, mixed)
        return whole.check, replace(whole.report, two_states=mixed)
    whole, focus = _emulate(task, training), training.point < training.focus
    errors = whole.errors(training)
    # With a rank above 1, a run that another output puts in the wrong state may still be forgiven.
    usable = [cut for cut in cuts if task.settings.rank == 1 or cut is own]
    chosen = cuts_for(task.cell, task.band, usable, training.values[focus], whole.mean[training.point[focus]], errors)
    if not chosen or np.abs(errors).max() < PRECISE * task.band.tolerance:
        return whole.check, whole.report
    kept = np.all([cut.keeps(training.values) for cut in chosen], axis=0)
    mixed = by_chance(task.cell, training, kept)
    if len(np.unique(training.point[kept & focus])) < LEAST_IN_STATE:
        reason = "too few runs are in the target's state" if mixed else whole.report.left_out
        return whole.check, replace(whole.report, left_out=reason, two_states=mixed)
    narrowed = training.only(kept)
    part = _emulate(task, narrowed, luck=LUCK)
    near = nearest(np.abs(training.values[kept & focus, task.cell] - task.band.observed))
    before, after = (np.linalg.norm(each[near]) for each in (errors[kept[focus]], part.errors(narrowed)))
    if not mixed and (after > BETTER * before or part.report.left_out):
        return whole.check, whole.report
    state = _state_check(whole, own, training, part.check if mixed else None) if own and own in chosen else None
    return replace(part.check, state=state), replace(part.report, cuts=tuple(chosen), two_states=mixed)


def _state_check(whole: Emulated, cut: Cut, training: WaveTraining, by_luck: OutputCheck | None) -> StateCheck:
    """`by_luck` is the state's own check, if the same inputs can give either state.

    A boundary round few such points may miss a corner of the state. That is safe only if most of the state could match,
    since otherwise the matches may lie just there.
    """
    check, sign = whole.check, -1 if cut.above else 1
    seen = np.bincount(training.point, cut.keeps(training.values))[: training.focus] > 0
    x, scores = training.x[: training.focus], sign * whole.mean
    threshold = max(boundary(scores, seen), float(np.nextafter((sign * check.emulator.mean(x[seen])).max(), np.inf)))
    if by_luck and seen.sum() < MANY_SEEN and by_luck.holds(x[seen]).mean() < MOSTLY:
        threshold = np.inf
    step = sign * max(float(whole.mean.std()), 1e-9)
    return StateCheck(check.link, check.emulator, check.inflation, sign * threshold, step, cut.value)


def _emulate(task: OutputTask, training: WaveTraining, mixed: bool = False, luck: float = 0.0) -> Emulated:
    """If means are of `mixed` states, a curved scale would bias them, and equal replicates do not show low noise."""
    cell, band, settings = task.cell, task.band, task.settings
    x, counts, reach = training.x, training.runs.counts, FARTHEST * band.tolerance
    values = np.clip(training.runs.means[:, cell], band.observed - reach, band.observed + reach)
    links = links_for(values, band.observed, band.tolerance)
    link = links[0] if mixed else choose_link(links, x[:: len(x) // 600 + 1], values[:: len(x) // 600 + 1])
    y = link.forward(values)
    variances = np.minimum(training.runs.variances[:, cell], reach**2) * link.slope(values) ** 2
    low, centre, high = link.forward(np.array([band.low, band.observed, band.high])).tolist()
    if mixed:
        near = nearest(np.abs(y[: training.focus] - centre))
        noise = pooled_noise(variances[near], counts[near])
        of_means = noise_of_means(noise.at(x), noise.at(x), counts)
    else:
        noise = emulated_noise(x[: training.local], variances[: training.local], counts[: training.local])
        of_means = noise_of_means(noise.at(x), variances, counts)
    fit = fit_emulator(training.data(y, of_means), task.effort, enough=ENOUGH * min(centre - low, high - centre))
    if settings.match == "mean":
        noise = Noise(0.0)
    elif settings.variance == "fixed":
        noise = fixed_noise(variances[: training.focus], counts[: training.focus])
    counted = band.sampling_variance * float(link.slope(np.array(band.observed))) ** 2
    check = OutputCheck(cell, link, fit.emulator, noise, counted, centre, centre - low, high - centre, settings.cutoff)
    check = replace(check, luck=luck, jump=find_jump(fit.emulator, x[: training.local], y[: training.local]))
    return Emulated(*_validated(check, fit, training, y, of_means, task), fit.mean)


def _validated(
    check: OutputCheck, fit: Fit, training: WaveTraining, y: Array, noise: Array, task: OutputTask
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
    margin = max(spread.margin(room, task.loss), _least_margin(len(y)))
    check = replace(check, inflation=spread.inflation, margin=margin, ceiling=9 * float(variance.max()))
    if task.settings.match == "run":
        check = _keeping_lucky_runs(check, training, task.band, mean, variance)
    simulator = check.simulator_variance(x)
    good = np.abs(y - check.centre) + 2 * np.sqrt(noise) <= check.side(y)

    def emulated(check: OutputCheck) -> Array:
        return check.distance(x, mean) / check.allowance(mean, variance, simulator)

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


def _least_margin(points: int) -> float:
    """Few points can agree with a wrong emulator: 7 sd for 14 of them, 4 for 25 to 50, and 2 for 150."""
    return max(min(1 + 150 / points, 4.0), 100 / points)


def _keeping_lucky_runs(
    check: OutputCheck, training: WaveTraining, band: Band, mean: Array, variance: Array
) -> OutputCheck:
    """Noise that is far from normal lets runs match from further off: widen it until nearly all that did are kept."""
    values = training.values[:, check.cell]
    points = training.point[(training.point < training.focus) & (values >= band.low) & (values <= band.high)]
    if not len(points) or not check.noise.level:
        return check
    x, mean, variance = training.x[points], mean[points], variance[points]
    for factor in 1.2 ** np.arange(16):
        wider = replace(check, noise=replace(check.noise, level=check.noise.level * float(factor)))
        if np.mean(check.distance(x, mean) > wider.allowance(mean, variance, wider.simulator_variance(x))) <= LUCKY:
            break
    return wider


def _reason_to_wait(check: OutputCheck, errors: Array, mean: Array, y: Array, noise: Array) -> str:
    if check.inflation >= MOST_INFLATION:
        return "it rules out good points even when inflated"
    if np.mean(np.abs(errors) > 3) > 0.25:
        return "over a quarter of its errors exceed 3 sd"
    varies = y.var() > 2 * noise.mean() + (min(check.below, check.above) / check.cutoff) ** 2
    if varies and np.mean((y - mean) ** 2) > 0.95 * y.var() and np.abs(y - check.centre).min() < 4 * y.std():
        return "it predicts no better than a constant"
    return ""
