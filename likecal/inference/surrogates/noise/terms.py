"""The terms of one cell's regression: on the inputs, on the data in the cells before it, and on both."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.noise.frame import Frame
from likecal.inference.surrogates.noise.regressions import shrunk_mean

STATES = 4  # summaries of the earlier cells that enter through squares and products
NEAR_SHARE = 0.25  # of the cases count as near the data, and get terms of their own


@dataclass(frozen=True, eq=False)
class Cases:
    """What one cell is fitted to. The arrays from `input_terms` on have a row for each copy of each case."""

    frame: Frame
    copies: int
    hard: bool
    gather: Array  # (earlier cells, linear terms): the recent cells as they stand, and sums of the older ones
    groups: Array  # which of those terms share a prior
    relevance: Array  # of each earlier cell to this one, from 0 to 1
    sums: Array  # (earlier cells, sums) that may say what state the simulator is in
    input_terms: Array
    earlier: Array  # data in the earlier cells
    shifts: Array  # the number of cells by which the case's run was moved along
    y: Array
    weights: Array  # they sum to the effective number of cases


@dataclass(frozen=True, eq=False)
class Summary:
    """A few numbers that say what state the earlier cells leave the simulator in. The last is nearness to the data."""

    sums: Array  # (earlier cells, states)
    nearness: Array  # each earlier cell's relevance, over the squared radius within which data count as near

    def __call__(self, earlier: Array) -> Array:
        if not self.sums.size:
            return earlier[:, :0]
        return np.column_stack([earlier @ self.sums, 2 / (1 + (earlier**2 @ self.nearness) ** 2) - 0.6])


def earlier_terms(earlier: Array, state: Array) -> Array:
    sums, near = state[:, :-1], state[:, -1:]
    first, second = np.triu_indices(sums.shape[1])
    return np.hstack([earlier, sums[:, first] * sums[:, second], sums * sums[:, :1] ** 2, near])


def factors(state: Array) -> Array:
    """The terms of the state that multiply the inputs."""
    return np.hstack([state, state[:, :1] ** 2])


@dataclass(frozen=True, eq=False)
class Terms:
    """The mean's terms come in four parts: of the inputs, of the earlier cells, of both, and of the shifts."""

    summary: Summary
    linear: Array  # 1, the inputs and the state: the terms of a variance or a chance
    mean: Array  # in single precision, which halves the time
    scales: Array  # that the mean's terms were divided by
    groups: Array
    ends: Array  # of the first three parts

    @classmethod
    def of(cls, cases: Cases) -> "Terms":
        frame, gathered = cases.frame, cases.earlier @ cases.gather
        spread = np.sqrt(cases.weights @ gathered**2 / cases.weights.sum()) + 1e-9
        inputs = cases.input_terms[:, : 1 + frame.dim]
        summary = _summary(cases, inputs, gathered / spread, cases.gather / spread)
        state, count = summary(cases.earlier), summary.sums.shape[1]
        both = (factors(state)[:, :, None] * inputs[:, None, 1 : 1 + frame.active]).reshape(len(state), -1)
        moved, kinds = _shift_terms(cases.shifts, inputs[:, : 1 + frame.active], state[:, :1])
        parts = [cases.input_terms, earlier_terms(gathered / spread, state), both, moved]
        pairs = count * (count + 1) // 2
        curved = np.r_[np.arange(pairs), np.full(count, pairs), np.full(min(count, 1), pairs + 1)]
        groups = _joined(frame.groups, cases.groups, curved, np.arange(both.shape[1]) // frame.active, kinds)
        scales, start = np.ones(len(groups)), len(frame.groups)
        scales[start : start + len(spread)] = spread
        ends = np.cumsum([part.shape[1] for part in parts[:3]])
        return cls(summary, np.hstack([inputs, state]), np.hstack(parts, dtype=np.float32), scales, groups, ends)


def _joined(*groupings: Array) -> Array:
    starts = np.cumsum([0, *(grouping.max(initial=-1) + 1 for grouping in groupings[:-1])])
    return np.concatenate([grouping + start for grouping, start in zip(groupings, starts, strict=True)]).astype(int)


def _shift_terms(shifts: Array, inputs: Array, state: Array) -> tuple[Array, Array]:
    """How a run that was moved along may differ, a step at a time. Where the dynamics change, these take that up."""
    terms = np.hstack([inputs, state])
    kinds = np.r_[0, np.ones(inputs.shape[1] - 1, int), np.full(state.shape[1], 2)]
    steps = [shifts >= shift if shift > 0 else shifts <= shift for shift in np.unique(shifts) if shift]
    return np.hstack([terms[:, :0], *(terms * step[:, None] for step in steps)]), np.tile(kinds, len(steps))


def _summary(cases: Cases, inputs: Array, gathered: Array, gather: Array) -> Summary:
    """First the sum of earlier cells that best predicts this one, then the others on offer; all whitened."""
    if not len(gather):
        return Summary(gather, cases.relevance)
    terms, groups = np.hstack([inputs, gathered]), np.r_[np.zeros(inputs.shape[1], int), 1 + cases.groups]
    best = gather @ shrunk_mean(terms, cases.y, cases.weights, groups, cases.copies)[0][inputs.shape[1] :]
    sums = np.column_stack([best / (np.linalg.norm(best) + 1e-300), cases.sums])[:, : min(STATES, len(gather))]
    state = cases.earlier @ sums
    moments = (state.T * cases.weights) @ state / cases.weights.sum()
    whitener = np.linalg.inv(np.linalg.cholesky(moments + np.diag(1e-4 * moments.diagonal() + 1e-12))).T
    distance = cases.earlier**2 @ cases.relevance
    order = np.argsort(distance)
    radius = distance[order][np.searchsorted(cases.weights[order].cumsum(), NEAR_SHARE * cases.weights.sum())]
    return Summary(sums @ whitener, cases.relevance / (radius + 1e-9))
