"""Training a network by maximum likelihood, on data that are drawn afresh from the runs for every step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.noise.data import Data
from likecal.inference.surrogates.noise.emulator import WIDEST, Encoding, chances
from likecal.inference.surrogates.noise.mixtures import START
from likecal.numerics.networks.optimisers import Adam, Soap
from likecal.numerics.networks.recurrent import BY_CELL, Parameters, Size, backward, forward, initial, shrink

BATCH, BATCH_CELLS = 32, 4096  # data sets in a step; or fewer, if they would have more cells than this
FEWEST_STEPS, MOST_STEPS = 300, 7000
MOST_GROWTH = 3.0  # where more steps are wanted, the batches grow instead, which costs less; but no more than this
DRAWN_AT_ONCE = 40_000  # cells, which spreads the cost of a call over many steps
RATE, WARM_UP, COOLING = 0.025, 30, 0.7  # the peak rate, the steps to reach it, and the share over which it falls to 0
DECAYS = 0.008, 0.15  # the limits of weight decay
# What differs between cells has fewer examples. It learns at this share of the rate, with a stronger prior.
CELL_RATE, CELL_PRIOR_RUNS, CELL_DECAYS = 0.15, 600, (0.03, 0.3)
NARROWING = 0.3, 0.7  # the shares of the steps between which the examples close in on the posterior
# A run that exploded must not undo the rest, so one datum's slope is limited, and a batch's gradient to so many times
# the usual. Both are loose, since clipping takes weight from real jumps, which biases a heavy-tailed model.
STEEPEST, LARGEST_GRADIENT = 200.0, 3.0


@dataclass(frozen=True, kw_only=True)
class Style:
    """Of a network and its training: how closely it may follow the runs."""

    size: Size
    prior_runs: float  # of the usual length, which weight decay is worth. A strong prior leaves a bias
    growth: float = 1.0  # of the batches, at least


USUAL = Style(size=Size(width=40, state=24), prior_runs=55)
FIRM = Style(size=Size(width=14, state=8), prior_runs=130)  # for runs whose luck the usual networks would learn
# Noisy gradients blur a fit. That guards against the runs' luck, but where they have little it only flattens slopes.
SHARP = replace(USUAL, growth=MOST_GROWTH)


def train(
    encoding: Encoding, rows: Array, wanted: float, width: float, style: Style, rng: np.random.Generator
) -> Parameters:
    """On these rows of the examples. It learns the dynamics from them all, and ends on those within `width`."""
    steps = int(np.clip(wanted, FEWEST_STEPS, MOST_STEPS))
    growth = np.clip(wanted / MOST_STEPS, style.growth, MOST_GROWTH)
    sets = int(np.clip(BATCH_CELLS // len(encoding.unpacked), 2, BATCH) * growth)
    inputs = encoding.examples.x.shape[1]
    network = initial(encoding.features.layout, inputs, encoding.real_features.shape[2], START, rng, style.size)
    optimisers = {name: (Adam if name in BY_CELL else Soap)(value.shape) for name, value in network.items()}
    decay = float(np.clip(style.prior_runs / len(rows), *DECAYS)) / encoding.length
    cell_decay = float(np.clip(CELL_PRIOR_RUNS / len(rows), *CELL_DECAYS)) / encoding.length
    usual = np.inf
    widths = np.exp(np.interp(np.arange(steps) / steps, NARROWING, np.log([WIDEST, width])))
    for step, batch in enumerate(_batches(encoding, rows, widths, sets, rng), 1):
        gradients = _gradients(encoding, network, *batch)
        norm = float(np.sqrt(sum(np.vdot(each, each) for each in gradients.values()))) + 1e-30
        clipped = min(norm, LARGEST_GRADIENT * usual)
        usual = 0.9 * usual + 0.1 * clipped if step > 1 else norm
        rate = RATE * min(step / WARM_UP, 1, (steps + 1 - step) / (COOLING * steps))
        shrink(network, 1 - rate * decay, 1 - rate * cell_decay)
        for name, gradient in gradients.items():
            share = CELL_RATE if name in BY_CELL else 1.0
            network[name] += rate * share * optimisers[name].direction(gradient * (clipped / norm))
    return network


def _gradients(encoding: Encoding, network: Parameters, x: Array, features: Array, data: Data) -> Parameters:
    """Of the mean log density."""
    layout = encoding.features.layout
    done = forward(network, layout, x, features)
    slopes = encoding.features.mixtures.scored(done.outputs[:, encoding.unpacked], data)[1]
    slopes = np.clip(slopes, -STEEPEST, STEEPEST) / data.values.size
    return backward(network, layout, done, slopes[:, encoding.features.order])


def _batches(
    encoding: Encoding, used: Array, widths: Array, size: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Data]]:
    """Inputs, features and data: a batch of this size for each of the `widths`."""
    cells = len(encoding.unpacked)
    together = int(np.clip(DRAWN_AT_ONCE // (size * cells), 1, 32))
    inputs = encoding.inputs(encoding.examples.x)
    for first in range(0, len(widths), together):
        count = size * min(together, len(widths) - first)
        rows = rng.choice(used, count, p=chances(encoding.ratio[used], widths[first]))
        data = encoding.examples.draw(rows, rng)
        features = encoding.features(data)
        for start in range(0, count, size):
            part = slice(start, start + size)
            batch = Data(values=data.values[:, part], sizes=data.sizes[:, part])
            yield inputs[rows[part]], np.ascontiguousarray(features[:, part]), batch
