"""Looking for matches among the closest runs, where the region's own points seldom give any.

The region's emulators must hold everywhere in it, and are cautious. These are fitted to the closest runs alone and rule
nothing out, so they may be bold. Each wave's search starts from the best of the last, and so closes in.
"""

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.matching.cells import cell_values, run_scores
from likecal.matching.emulation import emulate_outputs
from likecal.matching.emulators.fitting import Effort
from likecal.matching.emulators.variance import replicates_of
from likecal.matching.result import Match
from likecal.matching.space.checks import OutputCheck
from likecal.matching.space.gradients import EDGE, slopes
from likecal.matching.training import searched, training_around
from likecal.problem.priors.prior import Prior

FIRST_WAVES = 3  # that are left to the region alone
SELDOM = 0.02  # a share of matching runs
GROWTH, MOST_SHARE = 0.2, 0.6  # of a wave's points
PARENTS, NEIGHBOURS = 3, 15  # for each input: the closest points that new ones are made from, and that are emulated
SCATTER = 0.45  # of the difference between two parents; with their midpoint, it gives 0.9 of the parents' variance
EFFORT = Effort(points=0, highest_order=3)
LEAST_POINTS = 20
STEPS = 4


def search_share(region: Match) -> float:
    """The share of the next wave to spend on a search. It grows for as long as the other points seldom match."""
    history = region.history
    last = (history.batch_of == len(history.batches) - 1) & ~searched(history)
    if len(history.batches) < FIRST_WAVES or not region.nest.newest or region.matched[last].mean() >= SELDOM:
        return 0.0
    return min(GROWTH * (1 + sum("searched" in batch.plan.notes for batch in history.batches)), MOST_SHARE)


def search_points(region: Match, size: int, rng: np.random.Generator) -> Array:
    """Up to `size` points of the region that are likely to match."""
    problem, history, prior = region.problem, region.history, region.problem.prior
    distances, values = _distances(region), cell_values(problem, history.outputs)
    ranked = _closest_points(prior, history, distances)
    if len(ranked) < LEAST_POINTS:
        return history.cube[:0]
    training = training_around(prior, history, values, ranked, max(NEIGHBOURS * prior.dim, 2 * LEAST_POINTS), rng)
    fitted, _ = emulate_outputs(problem, history, training, region.settings, EFFORT)
    checks = [check for check, _ in fitted]
    parents = history.cube[ranked[: max(PARENTS * prior.dim, LEAST_POINTS)]]
    a, b, c, d = parents[rng.integers(len(parents), size=(4, 2 * size))]
    covariance = np.atleast_2d(np.cov(parents.T))
    covariance = 0.8 * covariance + 0.2 * np.diag(np.diag(covariance))  # few parents overstate the correlations
    cube = _corrected(checks, prior, (a + b) / 2 + SCATTER * (c - d), covariance)
    return cube[region.holds(cube)][:size]


def _distances(region: Match) -> Array:
    """Each run's Σ score² / (1 + v), where v is that score's variance between replicates of the closer points."""
    history, done = region.history, ~region.history.failed & np.isfinite(region.history.cube).all(1)
    scores = run_scores(region.problem, history.outputs, region.settings.cutoff)[done]
    points = replicates_of(history.cube[done], scores)
    points = points[points.counts > 1]
    variances = np.zeros(scores.shape[1])
    for _ in range(2 * bool(len(points.first))):
        closer = np.argsort((points.means**2 / (1 + variances)).sum(1))[: len(points.first) // 10 + 3]
        variances = np.median(points.variances[closer], axis=0)
    distances = np.full(len(history), np.inf)
    distances[done] = (scores**2 / (1 + variances)).sum(1)
    return distances


def _closest_points(prior: Prior, history: History, distances: Array) -> Array:
    """The closest run at each point, closest first."""
    order = np.argsort(distances, kind="stable")[: np.isfinite(distances).sum()]
    return order[np.sort(np.unique(prior.coordinates(history.cube[order]), axis=0, return_index=True)[1])]


def _corrected(checks: list[OutputCheck], prior: Prior, starts: Array, covariance: Array) -> Array:
    """Iterated Kalman steps, x ← x₀ + CJᵀ (JCJᵀ + R)⁻¹ (z − E(x) + J (x − x₀)).

    C is the parents' covariance, so a point moves only as they differ, and stays where the emulators hold. R has each
    output's variances: of the target, the simulator and the emulator.
    """
    starts = cube = np.clip(starts, EDGE, 1 - EDGE)
    if not checks:
        return cube
    x = prior.coordinates(cube)
    variances = [
        (min(check.below, check.above) / check.cutoff) ** 2
        + np.median(check.simulator_variance(x) + check.emulator.variance(x))
        for check in checks
    ]
    for _ in range(STEPS):
        x, jacobian = prior.coordinates(cube), slopes(checks, prior, cube)
        misses = np.column_stack([check.centre - check.emulator.mean(x) for check in checks])
        misses += np.einsum("nkd,nd->nk", jacobian, cube - starts)
        links = jacobian @ covariance
        weights = np.linalg.solve(links @ jacobian.transpose(0, 2, 1) + np.diag(variances), misses[..., None])
        cube = np.clip(starts + (links * weights).sum(1), EDGE, 1 - EDGE)
    return cube
