"""Uniform draws from a space, however small, and its volume. "Uniform" and "volume" are by prior mass."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import Check
from likecal.matching.space.importance import importance_sample, resample
from likecal.matching.space.slice_sampler import SliceSampler
from likecal.matching.space.space import Space, levels
from likecal.numerics.sampling.design import prior_points

CLOUD_SIZE = 600
LEAST_ACCEPTANCE = 0.01  # of rejection sampling
RUNG = 0.2  # the share of points that each rung of the ladder keeps
MOST_RUNGS = 300
IMPORTANCE_INPUTS = 24  # with more inputs, no mixture is close enough
MIXED = 0.4  # a correlation between the chains' starts and ends that counts as forgotten


@dataclass(frozen=True, eq=False)
class Cloud:
    """Uniform points in a space. If the space is empty, they are the points that came closest."""

    points: Array
    log_volume: float
    method: str
    correlation: float = 0.0  # that the slice sampler left, where the points rest on it alone

    @property
    def empty(self) -> bool:
        return self.log_volume == -np.inf


def rejection(space: Space, size: int, rng: np.random.Generator) -> Cloud | None:
    """Keep the points of Latin hypercubes that are in the space; None if too few are."""
    kept, found, tried = [], 0, 0
    while found < size:
        wanted = 1.1 * (size - found) * tried / found if found else size
        cube = prior_points(space.prior, int(np.clip(wanted, 1000, 20_000)), rng)
        kept.append(cube[space.holds(cube)])
        found, tried = found + len(kept[-1]), tried + len(cube)
        if found < min(size, LEAST_ACCEPTANCE * tried):
            return None
    return Cloud(np.vstack(kept)[:size], float(np.log(found / tried)), "rejection")


def narrow(outer: Space, cloud: Cloud, checks: tuple[Check, ...], known: Array, rng: np.random.Generator) -> Cloud:
    """From a cloud in `outer`, one in the part of it that passes `checks`. Some of `known` may be there already."""
    if cloud.empty or not checks:
        return cloud
    space, size = outer.within(checks), len(cloud.points)
    if cloud.log_volume > np.log(LEAST_ACCEPTANCE) and (exact := rejection(space, size, rng)):
        return exact
    sampler = SliceSampler(outer.prior.dim, checks)
    guides, log_volume = _ladder(outer, cloud, checks, sampler, rng)
    points = guides[space.holds(guides)]
    arrived = len(points) > 0
    if arrived:
        log_volume += float(np.log(len(points) / size))
    else:
        known = known[space.holds(known)]
        if not len(known):
            return Cloud(guides, -np.inf, "ladder")
        points = _copies(known, size, rng)
        for _ in range(5):  # the brackets and the guides both start at the wrong size
            guides = points = sampler.mix(space, points, points, rng, 0.0, 3)[0]
    points, correlation = sampler.mix(space, _copies(points, size, rng), guides, rng, 0.7, 10)
    if outer.prior.dim <= IMPORTANCE_INPUTS and (weighted := importance_sample(space, points, size, rng)):
        return Cloud(sampler.mix(space, weighted[0], points, rng, 0.7, 4)[0], weighted[1], "importance")
    points, left = sampler.mix(space, points, points, rng, MIXED / max(correlation, MIXED), 30)
    return Cloud(points, log_volume, "slice", max(correlation, 0) * left if arrived else 1.0)


def uniform_points(space: Space, cloud: Cloud, busy: tuple[Check, ...], size: int, rng: np.random.Generator) -> Array:
    """Fresh uniform points in a space whose cloud is known. `busy` are the checks that are likeliest to bind."""
    if cloud.log_volume > np.log(LEAST_ACCEPTANCE) and (exact := rejection(space, size, rng)):
        return exact.points
    starts, goal = _copies(cloud.points, max(size, 100), rng), 0.6 if size <= len(cloud.points) else MIXED
    if size > len(cloud.points) and cloud.method == "importance":
        weighted = importance_sample(space, cloud.points, size, rng)
        starts, goal = (weighted[0], 0.7) if weighted else (starts, goal)
    return SliceSampler(space.prior.dim, busy).mix(space, starts, cloud.points, rng, goal, 30)[0][:size]


def _ladder(
    outer: Space, cloud: Cloud, checks: tuple[Check, ...], sampler: SliceSampler, rng: np.random.Generator
) -> tuple[Array, float]:
    """Lower the cut-off by rungs, keeping the least implausible points and refilling from them by slice sampling.

    The volume is the product of the shares kept. Returns the points of the last rung, and the logarithm of its
    volume. That rung has enough points within the true cut-off, or else the ladder has stalled above it.
    """
    points, log_volume, size = cloud.points, cloud.log_volume, len(cloud.points)
    for _ in range(MOST_RUNGS):
        heights = levels(outer.prior, checks, points)
        if np.mean(heights <= 1) >= RUNG / 2:
            return points, log_volume
        rung = float(np.quantile(heights, RUNG))
        if rung >= heights.max() > heights.min():  # a plateau: step down from it
            rung = max(float(heights[heights < rung].max()), 1.0)
        # If volume grows as (level − least)^dim, the points span about 7 / dim of their height above the least level.
        if np.ptp(heights) * max(outer.prior.dim, 4) <= heights.min() - 1:
            break
        kept = points[heights <= rung]
        log_volume += float(np.log(len(kept) / size))
        space = outer.within(checks, rung * (1 + 1e-12))
        points = sampler.mix(space, _copies(kept, size, rng), points, rng, 0.7, 10)[0]
    return points[np.argsort(levels(outer.prior, checks, points))], log_volume


def _copies(points: Array, size: int, rng: np.random.Generator) -> Array:
    return points[resample(np.ones(len(points)), size, rng)]


def whole(space: Space, rng: np.random.Generator) -> Cloud:
    """A cloud in the whole prior."""
    return Cloud(prior_points(space.prior, CLOUD_SIZE, rng), 0.0, "rejection")
