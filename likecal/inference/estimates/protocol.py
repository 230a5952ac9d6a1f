"""What an estimate of the posterior is. The same one decides when a job stops, and is reported."""

from collections.abc import Iterator
from typing import Protocol

from likecal.inference.findings import Finding, Goal


class Estimate(Protocol):
    @property
    def ess(self) -> float:
        """How many exact, independent draws it is worth."""

    @property
    def pareto_k(self) -> float: ...

    @property
    def log_evidence(self) -> float: ...

    @property
    def log_evidence_error(self) -> float: ...

    @property
    def ess_per_run(self) -> float:
        """The most that a run can add to the ESS of importance weights, as the simulator's noise is."""

    def findings(self, goal: Goal) -> Iterator[Finding]: ...
