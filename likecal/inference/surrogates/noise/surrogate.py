"""The noise emulator, as a surrogate. Its memory is its focus: where the tempered posterior last lay."""

from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.noise_level import ess_of_a_run
from likecal.inference.settings import Settings
from likecal.inference.surrogates.check import HeldOut, check
from likecal.inference.surrogates.model import wrapped_surrogate
from likecal.inference.surrogates.noise.cases import CaseTable, replicates
from likecal.inference.surrogates.noise.emulator import Focus, NoiseEmulator, cross_fitted, first_focus, rough_emulator
from likecal.inference.surrogates.noise.frame import fit_frame
from likecal.inference.surrogates.protocol import Assessment, CheckableSurrogate, Method, Moment
from likecal.inference.tempering import training_alpha
from likecal.numerics.kernels import flat_top
from likecal.numerics.sampling.moves import to_cube
from likecal.numerics.sampling.smc import anneal, from_prior
from likecal.numerics.spectrum import log_worth

FEW_PARTICLES = 400  # are enough to find a focus
MOST_ZOOMS, SETTLED = 4, 0.5  # a focus that moves or shrinks by under this share of its size is left there
NEAR_RUNS, NEAR_RUNS_PER_INPUT = 25, 15  # that it needs round its posterior
MOST_STRAIN = 4.0  # standard deviations of the simulator's noise; further out, no run says what its tail is like
MOST_BEYOND_EDGE = 0.02  # of the draws


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseSurrogate(CheckableSurrogate):
    cases: Cases
    table: CaseTable
    emulator: NoiseEmulator
    held_out: HeldOut | None  # None after a rough fit

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.emulator(self.cases.problem.prior.coordinates(cube))

    def remembered(self, draws: Array) -> Record:
        x = self.cases.problem.prior.coordinates(draws)
        return {"centre": x.mean(0), "covariance": np.atleast_2d(np.cov(x.T)) + 1e-14 * np.eye(x.shape[1])}

    def assess(self, draws: Array, rng: np.random.Generator) -> Assessment:
        assert self.held_out is not None
        emulator, x = self.emulator, self.cases.problem.prior.coordinates(draws)
        each, dim = emulator.each(x), x.shape[1]
        cover = min(
            _runs_round(self.table, x, 2 / training_alpha(dim)) / (NEAR_RUNS + NEAR_RUNS_PER_INPUT * dim),
            MOST_BEYOND_EDGE / max(float(emulator.beyond_edge(x).mean()), 1e-9),
            MOST_STRAIN / max(emulator.strain(x), 1e-9),
        )
        found = check(x, each - each.mean(1, keepdims=True), self.held_out, emulator.data_scores)
        return Assessment(check=found, cover=cover, ess_per_run=self._ess_per_run_near(x))

    def _ess_per_run_near(self, draws: Array) -> float:
        """From the scatter of many runs about a regression on the features, at draws from the posterior."""
        table, features = self.table, self.emulator.features
        frame, residuals = features.frame, table.joined
        terms, posterior_terms = frame.terms(features.values), frame.terms(features.at(draws[:500]))
        weights = flat_top(frame.ratio(features.values)) * flat_top(table.misfit / (2 * np.median(table.misfit) + 1e-9))
        root = np.sqrt(weights)[:, None]
        slopes = np.linalg.lstsq(terms * root, residuals * root, rcond=1e-3)[0]
        errors = (residuals - terms @ slopes) * root / np.sqrt(max(weights.sum() - terms.shape[1], 1))
        _, sizes, axes = np.linalg.svd(errors, full_matrices=False)
        each = log_worth(sizes**2, (posterior_terms @ slopes @ axes.T) ** 2)
        return ess_of_a_run(table.problem, self.cases.history, -2 * np.log(np.exp(np.minimum(-each / 2, 300)).mean()))


def _runs_round(cases: CaseTable, x: Array, widening: float) -> float:
    """How many runs lie in a frame round the draws x, with their covariance widened so much."""
    covariance = widening * np.atleast_2d(np.cov(x.T)) + 1e-14 * np.eye(x.shape[1])
    points = cases.x[np.unique(cases.runs, return_index=True)[1]]
    return float(flat_top(fit_frame(x, x, x.mean(0), covariance, 0).ratio(points)).sum())


def _surrogate(cases: Cases, table: CaseTable, emulator: NoiseEmulator, held_out: HeldOut | None) -> NoiseSurrogate:
    return NoiseSurrogate(
        cases=cases,
        table=table,
        emulator=emulator,
        held_out=held_out,
        impossible=table.impossible,
        ess_per_run=cases.noise.ess_per_run if cases.noise else 1.0,
    )


def _zoomed(cases: Cases, table: CaseTable, focus: Focus, rng: np.random.Generator) -> Focus:
    """Where the tempered posterior lies, by rough fits that each start from the last."""
    for _ in range(MOST_ZOOMS):
        rough, old = _surrogate(cases, table, rough_emulator(table, focus, rng), None), focus
        density = wrapped_surrogate(rough, cases).density(Moment.LOG_MEAN)
        population = anneal(from_prior(density, rng, FEW_PARTICLES), training_alpha(density.prior.dim), rng)
        focus = rough.remembered(to_cube(population.particles.z))
        move = focus["centre"] - old["centre"]
        sizes = np.linalg.eigvals(np.linalg.solve(old["covariance"], focus["covariance"]))
        if max(move @ np.linalg.solve(old["covariance"], move), np.abs(np.log(np.abs(sizes))).max() / 2) < SETTLED:
            break
    return focus


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    table = replicates(cases.problem, cases.history)
    return _surrogate(cases, table, rough_emulator(table, memory or first_focus(table), rng), None)


def _fit_to_check(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    table = replicates(cases.problem, cases.history)
    focus = _zoomed(cases, table, memory or first_focus(table), rng)
    return _surrogate(cases, table, *cross_fitted(table, focus, rng))


NOISE = Method(name="noise", fit=_fit, fit_to_check=_fit_to_check)
