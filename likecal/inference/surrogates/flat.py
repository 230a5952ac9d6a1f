"""The surrogate that knows nothing, so that its posterior is the prior."""

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.protocol import Method, Moment, Surrogate

FEWEST_TO_FIT = 5  # runs; a mean, a slope and a variance need about so many


class Flat(Surrogate):
    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return np.zeros(len(cube))


FLAT = Method(name="none", fit=lambda cases, settings, memory, rng: Flat())
