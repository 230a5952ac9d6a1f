"""Outputs that are read with no target: those beside the targets', and all of a prediction's."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError
from likecal.problem.labels.labelled import as_labelled, unmasked
from likecal.problem.target import Target, cell_names

OWN = "likecal."  # starts the names of what is kept beside a run's outputs
LABELS, PAIR = f"{OWN}labels.", f"{OWN}pair."  # and these are followed by an output's name


def other_outputs(given: Mapping[Any, Any], whole: bool) -> Iterator[tuple[str, Array]]:
    """Those that are arrays of numbers or of text. If they are kept `whole`, so are their labels."""
    for name, value in given.items():
        with suppress(TypeError, ValueError):
            pair = isinstance(value, tuple) and len(value) == 2
            value = tuple(pd.Series(part) if isinstance(part, dict) else part for part in value) if pair else value
            if pair and all(isinstance(part, pd.Series) for part in value):
                value = value[0].align(value[1], join="left")
            data = as_labelled(value[0] if pair else value) if whole else None
            plain = data.values if data and not pair else unmasked(value)
            array = np.array(np.broadcast_arrays(*value) if pair else plain)
            yield str(name), array if array.dtype.kind == "U" else array.astype(float)
            if whole and pair:
                yield f"{PAIR}{name}", np.ones(1)
            if data and not data.levels[-1].counter:
                yield f"{LABELS}{name}", np.array(data.last_labels)


def predicted_cells(targets: Mapping[str, Target], outputs: Outputs) -> dict[str, Any]:
    """A run that was kept whole, as a value for each cell.

    An output that has the form of its target gives proportions, rates or numbers, as a summary does. A longer one,
    such as a forecast, keeps its own labels.
    """
    cells: dict[str, Any] = {}
    for name, values in outputs.items():
        if name.startswith(OWN):
            continue
        labels = None
        if name in targets:
            values, labels = _as_target(targets[name], values, outputs.get(LABELS + name), PAIR + name in outputs)
        cells.update(zip(cell_names(name, values.shape, labels), values.ravel().tolist(), strict=True))
    return cells


def _as_target(target: Target, values: Array, labels: Array | None, pair: bool) -> tuple[Array, Any]:
    if labels is not None and target.labelled and len(labels) > len(target.labels):
        with np.errstate(divide="ignore", invalid="ignore"):
            own = values[0] / values[1] if pair and target.denominators else values
        return own.reshape(-1, len(labels)).mean(0), labels.tolist()
    with suppress(LikecalError, ValueError):
        parts = [
            part if labels is None or not target.labelled else pd.DataFrame(np.atleast_2d(part), columns=labels)
            for part in (values if pair else [values])
        ]
        return target.values(target.read(tuple(parts) if pair else parts[0])).mean(0), target.labels
    return values, None
