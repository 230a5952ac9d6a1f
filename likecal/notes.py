"""What a planner stores with a plan. The keys are part of the stored format: add to them, but never rename one."""

from typing import TypedDict

from likecal.arrays import Array, Record


class Notes(TypedDict, total=False):
    """A key is absent where it does not apply. Whatever feeds the verdict takes a missing one as the worst case."""

    reason: str  # why these runs were chosen, in words
    # Of every batch that an emulator planned.
    memory: Record  # the planner's own. What it holds is no part of the format, and another release's is passed over
    state: Record  # earlier releases kept that here. It is not read
    aim: str  # marks the problem that the batch was planned for
    emulator: str  # which did the work: "outputs", "likelihood", "both", "noise" or "none"
    alpha: float  # the temperature of the proposal
    ess: float  # before this batch
    predicted: Array  # each run's log-likelihood, by the emulator
    emulator_error: float  # its standard deviation at a typical draw
    noise_limit: float  # the most ESS that a run can give
    # Of those, if the process on the log-likelihood took part.
    boldness: float  # the inflation of its variance when scouts were drawn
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
