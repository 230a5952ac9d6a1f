"""Moving points down the emulators' gradients, to propose runs that match or to show that none can."""

from collections.abc import Sequence

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import OutputCheck
from likecal.problem.priors.prior import Prior

EDGE = 1e-4  # how far points stay from the cube's faces, where an unbounded prior runs off
STEPS = 20


def excesses(checks: Sequence[OutputCheck], x: Array, aim: float, cautious: bool) -> tuple[Array, Array]:
    """By how much each emulated output's level exceeds `aim`, signed, and the allowance that is its unit.

    The allowance is the band's own; or, if `cautious`, the implausibility's.
    """
    means = [check.emulator.mean(x) for check in checks]
    allowances = np.column_stack(
        [
            check.allowance(mean, check.emulator.variance(x), check.simulator_variance(x))
            if cautious
            else check.side(mean)
            for check, mean in zip(checks, means, strict=True)
        ]
    )
    levels = (np.column_stack(means) - [check.centre for check in checks]) / allowances
    return levels - np.clip(levels, -aim, aim), allowances


def descend(checks: Sequence[OutputCheck], prior: Prior, cube: Array, aim: float, *, cautious: bool = False) -> Array:
    """Lower each point's sum of squared excesses by Levenberg–Marquardt steps within the cube."""
    cube = np.clip(cube, EDGE, 1 - EDGE)
    excess, allowances = excesses(checks, prior.coordinates(cube), aim, cautious)
    damping = np.full(len(cube), 0.1)
    for _ in range(STEPS):
        rows = np.flatnonzero((np.abs(excess).max(1) > 0.02) & (damping < 1e4))
        if not len(rows):
            break
        trial = _step(checks, prior, cube[rows], excess[rows], allowances[rows], damping[rows])
        new, new_allowances = excesses(checks, prior.coordinates(trial), aim, cautious)
        better = ((new**2).sum(1) < (excess[rows] ** 2).sum(1)) & (prior.log_density(trial) > -np.inf)
        damping[rows] *= np.where(better, 0.25, 8)
        moved = rows[better]
        cube[moved], excess[moved], allowances[moved] = trial[better], new[better], new_allowances[better]
    return cube


def slopes(checks: Sequence[OutputCheck], prior: Prior, cube: Array) -> Array:
    """The gradient of each emulator's mean in the cube: (points, checks, dim)."""
    x = prior.coordinates(cube)
    stretch = (prior.coordinates(cube + EDGE / 10) - prior.coordinates(cube - EDGE / 10)) / (EDGE / 5)
    return np.stack([check.emulator.gradient(x) * stretch for check in checks], axis=1)


def _step(
    checks: Sequence[OutputCheck], prior: Prior, cube: Array, excess: Array, allowances: Array, damping: Array
) -> Array:
    """−(JᵀJ + μI)⁻¹ Jᵀr, with an axis held still where the gradient presses it against a face of the cube."""
    jacobian, columns = np.zeros((len(cube), len(checks), prior.dim)), np.flatnonzero(excess.any(0))
    weights = ((excess != 0) / allowances)[:, columns, None]
    jacobian[:, columns] = slopes([checks[column] for column in columns.tolist()], prior, cube) * weights
    gradient = np.einsum("nkd,nk->nd", jacobian, excess)
    free = ~(((cube <= EDGE) & (gradient > 0)) | ((cube >= 1 - EDGE) & (gradient < 0)))
    jacobian *= free[:, None]
    curvature = jacobian.transpose(0, 2, 1) @ jacobian
    ridge = damping * (np.einsum("ndd->n", curvature) / prior.dim + 1e-12)
    step = np.linalg.solve(curvature + ridge[:, None, None] * np.eye(prior.dim), (gradient * free)[..., None])
    return np.clip(cube - step[..., 0], EDGE, 1 - EDGE)


def likely_matches(checks: Sequence[OutputCheck], prior: Prior, starts: Array) -> Array:
    """Points that the emulators expect to match: well inside every band if that can be, or else just inside."""
    return descend(checks, prior, descend(checks, prior, starts, 0.3), 0.85)
