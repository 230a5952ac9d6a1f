"""Runs as the noise emulator sees them: a row of residuals for each replicate, with its cells in a useful order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array, Outputs
from likecal.history import History
from likecal.inference.surrogates.noise.chain import Series, pseudo_noise
from likecal.inference.surrogates.noise.frame import Frame, softened
from likecal.numerics.kernels import flat_top
from likecal.problem.definition import Definition
from likecal.problem.target import Target

MOST_CASES, MOST_VALUES = 24_000, 3_000_000
SHIFTS = 0, 1, -1, 2, -2, 3, -3
LEAST_TO_SHIFT = 6  # cells
MOST_CELLS, MOST_ROUGH_CELLS = 160, 40  # beyond which neighbours are joined: for the answer, and to plan runs
TELLING = 6.0  # an F statistic for the inputs, beyond which a contrast within a block is kept
FARTHEST = 1e6


@dataclass(frozen=True, eq=False)
class CaseTable:
    """A row for each replicate of each finished run. log L = peak − Σ r² / 2, over the cells without bounds."""

    problem: Definition
    runs: Array  # its run's place in the history
    x: Array
    outputs: dict[str, Array]  # each target's, as (cases, ..., 1, cells)
    residuals: dict[str, Array]
    peaks: Array
    impossible: Array  # the runs that no data could have come from

    @cached_property
    def points(self) -> Array:
        """A number for each case, which those at the same inputs share."""
        return np.unique(self.x, axis=0, return_inverse=True)[1].ravel()

    @property
    def joined(self) -> Array:
        return np.hstack(list(self.residuals.values()))

    @property
    def misfit(self) -> Array:
        return (self.joined**2).sum(1)


def replicates(problem: Definition, history: History) -> CaseTable:
    """Of very many runs, the first and the last. Targets with fewer replicates than others repeat theirs."""
    most = min(MOST_CASES, max(MOST_VALUES // sum(len(each.labels) for each in problem.targets.values()), 500))
    used = np.arange(len(history))
    used = used[(used < most // 6) | (used >= len(used) - 5 * most // 6)]
    done = {int(run): outputs for run in used if (outputs := history.outputs[run])}
    allowed = max(min(4000, most) // max(len(done), 1), 1)
    rows = [(run, row) for run, outputs in done.items() for row in range(min(_count(problem, outputs), allowed))]
    outputs = {name: np.array([_row(done[run][name], row) for run, row in rows]) for name in problem.targets}
    residuals = {name: _residuals(target, outputs[name]) for name, target in problem.targets.items()}
    peaks, runs = np.zeros(len(rows)), np.array([run for run, _ in rows], int)
    for name, target in problem.targets.items():
        if not target.hard:
            peaks += target.log_likelihoods(outputs[name])[:, 0] + 0.5 * (residuals[name] ** 2).sum(1)
    wild = np.abs(np.hstack(list(residuals.values()))).max(1) > FARTHEST / 100  # their peaks are lost in rounding
    kept = np.isfinite(peaks) | wild
    peaks = np.where(wild, np.median(peaks[kept & ~wild]) if (kept & ~wild).any() else 0.0, peaks)
    impossible, x = np.setdiff1d(runs, runs[kept]), problem.prior.coordinates(history.cube)
    outputs, residuals = ({name: part[kept] for name, part in each.items()} for each in (outputs, residuals))
    return CaseTable(problem, runs[kept], x[runs[kept]], outputs, residuals, peaks[kept], impossible)


def _count(problem: Definition, outputs: Outputs) -> int:
    return max(outputs[name].shape[-2] for name in problem.targets)


def _row(output: Array, row: int) -> Array:
    return output[..., [row % output.shape[-2]], :]


def _residuals(target: Target, outputs: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(target.residuals(outputs)[:, 0], nan=FARTHEST), -FARTHEST, FARTHEST)


@dataclass(frozen=True, eq=False)
class _Block:
    """Neighbouring cells of one target, and the orthonormal contrasts among them that are emulated."""

    name: str
    place: float  # how far through its target it ends
    columns: Array
    contrasts: Array
    constant: float = 0.0  # log E[L] of the contrasts that are not
    neglected: Array | float = 0.0  # their Σ (L / E[L] − 1) in each case, which is taken not to depend on the inputs


def as_series(cases: CaseTable, frame: Frame, rough: bool, rng: np.random.Generator) -> tuple[Series, float, Array]:
    """The series; and the log-likelihood of what it leaves out, with each case's departure from that.

    Targets are interleaved by how far through them a cell is, so that those which run over the same weeks go week by
    week. Any order is valid; this one makes each cell's regression simple.
    """
    targets, total = cases.problem.targets, cases.joined.shape[1]
    size = -(-total // (MOST_ROUGH_CELLS if rough else MOST_CELLS))
    blocks = sorted(
        (block for name in targets for block in _blocks(cases, name, 1 if targets[name].hard else size, frame)),
        key=lambda block: block.place,
    )
    moving = [] if rough else _moving(cases, size)
    shifts, widths = np.array(SHIFTS if moving else SHIFTS[:1]), [block.contrasts.shape[1] for block in blocks]
    layers, usable = [], []
    for shift in shifts:
        residuals = cases.residuals | {name: _moved(cases, name, shift * size) for name in moving if shift}
        layers.append(np.hstack([residuals[block.name][:, block.columns] @ block.contrasts for block in blocks]))
        usable.append(np.repeat([not shift or _usable(cases, block, shift * size, moving) for block in blocks], widths))
    owners = np.repeat([list(targets).index(block.name) for block in blocks], widths)
    hard, shape = np.array([target.hard for target in targets.values()])[owners], (len(shifts), *layers[0].shape)
    noise = pseudo_noise(hard, shape, rng)
    series = Series(cases.x, np.array(layers), shifts, noise, owners, hard, np.array(usable))
    neglected = np.zeros(len(cases.x)) + sum(block.neglected for block in blocks)
    return series, sum(block.constant for block in blocks), neglected


def _blocks(cases: CaseTable, name: str, size: int, frame: Frame) -> list[_Block]:
    residuals = cases.residuals[name]
    count = residuals.shape[1]
    if size == 1:
        return [_Block(name, (cell + 1) / count, np.array([cell]), np.ones((1, 1))) for cell in range(count)]
    weights = flat_top(frame.ratio(cases.x)) * flat_top(cases.misfit / (np.quantile(cases.misfit, 0.75) + 1e-9))
    root, blocks = np.sqrt(weights / weights.sum())[:, None], []
    basis = np.linalg.qr(frame.terms(cases.x)[:, : 1 + frame.dim] * root)[0][:, 1:]
    for columns in np.array_split(np.arange(count), -(-count // size)):
        mean = root[:, 0] ** 2 @ residuals[:, columns]
        centred = softened(residuals[:, columns] - mean) * root
        variances, contrasts = (part[..., ::-1] for part in np.linalg.eigh(centred.T @ centred))
        contrasts = contrasts * np.where(contrasts.sum(0) < 0, -1, 1)
        explained = ((basis.T @ centred @ contrasts) ** 2).sum(0)
        telling = explained / frame.dim * weights.sum() > TELLING * np.maximum(variances - explained, 0)
        kept = (telling & (explained > 1 / count)) | (variances > 2) | (np.arange(len(columns)) == 0)
        fits = np.exp(-0.5 * (residuals[:, columns] @ contrasts[:, ~kept]) ** 2) + 1e-100
        typical = root[:, 0] ** 2 @ fits
        rest = float(np.log(typical).sum()), (fits / typical - 1).sum(1)
        blocks.append(_Block(name, (columns[-1] + 1) / count, columns, contrasts[:, kept], *rest))
    return blocks


def _moving(cases: CaseTable, size: int) -> list[str]:
    """The longest targets, if they may be time series.

    A run that came a week early, moved along by a week, is one more case of what follows a state like the data's.
    """
    lengths = {name: residuals.shape[1] for name, residuals in cases.residuals.items()}
    longest, targets = max(lengths.values()), cases.problem.targets
    plain = [name for name in targets if lengths[name] == targets[name].present.sum() and not targets[name].cumulative]
    return [name for name in plain if lengths[name] == longest >= LEAST_TO_SHIFT * size]


def _moved(cases: CaseTable, name: str, cells: int) -> Array:
    target, outputs = cases.problem.targets[name], cases.outputs[name].copy()
    present = np.flatnonzero(target.present)
    outputs[..., present] = outputs[..., present[np.clip(np.arange(len(present)) + cells, 0, len(present) - 1)]]
    return _residuals(target, outputs)


def _usable(cases: CaseTable, block: _Block, cells: int, moving: list[str]) -> bool:
    first, last = block.columns[0], block.columns[-1]
    return (
        block.name in moving and min(first, first + cells) > 0 and last + cells < cases.residuals[block.name].shape[1]
    )
