"""PyMC's samplers, on the emulator as a PyTensor potential."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from likecal.arrays import Array
from likecal.numerics.sampling.smc import Population

CHAINS = 4
# For each sampler: PyMC's name, the steps of tuning, and the steps to a kept draw for each input.
STEPS = {"nuts": ("NUTS", 200, 0.0), "slice": ("Slice", 30, 0.5), "demetropolis": ("DEMetropolisZ", 600, 3.0)}


def sample_with_pymc(population: Population, size: int, sampler: str, rng: np.random.Generator) -> Array:
    """(chain, draw, dim) in normal scores. The chains run in coordinates that make the particles round."""
    import pymc as pm

    from likecal.numerics.sampling.potential import BlackBox

    density = population.density
    z = population.particles.z
    centre = z.mean(0)
    dim = z.shape[1]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-20 * np.eye(dim)).T
    starts = np.linalg.solve(root.T, (z[rng.choice(len(z), CHAINS)] - centre).T).T
    name, tune, per_input = STEPS[sampler]
    thin = 1 + int(per_input * dim)
    with pm.Model(), _quietly():
        point = pm.Flat("point", shape=dim)
        potential = BlackBox(lambda points: density.log(density.at(centre + points @ root)), np.full(dim, 1e-4))
        pm.Potential("emulator", potential(point))
        trace = pm.sample(
            thin * max(-(-size // CHAINS), 100),
            tune=tune,
            step=getattr(pm, name)(),
            chains=CHAINS,
            cores=1,
            initvals=[{"point": start} for start in starts],
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            compute_convergence_checks=False,
        )
    return centre + np.asarray(trace["posterior"]["point"])[:, ::thin] @ root


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
