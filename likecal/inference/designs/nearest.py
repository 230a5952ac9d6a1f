"""A proposal round the runs that came nearest the data, as in ABC. It owes nothing to any surrogate."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from likecal.arrays import Array
from likecal.inference.designs.step import Step
from likecal.inference.surrogates.noise.data import examples_of
from likecal.numerics.sampling.moves import Density
from likecal.numerics.sampling.smc import Population, anneal, from_prior

NEAREST_AN_INPUT = 4  # runs, so that each has enough neighbours among them to show which way a ridge runs
LEAST_SD = 0.002  # in the cube, where the neighbours lie in a plane


def round_nearest(step: Step) -> Population:
    problem = step.model.problem
    examples = examples_of(problem, step.history)
    ranked = step.history.cube[examples.runs[np.argsort(examples.misfit, kind="stable")]]
    first = np.sort(np.unique(ranked, axis=0, return_index=True)[1])
    kernels = local_kernels(ranked[first[: NEAREST_AN_INPUT * problem.prior.dim]])

    def log_density(cube: Array) -> Array:
        return logsumexp([np.atleast_1d(kernel.logpdf(cube)) for kernel in kernels], axis=0)

    return anneal(from_prior(Density(prior=problem.prior, log_likelihood=log_density), step.rng), 1.0, step.rng)


def local_kernels(points: Array) -> list[stats.rv_continuous]:
    """A normal at each point xᵢ, whose covariance is the mean of (xⱼ − xᵢ)(xⱼ − xᵢ)ᵀ over its d + 1 nearest xⱼ.

    Such kernels follow a thin, curved ridge (Filippi and others, 2013).
    """
    dim = points.shape[1]
    neighbours = np.argsort(cdist(points, points), axis=1)[:, 1 : dim + 2]
    steps = points[neighbours] - points[:, None]
    covariances = steps.transpose(0, 2, 1) @ steps / steps.shape[1] + LEAST_SD**2 * np.eye(dim)
    return [stats.multivariate_normal(*each) for each in zip(points, covariances, strict=True)]
