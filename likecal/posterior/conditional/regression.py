"""Each cell's prediction from the inputs and the data: a ridge regression, and a network for what that leaves."""

import numpy as np

from likecal.arrays import Array
from likecal.numerics.networks import perceptron
from likecal.numerics.ridge import CrossFit
from likecal.posterior.conditional.neighbours import Neighbours, effective_runs

FEWEST_FOR_NETWORK = 60  # effective runs; from fewer it learns nothing that holds for others
EXACT = 0.02  # of a cell's spread: the regression leaves too little for a network to matter
SUMMARIES = 6  # principal components of the ridge's predictions, which stand for the epidemic's state
INPUTS, DATA, STATE = 0.5, 0.5, 2.0  # the sizes at which each enters the network; the larger, the sooner it is used


def predictions(neighbours: Neighbours, values: Array, networks: int, rng: np.random.Generator) -> CrossFit:
    """`values` is (cases, cells). Each fold has so many `networks`, which may be none.

    The network's part is shrunk, cell by cell, by the factor that suits the held-out cases best.
    """
    weights = neighbours.fitted
    linear = neighbours.ridge.fit(values)
    left = values - linear.held_out
    spread = np.sqrt(weights @ (values - weights @ values) ** 2) + 1e-100
    few = effective_runs(weights, neighbours.points) < FEWEST_FOR_NETWORK
    if not networks or few or (np.sqrt(weights @ left**2) < EXACT * spread).all():
        return linear
    state, queried_state = _state(linear, spread, weights)
    x = np.hstack([INPUTS * neighbours.x, DATA * neighbours.data, STATE * state])
    real = np.zeros((len(queried_state), neighbours.data.shape[1]))
    queries = np.hstack([INPUTS * neighbours.queries, real, STATE * queried_state])
    curved = perceptron.cross_fit(x, queries, left, weights, neighbours.folds, networks, rng)
    factors = weights @ (curved.held_out * left) / (weights @ curved.held_out**2 + 1e-300)
    return linear.plus(curved, np.clip(factors, 0, 1))


def unexplained(neighbours: Neighbours, values: Array, known: Array) -> Array:
    """The share of each cell's mean deviation that is left by what is `known`, and by the ridge regression."""
    weights = neighbours.fitted
    left = values - known - neighbours.ridge.fit(values - known).held_out
    return weights @ np.abs(left) / (weights @ np.abs(values - weights @ values) + 1e-300)


def _state(linear: CrossFit, spread: Array, weights: Array) -> tuple[Array, Array]:
    """At the cases and at the queries. The lesser components are only half whitened."""
    centre = weights @ linear.held_out
    cases, queries = ((each - centre) / spread for each in (linear.held_out, linear.queried))
    variances, axes = np.linalg.eigh((cases.T * weights) @ cases)
    variances = np.maximum(variances[::-1][:SUMMARIES], 0) + 1e-6
    axes = axes[:, ::-1][:, :SUMMARIES] / (variances * variances[0]) ** 0.25
    return cases @ axes, queries @ axes
