"""A NumPy log density as a PyTensor operation with a gradient. Importing this module imports PyTensor."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from likecal.arrays import Array


class _OnPoints(Op):
    def __init__(self, function: Callable[[Array], Array], steps: Array) -> None:
        self.function, self.steps = function, steps


class BlackBox(_OnPoints):
    """`function` maps rows of points to their log densities; this applies it to one point."""

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(point).astype("float64")], [pt.dscalar()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(self.function(inputs[0][None])[0], dtype=float)

    def grad(self, inputs: list[Any], slopes: list[Any]) -> list[Any]:
        return [slopes[0] * _Gradient(self.function, self.steps)(inputs[0])]

    def pullback(self, inputs: list[Any], outputs: list[Any], slopes: list[Any]) -> list[Any]:
        """PyTensor 3's name for `grad`."""
        return self.grad(inputs, slopes)


class _Gradient(_OnPoints):
    """Central differences, all in one call of the function. It is 0 where a step leaves the support."""

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [point.type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        shifts = np.diag(self.steps)
        ahead, behind = self.function(inputs[0] + np.vstack([shifts, -shifts])).reshape(2, -1)
        usable = np.isfinite(ahead) & np.isfinite(behind)
        outputs[0][0] = np.subtract(ahead, behind, out=np.zeros_like(ahead), where=usable) / (2 * self.steps)
