"""How far a posterior sample is from the reference."""

import numpy as np
from scipy.stats import wasserstein_distance

from benchmarks.tasks import Array, Task


def posterior_error(task: Task, reference: Array, points: Array, weights: Array | None = None) -> float:
    """Wasserstein distance of the marginals, in reference standard deviations.

    It is averaged over the inputs and over the cell probabilities, and the larger mean is returned:
    a sample with the right marginals that strays off a ridge fails on the second. M independent
    exact draws score about 1.3 / sqrt(M), so 0.10 is worth about 170 of them.
    """

    def mean_distance(exact: Array, found: Array) -> float:
        return float(
            np.mean(
                [
                    wasserstein_distance(a, b, v_weights=weights) / a.std()
                    for a, b in zip(exact.T, found.T, strict=True)
                    if a.std() > 1e-9
                ]
            )
        )

    def cells(x: Array) -> Array:
        return np.arcsin(np.sqrt(np.hstack(list(task.probabilities(x).values()))))

    return max(mean_distance(reference, points), mean_distance(cells(reference), cells(points)))


def input_error(reference: Array, points: Array, weights: Array | None = None) -> float:
    """The same, for tasks with no closed form: the reference's principal axes stand in for the cell probabilities."""
    exact, found = ((x - reference.mean(0)) / reference.std(0) for x in (reference, points))
    axes = np.linalg.eigh(np.atleast_2d(np.cov(exact.T)))[1]
    views = [zip((exact @ view).T, (found @ view).T, strict=True) for view in (np.eye(len(axes)), axes)]
    return max(float(np.mean([wasserstein_distance(a, b, v_weights=weights) / a.std() for a, b in v])) for v in views)
