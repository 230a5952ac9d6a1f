"""What a surrogate is: a model of the likelihood of a run that finished, as a function of the inputs.

A new one is a folder that exports a `Method`, and a line of `policy.choose_surrogate`. It must give `log_likelihood`.
Each protocol below that it also meets opens one more design to it. `model.py` adds failures and estimated errors.
Points are in the prior's cube.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol, runtime_checkable

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.findings import Finding
from likecal.inference.settings import Settings
from likecal.inference.surrogates.check import CheckResult
from likecal.numerics.sampling.draws import Sampler, sampler_of
from likecal.numerics.sampling.moves import Density

Covariance = tuple[Array, Callable[[int], Array]]  # a matrix's diagonal, and its column for any index


class Moment(Enum):
    """A run's likelihood L is random. A surrogate that cannot tell these apart may give log E[L] for all three."""

    MEAN_LOG = "E[log L]"  # predicts one run
    LOG_MEAN = "log E[L]"  # gives the posterior
    LOG_RMS = "log √E[L²]"  # gives the importance density that wastes the fewest runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Surrogate(ABC):
    ess_per_run: float = 1.0  # E[L]² / E[L²], as far as it can tell
    shared_error: float = 0.0  # tr Σ² / tr Σ of any errors in the residuals that it has merely assumed to be mild noise
    impossible: Array = field(default_factory=lambda: np.empty(0, int))  # finished runs with L = 0 that it left out
    costly: bool = False  # whether it is so slow to evaluate that samplers should use few particles
    memory: Record = field(default_factory=dict)

    @abstractmethod
    def log_likelihood(self, cube: Array, moment: Moment) -> Array: ...

    def remembered(self, draws: Array) -> Record:
        """What its next fit is given, as JSON values and arrays. `draws` are from its tempered posterior."""
        return self.memory


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """What a surrogate's check found."""

    check: CheckResult
    cover: float = 1.0  # under 1 if too few runs lie round the posterior for the check to mean much
    ess_per_run: float = 1.0
    findings: tuple[Finding, ...] = ()  # one that blocks takes the place of the usual advice to add runs


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckableSurrogate(Surrogate):
    """One that can be the answer."""

    @abstractmethod
    def assess(self, draws: Array, rng: np.random.Generator) -> Assessment:
        """How far its posterior, which `draws` are from, may be out, by runs that it was not fitted to."""

    def improved(self, noise_error: float, rng: np.random.Generator) -> "CheckableSurrogate | None":
        """A better fit to the same runs, if such an error makes one worth seeking. In the end there is none."""
        return None

    def sampler(self, posterior: Density, name: str, rng: np.random.Generator) -> Sampler:
        """`posterior` has the prior and the chance of failure in it, and `name` is the user's `sampler`."""
        return sampler_of(posterior, name, rng)


@runtime_checkable
class Differentiable(Protocol):
    """Lets the sampler follow thin ridges."""

    def gradient(self, x: Array, moment: Moment) -> Array:
        """At and in the prior's `coordinates`. It need only be roughly right."""


@runtime_checkable
class Refinable(Protocol):
    """Opens pivots."""

    def covariance(self, cube: Array) -> Covariance:
        """Of its own error in the log-likelihood, without the simulator's noise."""


@runtime_checkable
class Explorable(Protocol):
    """Opens exploration."""

    def optimistic(self, cube: Array, directions: float, inflation: float) -> Array:
        """log E[L] over its own error too, with that variance inflated, where the data fix so many directions."""

    def unexplored(self, cube: Array) -> Array:
        """Whether its error at each point exceeds the width of the likelihood."""


@runtime_checkable
class Polishable(Protocol):
    """Opens polishing."""

    def most_telling(self, cube: Array, draws: Array, size: int) -> Array:
        """The rows of `cube` whose runs would most reduce its error in the moments of the posterior's `draws`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """How to fit a surrogate, from the cases, the settings, its own last memory (at first empty) and a generator."""

    name: str  # in the stored notes and the report
    fit: Callable[[Cases, Settings, Record, np.random.Generator], Surrogate]  # quickly, to plan one batch
    fit_to_check: Callable[[Cases, Settings, Record, np.random.Generator], CheckableSurrogate] | None = None
    pins_errors: bool = False  # whether `fit` is to see estimated sds and dispersions as fixed: see nuisance.py
    can_miss_modes: bool = False  # whether its weights need a second opinion
