"""The noise emulator, as a surrogate. Its memory is its focus: where the tempered posterior last lay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference.cases import Cases
from likecal.inference.findings import RELIABLE_ESS
from likecal.inference.settings import Settings
from likecal.inference.surrogates.check import equivalent_draws
from likecal.inference.surrogates.model import wrapped_surrogate
from likecal.inference.surrogates.noise.assessment import MOST_DRAWS_A_RUN, assess
from likecal.inference.surrogates.noise.data import Examples, examples_of
from likecal.inference.surrogates.noise.emulator import WIDEST, Encoding, Ensemble, encoding_for
from likecal.inference.surrogates.noise.training import train
from likecal.inference.surrogates.protocol import Assessment, CheckableSurrogate, Method, Moment
from likecal.numerics.focus import Focus, focus_on
from likecal.numerics.recurrent import FULL, SMALL, Size
from likecal.numerics.sampling.draws import Draws, Sampler, corrected, sampler_of
from likecal.numerics.sampling.moves import Density

# The answer is the mean of six networks. Each leaves out a sixth of the runs, so their spread shows variance. Each ends
# on the runs within its own width of the posterior, so it shows bias too: a rule that fits only roughly is pulled
# another way by the far runs than by the near ones.
WIDTHS = 3.0, 1.5, 2.0, 4.0, 6.0, 8.0
# Training grows with the runs, so that the error goes on falling. A plan needs one network, and about half the steps.
STEPS_A_RUN, ROUGH_EFFORT = 0.75, 0.4 / 0.75
SHORT, MOST_FOR_SHORT = 48, 1.6  # with fewer cells a step teaches and costs less, so there are up to so many times more
# What differs between cells, such as the day of a lockdown, takes steps to learn however few the runs are. But more
# than this many a run would learn their noise.
STEPS_A_CELL, MOST_STEPS_A_RUN = 20, 2.25
# Small networks are tried where the full ones' spread is worth fewer draws than this, and than this share of the most
# that the runs could be worth. Elsewhere they have little to gain, for half as much time again.
AGREED_DRAWS, AGREED_SHARE = 2 * RELIABLE_ESS, 0.5
LEAST_INDEPENDENT = 0.05  # of the draws; with fewer, they and not the networks would limit the ESS
BEST_SHARE = 0.3  # of the runs, by their fit, give the first focus


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseSurrogate(CheckableSurrogate):
    cases: Cases
    ensemble: Ensemble

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.ensemble.log_factors(self._placed(cube)).sum(1).mean(0)

    def remembered(self, draws: Array) -> Record:
        focus = focus_on(self._placed(draws))
        return {"centre": focus.centre, "covariance": focus.covariance}

    def assess(self, draws: Array, rng: np.random.Generator) -> Assessment:
        return assess(self.ensemble, self.cases, self._placed(draws), rng)

    def simplified(self, noise_error: float, rng: np.random.Generator) -> "NoiseSurrogate | None":
        """A short series may have too few cells for the full networks, which then learn its luck, and disagree."""
        encoding, fold = self.ensemble.encoding, self.ensemble.fold
        enough = min(AGREED_DRAWS, AGREED_SHARE * MOST_DRAWS_A_RUN * len(fold))
        if len(encoding.unpacked) >= SHORT or equivalent_draws(noise_error, np.inf) >= enough:
            return None
        small = _ensemble(encoding, fold, WIDTHS, 1.0, SMALL, rng)
        return replace(self, ensemble=small) if small.predicts_better_than(self.ensemble, rng) else None

    def sampler(self, posterior: Density, name: str, rng: np.random.Generator) -> Sampler:
        """The chains run on one network, and their draws are resampled for the mean of all, at a third of the cost.

        Few particles can stick on a thin ridge, and one network can be a poor guide. Then no cost is spared.
        """
        one = replace(self, ensemble=replace(self.ensemble, networks=self.ensemble.networks[:1]))
        guide = wrapped_surrogate(one, self.cases).density(Moment.LOG_MEAN)
        quickly = sampler_of(guide, name, rng)

        def draw(size: int, rng: np.random.Generator) -> Draws:
            draws = corrected(quickly(size, rng), guide, posterior, rng)
            if draws.independent >= LEAST_INDEPENDENT * len(draws.cube) or name != "smc":
                return draws
            return sampler_of(replace(posterior, costly=False), name, rng)(size, rng)

        return draw

    def _placed(self, cube: Array) -> Array:
        return self.cases.problem.prior.coordinates(cube)


def _first_focus(examples: Examples) -> Focus:
    x = examples.x
    misfit = np.log1p(examples.residuals**2).sum(1)
    best = focus_on(x[np.argsort(misfit)[: max(int(BEST_SHARE * len(x)), 2 * x.shape[1] + 2)]])
    return Focus(centre=best.centre, covariance=best.covariance + np.diag(1e-4 * x.var(0)))


def _steps(runs: int, cells: int) -> float:
    by_runs = STEPS_A_RUN * runs * np.clip(SHORT / cells, 1, MOST_FOR_SHORT)
    return float(np.clip(STEPS_A_CELL * cells, by_runs, MOST_STEPS_A_RUN * runs))


def _ensemble(
    encoding: Encoding, fold: Array, widths: Sequence[float], effort: float, size: Size, rng: np.random.Generator
) -> Ensemble:
    steps = effort * _steps(len(fold), len(encoding.unpacked))
    networks = [
        train(encoding, np.flatnonzero((fold != place) | (len(widths) == 1)), steps, width, size, rng)
        for place, width in enumerate(widths)
    ]
    return Ensemble(encoding=encoding, networks=networks, fold=fold)


def _trained(
    cases: Cases, memory: Record, widths: Sequence[float], effort: float, rng: np.random.Generator
) -> NoiseSurrogate:
    examples = examples_of(cases.problem, cases.history)
    encoding = encoding_for(examples, Focus(**memory) if memory else _first_focus(examples), rng)
    fold = (rng.permutation(examples.points.max() + 1) % len(widths))[examples.points]  # replicates stay together
    return NoiseSurrogate(
        cases=cases,
        ensemble=_ensemble(encoding, fold, widths, effort, FULL, rng),
        ess_per_run=cases.noise.ess_per_run if cases.noise else 1.0,
        costly=True,
    )


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    return _trained(cases, memory, [WIDEST], ROUGH_EFFORT, rng)


def _fit_to_check(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    return _trained(cases, memory, WIDTHS, 1.0, rng)


NOISE = Method(name="noise", fit=_fit, fit_to_check=_fit_to_check)
