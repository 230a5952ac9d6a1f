"""Failures of the noise emulator that more runs would not mend, and the cells behind them."""

from collections.abc import Iterator

import numpy as np

from likecal.arrays import Array
from likecal.inference.findings import RELIABLE_ESS, Finding, rounded_up
from likecal.inference.surrogates.check import equivalent_draws
from likecal.inference.surrogates.noise.data import Examples
from likecal.inference.surrogates.noise.emulator import Ensemble, chances

# A datum is out of reach if its log density is this far below the usual ones, as a normal one's is at 4.7 standard
# deviations. Training then meets nothing like it, and the chance of it is the network's guess.
SURPRISING = 9.5
SYNTHETIC_SETS = 200  # which show what is usual
MOST_USEFUL_RUNS = 30_000  # beyond which training grows no longer, and a filter is the cheaper route
OUTLYING_CELLS = 0.25  # a run must reach the data in all but this share of the cells, since a few are always far out
RARE = 0.05  # data that a smaller share of the runs reach are unusual for the model, and not merely short of runs
TAIL_SETS, MOST_TAIL_CELLS = 4000, 2_000_000  # which fix such a share to a tenth; fewer sets for a long series
NAMED = 4  # cells
FILTER = (
    "If the model can be restarted from a state, have it return a particle filter's log-likelihood, as a LogLikelihood "
    "target."
)


def as_far_out(examples: Examples, weights: Array, rng: np.random.Generator) -> Array:
    """For each cell, the share of the weighted runs whose data are as far out as the real datum, on either side."""
    count = min(TAIL_SETS, MOST_TAIL_CELLS // len(examples.cells.family))
    values = examples.draw(rng.choice(len(weights), count, p=weights / weights.sum()), rng).values
    low, high = (bound[:, None] for bound in examples.cells.bounds)
    beyond = np.minimum((values >= low).sum(1), (values <= high).sum(1))
    return np.minimum(2 * (beyond + 1) / count, 1)


def share_alike(tails: Array) -> float:
    """Of the runs that follow a course like the data's, from `as_far_out`. It is about a quarter for typical data."""
    return float(np.quantile(tails, OUTLYING_CELLS))


def causes(
    ensemble: Ensemble, factors: Array, tails: Array, error: float, runs: int, rng: np.random.Generator
) -> Iterator[Finding]:
    """`factors` holds each network's log factors at the posterior's draws: (networks, cells, draws)."""
    cells = ensemble.encoding.examples.cells
    never = _never_possible(ensemble.encoding.examples)
    surprise = _surprise(ensemble, factors, rng)
    needed = runs * RELIABLE_ESS / equivalent_draws(error, np.inf)
    if never.any():
        yield Finding(
            f"No run could have given {_listed(cells.names, never)}: its likelihood is 0 in every one. Check the data, "
            "and whether the model starts in time. If it can only expect none, let it add a small rate of imports.",
            blocking=True,
        )
    elif surprise.max() > SURPRISING:
        yield Finding(
            f"No run comes near {_listed(cells.names, surprise * (surprise > SURPRISING))}, given the data before it. "
            "The emulator can only guess how unlikely that is, and more runs will not tell it. Check those cells, and "
            "leave out any that the model does not describe, or allow their target more error.",
            blocking=True,
        )
    elif needed > runs and share_alike(tails) < RARE:
        yield Finding(
            f"The emulator fails its check. Even at the best inputs, only about 1 run in {1 / share_alike(tails):.0f} "
            f"follows a course like the data's, as in {_listed(cells.names, 1 / tails)}, so it rests on too few. "
            f"{FILTER}",
            blocking=True,
        )
    elif needed > MOST_USEFUL_RUNS:
        yield Finding(
            f"The emulator fails its check, by about {error:.1g} posterior standard deviations, and at least "
            f"{rounded_up(needed):,} runs would be needed. Refits differ "
            f"most in {_listed(cells.names, _disagreement(factors))}. {FILTER}",
            blocking=True,
        )


def _never_possible(examples: Examples) -> Array:
    """Which counts are above 0 where every run expects none."""
    pairs = zip(examples.cells.sources, examples.outputs, strict=True)
    nothing = [np.where(s.target.smoothed, False, s.target.values(runs).max((0, 1)) <= 0) for s, runs in pairs]
    return examples.cells.joined(nothing) & (examples.cells.family != "number") & (examples.cells.bounds[0] > 0)


def _surprise(ensemble: Ensemble, factors: Array, rng: np.random.Generator) -> Array:
    """How far each datum's log density, at the draws that suit it, is below that of nine in ten synthetic ones."""
    encoding = ensemble.encoding
    examples = encoding.examples
    rows = rng.choice(len(examples.x), SYNTHETIC_SETS, p=chances(encoding.ratio))
    data = examples.draw(rows, rng)
    outputs = encoding.outputs(ensemble.networks[0], examples.x[rows], encoding.features(data))
    usual = np.quantile(encoding.features.mixtures.log_densities(outputs, data), 0.1, axis=1)
    low, high = examples.cells.bounds
    return np.where(low < high, 0, usual) - np.quantile(factors.mean(0), 0.9, axis=1)


def _disagreement(factors: Array) -> Array:
    """The variance among the networks of how each cell's factor changes over the posterior."""
    return (factors - factors.mean(2, keepdims=True)).var(0).mean(1)


def _listed(names: Array, sizes: Array) -> str:
    """The largest, of those above 0."""
    worst = np.argsort(-sizes.astype(float), kind="stable")[: min(NAMED, np.count_nonzero(sizes))]
    return ", ".join(repr(str(names[cell])) for cell in np.sort(worst))
