"""Runs that the process on the log-likelihood needs before its proposal can be trusted.

One number a run says little about where else the fit might be good. A proposal that stops short of a ridge's end, or
misses a mode, draws no run there, so its weights look none the worse. Scouts go where the process's doubt leaves room
for the posterior, and pivoted Cholesky chooses among them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.designs.pivots import choose_pivots
from likecal.inference.surrogates.log_likelihood.process import best_count
from likecal.inference.surrogates.model import Surrogate
from likecal.notes import Notes
from likecal.numerics.sampling.moves import to_cube
from likecal.numerics.sampling.smc import Population, anneal, from_prior
from likecal.problem.definition import log_likelihoods
from likecal.problem.prior import Prior

SCOUTS, SCOUT_ALPHA = 300, 0.8  # how many are drawn, and at what temperature
# The process's variance is multiplied by its boldness, since a linearised fit is too sure of itself. Once the peak is
# reached that rises, to look for others. It is quartered whenever too few scouts fit nearly as well as the best run.
CLIMBING_BOLDNESS, FIRST_BOLDNESS, PAYING_SHARE = 4.0, 32.0, 0.1
WORTH_SCOUTING, WORTH_SCOUTING_AGAIN = 0.1, 0.5  # the unexplored share that calls for a batch; and for one more at once
DEPTH = 10.0  # this and one for each input is about how far the posterior reaches below its peak, in log-likelihood
CHANCE_RISE, CHANCE_RISE_PER_INPUT = 0.5, 0.25  # in the best log-likelihood, from more draws of the same posterior
LEAST_NOISE_LIMIT = 1e-4  # of a run; a lower estimate is more likely the process's own error than noise
LEAST_PIVOT = 1.0  # in log-likelihood
GROWTH = 0.12  # of the runs so far, in a batch. It is small, as each batch can only go so far beyond the last


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is yet to be found out."""

    scouts: Array  # points in the cube where the posterior may be
    boldness: float
    unexplored: float  # the share of the scouts at which the process's doubt exceeds the likelihood's own width
    climbing: bool  # whether the runs have yet to reach the peak
    due: bool  # whether the next batch should explore
    fits: Array  # each run's log-likelihood


def outlook(
    surrogate: Surrogate, sharp: Population, history: History, last: Notes, rng: np.random.Generator
) -> Outlook:
    """`sharp` is drawn from the emulator's posterior, and `last` holds the notes of the last batch that it planned."""
    assert surrogate.process is not None
    prior, fits = surrogate.problem.prior, log_likelihoods(surrogate.problem, history.outputs)
    depth = DEPTH + prior.dim
    climbing = bool(np.isfinite(fits).any()) and _climbing(fits[np.isfinite(fits)], prior.dim, surrogate.noise_limit)
    boldness = last.get("boldness", FIRST_BOLDNESS)
    if last.get("scouting") and np.mean(fits[-len(history.batches[-1].runs) :] > fits.max() - 2 * depth) < PAYING_SHARE:
        boldness /= 4
    # Each direction that the data constrain adds ½ to the variance of the log-likelihood.
    constrained = np.clip(2 * np.var(sharp.density.beta * sharp.particles.log_likelihood), 1, prior.dim)
    doubtful = surrogate.doubtful_density(constrained, CLIMBING_BOLDNESS if climbing else boldness)
    scouts = to_cube(anneal(from_prior(doubtful, rng, SCOUTS), SCOUT_ALPHA, rng).particles.z)
    unexplored = float(surrogate.process.unexplored(prior.coordinates(scouts)).mean())
    wanted = WORTH_SCOUTING_AGAIN if history.batches[-1].plan.stage == "refine" else WORTH_SCOUTING
    return Outlook(scouts, boldness, unexplored, climbing, climbing or unexplored >= wanted, fits)


def _climbing(fits: Array, dim: int, noise_limit: float) -> bool:
    """Whether the best runs differ too much to be all in the posterior, or the last quarter outdid the rest by more
    than chance allows. A run's worth is about exp(−the variance of its log-likelihood)."""
    chance = CHANCE_RISE + CHANCE_RISE_PER_INPUT * dim + 3 * np.sqrt(-np.log(max(noise_limit, LEAST_NOISE_LIMIT)))
    rise = fits.max() - fits[: max(3 * len(fits) // 4, 1)].max()
    return bool(fits.max() - np.sort(fits)[-best_count(dim) :][0] > DEPTH + dim or rise > chance)


def exploring_runs(
    surrogate: Surrogate, seen: Outlook, history: History, candidates: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Notes]:
    """At most `size` points in the cube: pivots; and until the peak is reached, as many near the best runs."""
    pool = np.vstack([candidates[:SCOUTS], seen.scouts])
    cube, pivots = choose_pivots(surrogate, pool, size // 2 if seen.climbing else size, LEAST_PIVOT)
    if seen.climbing:
        cube = np.vstack([cube, _near_best(surrogate.problem.prior, history.cube, seen.fits, size - len(cube), rng)])
    return cube, {"pivots": pivots, "full": len(cube) == size, "scouting": not seen.climbing}


def _near_best(prior: Prior, cube: Array, fits: Array, size: int, rng: np.random.Generator) -> Array:
    """Steps from the best runs, which need only their ranks. So they climb where log L is too wild to emulate.

    Half are scattered as those runs are. Half carry on from an earlier record holder through one of them, which keeps
    to the floor of a narrow valley.
    """
    z, tries = ndtri(np.clip(cube, 1e-15, 1 - 1e-15)), 10 * size  # a joint prior rules some out
    best = z[np.argsort(-fits, kind="stable")[: best_count(prior.dim)]]
    records = z[np.flatnonzero(np.diff(np.maximum.accumulate(np.nan_to_num(fits)), prepend=-np.inf) > 0)]
    starts = best[rng.integers(max(len(best) // 3, 1), size=tries)]
    scatter = rng.standard_normal((tries, len(best))) @ (best - best.mean(0)) / np.sqrt(len(best))
    onward = starts - rng.choice(records[-len(best) :], tries) + 0.1 * scatter
    steps = np.where(rng.random((tries, 1)) < 0.5, scatter, 2 * onward) * rng.lognormal(-0.5, 0.6, (tries, 1))
    found = to_cube(starts + steps)
    return found[np.isfinite(prior.log_density(found))][:size]
