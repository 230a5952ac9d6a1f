"""How close the simulator's own runs came, with no emulator."""

import numpy as np

from likecal.arrays import Array
from likecal.emulators.variance import replicates_of
from likecal.history import History
from likecal.matching.cells import hard_cells, run_scores
from likecal.matching.wave import MatchSettings
from likecal.problem.definition import Definition


def run_implausibility(problem: Definition, history: History, settings: MatchSettings) -> Array:
    """(runs, cells), and infinite for a failed run.

    If the mean must match, each run has the value of its point: |mean score| / √(1 + s² / K), where s² is the
    variance of its K replicates' scores. The bounds of an Interval make no such allowance.
    """
    scores, done = run_scores(problem, history.outputs, settings.cutoff), np.flatnonzero(~history.failed)
    if settings.match == "mean" and len(done):
        points = replicates_of(history.inputs[done], scores[done])
        means = points.means / np.sqrt(1 + ~hard_cells(problem) * points.variances / points.counts[:, None])
        point_of = {history.inputs[done[first]].tobytes(): row for row, first in enumerate(points.first)}
        scores[done] = means[[point_of[inputs.tobytes()] for inputs in history.inputs[done]]]
    return np.where(np.isnan(scores), np.inf, np.abs(scores))
