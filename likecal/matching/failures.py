"""Where runs fail: in words, and as checks that rule out the parts of the space where every run does."""

import numpy as np
from scipy.special import ndtr

from likecal.arrays import Array
from likecal.history import History
from likecal.matching.emulators.emulator import Emulator, Trend
from likecal.matching.emulators.fitting import Data, Effort, fit_emulator, standardised
from likecal.matching.emulators.regression import as_table
from likecal.matching.space.checks import FailureCheck

LEAST_FAILURES = 5
CHANCE = 1e-3  # that failures at random would lead to a cut
BLAME = 0.01  # the chance that failures at random would be laid to an input
FEW_POINTS = 20  # as when all inputs are small integers; then every run counts
MOST_CUTS = 4
EFFORT = Effort(points=300, tuning_points=150, steps=15, kernels=("matern52",), highest_order=3)


def failure_sentences(names: tuple[str, ...], history: History, consequence: str = "") -> list[str]:
    """How many runs failed, where, and the first one's message; or nothing, if none did."""
    failed = history.failed
    if not failed.any():
        return []
    first = history.runs[int(failed.argmax())]
    message = (first.message.strip().splitlines() or ["no message"])[-1][:200]
    count = f"{failed.sum():,} of {len(failed):,} runs failed, {where_failed(names, history.inputs, failed)}."
    return [" ".join(filter(None, [count, consequence, f"The first had seed {first.seed}: {message}"]))]


def where_failed(names: tuple[str, ...], inputs: Array, failed: Array) -> str:
    """In a corner of several inputs, beyond a cut of one, in a band of one, or more often as one rises or falls."""
    if failed.all():
        return "everywhere"
    # Replicates that fail together are one piece of evidence.
    distinct = np.unique(np.column_stack([inputs, failed]), axis=0)
    if len(distinct) > FEW_POINTS:
        inputs, failed = distinct[:, :-1], distinct[:, -1] > 0
    spans = [
        f"{name} from {values[failed].min():.4g} to {values[failed].max():.4g}"
        for name, values in zip(names, inputs.T, strict=True)
        if _narrow(values, failed, len(names))
    ]
    # A span that reaches an end of its input is better told as a cut.
    below, above = (inputs < inputs[failed].min(0)).mean(0), (inputs > inputs[failed].max(0)).mean(0)
    cut = "" if len(spans) > 1 or (spans and np.minimum(below, above).max() > 0.1) else _cut(names, inputs, failed)
    within = f"all with {' and '.join(spans[:4])}" if spans else ""
    return cut or within or _trend(names, inputs, failed) or "with no one input to blame"


def _narrow(values: Array, failed: Array, inputs: int) -> bool:
    """Whether the failures span too few of the runs for that to be chance."""
    share = np.mean((values >= values[failed].min()) & (values <= values[failed].max()))
    count = int(failed.sum())
    return bool(share < 0.8 and count * share ** (count - 1) * inputs < BLAME)


def _cut(names: tuple[str, ...], inputs: Array, failed: Array) -> str:
    """The cut of one input that best separates the failures from the rest, by Youden's index, if it does so well."""
    order = np.argsort(inputs, axis=0)
    below = failed[order].cumsum(0) / failed.sum() - (~failed)[order].cumsum(0) / (~failed).sum()
    ranked = np.take_along_axis(inputs, order, axis=0)
    below[:-1][ranked[:-1] == ranked[1:]] = 0  # no cut falls between equal values
    row, column = np.unravel_index(np.abs(below).argmax(), below.shape)
    if abs(below[row, column]) < min(0.4 + 1 / np.sqrt(failed.sum()), 0.95):
        return ""
    cut = ranked[row : row + 2, column].mean()
    return f"mostly where {names[column]} {'<' if below[row, column] > 0 else '>'} {cut:.3g}"


def _trend(names: tuple[str, ...], inputs: Array, failed: Array) -> str:
    """The input whose ranks go most with failure, by the rank-sum test: z = correlation × √(n − 1)."""
    ranks = np.column_stack([_ranks(values) for values in inputs.T])
    scores = standardised(ranks).T @ standardised(failed.astype(float)) * np.sqrt(len(failed) - 1) / len(failed)
    column = int(np.abs(scores).argmax())
    if 2 * ndtr(-abs(scores[column])) * len(names) > BLAME:
        return ""
    values = inputs[:, column]
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    low, high = (low, high) if low < high else (values.min(), values.max())
    return (
        f"more often as {names[column]} {'rises' if scores[column] > 0 else 'falls'}: "
        f"{failed[values <= low].mean():.0%} up to {low:.3g}, and {failed[values >= high].mean():.0%} from {high:.3g}"
    )


def _ranks(values: Array) -> Array:
    """Equal values share the mean of their ranks."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2


def failure_checks(x: Array, failed: Array) -> tuple[FailureCheck, ...]:
    """Cuts along an axis, or by an emulator of failure, beyond which there are too many failures to be chance.

    A cut stands a quarter of the way into those failures, since the last success only hints at the boundary.
    """
    checks = []
    for _ in range(MOST_CUTS):
        if failed.sum() < LEAST_FAILURES or failed.all():
            break
        scores = [(score, score.mean(x)) for score in _axis_scores(x.shape[1])]
        order = np.argsort(~failed, kind="stable")[_interleaved(len(x))]
        fit = fit_emulator(Data(x[order], failed[order].astype(float), np.zeros(len(x)), len(x), len(x)), EFFORT)
        scores.append((fit.emulator, fit.mean[np.argsort(order)]))
        tails = [np.sort(values[values > values[~failed].max()]) for _, values in scores]
        # An emulator has more freedom than an axis, so it must explain half as many failures again.
        best = int(np.argmax([len(tail) for tail in tails[:-1]] + [len(tails[-1]) / 1.5]))
        score, tail = scores[best][0], tails[best]
        if len(tail) < LEAST_FAILURES or failed.mean() ** len(tail) * len(scores) > CHANCE:
            break
        threshold = max(float(tail[len(tail) // 4]), float(score.mean(x[~failed]).max()) + 1e-9)
        checks.append(FailureCheck(score, threshold))
        rest = scores[best][1] < tail[0]
        x, failed = x[rest], failed[rest]
    return tuple(checks)


def _interleaved(size: int) -> Array:
    """An order in which every stretch draws evenly on the whole."""
    return np.argsort(np.arange(size) * 0.6180339887498949 % 1)


def _axis_scores(dim: int) -> list[Emulator]:
    """±x for each axis."""
    trends = [Trend(np.array([axis]), np.zeros(1), np.ones(1), as_table([(0,)])) for axis in range(dim)]
    return [Emulator(trend, np.array([sign]), np.zeros((1, 1)), 0.0) for trend in trends for sign in (1.0, -1.0)]
