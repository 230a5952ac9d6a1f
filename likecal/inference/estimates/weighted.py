"""The posterior according to importance weights, and what can be wrong with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.inference.cases import Cases
from likecal.inference.estimates.weights import MOST_PARETO_K, Weights
from likecal.inference.findings import MOSTLY_UNEXPLORED, RELIABLE_ESS, TELLING_ESS, Finding, Goal, rounded_up

MOST_OUTSIDE = 0.05  # of the weight, outside the waves' region; a cut at 3 sd should lose far less


@dataclass(frozen=True, eq=False)
class Weighted:
    cases: Cases
    weights: Weights

    @property
    def ess(self) -> float:
        return self.weights.ess

    @property
    def pareto_k(self) -> float:
        return self.weights.pareto_k

    @property
    def log_evidence(self) -> float:
        return self.weights.evidence[0]

    @property
    def log_evidence_error(self) -> float:
        return self.weights.evidence[1]

    @cached_property
    def ess_per_run(self) -> float:
        """From replicates where they show large noise, or none; otherwise as the last surrogate found it.

        A surrogate that is poor, or still exploring, takes its own errors for noise, and then nothing is known.
        """
        noise = self.cases.noise
        if noise is not None and (not noise.mild or noise.shared < 1e-12):
            return noise.ess_per_run
        notes = self.weights.batches[-1].batch.plan.notes if self.weights.batches else {}
        if notes.get("unexplored", 0.0) > MOSTLY_UNEXPLORED:
            return 1.0
        limit = max(notes.get("noise_limit", 1.0), 1e-9)
        return limit if notes.get("emulator_error", 0.0) < 2 - np.log(limit) else 1.0

    @property
    def passes(self) -> bool:
        """Whether the weights, taken alone, are reliable."""
        return self.ess >= RELIABLE_ESS and self.pareto_k <= MOST_PARETO_K and self._mixed

    def findings(self, goal: Goal) -> Iterator[Finding]:
        if self.ess < goal.ess:
            text = f"{goal.shortfall(self.ess)} Add {self._runs_to_add(goal)} runs: {goal.remedy}."
            yield Finding(text, blocking=self.ess < RELIABLE_ESS)
        if self.pareto_k == np.inf:
            yield Finding("Too few runs have any weight for Pareto k to be estimated. Add runs.", blocking=True)
        elif self.pareto_k > MOST_PARETO_K:
            yield Finding(
                f"Pareto k is {self.pareto_k:.2f}, above {MOST_PARETO_K}: a few runs carry too much of the weight, "
                f"and the ESS may be overstated. Add runs: {goal.remedy}.",
                blocking=True,
            )
        if not self._mixed:
            yield Finding(
                "The chains on the emulator did not mix, and the weights cannot correct for that. Use the default "
                "sampler; if you did, reparameterise or fix the inputs that the data tie tightly together.",
                blocking=True,
            )
        if self.ess >= TELLING_ESS and self._outside > MOST_OUTSIDE:
            yield Finding(
                f"Weight gathers at the edge of the waves' region: {self._outside:.0%} of it lies just beyond. The "
                "posterior takes that in, but the region is too tight. Use a larger cut-off or fewer waves."
            )

    def _runs_to_add(self, goal: Goal) -> str:
        """At the rate of the last two batches, with a fifth to spare."""
        if goal.more:
            return f"about {goal.more:,} more"
        rate = min(self.weights.efficiencies[-2:].mean(), self.ess_per_run) if self.ess >= TELLING_ESS / 2 else 0.0
        if rate <= 1e-6:
            return "several times as many"
        return f"about {rounded_up((1.2 * goal.ess - self.ess) / rate):,} more"

    @property
    def _mixed(self) -> bool:
        stuck = [batch.independent < 0.5 for batch in self.weights.batches]
        return not stuck or bool(self.weights.shares @ stuck <= 0.25)

    @property
    def _outside(self) -> float:
        marks = [batch.batch.plan.notes.get("outside", np.ones(len(batch.rows))) for batch in self.weights.batches]
        return float(self.weights.normalised @ np.concatenate(marks))
