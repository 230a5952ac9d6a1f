"""A table of the runs' outputs, moved to the posterior's draws and the real data."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.inference.findings import Finding
from likecal.numerics.ridge import CrossFit
from likecal.posterior.conditional.borrowing import Lenders
from likecal.posterior.conditional.neighbours import Neighbours
from likecal.posterior.conditional.regression import predictions, unexplained
from likecal.posterior.conditional.scale import FLOORS, Scale, scale_of

BLOCK = 256  # cells that are fitted together. Only the first block has a network, which bounds the cost
MOST_ERROR = 0.3  # of a cell's draws, in their own standard deviations
# Where a check fails, each fold gets so many networks in place of one. Much of their spread is the luck of training.
MORE_NETWORKS = 4
NAMED = 4  # cells
FEWEST_ON_A_LINE = 10  # distinct values, since a few small counts can line up by chance


@dataclass(frozen=True, eq=False, kw_only=True)
class Moved:
    """Tables have a column for each cell."""

    runs: pd.DataFrame  # a row for each of the neighbours' rows
    draws: pd.DataFrame
    errors: pd.Series


def joined(parts: list[Moved]) -> Moved:
    """The first to have a cell keeps it."""
    errors = pd.concat([part.errors for part in parts])
    new = ~errors.index.duplicated()
    return Moved(
        runs=pd.concat([part.runs for part in parts], axis=1).loc[:, new],
        draws=pd.concat([part.draws for part in parts], axis=1).loc[:, new],
        errors=errors[new],
    )


def moved(neighbours: Neighbours, runs: pd.DataFrame, purpose: str, base: Moved | None = None) -> Moved:
    """A variant's cells are moved given the same cells of a `base`, so that a small difference stays exact.

    Its errors are then those that it adds to the base's.
    """
    rng = np.random.default_rng([neighbours.seed, zlib.crc32(purpose.encode())])
    values = runs.to_numpy(float)
    draws = np.repeat(values[:1], len(neighbours.queries), axis=0)
    errors = np.zeros(values.shape[1])
    twins = np.full(len(errors), -1) if base is None else base.runs.columns.get_indexer(runs.columns)
    pairs: list[tuple[Array, Array] | None] = [None] * len(errors)
    varying = ~_same(values, values[:1])
    for cell in np.flatnonzero(twins >= 0):
        assert base is not None
        pairs[cell] = pair = base.runs.iloc[:, twins[cell]].to_numpy(), base.draws.iloc[:, twins[cell]].to_numpy()
        if (exact := _following(values[:, cell], *pair)) is not None:
            draws[:, cell] = exact
            varying[cell] = False
    cells = np.flatnonzero(varying)
    for start in range(0, len(cells), BLOCK):
        block = cells[start : start + BLOCK]
        draw = partial(_block, neighbours, values[:, block], [pairs[cell] for cell in block], rng=rng)
        drawn = draw(networks=0 if start else 1)
        if not start and any(error > MOST_ERROR for _, error in drawn):
            drawn = draw(networks=MORE_NETWORKS)
        for cell, (column, error) in zip(block, drawn, strict=True):
            draws[:, cell] = column
            errors[cell] = error
    return Moved(runs=runs, draws=pd.DataFrame(draws, columns=runs.columns), errors=pd.Series(errors, runs.columns))


def _same(first: Array, second: Array) -> Array:
    return np.asarray(np.isclose(first, second, rtol=1e-12, atol=0, equal_nan=True).all(0))


def _following(own: Array, runs: Array, draws: Array) -> Array | None:
    """A cell that is a + b × its base in all their `runs`, as a price is, is so in their `draws` too."""
    if _same(own, runs):
        return draws
    if not np.isfinite([own, runs]).all() or len(np.unique(runs)) < FEWEST_ON_A_LINE or not np.ptp(own):
        return None
    line = np.polynomial.Polynomial.fit(runs, own, 1)
    if np.abs(line(runs) - own).max() > 1e-9 * np.ptp(own):
        return None
    return np.asarray(np.round(line(draws)) if (own == np.round(own)).all() else line(draws))


def _block(
    neighbours: Neighbours,
    values: Array,
    pairs: list[tuple[Array, Array] | None],
    networks: int,
    rng: np.random.Generator,
) -> list[tuple[Array, float]]:
    """`pairs` has, for a cell with a base, the base's runs and draws."""
    scales = _best_scales(neighbours, values, pairs)
    scaled = _scaled(values, scales)[neighbours.row]
    if any(pairs):
        fit = _given_base(neighbours, scaled, scales, pairs, networks, rng)
    else:
        fit = predictions(neighbours, scaled, networks, rng)
    drawn = []
    for cell, scale in enumerate(scales):
        own, predicted = np.ascontiguousarray(scaled[:, cell]), np.ascontiguousarray(fit.held_out[:, cell])
        lenders = Lenders(neighbours=neighbours, values=own, predicted=predicted, blank=scale.blank)
        column, error = lenders.draw(fit.queried[:, cell], fit.by_fold[:, cell], rng)
        drawn.append((scale.back(column), error))
    return drawn


