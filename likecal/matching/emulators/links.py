"""The scale on which an output is emulated: its own, a logarithmic one, or one that draws in far-off values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.matching.emulators.fitting import standardised
from likecal.matching.emulators.regression import EXACT, leave_one_out_error, select_terms

FARTHEST = 1e30  # in widths; squares of such values do not overflow


@dataclass(frozen=True)
class Link:
    """t = (y − pivot) / width; or, if curved, asinh(t), which is linear near the pivot and logarithmic far from it."""

    pivot: float
    width: float
    curved: bool = True

    def forward(self, y: Array) -> Array:
        t = (y - self.pivot) / self.width
        return np.arcsinh(t) if self.curved else t

    def back(self, t: Array) -> Array:
        return self.pivot + self.width * (np.sinh(np.clip(t, -200, 200)) if self.curved else t)

    def slope(self, y: Array) -> Array:
        """The derivative of `forward`."""
        return 1 / np.hypot(self.width, y - self.pivot) if self.curved else np.full(np.shape(y), 1 / self.width)


def links_for(y: Array, aim: float, tolerance: float) -> list[Link]:
    """The scales worth trying for an output that should come within `tolerance` of `aim`."""
    links = [Link(aim, tolerance, curved=False)]
    distances = np.abs(y - aim)
    if y.min() >= 0 and aim >= 0:
        links.append(Link(0.0, max(aim, tolerance) / 10))
    if y.max() <= 1 and 0.5 < aim <= 1:
        links.append(Link(1.0, max(1 - aim, tolerance) / 10))
    near = max(float(np.quantile(distances, 0.4)), 3 * tolerance)
    if distances.max() > 4 * near:
        links.append(Link(aim, near))
    return links


def choose_link(links: Sequence[Link], x: Array, y: Array) -> Link:
    """The link under which a quadratic regression is likeliest: the least ½ log MSE − mean log slope.

    The first is kept unless another has a tenth less error.
    """
    if len(links) == 1 or np.ptp(y) == 0:
        return links[0]
    z = standardised(x)
    costs: list[float] = []
    for link in links:
        linked = link.forward(y)
        terms = select_terms(z, standardised(linked), highest_order=2)
        error = max(leave_one_out_error(terms, z, standardised(linked)), EXACT) * max(linked.var(), 1e-300)
        costs.append(0.5 * np.log(error) - np.log(link.slope(y)).mean() + 0.1 * bool(costs))
    return links[int(np.argmin(costs))]
