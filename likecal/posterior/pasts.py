"""Whether a variant, at the inputs and seed of a run, has that run's past: the cells that have data."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import stats

from likecal.arrays import Array, Outputs
from likecal.inference.findings import Finding
from likecal.problem.definition import Definition

ROUNDING = 1e-5  # as when a program prints its outputs, or a solver's last steps change
MOST_ALTERED = 0.02  # of the runs may differ, since they cannot move the answer far
FALSE_ALARM = 1e-4  # the chance that other random numbers alone look like a change in the past


class Past(Enum):
    SAME = auto()
    CHANGED = auto()  # systematically
    OTHER_LUCK = auto()  # it differs, but no more one way than the other


def past_of(problem: Definition, reference: Sequence[Outputs | None], variant: Sequence[Outputs | None]) -> Past:
    """By paired t tests of each cell, and of their sum."""
    pairs = [
        (_cells(problem, old), _cells(problem, new)) for old, new in zip(reference, variant, strict=True) if old and new
    ]
    old, new = (np.array(each) for each in zip(*pairs, strict=True))
    same = np.isclose(old, new, rtol=ROUNDING, atol=ROUNDING * np.abs(old).mean(0))
    if (~same.all(1)).mean() <= MOST_ALTERED:
        return Past.SAME
    scale = np.median(np.abs(old), axis=0) + 0.1 * np.abs(old).mean(0) + 1e-100
    gaps = np.where(same, 0, np.arcsinh(new / scale) - np.arcsinh(old / scale))
    gaps = np.column_stack([gaps, gaps.sum(1)])
    scores = np.abs(gaps.mean(0)) * np.sqrt(len(gaps) - 1) / (gaps.std(0) + 1e-300)
    sure = stats.t.isf(FALSE_ALARM / 2 / len(scores), max(len(gaps) - 1, 1))
    return Past.CHANGED if scores.max() > sure else Past.OTHER_LUCK


def _cells(problem: Definition, outputs: Outputs) -> Array:
    """Averaged over replicates. A log-likelihood has no observation, but it too is of the past."""
    cells = [
        target.values(outputs[name]).mean(0)[target.present | ~target.present.any()]
        for name, target in problem.targets.items()
    ]
    return np.clip(np.concatenate(cells), -1e100, 1e100)


def findings_of_past(pasts: Mapping[Any, Past]) -> Iterator[Finding]:
    for name, past in pasts.items():
        if past is Past.CHANGED:
            yield Finding(
                f"Variant {name!r} changes the cells that have data, so it is taken as a counterfactual: what would "
                "have happened at the same inputs, with the same random numbers. For a policy that is still to come, "
                "start it after the data end."
            )
        elif past is Past.OTHER_LUCK:
            yield Finding(
                f"Variant {name!r} does not share the past of the outbreak that happened: with the same inputs and "
                "seed, the cells that have data differ at random. So its draws are partly of other outbreaks. Take "
                "every random number from the seed that is given, and draw those for a policy last, or from a stream "
                "of their own.",
                blocking=True,
            )
