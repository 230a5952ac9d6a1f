"""The runs so far, as a problem sees them. This is what every surrogate is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.history import History
from likecal.inference.failures import Chance, chance_of_finishing
from likecal.inference.noise_level import NoiseLevel, measure_noise
from likecal.inference.training import Training, training_runs
from likecal.problem.definition import Definition, log_likelihoods

# With fewer runs than this, and so many for each input, no fold of a cross-validation can fit even a quadratic.
RUNS_TO_CHECK, RUNS_TO_CHECK_PER_INPUT = 20, 5

MOST_NOISY_CELLS = 5000  # the noise emulator reads every cell for every draw, and beyond this would take hours


@dataclass(frozen=True, eq=False)
class Cases:
    problem: Definition
    history: History

    @property
    def finished(self) -> int:
        return int((~self.history.failed).sum())

    @property
    def possible(self) -> int:
        """How many runs could have given the data at all."""
        return int(np.isfinite(log_likelihoods(self.problem, self.history.outputs)).sum())

    @cached_property
    def training(self) -> Training:
        """The runs that finished, as one table."""
        return training_runs(self.problem, self.history)

    @cached_property
    def finishing(self) -> Chance:
        """P(finish | x)."""
        return chance_of_finishing(self.problem, self.history)

    @cached_property
    def can_check(self) -> bool:
        """Whether a surrogate could be checked against runs that it was not fitted to."""
        return all_have_cells(self.problem) and self.finished >= runs_to_check(self.problem)

    @cached_property
    def noise(self) -> NoiseLevel | None:
        """From the last two batches of replicates, which are the nearest to the posterior."""
        repeats = History(self.history.only("replicate").batches[-2:])
        return measure_noise(self.problem, repeats) if self.can_check else None

    @property
    def too_long_for_noise(self) -> bool:
        return sum(int(target.present.sum()) for target in self.problem.targets.values()) > MOST_NOISY_CELLS

    @property
    def noise_is_large(self) -> bool:
        return self.noise is not None and not self.noise.mild


def all_have_cells(problem: Definition) -> bool:
    """Whether every target has outputs to emulate. A bare log-likelihood has none."""
    return all(target.present.any() for target in problem.targets.values())


def any_has_cells(problem: Definition) -> bool:
    return any(target.present.any() for target in problem.targets.values())


def runs_to_check(problem: Definition) -> int:
    return RUNS_TO_CHECK + RUNS_TO_CHECK_PER_INPUT * problem.prior.dim
