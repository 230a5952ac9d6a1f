"""Cases round the posterior: runs with synthetic data, weighted by how like the real data those are.

A weight depends on the inputs and the synthetic data alone, and never on the outputs. So it causes no bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from likecal.arrays import Array
from likecal.history import History
from likecal.inference.surrogates.noise.data import Cells, Data, Examples, examples_of
from likecal.inference.surrogates.noise.features import MOST_SERIES, on_link_scale
from likecal.inference.tempering import training_alpha
from likecal.numerics.focus import Focus, focus_on
from likecal.numerics.kernels import flat_top
from likecal.numerics.ridge import Ridge
from likecal.numerics.sampling.resampling import systematic
from likecal.problem.definition import Definition

DATA_SETS, MOST_VALUES = 48, 4_000_000  # from each run; or fewer, down to 2, to keep within so many cells in all
MOST_CANDIDATES, MOST_RUNS = 5000, 2000  # that are given data, and that are kept
MOST_CASES = 16_000  # that are kept, mostly those nearest the data. With fewer, the luck of their data shows
NEAR_THE_POSTERIOR = 0.2  # of the runs count as near the posterior, however narrow it is
FEWEST_COMPLETE = 20
# The effective numbers of runs that are fitted, that are borrowed from, and that stand in for the real data in the
# check. Each is at most this share of those round the posterior.
FITTED, BORROWED, PROBED = (1000, 0.8), (250, 0.6), (60, 0.3)
MOST_DIRECTIONS = 120  # in the data, beyond which the regression sees only their principal ones
MOST_CUBIC = 4  # inputs, which have 20 cubic terms
LINEAR, CURVED = 3.0, 0.3  # the sizes of the terms in the inputs, beside 1 for a datum. Larger ones are shrunk less
SOFTENING = 3.0  # standard deviations, beyond which a datum grows only as its logarithm
FOLDS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbours:
    """Outputs are wanted for each row, which is one replicate of a run. From `row` on, arrays are by case."""

    runs: Array  # each row's place in the history
    replicates: Array
    queries: Array  # the draws' whitened inputs
    seed: int
    row: Array
    points: Array  # a number that cases at the same inputs share
    x: Array  # whitened
    data: Array  # features of the synthetic data, which are 0 for the real
    weights: Array  # (3, cases), in any unit: for the regression, for borrowing, and for the check

    @cached_property
    def fitted(self) -> Array:
        return self.weights[0] / self.weights[0].sum()

    @cached_property
    def borrowed(self) -> Array:
        return self.weights[1] / self.weights[1].sum()

    @cached_property
    def probed(self) -> Array:
        return self.weights[2] / self.weights[2].sum()

    @cached_property
    def lending(self) -> float:
        """The effective number of runs that are borrowed from."""
        return effective_runs(self.borrowed, self.points)

    @cached_property
    def donors(self) -> Array:
        """For each draw, the case whose run joins its cells up."""
        rng = np.random.default_rng([self.seed, 0])
        return rng.permutation(systematic(self.borrowed, len(self.queries), rng))

    @cached_property
    def folds(self) -> list[Array]:
        """Points are dealt out by their weight, so that no fold has it all."""
        ranks = np.argsort(np.argsort(np.bincount(self.points, self.fitted)))[self.points]
        return [rows for fold in range(FOLDS) if len(rows := np.flatnonzero(ranks % FOLDS == fold))]

    @cached_property
    def ridge(self) -> Ridge:
        queries = np.hstack([_terms(self.queries), np.zeros((len(self.queries), self.data.shape[1]))])
        terms = np.hstack([_terms(self.x), self.data])
        return Ridge(terms=terms, queries=queries, weights=self.fitted, folds=self.folds)

    def thinned(self, count: int) -> "Neighbours":
        """To so many runs, chosen by the weights of their cases. Each is then weighted for those it stands for."""
        runs, run = np.unique(self.runs[self.row], return_inverse=True)
        if len(runs) <= count:
            return self
        chances = _inclusion(np.bincount(run, self.fitted + self.borrowed), count)
        chosen = systematic(chances, count, np.random.default_rng([self.seed, count]))
        return replace(self, weights=self.weights / chances[run]).among(runs[chosen])

    def among(self, runs: Array) -> "Neighbours":
        kept = np.flatnonzero(np.isin(self.runs[self.row], runs))
        rows, row = np.unique(self.row[kept], return_inverse=True)
        return replace(
            self,
            runs=self.runs[rows],
            replicates=self.replicates[rows],
            row=row,
            points=self.points[kept],
            x=self.x[kept],
            data=self.data[kept],
            weights=self.weights[:, kept],
        )


def neighbours_of(problem: Definition, history: History, cube: Array, rng: np.random.Generator) -> Neighbours:
    """`cube` holds the posterior's draws."""
    examples = examples_of(problem, history)
    x = problem.prior.coordinates(cube)
    focus = focus_on(x)
    ratio = focus.widened_ratio(examples.x, NEAR_THE_POSTERIOR, 2 / training_alpha(x.shape[1]))
    inside = flat_top(ratio) * _complete(history)[examples.runs]
    rows = np.flatnonzero(inside > 0.01 * inside.max())[-MOST_CANDIDATES:]
    sets = int(np.clip(MOST_VALUES // (len(rows) * max(len(examples.cells.family), 1)), 2, DATA_SETS))
    row = np.repeat(np.arange(len(rows)), sets)
    cells, sums, distance = _data(examples, rows[row], sets, rng)
    points = examples.points[rows][row]
    weights = np.array([_nearest(inside[rows][row], distance, points, *each) for each in (FITTED, BORROWED, PROBED)])
    near = systematic(weights[0], 1000, rng)
    chances = _inclusion(weights[:2].sum(0), min(MOST_CASES, len(row)))
    kept = np.unique(systematic(chances, min(MOST_CASES, len(row)), rng))
    every = Neighbours(
        runs=examples.runs[rows],
        replicates=rows - np.searchsorted(examples.runs, examples.runs[rows]),
        queries=focus.whitened(x),
        seed=int(rng.integers(2**32)),
        row=row[kept],
        points=points[kept],
        x=focus.whitened(examples.x[rows][row[kept]]),
        data=np.hstack([_features(part[kept], part[near]) for part in (cells, sums)]),
        weights=(weights / chances)[:, kept],
    )
    return every.among(every.runs).thinned(MOST_RUNS)


def effective_runs(weights: Array, points: Array) -> float:
    totals = np.bincount(points, weights)
    return float(totals.sum() ** 2 / (totals @ totals))


def _nearest(inside: Array, distance: Array, points: Array, wanted: float, share: float) -> Array:
    """inside × exp(−β distance), with the largest β that leaves so many effective runs."""
    wanted = min(wanted, share * effective_runs(inside, points))
    excess = distance - distance.min()
    low, high = -12.0, 8.0
    for _ in range(16):
        middle = (low + high) / 2
        enough = effective_runs(inside * np.exp(-np.exp(middle) * excess), points) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    weights = inside * (np.exp(-np.exp(low) * excess) + 1e-12)
    return weights / weights.sum()


def _inclusion(weights: Array, count: int) -> Array:
    """min(c × weight, 1), with the c at which they sum to `count`."""
    ranked = np.sort(weights)[::-1]
    factors = (count - np.arange(count)) / np.cumsum(ranked[::-1])[::-1][:count]
    return np.minimum(factors[np.argmax(factors * ranked[:count] <= 1 + 1e-9)] * weights, 1)


def _data(examples: Examples, rows: Array, sets: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """How each case's data differ from the real: cell by cell, in their latest sums, and as one distance.

    The distance counts each cell in units of the data's own noise, and a wild one only by its logarithm.
    """
    cells = examples.cells
    drawn = examples.draw(rows, rng)
    drawn = Data(values=np.where(cells.within(drawn), cells.real.values, drawn.values), sizes=drawn.sizes)
    each, real = (on_link_scale(cells.family[:, None], data.values, data.sizes).T for data in (drawn, cells.real))
    gaps = each - real
    spreads = gaps.reshape(len(rows) // sets, sets, -1).std(1)
    noise = np.quantile(spreads, 0.75, axis=0) + 0.05 * _scales(gaps)
    return gaps, _sums(cells, drawn) - _sums(cells, cells.real), np.log1p((gaps / noise / 2) ** 2).sum(1)


def _sums(cells: Cells, data: Data) -> Array:
    """Of each series' last 2, 4, 8, ... cells, which say where it stands and how much it has had: (sets, sums)."""
    parts = [np.zeros((0, data.values.shape[1]))]
    lengths = np.bincount(cells.series)
    for series in np.argsort(-lengths, kind="stable")[:MOST_SERIES]:
        members = np.flatnonzero(cells.series == series)[::-1]
        ends = np.minimum(2 ** np.arange(1, np.ceil(np.log2(len(members))) + 1), len(members)).astype(int) - 1
        values, sizes = (each[members].cumsum(0)[ends] for each in (data.values, data.sizes))
        parts.append(on_link_scale(cells.family[members[:1], None], values, sizes))
    return np.vstack(parts).T


def _scales(gaps: Array) -> Array:
    """The root mean square, but for the wildest."""
    sizes = np.abs(gaps)
    most = SOFTENING * np.quantile(sizes, 0.9, axis=0)
    return np.sqrt((np.minimum(sizes, np.where(most > 0, most, np.inf)) ** 2).mean(0)) + 1e-100


def _features(gaps: Array, near: Array) -> Array:
    """In units of the `near` cases' gaps, and along their principal axes if there are many."""
    scales = _scales(near)
    gaps, near = (SOFTENING * np.arcsinh(np.clip(each / scales, -1e3, 1e3) / SOFTENING) for each in (gaps, near))
    if gaps.shape[1] <= MOST_DIRECTIONS:
        return gaps
    axes = np.linalg.svd(near, full_matrices=False)[2][:MOST_DIRECTIONS]
    return gaps @ axes.T * np.sqrt(MOST_DIRECTIONS / gaps.shape[1])


def _terms(z: Array) -> Array:
    """A quadratic's; or with few inputs, which leave runs to spare, a cubic's."""
    dim = z.shape[1]
    squares = Focus(centre=np.zeros(dim), covariance=np.eye(dim)).terms(z)[:, 1 + dim :]
    triples = combinations_with_replacement(range(dim if dim <= MOST_CUBIC else 0), 3)
    cubes = (CURVED**2 * z[:, list(triple)].prod(1) for triple in triples)
    return np.column_stack([LINEAR * z, CURVED * squares, *cubes])


def _complete(history: History) -> Array:
    """Which runs have all the last one's outputs, if enough do. Imported ones may have only the targets."""
    names = next(outputs for outputs in reversed(history.outputs) if outputs).keys()
    complete = np.array([names <= (outputs or {}).keys() for outputs in history.outputs])
    return complete | (complete.sum() < FEWEST_COMPLETE)
