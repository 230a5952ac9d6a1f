"""Watching the first runs of a sitting for a simulator that is plainly broken."""

import math
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from likecal.errors import LikecalError, OutputError
from likecal.history import Run
from likecal.problem.definition import Definition, proportions_complaint
from likecal.problem.priors.prior import Inputs, inputs_in_words
from likecal.simulators.faults import is_filtered
from likecal.store.simulator_changes import spread
from likecal.store.track import Track

FIRST_FAILURES = 10
FIRST_FILTERED = 100  # a filter that passes one run in ten stops 1 job in 40,000
FIRST_SUCCESSES = 20
FALSE_ALARM = 1e-6


class FirstRuns:
    """Stops the job, and sets the telltale runs aside, so that the same command works once the simulator is fixed.

    Failures come back sooner than results, so a count of them would depend on the number of workers. Instead a few
    probes, spread over the batch, are run first, and all of them must fail. It takes more of them if any was filtered
    out, since a simulator may do that to most of its runs on purpose.
    """

    def __init__(self, problem: Definition | None, track: Track, inputs_of: Callable[[int], Inputs]) -> None:
        """Outputs are checked for proportions if there is a `problem`."""
        self._problem, self._track, self._inputs_of = problem, track, inputs_of
        earlier, self._retried = track.own_runs(), track.retried
        self._successes = [run for run in earlier if run.outputs is not None]
        self._worked_before = bool(self._successes)
        self._failures = {} if self._worked_before else {run.id: run for run in earlier}
        self._probes: list[int] = []
        self._works = False
        self._counts_seen = problem is None or len(self._successes) >= FIRST_SUCCESSES
        # A simulator that once worked can break, say on a node that lacks its libraries, and every run would then
        # count as a zero likelihood. It takes a streak that the earlier rate of failure cannot explain.
        made = len(earlier) + len(self._retried - track.runs.keys())
        rate = (made - len(self._successes) + 1) / (made + 2)
        streak = max(2 * FIRST_FAILURES, math.ceil(math.log(FALSE_ALARM) / math.log(rate)))
        self._least, self._most = (streak, streak) if self._worked_before else (FIRST_FAILURES, FIRST_FILTERED)

    def probes(self, pending: Sequence[int]) -> list[int]:
        """The runs of this batch to make first, in order. One that is being retried is expected to fail."""
        start = len(self._probes)
        for size in () if self._works else (self._least, self._most):
            taken = self._retried | set(self._probes)
            self._probes += spread([i for i in pending if i not in taken], max(size - len(self._probes), 0))
        return self._probes[start:]

    def see(self, runs: Sequence[Run]) -> None:
        if self._works and self._counts_seen:
            return
        self._successes += [run for run in runs if run.outputs is not None]
        self._failures |= {run.id: run for run in runs if run.outputs is None and run.id not in self._retried}
        self._works = self._works or any(run.outputs is not None for run in runs)
        few, many = self._all_failed(self._least), self._all_failed(self._most)
        if not self._works and (many or (few and not any(map(is_filtered, few)))):
            self.stop_for_failures()
        if len(self._successes) >= FIRST_SUCCESSES:
            self._check_counts()

    def batch_ended(self) -> None:
        if self._failures and not self._successes:
            may_go_on = self._track.planned[0].plan.stage in ("wave", "import") and len(self._failures) < FIRST_FILTERED
            if not (may_go_on and any(map(is_filtered, self._failures.values()))):
                self.stop_for_failures()
        self._check_counts()

    def _all_failed(self, count: int) -> list[Run]:
        """The first `count` probes if they have all failed, and otherwise none."""
        failed = [self._failures[run_id] for run_id in self._probes[:count] if run_id in self._failures]
        return failed if len(failed) == count else []

    def stop_for_failures(self) -> NoReturn:
        track, first = self._track, self._failures[min(self._failures)]
        inputs = inputs_in_words(self._inputs_of(first.id))
        opening = f"The first {len(self._failures)} run(s)"
        opening += " since resuming all failed, though earlier ones worked" if self._worked_before else " all failed"
        if len(self._failures) == 1 and not self._worked_before:
            opening = "The first run failed"
        advice = "Fix the simulator, or narrow the priors to where it works, and run again."
        track.set_aside(list(self._failures))
        if not any(map(is_filtered, self._failures.values())):
            advice += " To filter a run out on purpose, return None."
        elif track.planned[0].plan.stage == "wave" and not self._worked_before:
            track.begin(track.definition)  # the wave may have been lengthened
        raise LikecalError(
            f"{opening}. {advice}\nRun {first.id}, with seed {first.seed} and inputs {inputs}:\n{first.message}"
        )

    def _check_counts(self) -> None:
        """Pooled as if they were one run's replicates, the runs look like proportions only if none has a count."""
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
