"""Watching the first runs of a sitting for a simulator that is plainly broken."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from likecal.errors import LikecalError, OutputError
from likecal.history import Run
from likecal.problem.definition import Definition, proportions_complaint
from likecal.problem.prior import Inputs
from likecal.store.simulator_changes import spread
from likecal.store.track import Track

FIRST_FAILURES = 10
FIRST_SUCCESSES = 20
FALSE_ALARM = 1e-6


class FirstRuns:
    """Stops the job, and sets the telltale runs aside, so that the same command works once the simulator is mended.

    Failures come back sooner than results, so a count of them would depend on the number of workers. Instead a few
    probes, spread over the batch, are run first, and all of them must fail.
    """

    def __init__(self, problem: Definition | None, track: Track, inputs_of: Callable[[int], Inputs]) -> None:
        """Outputs are checked for proportions if there is a `problem`."""
        self._problem, self._track, self._inputs_of = problem, track, inputs_of
        earlier = track.own_runs()
        self._successes = [run for run in earlier if run.outputs is not None]
        self._worked_before = bool(self._successes)
        self._failures = {} if self._worked_before else {run.id: run for run in earlier}
        self._probes: list[int] = []
        self._works = False
        self._counts_seen = problem is None or len(self._successes) >= FIRST_SUCCESSES
        # A simulator that once worked can break, say on a node that lacks its libraries, and every run would then
        # count as a zero likelihood. It takes a streak that the earlier rate of failure cannot explain.
        rate = (len(earlier) - len(self._successes) + 1) / (len(earlier) + 2)
        streak = max(2 * FIRST_FAILURES, math.ceil(math.log(FALSE_ALARM) / math.log(rate)))
        self._needed = streak if self._worked_before else FIRST_FAILURES

    def probes(self, owed: Sequence[int]) -> set[int]:
        """The runs of this batch to make first."""
        chosen = [] if self._works else spread(owed, self._needed - len(self._probes))
        self._probes += chosen
        return set(chosen)

    def see(self, runs: Sequence[Run]) -> None:
        if self._works and self._counts_seen:
            return
        self._successes += [run for run in runs if run.outputs is not None]
        self._failures |= {run.id: run for run in runs if run.outputs is None}
        self._works = self._works or any(run.outputs is not None for run in runs)
        if not self._works and len(self._probes) >= self._needed and self._failures.keys() >= set(self._probes):
            self._stop_for_failures()
        if len(self._successes) >= FIRST_SUCCESSES:
            self._check_counts()

    def batch_ended(self) -> None:
        if self._failures and not self._successes:
            self._stop_for_failures()
        self._check_counts()

    def _stop_for_failures(self) -> None:
        first = self._failures[min(self._failures)]
        self._track.set_aside(list(self._failures))
        opening = f"The first {len(self._failures)} run(s)"
        opening += " since resuming all failed, though earlier ones worked" if self._worked_before else " all failed"
        if len(self._failures) == 1 and not self._worked_before:
            opening = "The first run failed"
        inputs = ", ".join(f"{name}={value:.6g}" for name, value in self._inputs_of(first.id).items())
        raise LikecalError(
            f"{opening}. Mend the simulator, or narrow the priors to where it works, and run again.\n"
            f"Run {first.id}, with seed {first.seed} and inputs {inputs}:\n{first.message}"
        )

    def _check_counts(self) -> None:
        """Pooled as if they were one run's randomisations, the runs look like proportions only if none has a count."""
        if self._counts_seen or not self._successes or self._problem is None:
            return
        self._counts_seen = True
        outputs = [run.outputs or {} for run in self._successes]
        pooled = {name: np.concatenate([run[name] for run in outputs], axis=-2) for name in self._problem.targets}
        if complaint := proportions_complaint(self._problem, pooled):
            each = (
                proportions_complaint(self._problem, r.outputs or {}, self._inputs_of(r.id)) for r in self._successes
            )
            opening = complaint.partition(": cell")[0]
            complaint = next((one for one in each if one and one.startswith(opening)), complaint)
            self._track.set_aside([run.id for run in self._successes])
            raise OutputError(complaint)
