"""What a planner stores with a plan. The keys are part of the stored format: add to them, but never rename one."""

from typing import TypedDict

from likecal.arrays import Array


class OutputState(TypedDict, total=False):
    """Where the next fit of the output emulators starts."""

    shapes: dict[str, Array]  # each kernel's parameters
    inducing: dict[str, int]  # each kernel's number of inducing runs
    shared_error: float  # the variance of the left-out errors that cells share
    searched_at: int  # the number of runs when the shapes were last searched for


class ProcessState(TypedDict, total=False):
    """Where the next fit of the log-likelihood's process starts."""

    centre: Array  # the point at which the length scales are measured
    axes: Array  # along which they are measured
    hyperparameters: Array
    anchors: Array  # the inducing points
    dual: Array  # with the next two, the coefficients of the fit
    slope: Array
    intercept: Array
    peak: float  # the log-likelihood at which the fit is 0
    runs: int  # how many had been made
    fresh_error: float  # the variance of the latest errors at good runs that a fit had not seen
    searched_at: int  # the number of runs when the hyperparameters were last searched for
    # Format 1 holds these two instead. They are not read.
    parameters: Array
    idle_at: int


class ContestState(TypedDict, total=False):
    """How the emulators of the outputs and the process on the whole log-likelihood last compared."""

    process_leads: bool
    held_at: int  # the number of runs at the time
    unexplained: list[float]  # of fresh runs' variance in fit: by the outputs' emulators, and by the process


class State(TypedDict, total=False):
    focus: dict[str, Array]  # the centre and covariance round which the noise is emulated
    outputs: OutputState
    process: ProcessState  # on the targets that have no cells
    whole: ProcessState  # on all the targets
    contest: ContestState


class Notes(TypedDict, total=False):
    """A key is absent where it does not apply. Whatever feeds the verdict takes a missing one as the worst case."""

    # Of every batch that an emulator planned.
    state: State
    aim: str  # marks the problem that the batch was planned for
    emulator: str  # which did the work: "outputs", "likelihood", "both", "noise" or "none"
    alpha: float  # the temperature of the proposal
    ess: float  # before this batch
    predicted: Array  # each run's log-likelihood, by the emulator
    emulator_error: float  # its standard deviation at a typical draw
    noise_limit: float  # the most ESS that a run can give
    # Of those, if the process on the log-likelihood took part.
    boldness: float  # the factor on its variance when scouts were drawn
    unexplored: float  # the share of the scouts at which it was in doubt
    # Of a refinement.
    scouting: bool  # whether it explored beyond a peak that had been reached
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
    searched: int  # how many of a wave's runs, at its end, were a search for matches
