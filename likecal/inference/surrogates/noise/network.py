"""A small neural network, which follows thin, curved ridges and kinks in many inputs, where a quadratic cannot."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.numerics.sparse_gp import warp

WIDTH, BATCH = 64, 128
STEPS_A_CASE, FEWEST_STEPS, MOST_STEPS = 1.5, 1500, 12_000
RATE, WARM_UP = 0.02, 100  # Adam's peak rate, and the steps to reach that
PRIOR_CASES, MOST_DECAY = 400, 0.25  # the weights decay by the first over the number of cases, as under a prior
MOMENTUM, MEMORY = 0.1, 0.01  # the shares of a new gradient in its running mean, and in its running square
WARP = np.array(3.0)  # each input also enters on about a logarithmic scale, since rates multiply
MOST_PULL = 0.6  # errors beyond this many standard deviations of the output pull no harder (Huber's loss)


@dataclass(frozen=True, eq=False)
class Network:
    """Two hidden layers of the smooth hinge (z + √(z² + 1)) / 2."""

    centre: Array
    scale: Array
    layers: list[Array]  # each has its biases in its last row
    spread: Array  # of the outputs

    def __call__(self, x: Array) -> Array:
        return (
            _forward(self.layers, ((_both_scales(x) - self.centre) / self.scale).astype(np.float32))[0][-1]
            * self.spread
        )


def _both_scales(x: Array) -> Array:
    return np.hstack([x, warp(x, WARP)])


def _forward(layers: list[Array], x: Array) -> tuple[list[Array], list[Array]]:
    """Each layer's values, the input's and the output's too; and the hidden layers' slopes."""
    values, slopes = [x], []
    for layer in layers[:-1]:
        z = values[-1] @ layer[:-1] + layer[-1]
        root = np.sqrt(z * z + 1)
        values.append((z + root) / 2)
        slopes.append(values[-1] / root)
    return [*values, values[-1] @ layers[-1][:-1] + layers[-1][-1]], slopes


def _gradients(layers: list[Array], x: Array, y: Array) -> list[Array]:
    values, slopes = _forward(layers, x)
    pull, gradients = np.clip(values[-1] - y, -MOST_PULL, MOST_PULL) / len(x), []
    for place in reversed(range(len(layers))):
        gradients.append(np.vstack([values[place].T @ pull, pull.sum(0)]))
        if place:
            pull = pull @ layers[place][:-1].T * slopes[place - 1]
    return gradients[::-1]


def fit_network(x: Array, y: Array, weights: Array, rng: np.random.Generator) -> Network:
    """By Adam, on cases that are drawn by their weights. The outputs are residuals, so a spread under 1 counts as 1."""
    x = _both_scales(x)
    centre, scale, spread = x.mean(0), x.std(0) + 1e-12, np.sqrt(1 + np.average(y**2, 0, weights))
    inputs, outputs = ((x - centre) / scale).astype(np.float32), (y / spread).astype(np.float32)
    sizes = zip((x.shape[1], WIDTH, WIDTH), (WIDTH, WIDTH, y.shape[1]), strict=True)
    layers = [np.r_[rng.normal(0, (2 * a) ** -0.5, (a, b)), np.zeros((1, b))].astype(np.float32) for a, b in sizes]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    steps, decay = int(np.clip(STEPS_A_CASE * len(x), FEWEST_STEPS, MOST_STEPS)), min(PRIOR_CASES / len(x), MOST_DECAY)
    for step, rows in enumerate(rng.choice(len(x), (steps, BATCH), p=weights / weights.sum()), 1):
        rate = float(RATE * min(step / WARM_UP, 1) * (1 + np.cos(np.pi * step / steps)) / 2)
        gradients = _gradients(layers, inputs[rows], outputs[rows])
        for layer, mean, square, gradient in zip(layers, means, squares, gradients, strict=True):
            mean += MOMENTUM * (gradient - mean)
            square += max(MEMORY, 1 / step) * (gradient**2 - square)
            layer[:-1] *= 1 - rate * decay
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
    return Network(centre, scale, layers, spread)
