"""Waves in front of a calibration. They rule out only where the likelihood is far below that of the best run.

They must keep the whole posterior, of every scenario named, so a model that fits badly keeps a wide region. The rule
"implausibility" keeps where the sum of squared residuals could be small enough, each emulated residual being taken at
its least credible size. The rule "likelihood" cuts little with few runs, and can miss a part where no run did well.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.history import History
from likecal.matching.cells import by_cell
from likecal.matching.emulation import failures_within
from likecal.matching.emulators.fitting import Effort, fit_emulator
from likecal.matching.emulators.links import FARTHEST, choose_link, links_for
from likecal.matching.emulators.validation import assess
from likecal.matching.likelihood_ratio import good_runs, outline
from likecal.matching.nest import Nest
from likecal.matching.result import Match, load_region, restore_region
from likecal.matching.space.checks import Check, Misfit, MisfitCheck
from likecal.matching.space.space import Space
from likecal.matching.training import WaveTraining, nearest, training_set
from likecal.matching.wave import Wave
from likecal.problem.definition import Definition, log_likelihoods
from likecal.problem.target import Target
from likecal.seeds import generator

__all__ = ["load_region", "next_region", "restore_region"]

MOST_OUTPUTS = 12
BEST_RUNS = 5  # that always stay in the region
EFFORT = Effort(points=250, tuning_points=150, steps=15, kernels=("matern52",), highest_order=3)


def next_region(
    problem: Definition,
    history: History,
    previous: Match | None,
    seed: int,
    *,
    rule: str = "implausibility",
    cutoff: float = 40.0,
    others: Sequence[Definition] = (),
) -> Match:
    """`previous` with one more wave, which keeps whatever could be within `cutoff` of the best log-likelihood.

    That holds for each of `others` too. Nothing is sampled until the region is asked for points or a volume.
    A target that is a log-likelihood has no residuals to emulate, so with one the rule is always "likelihood".
    """
    nest = previous.nest if previous else Nest(problem.prior, seed)
    nest, problems = replace(nest, prior=problem.prior), (problem, *others)
    if nest.clouds and nest.clouds[-1].empty:
        nest = nest.first(len(nest.waves) - 1)
    fits = np.array([log_likelihoods(each, history.outputs) for each in problems])
    inside = nest.space.holds(history.cube) & ~history.failed
    checks: tuple[Check, ...] = ()
    if inside.sum() >= 8 + problem.prior.dim:
        if rule == "likelihood" or not all(target.present.any() for target in problem.targets.values()):
            checks = _likelihood_ratio(nest.space, history, fits, inside, cutoff)
        else:
            rng = generator(seed, "front", len(nest.waves))
            checks = _implausibility(problems, nest.space, history, fits, inside, cutoff, rng)
    wave = Wave(len(history), others=(*failures_within(nest.space, history), *checks))
    return Match(problem, history, nest.then(wave, history.cube), stop_reason="handed over to the calibration")


def _likelihood_ratio(space: Space, history: History, fits: Array, inside: Array, cutoff: float) -> tuple[Check, ...]:
    dim = space.prior.dim
    good = np.any([good_runs(fit[inside], cutoff, dim) for fit in fits], axis=0)
    points = np.unique(space.prior.coordinates(history.cube[inside][good]), axis=0)
    return (outline(points),) if len(points) >= 8 + dim else ()


def _implausibility(
    problems: Sequence[Definition],
    space: Space,
    history: History,
    fits: Array,
    inside: Array,
    cutoff: float,
    rng: np.random.Generator,
) -> tuple[Check, ...]:
    """Rule out where the emulated Σ r² is too large, and then loosen that until it keeps the best runs."""
    each = np.array([_residuals(problem, history.outputs) for problem in problems])
    hard = _hard_residuals(problems[0], history.outputs[int(inside.argmax())] or {})
    if np.isfinite(fits[:, inside]).any(1).all():
        bound = _best_misfit(each[:, inside][:, :, ~hard], fits[:, inside])
    elif hard.any():  # until a run is within all hard bounds, they could force any misfit on the other targets
        each = each[:, :, hard]
        bound = float((each[0, inside] ** 2).sum(1).min())
    else:
        return ()
    # The residual nearest to 0 under any of the problems, so that Σ r² is no more than each problem's own.
    residuals = np.clip(0, each.min(0), each.max(0))
    training = training_set(space, history, _telling(residuals, inside), rng)
    parts = [_emulate(training, column) for column in range(training.runs.means.shape[1])] if training else []
    if not parts:
        return ()
    check = MisfitCheck(tuple(parts), bound + 4 * int(hard.sum()) + 2 * cutoff)
    leaders = np.argsort(np.where(inside, (each**2).sum(2), np.inf), axis=1)[:, :BEST_RUNS].ravel()
    close = np.flatnonzero(inside & (fits > fits[:, inside].max(1, keepdims=True) - cutoff).any(0))
    reach = check.level(space.prior.coordinates(history.cube[np.union1d(leaders, close)])).max()
    return (replace(check, threshold=check.threshold * max(1.0, 1.05 * float(reach) ** 2)),)


def _best_misfit(residuals: Array, fits: Array) -> float:
    """log L = peak − S / 2, where S = Σ r². So a point within c of the best run has S ≤ 2 (peak − best) + 2c.

    This is the first term, for the problem that needs most. The peak is the highest of any run, since it varies with
    the simulated cohort. A model that fits badly has a low best, and so keeps a wide region.
    """
    totals = (residuals**2).sum(2)
    peaks = np.where(totals < 1e10, fits + totals / 2, fits).max(1)  # far from the data, that sum is lost in rounding
    at_best = totals[np.arange(len(fits)), fits.argmax(1)]
    return float(np.maximum(2 * (peaks - fits.max(1)), at_best).max())


def _hard_residuals(problem: Definition, run: Outputs) -> Array:
    """Which of the residuals belong to hard bounds."""
    marks = [np.full(target.residuals(run[name]).shape[-1], target.hard) for name, target in problem.targets.items()]
    return np.concatenate(marks)


def _residuals(problem: Definition, runs: Sequence[Outputs | None]) -> Array:
    """Those of each target's likeliest replicate, with hard bounds at ±2."""

    def likeliest(target: Target, output: Array) -> Array:
        with np.errstate(over="ignore"):
            residuals = np.clip(target.residuals(output), -FARTHEST, FARTHEST) * (2 if target.hard else 1)
        return residuals[np.arange(len(residuals)), (residuals**2).sum(-1).argmin(1)]

    return by_cell(problem, runs, likeliest)


