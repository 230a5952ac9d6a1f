"""Whether a posterior can be trusted, and what to do if it cannot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from likecal.inference.estimates.checked import Checked
from likecal.inference.estimates.weights import LEAST_ESS, MOST_PARETO_K, Weights
from likecal.posterior.target_fit import TargetFit

MOST_OUTSIDE = 0.05  # of the weight, outside the waves' region
TELLING_ESS = 10  # with less, a poor fit may only mean a short search
POOR_WORTH, VERY_POOR_WORTH = 0.3, 0.03  # of a run; the first is named if the ESS falls short, and the second always
MORE_RUNS = "raise the budget, or call posterior.extend(runs)"


@dataclass(frozen=True)
class Finding:
    text: str
    blocking: bool = False  # whether it makes the posterior unreliable

    @property
    def gist(self) -> str:
        """Its first sentence, which says what is wrong."""
        return self.text.split(". ")[0].rstrip(".") + "."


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
                "model, or allow that target more discrepancy (a smaller λ)."
            )


def sound(weights: Weights) -> bool:
    """Whether the weights, taken alone, pass."""
    return not any(finding.blocking for finding in of_weights(weights, None))


def of_weights(weights: Weights, wanted_ess: float | None, worth: float = 1.0) -> Iterator[Finding]:
    """`worth` is the most that a run can add to the ESS."""
    ess, wanted = weights.ess, max(LEAST_ESS, wanted_ess or 0)
    if ess < wanted:
        rate = min(weights.efficiencies[-2:].mean(), worth) if ess >= 5 else 0.0
        more = f"about {_round_up((1.2 * wanted - ess) / rate):,} more" if rate > 1e-6 else "several times as many"
        yield Finding(f"{_short(ess, wanted)} Add {more} runs: {MORE_RUNS}.", blocking=ess < LEAST_ESS)
    heavy = weights.pareto_k > MOST_PARETO_K
    if heavy and np.isfinite(weights.pareto_k):
        yield Finding(
            f"Pareto k is {weights.pareto_k:.2f}, above {MOST_PARETO_K}: a few runs carry too much of the weight, "
            f"and the ESS may be overstated. Add runs: {MORE_RUNS}.",
            blocking=True,
        )
    elif heavy:
        yield Finding("Too few runs have any weight for Pareto k to be estimated. Add runs.", blocking=True)
    if weights.batches:
        yield from _mixing(weights)
        yield from _edge(weights)


def of_noise(worth: float, short: bool, could_emulate: bool) -> Iterator[Finding]:
    if worth < (POOR_WORTH if short else VERY_POOR_WORTH):
        remedy = 'Use basis="auto", which emulates the noise, or return' if could_emulate else "Return"
        yield Finding(
            f"Simulator noise is what limits the ESS: even with a perfect proposal, a run is worth {as_worth(worth)} "
            f"of an exact draw. {remedy} several replicates from each run. A larger cohort helps only if its members "
            "do not affect one another: with transmission it is another model, and its posterior is too narrow."
        )


def as_worth(worth: float) -> str:
    return f"about {worth:.1g}" if worth >= 0.001 else "under 0.001"


def of_emulator(checked: Checked, wanted_ess: float | None, runs: int) -> Iterator[Finding]:
    ess, wanted, check = checked.ess, max(LEAST_ESS, wanted_ess or 0), checked.check
    if ess >= wanted:
        return
    more = f"about {runs_to_add(ess, wanted_ess, runs):,} more runs"
    if checked.cover < 1:
        cause = "Too few runs lie near its posterior, or come near the data, for it to be checked there."
    elif check.bias_error > check.noise_error:
        cause = (
            f"Runs that it was not fitted to contradict it, by about {check.bias_error:.1g} posterior standard "
            "deviations, so its draws are no guide."
        )
    else:
        cause = f"Refitted to other runs, its posterior moves by about {check.noise_error:.1g} standard deviations."
    yield Finding(
        "The emulator fails its check. " * (ess < LEAST_ESS)
        + f"{_short(ess, wanted)} {cause} Add {more}: {MORE_RUNS}.",
        blocking=ess < LEAST_ESS,
    )


def runs_to_add(ess: float, wanted_ess: float | None, runs: int) -> int:
    """To an emulator, whose ESS grows about in proportion to the runs, with half as much again to spare."""
    return _round_up(runs * (min(1.5 * max(LEAST_ESS, wanted_ess or 0) / max(ess, 1e-9), 5) - 1))


def _short(ess: float, wanted: float) -> str:
    return f"The effective sample size (ESS) is {min(ess, wanted - 1):.0f}, short of {wanted:.0f}."


def _mixing(weights: Weights) -> Iterator[Finding]:
    if weights.shares @ [batch.independent < 0.5 for batch in weights.batches] > 0.25:
        yield Finding(
            "The chains on the emulator did not mix, and the weights cannot correct for that. Use the default sampler; "
            "if you did, reparameterise or fix the inputs that the data tie tightly together.",
            blocking=True,
        )


def _edge(weights: Weights) -> Iterator[Finding]:
    marks = [batch.batch.plan.notes.get("outside", np.ones(len(batch.rows))) for batch in weights.batches]
    outside = float(weights.normalised @ np.concatenate(marks)) if weights.ess >= TELLING_ESS else 0.0
    if outside > MOST_OUTSIDE:
        yield Finding(
            f"Weight gathers at the edge of the waves' region: {outside:.0%} of it lies just beyond. The posterior "
            "takes that in, but the region is too tight. Use a larger cut-off or fewer waves."
        )


def _round_up(runs: float) -> int:
    step = 10 ** max(int(np.log10(max(runs, 1))) - 1, 1)
    return int(-(-runs // step) * step)
