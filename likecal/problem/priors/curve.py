"""The curve that squeezes each of a joint model's unconstrained values into the unit interval."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit

from likecal.arrays import Array

STRAIGHT = 20.0  # the logit up to which the curve is logistic; the unit interval ends at about 34
FAR = 12 * 2.0 ** np.arange(12)  # distances from the centre, in scales, that a logistic variable all but never reaches
WIDE = 0.6  # a Cauchy variable has 0.3 / distance of its mass beyond a distance; more than this marks a wide part
LAST_DRAW = 8.0  # the logit at which the farthest draw of a wide part is put


@dataclass(frozen=True, eq=False)
class Curve:
    """z = centre + scale × g(t), for t = logit(u). g(t) = t up to `straight`, and goes on from there as sinh(kt) / k.

    So no tail is cut off. An axis whose draws have a wide part bends from the start, to give that part room.
    """

    centre: Array
    scale: Array
    straight: Array
    bend: Array  # k

    @classmethod
    def fit(cls, values: Array, start: Array, whole: Array) -> "Curve":
        """Through the 5% and 95% points of draws, or about `start` on an axis that has none."""
        values = np.where(np.isinf(values), np.nan, values)
        known = np.isfinite(values).any(0)
        low, high = start - 3.0, start + 3.0
        low[known], high[known] = np.nanquantile(values[:, known], [0.05, 0.95], 0)
        centre, scale = (low + high) / 2, np.where(whole, high - low + 1, high - low) / (2 * logit(0.95))
        distances = np.nan_to_num(np.abs(values - centre) / scale)
        beyond = np.array([(distances > far).sum(0) for far in FAR])
        usual = (len(values) * WIDE / FAR)[:, None]
        wide = (beyond > usual + 3 * np.sqrt(usual) + 2).any(0)
        bend = [_bend_to(far) if bent else 1.0 for far, bent in zip(distances.max(0), wide, strict=True)]
        return cls(centre, scale, np.where(wide, 0.0, STRAIGHT), np.array(bend))

    @property
    def bent(self) -> bool:
        return bool((self.straight < STRAIGHT).any())

    def values(self, logits: Array) -> Array:
        inner = np.clip(logits, -self.straight, self.straight)
        return self.centre + self.scale * (inner + np.sinh(self.bend * (logits - inner)) / self.bend)

    def logits(self, values: Array) -> Array:
        scores = (values - self.centre) / self.scale
        inner = np.clip(scores, -self.straight, self.straight)
        return inner + np.arcsinh(self.bend * (scores - inner)) / self.bend

    def log_slope(self, logits: Array) -> Array:
        """log dz/dt."""
        return np.log(self.scale * np.cosh(self.bend * np.maximum(np.abs(logits) - self.straight, 0)))


def _bend_to(distance: float) -> float:
    return brentq(lambda k: np.sinh(k * LAST_DRAW) / k - min(distance, 1e60), 1e-3, 20)
