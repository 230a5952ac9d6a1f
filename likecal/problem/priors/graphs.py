"""PyTensor graphs as functions of rows of numbers."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from likecal.arrays import Array


def random_variables(results: Sequence[Any]) -> list[Any]:
    """Those on whose values, and not only on whose shapes, the results depend."""
    from pymc.logprob.abstract import MeasurableOp
    from pytensor.tensor.random.op import RandomVariable
    from pytensor.tensor.shape import Shape, Shape_i

    pending, seen, found = list(results), set(), []
    while pending:
        variable = pending.pop()
        if (node := variable.owner) is not None and variable not in seen:
            seen.add(variable)
            if isinstance(node.op, RandomVariable | MeasurableOp):
                found.append(variable)
            pending += [] if isinstance(node.op, Shape | Shape_i) else node.inputs
    return found


def on_rows(variables: Sequence[Any], shapes: Sequence[tuple[int, ...]], results: list[Any]) -> Callable[..., Any]:
    """A function from rows of the variables, flattened side by side, to the results for each row."""
    import pytensor
    import pytensor.tensor as pt
    from pymc.logprob.utils import local_check_parameter_to_ninf_switch
    from pytensor.graph import FunctionGraph, clone_replace, vectorize_graph
    from pytensor.graph.rewriting.basic import in2out

    row, rows, parts, start = pt.dvector(), pt.dmatrix(), {}, 0
    for variable, shape in zip(variables, shapes, strict=True):
        size = int(np.prod(shape))
        part = pt.specify_shape(row[start : start + size].reshape(shape), shape) if shape else row[start]
        parts[variable], start = part.astype(variable.dtype), start + size
    replaced = clone_replace(results, parts, rebuild_strict=False)
    graph = FunctionGraph(outputs=replaced, clone=True, copy_inputs=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)  # or one bad row would raise for all
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function = pytensor.function([rows], vectorize_graph(graph.outputs, {row: rows}), on_unused_input="ignore")

    def evaluate(points: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            arrays = function(np.ascontiguousarray(points, dtype=float))
        return [
            np.broadcast_to(a, (len(points), *a.shape[a.ndim - r.ndim :])) for a, r in zip(arrays, results, strict=True)
        ]

    return evaluate


def side_by_side(arrays: Sequence[Array]) -> Array:
    return np.hstack([array.reshape(len(array), int(np.prod(array.shape[1:]))) for array in arrays]).astype(float)
