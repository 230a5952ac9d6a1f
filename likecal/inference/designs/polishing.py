"""Runs for a surrogate that is to be the answer. They may lie well out in the tails, and get no weight.

At budgets of one or two hundred runs, they leave about a tenth less error than importance draws do.
"""

import numpy as np

from likecal.history import Plan
from likecal.inference.designs.step import Step
from likecal.inference.surrogates.protocol import Polishable
from likecal.inference.tempering import candidates
from likecal.numerics.sampling.smc import anneal, from_prior

WIDE_ALPHA = 0.1  # a slope is fixed best by runs that lie far apart
POOL, STANDING_IN = 300, 500  # points offered at each of two temperatures, and that stand for the posterior


def polishing(step: Step, size: int) -> Plan:
    surrogate = step.model.surrogate
    assert isinstance(surrogate, Polishable)
    wide = anneal(from_prior(step.tempered.sharp.density, step.rng), WIDE_ALPHA, step.rng)
    pool = np.vstack([candidates(wide, POOL, step.rng), candidates(step.tempered.flat, POOL, step.rng)])
    return step.plan("refine", pool[surrogate.most_telling(pool, step.candidates[:STANDING_IN], size)], {"full": True})
