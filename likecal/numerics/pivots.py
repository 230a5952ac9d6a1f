"""Pivoted Cholesky decomposition, stopped early."""

from collections.abc import Callable

import numpy as np

from likecal.arrays import Array


def pivoted_cholesky(diagonal: Array, column: Callable[[int], Array], most: int, least: float) -> tuple[Array, Array]:
    """The first pivots of a covariance matrix, at most `most` and each above `least`: their indices, and their sizes.

    A pivot is the standard deviation of the most uncertain point, given those before it. LAPACK's dpstrf gives the same
    from the whole matrix; this asks only for the columns that it picks.
    """
    left = np.array(diagonal, float)
    factor = np.zeros((min(most, len(left)), len(left)))
    chosen = []
    sizes = []
    for step in range(len(factor)):
        index = int(left.argmax())
        if left[index] <= least**2:
            break
        chosen.append(index)
        sizes.append(np.sqrt(left[index]))
        factor[step] = (column(index) - factor[:step, index] @ factor[:step]) / sizes[-1]
        left -= factor[step] ** 2
        left[index] = 0
    return np.array(chosen, int), np.array(sizes)
