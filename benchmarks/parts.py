"""Every benchmark, under the name of its results file."""

from collections.abc import Callable, Iterable

from benchmarks import (
    coverage,
    discrepancy,
    estimated_errors,
    forecasts,
    fresh,
    high_dimensional,
    matching,
    matching_stress,
    notices,
    peers,
    posteriors,
    updates,
)
from benchmarks.trial import Options, Trial

OWN: dict[str, Callable[[Options], Iterable[Trial]]] = {
    "smooth": posteriors.smooth,
    "awkward": posteriors.awkward,
    "noisy": posteriors.noisy,
    "outbreaks": posteriors.outbreaks,
    "held_out": posteriors.held_out,
    "fresh": fresh.trials,
    "one_number": posteriors.one_number,
    "coverage": coverage.trials,
    "forecasts": forecasts.trials,
    "updates": updates.trials,
    "notices": notices.trials,
    "sparse_counts": notices.sparse_trials,
    "discrepancy": discrepancy.trials,
    "estimated_errors": estimated_errors.trials,
    "matching": matching.trials,
    "matching_stress": matching_stress.trials,
    "high_dimensional": high_dimensional.trials,
}
PEERS = {"pyvbmc": peers.with_pyvbmc, "pyabc": peers.with_pyabc, "sbi": peers.with_sbi}  # each needs its package
PARTS = OWN | PEERS