def _telling(residuals: Array, inside: Array) -> Array:
    """The dozen largest residuals; or, of very many, principal components, whose squares sum to no more than S."""
    rows = residuals[inside]
    if residuals.shape[1] > 3 * MOST_OUTPUTS:
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 300)).astype(int)]
        directions = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        residuals = residuals @ np.linalg.svd(directions, full_matrices=False)[2][:MOST_OUTPUTS].T
    sizes = np.quantile(np.abs(residuals[inside]), 0.75, axis=0)
    largest = np.argsort(-sizes, kind="stable")[:MOST_OUTPUTS]
    return residuals[:, largest[sizes[largest] > sizes.max() / 30]]


def _emulate(training: WaveTraining, column: int) -> Misfit:
    """Noise counts as error here, since a lucky run can carry the mean likelihood."""
    x, values, focus = training.x, training.runs.means[:, column], slice(training.focus)
    links = [link for link in links_for(values, 0.0, 1.0) if link.pivot == 0 and link.width >= 1]
    link = choose_link(links, x[:300], values[:300])
    y = link.forward(values)
    fit = fit_emulator(training.data(y, np.zeros(len(y))), EFFORT, enough=0.2 / link.width)
    near = nearest(np.abs(y[focus]))
    errors = assess(fit.standardised_errors(y)[near])
    noise = float(np.quantile((training.runs.variances[:, column] * link.slope(values) ** 2)[near], 0.9))
    emulator = replace(fit.emulator, nugget=fit.emulator.nugget + noise)
    return Misfit(link, emulator, errors.inflation * errors.margin(0.0, 0.005))
