"""The forms in which a simulator may return counts with their denominators."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from likecal.problem.labels.labelled import as_labelled


def as_pair(value: Any, cells: int, needed: bool) -> tuple[Any, Any] | None:
    """(counts, denominators), from those two or from a list of such pairs, one for each replicate or cell.

    Where no pair is `needed`, only a tuple is one, since a list of two may as well be two cells or replicates.
    """
    if isinstance(value, list | tuple) and _is_list_of_pairs(value, cells, needed):
        return [y for y, _ in value], [np.full(np.shape(y), n) if np.isscalar(n) else n for y, n in value]
    if needed:
        listed = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    else:
        listed = isinstance(value, tuple) and not (cells == 2 and all(map(np.isscalar, value)))
    return (value[0], value[1]) if listed and len(value) == 2 else None


def _is_list_of_pairs(items: Any, cells: int, needed: bool) -> bool:
    kinds = tuple | list if needed else tuple
    if not items or not all(isinstance(item, kinds) and len(item) == 2 for item in items):
        return False
    numbers = all(isinstance(part, Real) for item in items for part in item)
    if numbers and cells == 2:
        return False
    if len(items) != 2:
        return True
    if not (isinstance(items, list) and all(isinstance(item, tuple) for item in items)):
        return False
    if not numbers:
        return True
    (a, b), (c, d) = items  # or else these are [(y₁, y₂), (n₁, n₂)]
    return not (min(c, d) > max(a, b) or (c == d and b != d))


def labelled_alike(counts: Any, denominators: Any) -> tuple[Any, Any]:
    """If only one of the two has labels, and the other has its shape, that takes them too."""
    try:
        first, second = as_labelled(counts), as_labelled(denominators)
        if first and not second and np.ndim(denominators):
            return first, replace(first, values=np.broadcast_to(denominators, first.values.shape))
        if second and not first and np.shape(counts) == second.values.shape:
            return replace(second, values=np.asarray(counts)), second
    except (TypeError, ValueError):
        pass
    return counts, denominators
