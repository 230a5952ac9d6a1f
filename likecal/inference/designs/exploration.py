"""Runs that a surrogate of the log-likelihood alone needs before its proposal can be trusted.

One number a run says little about where else the fit might be good. A proposal that stops short of a ridge's end, or
misses a mode, draws no run there, so its weights look none the worse. Scouts go where the surrogate's own error leaves
room for the posterior, and pivoted Cholesky chooses among them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from likecal.arrays import Array
from likecal.history import History, Plan
from likecal.inference.designs.pivots import choose_pivots
from likecal.inference.designs.step import Step
from likecal.inference.memory import last_notes
from likecal.inference.surrogates.model import Model, density_of
from likecal.inference.surrogates.protocol import Explorable, Moment
from likecal.inference.training import outlining_runs
from likecal.numerics.sampling.moves import to_cube
from likecal.numerics.sampling.smc import Population, anneal, from_prior
from likecal.problem.definition import log_likelihoods
from likecal.problem.priors.prior import Prior

SCOUTS, SCOUT_ALPHA = 300, 0.8  # how many are drawn, and at what temperature
# The surrogate's variance is inflated, since a linearised fit is too sure of itself. Once the peak is reached the
# factor rises, to look for others. It is quartered whenever too few scouts fit nearly as well as the best run.
CLIMBING_INFLATION, FIRST_INFLATION, PAYING_SHARE = 4.0, 32.0, 0.1
DEPTH = 10.0  # this and one for each input is about how far the posterior reaches below its peak, in log-likelihood
CHANCE_RISE, CHANCE_RISE_PER_INPUT = 0.5, 0.25  # in the best log-likelihood, from more draws of the same posterior
LEAST_ESS_PER_RUN = 1e-4  # a lower estimate is more likely the surrogate's own error than noise
LEAST_PIVOT = 1.0  # in log-likelihood; a smaller error is within the likelihood's own width


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """What is yet to be found out."""

    scouts: Array  # points in the cube where the posterior may be
    inflation: float  # of the surrogate's variance
    unexplored: float  # the share of the scouts at which its error exceeds the likelihood's own width
    climbing: bool  # whether the runs have yet to reach the peak


def look_out(model: Model, sharp: Population, history: History, rng: np.random.Generator) -> Outlook | None:
    """`sharp` is drawn from the model's posterior. None if its surrogate cannot explore."""
    surrogate = model.surrogate
    if not isinstance(surrogate, Explorable):
        return None
    dim = model.problem.prior.dim
    fits = log_likelihoods(model.problem, history.outputs)
    climbing = _climbing(fits[np.isfinite(fits)], dim, surrogate.ess_per_run)
    inflation = _inflation(history, fits, dim)
    # Each direction that the data constrain adds ½ to the variance of the log-likelihood.
    directions = np.clip(2 * np.var(sharp.density.beta * sharp.particles.log_likelihood), 1, dim)

    def optimistic(cube: Array) -> Array:
        emulated = surrogate.optimistic(cube, directions, CLIMBING_INFLATION if climbing else inflation)
        return model.completed(cube, emulated, Moment.LOG_MEAN)

    start = from_prior(density_of(model.problem, optimistic), rng, SCOUTS)
    scouts = to_cube(anneal(start, SCOUT_ALPHA, rng).particles.z)
    unexplored = float(surrogate.unexplored(scouts).mean())
    return Outlook(scouts=scouts, inflation=inflation, unexplored=unexplored, climbing=climbing)


def _inflation(history: History, fits: Array, dim: int) -> float:
    last = last_notes(history)
    latest = fits[-len(history.batches[-1].runs) :]
    paying = np.mean(latest > fits.max() - 2 * (DEPTH + dim)) >= PAYING_SHARE
    return last.get("boldness", FIRST_INFLATION) / (4 if last.get("scouting") and not paying else 1)


def _climbing(fits: Array, dim: int, ess_per_run: float) -> bool:
    """Whether the best runs differ too much to be all in the posterior, or the last quarter outdid the rest by more
    than chance allows. The ESS of a run is about exp(−the variance of its log-likelihood)."""
    if not len(fits):
        return False
    noise_sd = np.sqrt(-np.log(max(ess_per_run, LEAST_ESS_PER_RUN)))
    chance = CHANCE_RISE + CHANCE_RISE_PER_INPUT * dim + 3 * noise_sd
    rise = fits.max() - fits[: max(3 * len(fits) // 4, 1)].max()
    spread = fits.max() - np.sort(fits)[-outlining_runs(dim) :][0]
    return bool(spread > DEPTH + dim or rise > chance)


def scouting(step: Step, size: int) -> Plan:
    """Pivots among the scouts and the posterior's own draws. They cost little, and now and then find a second mode."""
    cube, sizes = _pivots(step, size)
    return step.plan("refine", cube, {"pivots": sizes, "full": len(cube) == size, "scouting": True})


def climbing(step: Step, size: int) -> Plan:
    """Half are such pivots, and the rest steps from the best runs. Under vague priors nothing else finds the peak."""
    problem = step.model.problem
    cube, sizes = _pivots(step, size // 2)
    fits = log_likelihoods(problem, step.history.outputs)
    cube = np.vstack([cube, _near_best(problem.prior, step.history.cube, fits, size - len(cube), step.rng)])
    return step.plan("refine", cube, {"pivots": sizes, "full": len(cube) == size, "scouting": False})


def _pivots(step: Step, most: int) -> tuple[Array, Array]:
    return choose_pivots(step.model.surrogate, np.vstack([step.candidates[:SCOUTS], step.scouts]), most, LEAST_PIVOT)


def _near_best(prior: Prior, cube: Array, fits: Array, size: int, rng: np.random.Generator) -> Array:
    """Steps from the best runs, which need only their ranks. So they climb where log L is too wild to emulate.

    Half are scattered as those runs are. Half carry on from an earlier record holder through one of them, which keeps
    to the floor of a narrow valley.
    """
    z = ndtri(np.clip(cube, 1e-15, 1 - 1e-15))
    tries = 10 * size  # a joint prior rules some out
    best = z[np.argsort(-fits, kind="stable")[: outlining_runs(prior.dim)]]
    records = z[np.flatnonzero(np.diff(np.maximum.accumulate(np.nan_to_num(fits)), prepend=-np.inf) > 0)]
    starts = best[rng.integers(max(len(best) // 3, 1), size=tries)]
    scatter = rng.standard_normal((tries, len(best))) @ (best - best.mean(0)) / np.sqrt(len(best))
    onward = starts - rng.choice(records[-len(best) :], tries) + 0.1 * scatter
    steps = np.where(rng.random((tries, 1)) < 0.5, scatter, 2 * onward) * rng.lognormal(-0.5, 0.6, (tries, 1))
    found = to_cube(starts + steps)
    return found[np.isfinite(prior.log_density(found))][:size]
