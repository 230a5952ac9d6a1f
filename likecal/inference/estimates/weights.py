"""Importance weights of the sampled runs, pooled over batches, and what they are worth.

Runs at the same inputs count as one in the ESS, which is lowered if the chains gave fewer independent draws than there
are runs. Three rules keep missed mass in sight. A batch keeps most of the earlier ones' share, however low its own ESS.
The largest weights are Pareto-smoothed only if that changes little: a few huge ones mark a part that the proposals
nearly missed. And every batch estimates the same evidence, so if the first ones fall clearly short of the later ones,
they missed something, and get no weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from likecal.arrays import Array
from likecal.history import Batch
from likecal.inference.cases import Cases
from likecal.inference.findings import TELLING_ESS
from likecal.numerics.pareto import pareto_smoothed
from likecal.numerics.sampling.resampling import effective_size
from likecal.problem.definition import log_likelihoods
from likecal.problem.revision import log_tilt

MOST_PARETO_K = 0.7  # beyond it the error falls too slowly to be of use (Vehtari and others)
MOST_SMOOTHED = 1.5  # the factor by which Pareto smoothing may raise the ESS
LEAST_BATCH_ESS = 0.1  # in effective runs, of the worst batch, so that some batch always has a share
STANDING = 0.8  # a batch is taken to be at least this efficient, relative to the earlier ones for the same problem
EVIDENT_BATCH = 0.25  # of the typical efficiency; a batch below it has no say in the evidence
CAPPED_AT = 0.98  # when batches' means are compared, weights are capped at twice this quantile of the last batch's
LEAST_MISSED, SURE_SHORTFALL = 0.08, 3.5  # the share of the mass, and the standard errors, for which they are retired


@dataclass(frozen=True, eq=False)
class BatchWeights:
    """w = L × prior / proposal for one batch, with the proposal that was in force when it was drawn."""

    batch: Batch
    rows: Array  # its runs' places in the history
    log_likelihood: Array
    log_weights: Array

    @cached_property
    def ess(self) -> float:
        return _ess_by_point(self.log_weights, self.points)

    @cached_property
    def points(self) -> Array:
        """For each run, the row of the first in the batch that has its inputs."""
        _, first, which = np.unique(self.batch.plan.cube, axis=0, return_index=True, return_inverse=True)
        return self.rows[first][which.ravel()]

    @property
    def ess_per_run(self) -> float:
        return self.ess / len(self.rows)

    @property
    def aim(self) -> str | None:
        """Tells apart the problems for which proposals were made."""
        return self.batch.plan.notes.get("aim")

    @property
    def independent(self) -> float:
        """The share of the proposals that count as independent draws, which is under 1 if the chains had not mixed."""
        return float(self.batch.plan.notes.get("independent", 1.0)) / len(self.rows)


@dataclass(frozen=True, eq=False)
class Weights:
    """Each batch estimates prior × E[L] without bias, so any mixture does; in the best, shares follow their ESS."""

    batches: list[BatchWeights]

    def _joined(self, name: str) -> Array:
        return np.concatenate([getattr(batch, name) for batch in self.batches] or [np.empty(0, int)])

    @cached_property
    def rows(self) -> Array:
        return self._joined("rows")

    @cached_property
    def log_likelihood(self) -> Array:
        return self._joined("log_likelihood")

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(batch.rows) for batch in self.batches], int)

    @cached_property
    def efficiencies(self) -> Array:
        """Each batch's ESS a run. One effective run is what any batch has, however bad, so it earns next to nothing.

        Proposals for the same problem only improve. So a later batch keeps most of the earlier ones' standing, and a
        large weight in it, which may mark mass that they all missed, is not hidden.
        """
        efficiencies = []
        ess = 0.0
        size = 0
        aim = None
        for batch in self.batches:
            if batch.aim != aim:
                ess = 0.0
                size = 0
                aim = batch.aim
            own = max(batch.ess - 1, LEAST_BATCH_ESS)
            efficiencies.append(max(own / len(batch.rows), STANDING * ess / max(size, 1)) * batch.independent)
            ess = ess / 2 + own
            size = size // 2 + len(batch.rows)  # each batch counts half as much as the next
        return np.array(efficiencies)

    @cached_property
    def retired(self) -> int:
        """How many of the first batches get no weight, because later ones found mass that they had missed.

        Every batch's mean weight estimates the same evidence. But a proposal that misses a mode, or the end of a ridge,
        gives too low a mean and no other sign. Weights are capped first, so that one lucky hit does not count as cover.
        """
        if len(self.batches) < 2 or self.batches[-1].ess < TELLING_ESS:
            return 0
        last = self.batches[-1].log_weights
        cap = np.quantile(last[np.isfinite(last)], CAPPED_AT) + np.log(2)
        capped = [np.exp(np.minimum(batch.log_weights - cap, 0)) for batch in self.batches]
        means = np.array([weights.mean() for weights in capped])
        variances = np.array([weights.var() / len(weights) for weights in capped])
        variances += means**2 * [batch.batch.plan.notes.get("log_mass_variance", np.inf) for batch in self.batches]
        batch_ess = self.efficiencies * self.sizes

        def shortfall(count: int) -> float:
            """Of the first batches against the rest, in standard errors."""
            first = np.arange(len(batch_ess)) < count
            early = batch_ess * first / (batch_ess @ first)
            late = batch_ess * ~first / (batch_ess @ ~first)
            gap = (late - early) @ means
            return gap / np.sqrt((late + early) ** 2 @ variances + 1e-300) if gap > LEAST_MISSED * late @ means else 0.0

        scores = np.nan_to_num([shortfall(count) for count in range(1, len(batch_ess))])
        return int(scores.argmax()) + 1 if scores.max() > SURE_SHORTFALL else 0

    @cached_property
    def _smoothed(self) -> tuple[Array, float]:
        """Pareto smoothing steadies a light tail. A heavy one is left as it is, so that the ESS shows it.

        So are a few huge weights on a light tail. They mark mass that the proposals nearly missed, and smoothing would
        take both that mass and the sign of it away.
        """
        raw = self._joined("log_weights") + np.repeat(np.log(self.efficiencies), self.sizes)
        raw[: self.sizes[: self.retired].sum()] = -np.inf
        smoothed, shape = pareto_smoothed(raw)
        light = shape <= MOST_PARETO_K and effective_size(smoothed) <= MOST_SMOOTHED * effective_size(raw)
        return smoothed if light else raw, shape

    @property
    def log_weights(self) -> Array:
        return self._smoothed[0]

    @cached_property
    def normalised(self) -> Array:
        """They sum to 1, unless all are 0."""
        if not np.isfinite(self.log_weights).any():
            return np.zeros(len(self.rows))
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @cached_property
    def shares(self) -> Array:
        """Each batch's share of the weight."""
        return np.bincount(np.repeat(np.arange(len(self.sizes)), self.sizes), self.normalised, len(self.sizes))

    @cached_property
    def ess(self) -> float:
        """1 / Σw² over the points, lowered where a batch's chains gave fewer independent draws than it has runs."""
        if not self.normalised.any():
            return 0.0
        lost = np.array([1 / batch.independent - 1 for batch in self.batches]) / self.sizes
        return float(1 / (1 / _ess_by_point(self.log_weights, self._joined("points")) + self.shares**2 @ lost))

    @property
    def pareto_k(self) -> float:
        return self._smoothed[1]

    @cached_property
    def evidence(self) -> tuple[float, float]:
        """The log of the mean weight, and its standard error, which takes in that of the proposals' constants.

        The efficient batches count by their size alone: shares that follow the weights themselves would bias it down.
        """
        if not self.normalised.any():
            return -np.inf, np.inf
        typical = self.shares @ self.efficiencies
        places = np.flatnonzero(self.efficiencies >= EVIDENT_BATCH * typical)
        good = [self.batches[place] for place in places if place >= self.retired]
        log_weights = np.concatenate([batch.log_weights for batch in good])
        size = len(log_weights)
        points = np.concatenate([batch.points for batch in good])
        variance = 1 / max(_ess_by_point(log_weights, points), 1) - 1 / _ess_by_point(np.zeros(size), points)
        variance += sum((len(b.rows) / size) ** 2 * b.batch.plan.notes.get("log_mass_variance", np.inf) for b in good)
        return float(logsumexp(log_weights) - np.log(size)), float(np.sqrt(max(variance, 0)))


