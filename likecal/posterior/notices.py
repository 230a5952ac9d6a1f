"""Slips in describing the data or the output, which give a wrong posterior that the weights cannot see.

`python -m benchmarks notices` measures how often a correct model sets them off.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.findings import Finding
from likecal.posterior.conditional.runs import ConditionalRuns
from likecal.posterior.series import count_step, late_cells, looks_cumulative, neighbour_correlation, outlier
from likecal.posterior.weighted_runs import WeightedRuns
from likecal.problem.allowances import more_error
from likecal.problem.counts import CountTarget
from likecal.problem.definition import REMARKS, log_likelihoods, replicate_means
from likecal.problem.kinds import Binomial, Normal, Survival
from likecal.problem.kinds.poisson import EventTarget
from likecal.problem.labels.times import times_of
from likecal.problem.revision import revise
from likecal.problem.target import Target

ESS_TO_TEST = 20  # with less, the weighted runs say too little about the fit
MOVED = 0.3  # posterior standard deviations, by which a pseudo-count or a wild cell may move an input
FAIR_PSEUDO_COUNT = 0.25  # about the least biased for sparse counts: one near 0 errs the other way
SMALL_CHANGE = 0.02  # of the pseudo-count, for a derivative
MOST_EMPTY, MOSTLY = 0.1, 0.5  # shares of the weight on runs with nobody in a target, and with nobody in some cell
NOISE_OVER_DATA = 3.0  # the simulator's variance over that of the data and the discrepancy, which doubles the width
FIRST_RUNS = 500  # that are searched for remarks and for scaling


@dataclass(frozen=True, eq=False)
class _Fit:
    """One target, with the posterior's runs."""

    name: str
    target: Target
    runs: WeightedRuns
    history: History

    def by_run(self, function: Callable[[Array], Array]) -> Array:
        return replicate_means(function, [run[self.name] for run in self.runs.outputs], self.runs.shares)

    def mean(self, function: Callable[[Array], Array]) -> Array:
        return np.tensordot(self.runs.weights, self.by_run(function), 1)

    @cached_property
    def first_outputs(self) -> list[Array]:
        return [run[self.name] for run in self.history.outputs if run][:FIRST_RUNS]

    @cached_property
    def misses(self) -> Array:
        return self.mean(self.target.misses)

    @cached_property
    def variances(self) -> Array:
        """From the data, the simulator and the discrepancy: (3, observed cells)."""
        return self.mean(self.target.variances)[:, self.target.present]


def notices(history: History, runs: WeightedRuns, ess: float) -> list[Finding]:
    remarks = [run[REMARKS].tolist() for run in history.outputs if run and REMARKS in run]
    found = [Finding(text) for text in remarks[0]] if remarks else []
    for name, target in runs.problem.targets.items():
        if target.hard or not target.present.any():
            continue
        fit = _Fit(name=name, target=target, runs=runs, history=history)
        patterns = [_reporting_delay(fit), _stretches(fit), _one_cell(fit)] if ess >= ESS_TO_TEST else []
        with np.errstate(all="ignore"):
            found += _first(_empty(fit), _scaled_up(fit), _small_cohort(fit))
            found += _first(_running_totals(fit), _survivors(fit), *patterns)
            found += _pseudo_count(fit, ess) if ess >= ESS_TO_TEST else ()
    return found


def _first(*causes: Iterator[Finding]) -> list[Finding]:
    """Each of these would also set off those after it."""
    return next(([finding] for findings in causes for finding in findings), [])


def _empty(fit: _Fit) -> Iterator[Finding]:
    """A cell with nobody in it fits any data fairly well, and so can beat every run that has people."""
    target = fit.target
    if not (isinstance(target, CountTarget) and target.smoothed):
        return
    informed = target.present & (target.size > 0)
    empty = fit.by_run(lambda output: 1.0 * (target.cohorts(output) == 0))[:, informed]
    if not empty.any():
        return
    whole = fit.runs.weights @ empty.min(1)
    shares = fit.runs.weights @ empty
    filled = np.mean([(target.cohorts(output) > 0).mean(0) for output in fit.first_outputs], axis=0)[informed]
    cell = int(np.argmax(shares + (shares > MOSTLY) * (filled > MOST_EMPTY)))
    where = "" if whole > MOST_EMPTY else f"cell {np.array(target.labels)[informed][cell].item()!r} of "
    if shares[cell] > (MOSTLY if where else MOST_EMPTY):
        yield Finding(
            f"{shares[cell] if where else whole:.0%} of the weight is on runs with nobody in {where}{fit.name!r}. "
            "An empty cohort fits any data fairly well, so there the posterior ignores those data. If such a run is "
            "impossible, return None for it; if people were simply too few, simulate more or join the cell to "
            "another.",
            blocking=not where or bool(filled[cell] > MOST_EMPTY),
        )


