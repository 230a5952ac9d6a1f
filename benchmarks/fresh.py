"""Synthetic data sets that are drawn afresh from the outbreak models, so that nothing was tuned to them."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.noisy.exact import reference, worth
from benchmarks.noisy.task import NoisyTask
from benchmarks.scoring import score
from benchmarks.suites import OUTBREAKS
from benchmarks.trial import Figures, Options, Trial

# consett3 takes the most runs of all, and counties14's exact posterior needs a filter for each county.
MODELS = ("rising4", "toronto4", "kikwit5", "tristan6", "ricker3", "measles4", "steps11")
FIRST_SEED = 4  # move it on, once a data set has been used to change the method
FEWEST_CASES = 50  # nobody calibrates to an outbreak that died out at once
LEAST_WORTH = 400  # a reference that is worth fewer draws errs by over 0.065 itself, which is too much to score by


def trials(options: Options) -> Iterator[Trial]:
    for index in range(options.data_sets):
        turn, place = divmod(index, len(MODELS))
        model = OUTBREAKS[MODELS[place]]
        yield Trial(task=model.name, budget=model.budget, seed=FIRST_SEED + turn, measure=partial(measure, model))


def measure(model: NoisyTask, budget: int, seed: int) -> Figures:
    task = redrawn(model, seed)
    figures = {"reference_ess": worth(reference(task))}
    if figures["reference_ess"] < LEAST_WORTH:
        return figures
    return figures | dict(score(task, budget, seed))


def redrawn(model: NoisyTask, seed: int) -> NoisyTask:
    """The true inputs are a draw from the model's own posterior. The name keeps each data set's reference apart."""
    rng = np.random.default_rng([zlib.crc32(model.name.encode()), seed])
    plausible = reference(model)[:, : len(model.priors)]
    while True:
        task = model.observed_at(dict(zip(model.priors, rng.choice(plausible), strict=True)), rng)
        if task.counts.sum() >= FEWEST_CASES:
            return replace(task, name=f"fresh/{model.name}-{zlib.crc32(task.counts.tobytes()):08x}")