def _ess_by_point(log_weights: Array, points: Array) -> float:
    """(Σw)² / Σw², where runs at one point are one draw, with the sum of their weights."""
    if not np.isfinite(log_weights).any():
        return 0.0
    totals = np.bincount(points, np.exp(log_weights - log_weights.max()))
    return float(totals.sum() ** 2 / (totals @ totals))


def weigh(cases: Cases, known: Weights | None = None) -> Weights:
    """Only runs that were drawn from a proposal get a weight. `known` holds this problem's earlier batches."""
    scored = {each.batch: each.log_likelihood for each in (known.batches if known else [])}
    problem = cases.problem
    batches = []
    start = 0
    for batch in cases.history.batches:
        rows = start + np.arange(len(batch.runs))
        start += len(rows)
        log_proposal = batch.plan.log_proposal
        if log_proposal is None:
            continue
        if problem.ignores_failures:
            log_proposal = log_proposal + cases.finishing.floored_log(batch.plan.cube)
        if batch not in scored:
            scored[batch] = log_likelihoods(problem, [run.outputs for run in batch.runs])
        log_weights = scored[batch] + log_tilt(problem, batch.plan.cube) - log_proposal
        batches.append(BatchWeights(batch=batch, rows=rows, log_likelihood=scored[batch], log_weights=log_weights))
    return Weights(batches)
