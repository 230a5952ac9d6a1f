"""In words, the part of an output that a cell is held against."""

import numpy as np

from likecal.problem.labels.ages import bands_of
from likecal.problem.labels.keys import Texts
from likecal.problem.labels.links import Link
from likecal.problem.labels.times import times_of


class Source(str):
    """Such words, which travel among a run's remarks but are no warning."""


def source_of(link: Link, row: int, given: Texts) -> str:
    weights = link.weights[[row]].toarray()[0]
    used = np.flatnonzero(weights)
    if not len(used):
        return "nothing"
    labels = tuple(given[place] for place in used)
    if len(used) == 1:
        return repr(labels[0]) if weights.sum() == 1 else f"{weights.sum():.3g} of {labels[0]!r}"
    first, last = _ends(labels)
    if link.between:
        return f"the line between {first!r} and {last!r}"
    return f"the sum of {weights.sum():.4g} values, from {first!r} to {last!r}"


def _ends(labels: Texts) -> tuple[str, str]:
    if times := times_of(labels):
        places = times.ends
    else:
        bands = bands_of(labels)
        places = np.arange(len(labels)) if bands is None else bands[:, 0]
    return labels[places.argmin()], labels[places.argmax()]
