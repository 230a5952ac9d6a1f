"""The networks, and the log-likelihood that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.noise.data import Examples
from likecal.inference.surrogates.noise.features import Features, features_for
from likecal.numerics.focus import Focus, focus_on
from likecal.numerics.networks.recurrent import Parameters, forward

# Runs well outside the posterior still show the dynamics, so at the widest an example's weight halves only at this many
# times the focus's squared reach. It never falls to nothing.
WIDEST, LEAST_WEIGHT = 8.0, 0.02
NEAR = 2.0  # the same, for the examples by which two ensembles are compared
HELD_SHARE = 0.25  # of the examples lie within the focus, which is widened if they do not
# The whitened inputs enter small, so that the network is nearly linear in them unless the runs insist. Otherwise it
# tells the runs apart by their inputs, and learns their noise. Their scale is length × √(runs / this), within limits.
INPUT_SCALES, RUNS_AT_FULL_SCALE = (0.12, 0.5), 100_000
# Nor is it more than this for each input. By held-out runs, a larger one pays only where many inputs interact.
MOST_SCALE_AN_INPUT = 0.02
USUAL_CELLS, LONGEST = 40, 4.0  # a run of more cells teaches more, in proportion, up to so many times
INPUT_REACH = 3.0  # standard deviations, beyond which they grow only as logarithms
SCALING_SETS = 1000  # data sets, which fix each cell's typical value and spread well enough
COMPARED_SETS = 4000  # for each network, so that the runs and not their data limit a comparison
EVALUATED_AT_ONCE = 6000  # cells, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoding:
    """How one problem's inputs and data are put to a network."""

    examples: Examples
    ratio: Array  # of each example: its squared distance from the focus, over the reach of that
    frame: Focus  # of the examples
    features: Features

    @property
    def length(self) -> float:
        return float(np.clip(len(self.unpacked) / USUAL_CELLS, 1, LONGEST))

    def inputs(self, x: Array) -> Array:
        scale = np.clip(self.length * np.sqrt(len(self.ratio) / RUNS_AT_FULL_SCALE), *INPUT_SCALES)
        scale = min(scale, MOST_SCALE_AN_INPUT * x.shape[1])
        return (scale * INPUT_REACH * np.arcsinh(self.frame.whitened(x) / INPUT_REACH)).astype(np.float32)

    @cached_property
    def unpacked(self) -> Array:
        """Puts cells from the network's order back into their own."""
        return np.argsort(self.features.order)

    @cached_property
    def real_features(self) -> Array:
        return self.features(self.examples.cells.real)

    def outputs(self, network: Parameters, x: Array, features: Array) -> Array:
        return forward(network, self.features.layout, self.inputs(x), features).outputs[:, self.unpacked]

    def distances(self, features: Array) -> Array:
        """How unlike the real data each set's are, before each cell: (cells, sets)."""
        return ((features - self.real_features) ** 2).sum(2)[self.unpacked]

    def pieces(self, count: int) -> list[Array]:
        """So many points, in groups that are quick to evaluate."""
        groups = min(count * len(self.unpacked) // EVALUATED_AT_ONCE, count // 8)
        return np.array_split(np.arange(count), max(groups, 1))

    def log_factors(self, network: Parameters, x: Array) -> Array:
        """log p(zₜ | z₁, ..., zₜ₋₁, x) for the real data: (cells, points)."""
        outputs = (self.outputs(network, x[rows], self.real_features) for rows in self.pieces(len(x)))
        return np.hstack([self.features.mixtures.log_likelihoods(each) for each in outputs])


def chances(ratio: Array, width: float = WIDEST) -> Array:
    """With which examples are drawn. They depend on the inputs alone, so they cause no bias."""
    weights = 1 / (1 + (ratio / width) ** 2) + LEAST_WEIGHT
    return weights / weights.sum()


def encoding_for(examples: Examples, focus: Focus, rng: np.random.Generator) -> Encoding:
    """`focus` is where the tempered posterior lies."""
    ratio = focus.widened_ratio(examples.x, HELD_SHARE)
    data = examples.draw(rng.choice(len(ratio), SCALING_SETS, p=chances(ratio)), rng)
    frame = focus_on(examples.x, chances(ratio))
    return Encoding(examples=examples, ratio=ratio, frame=frame, features=features_for(examples.cells, data))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    encoding: Encoding
    networks: list[Parameters]  # one for each fold; then, perhaps, a twin of each that was trained in the same way
    fold: Array  # for each example, the network that did not see it
    folds: int

    @property
    def twinned(self) -> bool:
        return len(self.networks) > self.folds

    def log_factors(self, x: Array) -> Array:
        """(folds, cells, points). Twins give their mean."""
        each = np.array([self.encoding.log_factors(network, x) for network in self.networks])
        return np.mean(np.split(each, 2), axis=0) if self.twinned else each

    def is_outdone_by(self, rivals: list[Parameters], rng: np.random.Generator) -> bool:
        """By the log density of data from the runs that each left out. The rivals are for the first folds."""
        encoding = self.encoding
        gain = 0.0
        for place, pair in enumerate(zip(rivals, self.networks, strict=False)):
            unseen = np.flatnonzero(self.fold == place)
            if not len(unseen):
                continue
            rows = rng.choice(unseen, COMPARED_SETS, p=chances(encoding.ratio[unseen], NEAR))
            data = encoding.examples.draw(rows, rng)
            features = encoding.features(data)
            outputs = (encoding.outputs(network, encoding.examples.x[rows], features) for network in pair)
            theirs, own = (encoding.features.mixtures.log_densities(each, data) for each in outputs)
            gain += (theirs - own).sum()
        return gain > 0