def _scaled_up(fit: _Fit) -> Iterator[Finding]:
    """Counts that are all multiples of one number were scaled up, and are noisier than the likelihood allows."""
    target = fit.target
    counts = target.counts if isinstance(target, CountTarget) else lambda output: (target.values(output),)
    step = count_step(np.concatenate([counts(output)[0][:, target.present].ravel() for output in fit.first_outputs]))
    if not step:
        return
    values = fit.mean(target.values)[target.present]
    each = 1 / fit.mean(target.cohorts)[target.present] if isinstance(target, CountTarget) else 1
    if np.median(step * each * np.abs(values) / fit.variances.sum(0)) > NOISE_OVER_DATA:
        yield Finding(
            f"The simulated counts of {fit.name!r} all come in steps of {step:.4g}, so they seem scaled up from a "
            f"smaller population. Their noise is then {np.sqrt(step):.2g} times that of real counts of their size, "
            "which the target cannot know, so few runs fit and more runs will help little. Return the agents' own "
            "counts with the number of agents, (y, n), to a Binomial or a Poisson: the scaling is then done for you."
        )


def _small_cohort(fit: _Fit) -> Iterator[Finding]:
    target = fit.target
    if not (isinstance(target, CountTarget) and target.smoothed) or target.discrepancy is not None:
        return
    cohorts = fit.mean(lambda output: target.counts(output)[1])[target.present]
    lams = fit.mean(lambda output: np.broadcast_to(target.lams(output), target.cohorts(output).shape))
    sizes, lams, counts = (part[target.present] for part in (target.size, lams, target.estimate * target.size))
    ratios = 1 / (cohorts / sizes + (1 - lams) / lams)  # by equation 4, where the simulated values are the observed
    widening = _weighted_median(ratios, np.nan_to_num(counts) + 1e-9)
    if widening > NOISE_OVER_DATA:
        yield Finding(
            f"The simulated cohort of {fit.name!r} is about {_weighted_median(cohorts / sizes, counts + 1e-9):.2g} "
            "of the size of the data's, so it, and not the data, sets the posterior's width: about "
            f"{np.sqrt(1 + widening):.2g} times or more what the data and λ would give. If people are independent in "
            "the model, simulate more of them. If the model is deterministic, use expected=True."
        )


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    weights = np.nan_to_num(weights)
    return float(values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)])


def _pseudo_count(fit: _Fit, ess: float) -> Iterator[Finding]:
    """To first order, a pseudo-count c moves the mean of an input x by c Cov(x, ∂ log L / ∂c)."""
    target = fit.target
    runs = fit.runs
    if not (isinstance(target, CountTarget) and target.smoothed):
        return
    lessened = target.replace(pseudo_count=target.pseudo_count * (1 - SMALL_CHANGE))
    problems = runs.problem, revise(runs.problem, observed={fit.name: lessened})
    slope = np.subtract(*(log_likelihoods(problem, runs.outputs) for problem in problems)) / SMALL_CHANGE
    terms = _influences(runs, slope)
    shifts = runs.weights @ terms
    surely = np.abs(shifts) - 2 * np.sqrt(runs.weights @ (terms - shifts) ** 2 / ess)
    if surely.max() > MOVED:
        moved = int(surely.argmax())
        lower = f", or give pseudo_count={FAIR_PSEUDO_COUNT}" * (target.pseudo_count > FAIR_PSEUDO_COUNT)
        size = f" by roughly {abs(shifts[moved]):.1f} posterior standard deviations"
        size *= not isinstance(runs, ConditionalRuns)  # whose outputs are too approximate to show more than the sign
        yield Finding(
            f"The pseudo-count of {fit.name!r} moves {runs.problem.inputs[moved]!r} "
            f"{'up' if shifts[moved] > 0 else 'down'}{size}: "
            f"smoothing adds {target.pseudo_count:g} to each simulated count, and these counts are small "
            "beside that. Have the simulator return the expected values that it draws them from, and use "
            "expected=True: that needs new runs, in another folder. Failing that, join cells into larger "
            f"counts{lower}."
        )


def _running_totals(fit: _Fit) -> Iterator[Finding]:
    target = fit.target
    if "cumulative" not in target.options or target.cumulative or getattr(target, "correlation", None) is not None:
        return
    if (np.diff(target.observed[target.present]) < 0).any():
        return
    observed = target.estimate[target.present]
    fitted = fit.mean(target.values)[target.present]
    if looks_cumulative(observed, fitted, np.sqrt(fit.variances[0]), counted=bool(target.counted)):
        yield Finding(
            f"The observations of {fit.name!r} never fall, and are too smooth to be independent, so they look like "
            "running totals. Each event is then counted again in every later cell, and the posterior is far too "
            "narrow. If so, give the target cumulative=True."
        )


