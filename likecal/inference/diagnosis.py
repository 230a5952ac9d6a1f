"""What the policy is told. These are measurements, and it decides what follows from them."""

from dataclasses import dataclass

from likecal.arrays import Record
from likecal.inference.cases import Cases, all_have_cells, any_has_cells
from likecal.inference.contest import Standing
from likecal.inference.designs.exploration import Outlook
from likecal.inference.estimates.weights import Weights
from likecal.inference.memory import last_notes
from likecal.inference.study import Study
from likecal.notes import Notes


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What decides the surrogate."""

    finished: int  # runs
    any_cells: bool  # whether any target has outputs to emulate
    all_cells: bool
    constant_mean: bool = False  # whether the user asked for the process on the log-likelihood
    rough_outputs: bool = False  # whether that process won the contest
    noisy: bool = False  # whether the noise must be emulated


def traits_of(cases: Cases, mean: str = "outputs", memory: Record | None = None, noisy: bool = False) -> Traits:
    return Traits(
        finished=cases.finished,
        any_cells=any_has_cells(cases.problem),
        all_cells=all_have_cells(cases.problem),
        constant_mean=mean == "constant",
        rough_outputs=standing_in(memory or {}).process_leads,
        noisy=noisy and not cases.too_long_for_noise,
    )


def standing_in(memory: Record) -> Standing:
    return Standing(**memory.get("contest", {}))


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnosis:
    """How a calibration stands before its next batch."""

    study: Study
    cases: Cases
    weights: Weights
    budget: int
    wanted_ess: float | None  # None if the whole budget is to be spent

    @property
    def dim(self) -> int:
        return self.cases.problem.prior.dim

    @property
    def runs(self) -> int:
        return len(self.cases.history)

    @property
    def spent(self) -> int:
        return self.cases.history.spent

    @property
    def left(self) -> int:
        return self.budget - self.spent

    @property
    def last(self) -> Notes:
        return last_notes(self.cases.history)

    @property
    def fitted_batches(self) -> int:
        """How many a surrogate has planned."""
        return len(self.cases.history.only("refine", "sample").batches)

    @property
    def noise_measured_at(self) -> int:
        """The number of runs after the last batch of replicates, or 0."""
        runs = measured_at = 0
        for batch in self.cases.history.batches:
            runs += len(batch.runs)
            if batch.plan.stage == "replicate":
                measured_at = runs
        return measured_at

    def ess_at_end(self, ess_per_run: float) -> float:
        """Of the weights, if every run that is left adds so much."""
        return self.weights.ess + ess_per_run * self.left


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """How good the surrogate is that has just been fitted."""

    error: float | None  # its standard deviation for the log-likelihood at a typical draw, if it knows one
    shared_error: float = 0.0
    ess_per_run: float = 1.0
    can_polish: bool = False
    outlook: Outlook | None = None
