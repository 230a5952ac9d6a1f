"""The check of the noise emulator. `check.py` has the parts that it shares with the emulators of the outputs."""

from dataclasses import replace

import numpy as np

from likecal.arrays import Array
from likecal.inference.cases import Cases
from likecal.inference.noise_level import ess_of_a_run
from likecal.inference.surrogates.check import DRAW_ERROR, HeldOut, check
from likecal.inference.surrogates.noise.causes import RARE, as_far_out, causes, share_alike
from likecal.inference.surrogates.noise.data import Data
from likecal.inference.surrogates.noise.emulator import Encoding, Ensemble
from likecal.inference.surrogates.noise.mixtures import COMPONENTS
from likecal.inference.surrogates.protocol import Assessment
from likecal.inference.tempering import training_alpha
from likecal.numerics.focus import focus_on
from likecal.numerics.kernels import flat_top
from likecal.numerics.networks.recurrent import Parameters
from likecal.numerics.spectrum import log_worth

# The mean of the networks is out by about this times their spread, as measured on fifteen models with exact answers. A
# jackknife would say √5, but most of the spread is the luck of training, which the mean averages away.
SPREAD_FACTOR = 1.3
# Networks that agree still share the luck of the same runs. Against exact answers, a run was seldom worth more than
# this share of a draw, however small their spread.
MOST_DRAWS_A_RUN = 0.3
CHECKED_DRAWS = 2000
INSIDE_SHARE = 0.2  # of the runs count in the check, however narrow the posterior is
DATA_SETS = 4  # drawn from each held-out run, which averages out most of the data's own noise
NEAR_SHARE = 0.5  # of the held-out data sets count in a cell: those whose earlier data are most like the real
WILDEST_SCORE = 8.0  # so that one wild run cannot decide the check
MOST_HELD_OUT = 1_500_000  # runs times cells
RUNS_ROUND, RUNS_ROUND_PER_INPUT = 25, 15  # that it needs round its posterior


def assess(ensemble: Ensemble, cases: Cases, x: Array, rng: np.random.Generator) -> Assessment:
    """At the posterior's draws x."""
    encoding = ensemble.encoding
    examples = encoding.examples
    dim = x.shape[1]
    focus = focus_on(x)
    widening = 2 / training_alpha(dim)
    inside = flat_top(focus.widened_ratio(examples.x, INSIDE_SHARE, widening))
    held_out, units = _held_out(ensemble, inside, rng)

    def effects(points: Array) -> Array:
        each = [_scores(encoding, network, points, examples.cells.real) for network in ensemble.networks]
        return np.clip(np.mean(each, axis=0) / units, -WILDEST_SCORE, WILDEST_SCORE) / [[[1]], [[np.sqrt(2)]]]

    factors = ensemble.log_factors(x[:CHECKED_DRAWS])
    totals = factors.sum(1)
    found = check(x[:CHECKED_DRAWS], totals - totals.mean(0), held_out, effects, inflation=SPREAD_FACTOR**2, unseen=0)
    tails = as_far_out(examples, inside, rng)
    least = DRAW_ERROR / _most_draws(inside, share_alike(tails)) ** 0.5
    found = replace(found, noise_error=max(found.noise_error, least))
    near = flat_top(focus.ratio(examples.x) / widening)[np.unique(examples.runs, return_index=True)[1]].sum()
    return Assessment(
        check=found,
        cover=float(near / (RUNS_ROUND + RUNS_ROUND_PER_INPUT * dim)),
        ess_per_run=_ess_per_run(encoding, cases, inside, x),
        findings=tuple(causes(ensemble, factors, tails, found.error, cases.finished, rng)),
    )


def _most_draws(inside: Array, alike: float) -> float:
    """Runs that are unlike the data, such as those that died out, teach little about them. So the networks are worth no
    more draws than there are runs alike. Where those are rare, the rest lend them nothing, and they count as any run.
    """
    worth = np.interp(alike, [RARE, 2 * RARE], [MOST_DRAWS_A_RUN, 1])
    return float(min(MOST_DRAWS_A_RUN * len(inside), worth * alike * inside.sum()))


def _scores(encoding: Encoding, network: Parameters, x: Array, data: Data, features: Array | None = None) -> Array:
    """The slopes of each datum's log density in a common shift of the locations, and of the spreads: (2, x, cells)."""
    outputs = encoding.outputs(network, x, encoding.real_features if features is None else features)
    slopes = encoding.features.mixtures.scored(outputs, data)[1]
    return slopes.reshape(3, COMPONENTS, *slopes.shape[1:])[1:].sum(1).transpose(0, 2, 1)


def _held_out(ensemble: Ensemble, inside: Array, rng: np.random.Generator) -> tuple[HeldOut, Array]:
    """Each run's scores by the network that never saw it, which have mean 0 if that is right; and their units."""
    encoding = ensemble.encoding
    examples = encoding.examples
    cells = len(encoding.real_features)
    rows = np.flatnonzero(inside > 0.02)[-MOST_HELD_OUT // cells :]
    scores = np.zeros((2, DATA_SETS, len(rows), cells), np.float32)
    distances = np.zeros(scores.shape[1:], np.float32)
    for place, network in enumerate(ensemble.networks[: ensemble.folds]):
        unseen = np.flatnonzero(ensemble.fold[rows] == place)
        for part in (unseen[piece] for piece in encoding.pieces(len(unseen)) if len(piece)):
            for copy in range(DATA_SETS):
                data = examples.draw(rows[part], rng)
                features = encoding.features(data)
                scores[:, copy, part] = _scores(encoding, network, examples.x[rows[part]], data, features)
                distances[copy, part] = encoding.distances(features).T
    weights = inside[rows, None] * flat_top(distances / (np.quantile(distances, NEAR_SHARE, axis=(0, 1)) + 1e-9))
    units = np.sqrt((weights * scores**2).sum((1, 2)) / weights.sum((0, 1)))[:, None] + 1e-9
    standard = np.clip(scores / units[:, None], -WILDEST_SCORE, WILDEST_SCORE)
    first, second = (weights * standard).sum(1) / (weights.sum(0) + 1e-300)
    points = examples.points[rows]
    held_out = HeldOut(
        x=examples.x[rows], runs=points, weights=weights.mean(0), first=first, second=np.sqrt(2) * second
    )
    return held_out, units


def _ess_per_run(encoding: Encoding, cases: Cases, inside: Array, x: Array) -> float:
    """From the scatter of the residuals about a regression on the inputs, at draws from the posterior."""
    examples = encoding.examples
    focus = focus_on(x)
    misfit = (examples.residuals**2).sum(1)
    weights = inside * flat_top(misfit / (2 * np.median(misfit) + 1e-9))
    root = np.sqrt(weights)[:, None]
    terms = focus.terms(examples.x)
    slopes = np.linalg.lstsq(terms * root, examples.residuals * root, rcond=1e-6)[0]
    errors = (examples.residuals - terms @ slopes) * root / np.sqrt(max(weights.sum() - terms.shape[1], 1))
    _, sizes, axes = np.linalg.svd(errors, full_matrices=False)
    each = log_worth(sizes**2, (focus.terms(x[:500]) @ slopes @ axes.T) ** 2)
    return ess_of_a_run(cases.problem, cases.history, -2 * np.log(np.exp(np.minimum(-each / 2, 300)).mean()))
