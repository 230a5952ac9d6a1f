"""A small feed-forward network for regression: h = silu(x W₁), u = silu(h W₂), and output = [u, h] W₃."""

import numpy as np

from likecal.arrays import Array
from likecal.numerics.networks.optimisers import Soap
from likecal.numerics.networks.recurrent import with_one
from likecal.numerics.ridge import CrossFit

WIDTH = 32
STEPS, BATCH = 250, 256  # longer training learns the runs' own noise
RATE, WARM_UP, COOLING, DECAY = 0.02, 20, 0.7, 0.3
STEEPEST = 2.0  # in root mean squares: beyond that an error counts only by its size, as in Huber's loss


class Silu:
    """z σ(2z), whose slope is σ + 2 (1 − σ) z σ."""

    def __init__(self, z: Array) -> None:
        self._sigmoid = np.tanh(z)
        self._sigmoid *= 0.5
        self._sigmoid += 0.5
        self.values = np.multiply(z, self._sigmoid, out=z)

    def pulled(self, slopes: Array) -> Array:
        slope = 1 - self._sigmoid
        slope *= self.values
        slope *= 2
        slope += self._sigmoid
        return np.multiply(slope, slopes, out=slope)


def cross_fit(
    x: Array, queries: Array, values: Array, weights: Array, folds: list[Array], count: int, rng: np.random.Generator
) -> CrossFit:
    """The mean of `count` networks without each fold. The columns share hidden units, and so teach one another."""
    scale = np.sqrt(weights @ values**2) + 1e-100
    x, queries = (with_one(each.astype(np.float32)) for each in (x, queries))
    standard = np.clip(values / scale, -1e6, 1e6).astype(np.float32)
    held_out = np.zeros(values.shape)
    queried = np.zeros((len(queries), values.shape[1]))
    by_fold = []
    for rows in folds:
        chances = weights.copy()
        chances[rows] = 0
        chances /= chances.sum()
        networks = [_trained(x, standard, rng.choice(len(x), (STEPS, BATCH), p=chances), rng) for _ in range(count)]
        held_out[rows] = scale * _mean_output(networks, x[rows])
        predicted = scale * _mean_output(networks, queries)
        queried += predicted / len(folds)
        by_fold.append(predicted.mean(0))
    return CrossFit(held_out=held_out, queried=queried, by_fold=np.array(by_fold))


def _mean_output(networks: list[list[Array]], x: Array) -> Array:
    return np.asarray(np.mean([_forward(network, x)[0] for network in networks], axis=0))


def _trained(x: Array, values: Array, batches: Array, rng: np.random.Generator) -> list[Array]:
    first = rng.normal(0, 0.5 / np.sqrt(x.shape[1]), (x.shape[1], WIDTH))
    second = rng.normal(0, 1 / np.sqrt(WIDTH), (WIDTH + 1, WIDTH))
    network = [each.astype(np.float32) for each in (first, second, np.zeros((2 * WIDTH + 1, values.shape[1])))]
    optimisers = [Soap(each.shape) for each in network]
    for step, rows in enumerate(batches):
        rate = RATE * min((step + 1) / WARM_UP, 1, (STEPS - step) / (COOLING * STEPS))
        gradients = _gradients(network, x[rows], values[rows])
        for layer, gradient, optimiser in zip(network, gradients, optimisers, strict=True):
            layer *= 1 - rate * DECAY
            layer -= rate * optimiser.direction(gradient)
    return network


def _forward(network: list[Array], x: Array) -> tuple[Array, Silu, Silu, Array]:
    first = Silu(x @ network[0])
    hidden = with_one(first.values)
    second = Silu(hidden @ network[1])
    both = np.hstack([second.values, hidden])
    return both @ network[2], first, second, both


def _gradients(network: list[Array], x: Array, values: Array) -> list[Array]:
    outputs, first, second, both = _forward(network, x)
    slopes = np.clip(outputs - values, -STEEPEST, STEEPEST) / len(x)
    by_both = slopes @ network[2].T
    by_second = second.pulled(by_both[:, :WIDTH])
    by_first = first.pulled((by_second @ network[1].T + by_both[:, WIDTH:])[:, :WIDTH])
    return [x.T @ by_first, both[:, WIDTH:].T @ by_second, both.T @ slopes]
