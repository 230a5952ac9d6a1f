"""The noise emulator, as a surrogate. It remembers where the tempered posterior last lay, and a warp to suit that."""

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
from likecal.inference.surrogates.noise.training import FIRM, SHARP, USUAL, Style, train
from likecal.inference.surrogates.protocol import Assessment, CheckableSurrogate, Method, Moment
from likecal.numerics.focus import Focus, focus_on
from likecal.numerics.networks.recurrent import Parameters
from likecal.numerics.sampling.draws import Draws, Sampler, corrected, sampler_of
from likecal.numerics.sampling.moves import Density
from likecal.numerics.warp import Warp, fit_warp

# The answer is the mean of six networks. Each leaves out a sixth of the runs, so their spread shows variance. Each ends
# on the runs within its own width of the posterior, so it shows bias too: a rule that fits only roughly is pulled
# another way by the far runs than by the near ones.
WIDTHS = 3.0, 1.5, 2.0, 4.0, 6.0, 8.0
PLACES = range(len(WIDTHS))
# Training grows with the runs, so that the error goes on falling. A plan needs one network, and about half the steps.
STEPS_A_RUN, ROUGH_EFFORT = 0.75, 0.4 / 0.75
SHORT, MOST_FOR_SHORT = 48, 1.6  # with fewer cells a step teaches and costs less, so there are up to so many times more
# What differs between cells, such as the day of a lockdown, takes steps to learn however few the runs are. But more
# than this many a run would learn their noise.
STEPS_A_CELL, MOST_STEPS_A_RUN = 20, 2.25
# A short series' networks may all learn the same luck, or all be too blunt, and so agree. Only held-out runs show it.
TRIED = 2  # folds are trained in each style, which is enough to tell a difference that matters
RIVALS = {FIRM: SHORT, SHARP: SHORT // 2}  # each is tried with fewer cells than this. More make a batch large already
# A twin for each network, on the same runs, halves the variance that comes of training. It takes as long again, so it
# is made only where their spread is worth between so many draws, which is where it can change the verdict. Above that
# it raises the ESS far more than it lowers the error, most of which all the networks then share.
TWINNED_DRAWS = 0.4 * RELIABLE_ESS, 1.1 * RELIABLE_ESS
TWINNED_SHARE = 0.5  # and less than this share of the most that the runs could be worth
LEAST_INDEPENDENT = 0.05  # of the draws; with fewer, they and not the networks would limit the ESS
BEST_SHARE = 0.3  # of the runs, by their fit, give the first focus


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseSurrogate(CheckableSurrogate):
    cases: Cases
    warp: Warp  # of the prior's coordinates, which gives the networks' x
    ensemble: Ensemble
    style: Style = USUAL

    def log_likelihood(self, cube: Array, moment: Moment) -> Array:
        return self.ensemble.log_factors(self._placed(cube)).sum(1).mean(0)

    def remembered(self, draws: Array) -> Record:
        prior = self.cases.problem.prior
        x = prior.coordinates(draws)
        warp = fit_warp(x, prior.zeros)
        focus = focus_on(warp(x))
        return {"shifts": warp.shifts, "centre": focus.centre, "covariance": focus.covariance}

    def assess(self, draws: Array, rng: np.random.Generator) -> Assessment:
        return assess(self.ensemble, self.cases, self._placed(draws), rng)

    def improved(self, noise_error: float, rng: np.random.Generator) -> "NoiseSurrogate | None":
        """With twins, where the luck of training may be what holds it back."""
        ensemble = self.ensemble
        enough = min(TWINNED_DRAWS[1], TWINNED_SHARE * MOST_DRAWS_A_RUN * len(ensemble.fold))
        if ensemble.twinned or not TWINNED_DRAWS[0] < equivalent_draws(noise_error, np.inf) < enough:
            return None
        return _enlarged(self, PLACES, rng)

    def sampler(self, posterior: Density, name: str, rng: np.random.Generator) -> Sampler:
        """The chains run on one network, and their draws are resampled for the mean of all, at a third of the cost.

        They have all their particles, since the few that do for a plan can double the error of the draws. One network
        can be a poor guide, and then they run on the mean itself.
        """
        one = self.with_networks(self.ensemble.networks[:1])
        guide = replace(wrapped_surrogate(one, self.cases).density(Moment.LOG_MEAN), costly=False)
        quickly = sampler_of(guide, name, rng)

        def draw(size: int, rng: np.random.Generator) -> Draws:
            draws = corrected(quickly(size, rng), guide, posterior, rng)
            if draws.independent >= LEAST_INDEPENDENT * len(draws.cube) or name != "smc":
                return draws
            return sampler_of(replace(posterior, costly=False), name, rng)(size, rng)

        return draw

    def with_networks(self, networks: list[Parameters]) -> "NoiseSurrogate":
        return replace(self, ensemble=replace(self.ensemble, networks=networks))

    def _placed(self, cube: Array) -> Array:
        return self.warp(self.cases.problem.prior.coordinates(cube))


def _first_focus(examples: Examples) -> Focus:
    x = examples.x
    best = focus_on(x[np.argsort(examples.misfit)[: max(int(BEST_SHARE * len(x)), 2 * x.shape[1] + 2)]])
    return Focus(centre=best.centre, covariance=best.covariance + np.diag(1e-4 * x.var(0)))


def _steps(encoding: Encoding) -> float:
    runs = len(encoding.ratio)
    cells = len(encoding.unpacked)
    by_runs = STEPS_A_RUN * runs * np.clip(SHORT / cells, 1, MOST_FOR_SHORT)
    return float(np.clip(STEPS_A_CELL * cells, by_runs, MOST_STEPS_A_RUN * runs))


def _enlarged(surrogate: NoiseSurrogate, places: range, rng: np.random.Generator) -> NoiseSurrogate:
    """With a new network for each of these folds."""
    ensemble, style = surrogate.ensemble, surrogate.style
    encoding = ensemble.encoding
    steps = _steps(encoding)
    new = [train(encoding, np.flatnonzero(ensemble.fold != each), steps, WIDTHS[each], style, rng) for each in places]
    return surrogate.with_networks(ensemble.networks + new)


def _untrained(cases: Cases, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    warp = Warp(shifts=memory.get("shifts", np.full(cases.problem.prior.dim, np.inf)))
    examples = examples_of(cases.problem, cases.history)
    examples = replace(examples, x=warp(examples.x))
    focus = Focus(centre=memory["centre"], covariance=memory["covariance"]) if memory else _first_focus(examples)
    encoding = encoding_for(examples, focus, rng)
    fold = (rng.permutation(examples.points.max() + 1) % len(WIDTHS))[examples.points]  # replicates stay together
    return NoiseSurrogate(
        cases=cases,
        warp=warp,
        ensemble=Ensemble(encoding=encoding, networks=[], fold=fold, folds=len(WIDTHS)),
        ess_per_run=cases.noise.ess_per_run if cases.noise else 1.0,
        costly=True,
    )


def _fit(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    surrogate = _untrained(cases, memory, rng)
    encoding = surrogate.ensemble.encoding
    network = train(encoding, np.arange(len(encoding.ratio)), ROUGH_EFFORT * _steps(encoding), WIDEST, USUAL, rng)
    return surrogate.with_networks([network])


def _best_style(untrained: NoiseSurrogate, rng: np.random.Generator) -> NoiseSurrogate:
    """With its first networks. The rivals lie on either side of the usual style, so the first that beats it wins."""
    usual = _enlarged(untrained, PLACES[:TRIED], rng)
    for style, cells in RIVALS.items():
        if len(usual.ensemble.encoding.unpacked) < cells:
            rival = _enlarged(replace(untrained, style=style), PLACES[:TRIED], rng)
            if usual.ensemble.is_outdone_by(rival.ensemble.networks, rng):
                return rival
    return usual


def _fit_to_check(cases: Cases, settings: Settings, memory: Record, rng: np.random.Generator) -> NoiseSurrogate:
    return _enlarged(_best_style(_untrained(cases, memory, rng), rng), PLACES[TRIED:], rng)


NOISE = Method(name="noise", fit=_fit, fit_to_check=_fit_to_check)
