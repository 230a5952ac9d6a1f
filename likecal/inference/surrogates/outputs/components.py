"""The few numbers of a run that are worth emulating: each target's principal residuals, and its peak if that varies."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.inference.training import Training
from likecal.problem.definition import Definition
from likecal.problem.row_order import sorted_rows

MOST_COMPONENTS = 30  # of one target; smooth outputs leave next to nothing to the rest
MOST_GROUPS = 8  # kernels; further targets share one


@dataclass(frozen=True, eq=False)
class Components:
    scores: Array  # (runs, components)
    soft: Array  # the columns that are residuals with a normal likelihood
    hard: Array  # those that must lie within ±1
    peak: Array  # those that add to the log-likelihood as they stand
    highest_peak: Array
    constant: float  # the part of the log-likelihood that no column carries
    groups: dict[str, Array]  # the columns that share each kernel
    rotations: dict[str, tuple[Array, Array]]  # for each target: (cells, components), and the columns that it fills

    def within_runs(self, problem: Definition, training: Training, runs: Array) -> Array:
        """The covariance of the components among one run's replicates, averaged over the last of `runs`."""
        covariance = np.zeros((self.scores.shape[1],) * 2)
        rows = np.flatnonzero(runs)[-60:]
        orders = {name: sorted_rows(problem.targets[name]) for name in self.rotations}
        targets = {name: problem.targets[name].reordered(order) for name, order in orders.items()}
        for run in (training.outputs[row] for row in rows):
            for count in {run[name].shape[-2] for name in self.rotations} - {1}:  # such targets share their rows
                scores = np.zeros((count, len(covariance)))
                for name, (rotation, columns) in self.rotations.items():
                    if run[name].shape[-2] == count:
                        residuals = targets[name].residuals(run[name][..., orders[name]])
                        scores[:, columns] = np.clip(residuals, -1e6, 1e6) @ rotation
                scores -= scores.mean(0)
                covariance += scores.T @ scores / (count * len(rows))
        return covariance


def principal_components(problem: Definition, training: Training) -> Components:
    weights = training.weights / training.weights.sum()
    blocks = []
    kinds = list[str]()
    owners = list[int]()
    rotations = {}
    constant = 0.0
    for place, (name, target) in enumerate(problem.targets.items()):
        residuals = training.residuals[name]
        peak = _filled(training.peaks[name])
        rotation = np.eye(residuals.shape[1]) if target.hard else _rotation(residuals, weights)
        blocks.append(residuals @ rotation)
        rotations[name] = rotation, len(kinds) + np.arange(rotation.shape[1])
        kinds += ["hard" if target.hard else "soft"] * rotation.shape[1]
        if rotation.shape[1] < residuals.shape[1]:
            constant -= 0.5 * np.median((residuals**2).sum(1) - (blocks[-1] ** 2).sum(1))
        if np.ptp(peak) > 0.1:
            blocks.append(peak[:, None])
            kinds.append("peak")
        else:
            constant += peak.mean()
        owners += [place * MOST_GROUPS // max(len(problem.targets), MOST_GROUPS)] * (len(kinds) - len(owners))
    scores = np.hstack(blocks)
    owner = np.array(owners)
    soft, hard, peaks = (np.flatnonzero(np.array(kinds) == kind) for kind in ("soft", "hard", "peak"))
    groups = {str(group): np.flatnonzero(owner == group) for group in np.unique(owner)}
    return Components(
        scores=scores,
        soft=soft,
        hard=hard,
        peak=peaks,
        highest_peak=scores[:, peaks].max(0),
        constant=float(constant),
        groups=groups,
        rotations=rotations,
    )


def _filled(peak: Array) -> Array:
    known = np.isfinite(peak)
    return np.where(known, peak, np.median(peak[known]) if known.any() else 0.0)


def _rotation(residuals: Array, weights: Array) -> Array:
    """The leading directions in which the weighted residuals vary."""
    centred = (residuals - weights @ residuals) * np.sqrt(weights)[:, None]
    if residuals.shape[1] <= 200:
        return np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :MOST_COMPONENTS]
    # Subspace iteration from the runs themselves is far cheaper than a whole decomposition.
    span = centred[np.linspace(0, len(centred) - 1, min(2 * MOST_COMPONENTS, len(centred))).astype(int)].T
    for _ in range(3):
        span = np.linalg.qr(centred.T @ (centred @ span))[0]
    return span @ np.linalg.svd(centred @ span, full_matrices=False)[2][:MOST_COMPONENTS].T
