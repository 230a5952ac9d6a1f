"""What a planner stores with a plan. The keys are part of the stored format: add to them, but never rename one."""

from typing import TypedDict

from likecal.arrays import Array


class OutputState(TypedDict, total=False):
    """Where the next fit of the output emulators starts."""

    shapes: dict[str, Array]  # each kernel's parameters
    inducing: dict[str, int]  # each kernel's number of inducing runs
    searched_at: int  # the number of runs when the shapes were last searched for


class ProcessState(TypedDict, total=False):
    """Where the next fit of the log-likelihood's process starts."""

    parameters: Array  # GPy's
    idle_at: int  # the number of runs when the process was last tried and not kept


class State(TypedDict, total=False):
    outputs: OutputState
    process: ProcessState


class Notes(TypedDict, total=False):
    """A key is absent where it does not apply. Whatever feeds the verdict takes a missing one as the worst case."""

    # Of every batch that an emulator planned.
    state: State
    aim: str  # marks the problem that the batch was planned for
    alpha: float  # the temperature of the proposal
    ess: float  # before this batch
    predicted: Array  # each run's log-likelihood, by the emulator
    emulator_error: float  # its standard deviation at a typical draw
    noise_limit: float  # the most ESS that a run can give
    # Of a refinement.
    pivots: Array
    full: bool  # whether it took as many pivots as it was allowed
    # Of a sample.
    independent: float  # how many independent draws of the proposal its runs are worth
    r_hat: float
    log_mass_variance: float  # of the proposal's normalising constant
    outside: Array  # which runs lie outside the waves' region
    covers: list[str]  # the aims of the scenarios that share the proposal
    # Of a wave that followed an empty region.
    closest_before_proposals: float  # the least implausibility of any earlier run
