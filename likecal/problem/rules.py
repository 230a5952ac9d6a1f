"""The ranges that a target's arguments must lie in."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from likecal.arrays import Array


@dataclass(frozen=True)
class Rule:
    """What an argument must satisfy, whether it is given as numbers or estimated as an input."""

    text: str
    above: float
    most: float = sys.float_info.max
    unbound: Callable[[Array], Array] = np.log  # to a scale with no limits
    bound: Callable[[Array], Array] = np.exp  # and back

    def holds(self, values: Array) -> Array:
        return (values > self.above) & (values <= self.most)


JUST_BELOW_ZERO = -sys.float_info.min
POSITIVE = Rule("above 0", 0)
NOT_NEGATIVE = Rule("a finite number, 0 or more", JUST_BELOW_ZERO)
COUNT = Rule("a count, 0 or more", JUST_BELOW_ZERO)
FRACTION = Rule("above 0 and at most 1", 0, 1)
SHARE = Rule("from 0 to 1", JUST_BELOW_ZERO, 1, logit, expit)
CORRELATION = Rule("between −1 and 1", -1, 1 - 1e-15, np.arctanh, np.tanh)


@dataclass(frozen=True)
class Estimated:
    """An argument that names an input."""

    input: str
    rule: Rule