def _survivors(fit: _Fit) -> Iterator[Finding]:
    """One cohort's survivors are running totals too: of those who did not survive."""
    target = fit.target
    if not isinstance(target, Binomial | Normal) or isinstance(target, Survival) or target.cumulative:
        return
    shares = target.estimate[target.present]
    if (np.diff(shares) > 0).any() or not 0 <= shares[-1] <= shares[0] <= 1 or target.correlation is not None:
        return
    fitted = fit.mean(target.values)[target.present]
    if looks_cumulative(1 - shares, 1 - fitted, np.sqrt(fit.variances[0]), counted=bool(target.counted)):
        yield Finding(
            f"The observations of {fit.name!r} never rise, and are too smooth to be independent, so they look like "
            "a survival curve. The same people are then counted again in every cell, and the posterior is far too "
            "narrow. If so, use Survival, with the events and the numbers at risk in each interval."
        )


def _reporting_delay(fit: _Fit) -> Iterator[Finding]:
    target = fit.target
    times = times_of(target.labels, target.cells.meaning)
    if not isinstance(target, EventTarget) or times is None:
        return
    if count := late_cells(fit.misses[np.argsort(times.ends[target.present])]):
        cells = f"{count} cells" if count > 1 else "cell"
        yield Finding(
            f"The data of {fit.name!r} fall short of the model in the last {cells}, "
            "as they would if reports were still to come. Growth then comes out too low. If so, leave those cells "
            "missing, or multiply each cell's exposure by the share of its events that is reported by now."
        )


def _stretches(fit: _Fit) -> Iterator[Finding]:
    target = fit.target
    correlation = neighbour_correlation(fit.by_run(target.misses), fit.runs.weights)
    if correlation:
        rising = not (target.cumulative or (np.diff(target.observed[target.present]) < 0).any())
        totals = " If the data are running totals, use cumulative=True." * (rising and "cumulative" in target.options)
        yield Finding(
            f"The model lies above or below {fit.name!r} in long stretches: neighbouring residuals have a "
            f"correlation of {correlation:.2f}. The target does not allow for that, so the posterior is too narrow. "
            f"Improve the model's shape, or {_correlated(target, correlation)}.{totals}"
        )


def _correlated(target: Target, correlation: float) -> str:
    """How to allow for errors that come in stretches."""
    if "correlation" not in target.options or (isinstance(target, Normal) and target.censored):
        return f"join neighbouring cells, and allow the target more error ({more_error(target)})"
    if getattr(target, "correlation", None) is not None:
        return "raise the target's discrepancy and correlation, or estimate them with wide priors"
    if isinstance(target, CountTarget):
        return "give the target a discrepancy and a correlation, each a number or the name of an input"
    return f"give the target correlation={min(correlation, 0.9):.1f}, or name an input for it"


def _one_cell(fit: _Fit) -> Iterator[Finding]:
    """To first order, a cell with the residual r moves the mean of an input x by Cov(x, −r² / 2)."""
    cell = outlier(fit.misses)
    if cell is None:
        return
    shifts = fit.runs.weights @ _influences(fit.runs, -(fit.by_run(fit.target.residuals)[:, cell] ** 2) / 2)
    moved = int(np.abs(shifts).argmax())
    if abs(shifts[moved]) > MOVED:
        label = np.array(fit.target.labels)[fit.target.present][cell].item()
        tails = ", or allow heavy tails with df=4" * (isinstance(fit.target, Normal) and fit.target.df is None)
        leave = "give it 0 events and 0 at risk" if isinstance(fit.target, Survival) else "leave it missing"
        yield Finding(
            f"Cell {label!r} of {fit.name!r} lies {abs(fit.misses[cell]):.1f} standard deviations from the fit, and on "
            f"its own moves {fit.runs.problem.inputs[moved]!r} by roughly {abs(shifts[moved]):.1f} posterior standard "
            f"deviations. Check it. If it is a backlog or a slip, correct it or {leave}{tails}."
        )


def _influences(runs: WeightedRuns, change: Array) -> Array:
    """Their weighted mean is Cov(x / sd, change): how far that change in log L moves each input, to first order."""
    centred = runs.inputs - runs.weights @ runs.inputs
    standard = np.where(np.ptp(runs.inputs, axis=0) > 0, centred / np.sqrt(runs.weights @ centred**2), 0)
    return standard * (change - runs.weights @ change)[:, None]
