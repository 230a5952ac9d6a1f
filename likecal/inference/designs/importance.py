"""Draws from the importance density: a mixture of tempered surrogate posteriors, thinned outside a region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from likecal.arrays import Array
from likecal.history import Plan
from likecal.inference.designs.nearest import round_nearest
from likecal.inference.designs.step import Step
from likecal.inference.tempering import Tempered
from likecal.notes import Notes
from likecal.numerics.sampling.draws import Draws, draw
from likecal.numerics.sampling.moves import Density
from likecal.numerics.sampling.resampling import spread_order, systematic
from likecal.numerics.sampling.smc import Population

DEFENSIVE_SHARE = 0.1  # of the proposals come from the flatter density, which bounds the weights (Hesterberg, 1995)
SCENARIO_SHARE = 0.25  # of the proposals go to a named scenario; several share twice that
HEDGE_SHARE = 0.5  # of the proposals go round the nearest runs, where the surrogate may be only guessing
KEPT_OUTSIDE = 0.3  # of the proposals outside the region, so that a wrong cut shows in the weights


def importance_draws(step: Step, size: int, *, repeat_every: int | None = None, hedged: bool = False) -> Plan:
    """Their density is known, so they get weights. One in `repeat_every` has the inputs of the one before."""
    tempered = [step.tempered, *step.scenarios()]
    hedge = round_nearest(step) if hedged else None
    cube, log_proposal, notes = propose(tempered, size, step.sampler, step.region(), step.rng, hedge)
    rows = np.arange(size)
    if repeat_every:
        rows[1::repeat_every] -= 1
    notes["outside"] = notes["outside"][rows]
    return step.plan("sample", cube[rows], notes, log_proposal[rows])


def propose(
    tempered: Sequence[Tempered],
    size: int,
    sampler: str,
    inside: Callable[[Array], Array] | None,
    rng: np.random.Generator,
    hedge: Population | None = None,
) -> tuple[Array, Array, Notes]:
    """`size` points, their log(proposal / prior), and notes. Surrogates after the first are scenarios'.

    proposal / prior = Σ share × kept(x) × exp(α m(x)) / Z over the parts, where kept is 1 inside the region.
    """
    populations = [tempered[0].sharp, tempered[0].flat, *(scenario.sharp for scenario in tempered[1:])]
    scenarios = len(tempered) - 1
    shares = np.r_[1.0, DEFENSIVE_SHARE, np.full(scenarios, SCENARIO_SHARE * 2 / max(scenarios, 2))]
    shares[0] -= shares[1:].sum()
    if hedge is not None:
        populations.append(hedge)
        shares = np.r_[(1 - HEDGE_SHARE) * shares, HEDGE_SHARE]
    counts = np.bincount(systematic(shares, size, rng), minlength=len(shares))
    parts = [
        _part(population, int(count), sampler, inside, rng)
        for population, count in zip(populations, counts, strict=True)
        if count
    ]
    cube = np.concatenate([part.cube for part in parts])[rng.permutation(size)]
    outside = np.zeros(size, bool) if inside is None else ~inside(cube)
    terms = [np.log(len(part.cube) / size) + part.log_density(cube, outside) for part in parts]
    notes: Notes = {
        "independent": min(sum(min(len(part.cube), part.draws.independent) for part in parts), size),
        "r_hat": parts[0].draws.r_hat,
        "log_mass_variance": parts[0].draws.log_mass_variance,
        "outside": outside,
    }
    return cube, logsumexp(terms, axis=0), notes


@dataclass(frozen=True, eq=False, kw_only=True)
class _Part:
    density: Density
    draws: Draws
    cube: Array
    kept_outside: float
    kept_share: float

    def log_density(self, cube: Array, outside: Array) -> Array:
        thinning = np.log(np.where(outside, self.kept_outside, 1) / self.kept_share)
        return self.density.beta * self.density.log_likelihood(cube) - self.draws.log_mass + thinning


def _part(
    population: Population, size: int, sampler: str, inside: Callable[[Array], Array] | None, rng: np.random.Generator
) -> _Part:
    """A region that would cut much of the surrogate's posterior is likely to be wrong, and thins less."""
    draws = draw(population, size + min(3 * size, max(500, size // 2)), sampler, rng)
    pool = draws.cube[spread_order(draws.cube)]
    outside = np.zeros(len(pool), bool) if inside is None else ~inside(pool)
    kept_outside = max(KEPT_OUTSIDE, min(2 * outside.mean(), 1.0))
    kept = np.where(outside, kept_outside, 1.0)
    return _Part(
        density=population.density,
        draws=draws,
        cube=pool[systematic(kept, size, rng)],
        kept_outside=kept_outside,
        kept_share=float(kept.mean()),
    )
