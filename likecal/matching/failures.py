"""Ruling out the parts of the space where every run fails."""

import numpy as np

from likecal.arrays import Array
from likecal.emulators.emulator import Emulator, Trend
from likecal.emulators.fitting import Data, Effort, fit_emulator
from likecal.emulators.regression import as_table
from likecal.matching.space.checks import FailureCheck

LEAST_FAILURES = 5
CHANCE = 1e-3  # that failures at random would lead to a cut
MOST_CUTS = 4
EFFORT = Effort(points=300, tuning_points=150, steps=15, kernels=("matern52",), highest_order=3)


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
