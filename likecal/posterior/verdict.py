"""Whether a weighted sample can be trusted, and what to do if it cannot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from likecal.calibration.weights import LEAST_ESS, MOST_PARETO_K, Weights
from likecal.history import History
from likecal.posterior.failures import failure_note
from likecal.posterior.source_fit import SourceFit
from likecal.problem.definition import Definition, missing_notes

MOST_OUTSIDE = 0.05  # of the weight, outside the waves' region


@dataclass(frozen=True)
class Finding:
    text: str
    blocking: bool = False  # whether it makes the posterior unreliable


def judge(
    problem: Definition, history: History, weights: Weights, fits: list[SourceFit], wanted_ess: float | None
) -> list[Finding]:
    findings = [*_misfit(fits, weights), *_poor_weights(weights, wanted_ess), *_edge(weights)]
    notes = [*failure_note(problem, history), *missing_notes(problem)]
    return findings + [Finding(note) for note in notes]


def _misfit(fits: list[SourceFit], weights: Weights) -> Iterator[Finding]:
    unmatched = [fit for fit in fits if fit.unmatched]
    if unmatched:
        cause = "these targets conflict, or lie" if len(unmatched) > 1 else "its cells conflict, or it lies"
        lead = "Either the search has been too short, or" if weights.ess < 10 else "It seems that"
        yield Finding(
            f"No match for {'; '.join(fit.describe() for fit in unmatched)}. {lead} {cause} beyond the model's reach. "
            "Check the data and their units, widen the priors, or allow more discrepancy.",
            blocking=True,
        )
    for fit in fits:
        if fit.poor and not fit.unmatched and weights.ess >= 10:
            yield Finding(
                f"The model fits {fit.describe()} badly, so the posterior may be narrower than is honest. Improve the "
                "model, or allow that source more discrepancy (a smaller λ)."
            )


def _poor_weights(weights: Weights, wanted_ess: float | None) -> Iterator[Finding]:
    ess, wanted = weights.ess, max(LEAST_ESS, wanted_ess or 0)
    if ess < wanted:
        rate = weights.efficiencies[-2:].mean() if ess >= 5 else 0.0
        more = f"about {_round_up((1.2 * wanted - ess) / rate):,} more" if rate else "several times as many"
        yield Finding(
            f"The effective sample size (ESS) is {ess:.0f}, short of {wanted:.0f}. Add {more} runs: raise the budget, "
            "or call posterior.extend(runs). Until then, emulated_draws() is a guide, though no run has corrected it.",
            blocking=ess < LEAST_ESS,
        )
    heavy = weights.pareto_k > MOST_PARETO_K
    if heavy and np.isfinite(weights.pareto_k):
        yield Finding(
            f"Pareto k is {weights.pareto_k:.2f}, above {MOST_PARETO_K}: a few runs carry too much of the weight, "
            "and the ESS may be overstated. Add runs with a larger budget or posterior.extend(runs).",
            blocking=True,
        )
    elif heavy:
        yield Finding("Too few runs have any weight for Pareto k to be estimated. Add runs.", blocking=True)
    if weights.batches:
        yield from _noise(weights, ess < wanted or heavy)
        yield from _mixing(weights)


def _noise(weights: Weights, short: bool) -> Iterator[Finding]:
    notes = weights.batches[-1].batch.plan.notes
    limit = notes.get("noise_limit", 1.0)
    if limit < (0.3 if short else 0.03) and notes.get("emulator_error", 0.0) < 2 + np.log(1 / max(limit, 1e-9)):
        worth = f"about {limit:.2f}" if limit >= 0.01 else "under 0.01"
        yield Finding(
            f"Simulator noise is what limits the ESS: even with a perfect emulator, a run is worth {worth} of an exact "
            "draw. Simulate a larger cohort (and lower λ in proportion), or return several replicates from each run."
        )


def _mixing(weights: Weights) -> Iterator[Finding]:
    if weights.shares @ [batch.independent < 0.5 for batch in weights.batches] > 0.25:
        yield Finding(
            "The chains on the emulator did not mix, and the weights cannot correct for that. Use the default sampler; "
            "if you did, reparameterise or fix the inputs that the data tie tightly together.",
            blocking=True,
        )


def _edge(weights: Weights) -> Iterator[Finding]:
    marks = [batch.batch.plan.notes.get("outside", np.ones(len(batch.rows))) for batch in weights.batches]
    outside = float(weights.normalised @ np.concatenate(marks)) if marks and weights.ess >= 10 else 0.0
    if outside > MOST_OUTSIDE:
        yield Finding(
            f"Weight gathers at the edge of the waves' region: {outside:.0%} of it lies just beyond. The posterior "
            "takes that in, but the region is too tight. Use a larger cut-off or fewer waves."
        )


def _round_up(runs: float) -> int:
    step = 10 ** max(int(np.log10(max(runs, 1))) - 1, 1)
    return int(-(-runs // step) * step)