def _best_scales(neighbours: Neighbours, values: Array, pairs: list[tuple[Array, Array] | None]) -> list[Scale]:
    """For each cell, that on which a linear regression leaves least. So a fixed cost adds, and a fixed share scales."""
    bases = np.column_stack([pair[0] if pair else own for own, pair in zip(values.T, pairs, strict=True)])
    paired = np.array([pair is not None for pair in pairs])
    every = [np.r_[own, *(pair or ())[:1]] for own, pair in zip(values.T, pairs, strict=True)]
    options = [[scale_of(each, floor) for each in every] for floor in FLOORS]
    left = []
    for scales in options:
        own, base = (_scaled(each, scales)[neighbours.row] for each in (values, bases))
        left.append(unexplained(neighbours, own, paired * base))
    return [options[option][cell] for cell, option in enumerate(np.argmin(left, axis=0))]


def _scaled(values: Array, scales: list[Scale]) -> Array:
    return np.column_stack([scale(own) for scale, own in zip(scales, values.T, strict=True)])


def _given_base(
    neighbours: Neighbours,
    scaled: Array,
    scales: list[Scale],
    pairs: list[tuple[Array, Array] | None],
    networks: int,
    rng: np.random.Generator,
) -> CrossFit:
    """b + E[v − b] + c (b − E[b]), for a variant v and its base b. The slope c is fitted to what both leave."""
    runs = np.zeros(scaled.shape)
    draws = np.zeros((len(neighbours.queries), len(scales)))
    for cell, (scale, pair) in enumerate(zip(scales, pairs, strict=True)):
        if pair:
            runs[:, cell] = scale(pair[0])[neighbours.row]
            draws[:, cell] = scale(pair[1])
    both = predictions(neighbours, np.hstack([scaled - runs, runs]), networks, rng)
    change, usual = both.columns(slice(len(scales))), both.columns(slice(len(scales), None))
    known = CrossFit(held_out=runs, queried=draws, by_fold=np.zeros(change.by_fold.shape))
    luck = known.plus(usual, -np.ones(1))
    weights = neighbours.fitted
    slopes = weights @ (luck.held_out * (scaled - runs - change.held_out)) / (weights @ luck.held_out**2 + 1e-300)
    return known.plus(change, np.ones(1)).plus(luck, slopes)


def doubts(errors: pd.Series, advice: str) -> Iterator[Finding]:
    """Of the cells that fail their check."""
    failed = errors[errors > MOST_ERROR]
    if len(failed):
        worst = failed.iloc[np.sort(np.argsort(-failed.to_numpy(), kind="stable")[:NAMED])]
        cells = ", ".join(map(repr, worst.index)) + (f" and {len(failed) - NAMED} more" if len(failed) > NAMED else "")
        yield Finding(
            f"The outputs given the data fail their check in {cells}. Those may be out by {failed.max():.2f} of "
            f"their standard deviations, where {MOST_ERROR} is allowed, since too few runs follow a course like the "
            f"data's.{' The other cells pass.' * (len(failed) < len(errors))} {advice}",
            blocking=True,
        )
