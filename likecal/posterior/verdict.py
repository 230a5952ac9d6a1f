"""Findings that hold whatever the posterior rests on: a poor fit, noise, and failed runs."""

from collections.abc import Iterator

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.cases import MOST_NOISY_CELLS, Cases
from likecal.inference.failures import LEAST_CHANCE, Chance
from likecal.inference.findings import RELIABLE_ESS, TELLING_ESS, Finding, share_of_a_draw
from likecal.matching.failures import failure_sentences
from likecal.posterior.target_fit import TargetFit
from likecal.problem.definition import Definition

MOST_UNFINISHED = 0.05  # of the posterior; losing such a tail moves a mean by a tenth of a standard deviation
LOW_ESS_PER_RUN, VERY_LOW_ESS_PER_RUN = 0.3, 0.03  # the first is named if the ESS falls short, and the second always


def misfit(fits: list[TargetFit], ess: float) -> Iterator[Finding]:
    unmatched = [fit for fit in fits if fit.unmatched]
    if unmatched:
        cause = "these targets conflict, or lie" if len(unmatched) > 1 else "its cells conflict, or it lies"
        lead = "Either the search has been too short, or" if ess < TELLING_ESS else "It seems that"
        yield Finding(
            f"No match for {'; '.join(fit.describe() for fit in unmatched)}. {lead} {cause} beyond the model's reach. "
            "Check the data and their units, widen the priors, or allow more discrepancy.",
            blocking=True,
        )
    for fit in fits:
        if fit.poor and not fit.unmatched and ess >= TELLING_ESS:
            yield Finding(
                f"The model fits {fit.describe()} badly, so the posterior may be narrower than is honest. Improve the "
                f"model, or allow that target more error ({fit.remedy})."
            )


def of_noise(ess_per_run: float, short: bool, could_emulate: bool) -> Iterator[Finding]:
    if ess_per_run < (LOW_ESS_PER_RUN if short else VERY_LOW_ESS_PER_RUN):
        remedy = 'Use basis="auto", which emulates the noise, or return' if could_emulate else "Return"
        yield Finding(
            "Simulator noise is what limits the ESS: even with a perfect proposal, a run is worth "
            f"{share_of_a_draw(ess_per_run)} of an exact draw. {remedy} several replicates from each run. A larger "
            "cohort helps only if its members do not affect one another: with transmission it is another model, and "
            "its posterior is too narrow."
        )


def of_length(cases: Cases, ess: float) -> Iterator[Finding]:
    if ess < RELIABLE_ESS and cases.too_long_for_noise and cases.noise_is_large:
        yield Finding(
            f"The simulator's noise is large, and with over {MOST_NOISY_CELLS:,} cells it cannot be emulated, so more "
            'runs will hardly help. Sum the data into longer periods, and give the target align="sum".',
            blocking=True,
        )


def beyond_finishing(finishing: Chance, draws: Array) -> Iterator[Finding]:
    """If failures say nothing, the posterior goes on where no run finishes. `draws` are from the surrogate's."""
    share = float(np.mean(finishing.log(draws) < np.log(LEAST_CHANCE)))
    if share > MOST_UNFINISHED:
        yield Finding(
            f"About {share:.0%} of the posterior seems to lie where almost no run finishes, so nothing is known of the "
            'fit there. Make those runs finish, as with a longer timeout; or use failures="impossible" if such inputs '
            "cannot be right.",
            blocking=True,
        )


def of_failures(problem: Definition, history: History) -> Iterator[Finding]:
    meaning = "They are left out, as saying nothing." if problem.ignores_failures else "They count as likelihood zero."
    return map(Finding, failure_sentences(problem.inputs, history, meaning))
