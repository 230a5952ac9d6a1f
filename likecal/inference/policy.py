"""The one place that chooses. Every function is pure: it fits nothing, draws nothing, and gives its reason in words.

It reads in the order of the chart in docs/method.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from likecal.inference.cases import Cases, all_have_cells
from likecal.inference.designs.exploration import Outlook, climbing, scouting
from likecal.inference.designs.importance import importance_draws
from likecal.inference.designs.pivots import pivots
from likecal.inference.designs.polishing import polishing
from likecal.inference.designs.replicates import POINTS, REPEATS
from likecal.inference.designs.step import Design
from likecal.inference.diagnosis import Diagnosis, Fit, Traits, traits_of
from likecal.inference.estimates.weights import MOST_PARETO_K
from likecal.inference.findings import RELIABLE_ESS, TELLING_ESS
from likecal.inference.noise_level import MILD, explicable_error
from likecal.inference.surrogates.flat import FEWEST_TO_FIT, FLAT
from likecal.inference.surrogates.log_likelihood.surrogate import LOG_LIKELIHOOD
from likecal.inference.surrogates.mixed import MIXED
from likecal.inference.surrogates.noise.surrogate import NOISE
from likecal.inference.surrogates.outputs.surrogate import OUTPUTS
from likecal.inference.surrogates.protocol import Method
from likecal.inference.tempering import training_alpha

# Whether the weights are within reach.
SAFE_ESS = 2 * RELIABLE_ESS  # that they must be on course for, since the ESS of a run is known only roughly
TRIED_SHARE = 0.2  # of the budget; once this much is weighted, a poor record counts against them
STEADY_ESS = 15  # of a batch, which fixes its ESS a run to about a third
USUAL_ESS_PER_RUN = 0.4  # that a fair surrogate gives, however poor the first ones are
# The temperature.
FIRST_ALPHA, ALPHA_RISE = 0.8, 0.2  # a little wider than the posterior, until the surrogate has proved itself
ROUGH_RUNS = 60  # for each input; with fewer runs, the noise emulator's proposal is flattened in proportion
# Batches grow by a share of the runs so far, so that the number of fits grows only as the logarithm of the budget.
EXPLORING_GROWTH = 0.12  # small, as each batch can only go so far beyond the last
REFINING_GROWTH, WEIGHTED_GROWTH, LAST_GROWTH = 0.25, 0.3, 0.05
NOISY_GROWTH = 0.7  # large, as a fit is slow and a few noisy runs change it little
# The designs.
MEASURE_AGAIN = 1.7  # the growth in the runs after which noise that seemed mild, but errors that are not, are measured
REPEAT_EVERY = 12  # one noisy run in so many repeats another's inputs, which shows the check what is noise
FEWEST_POSSIBLE = 10  # runs with a likelihood above 0; with fewer, the noise emulator alone does not place the runs
MOST_REFINED = 0.75  # of the budget; the rest is always weighted
WORTH_SCOUTING, WORTH_SCOUTING_AGAIN = 0.1, 0.5  # the unexplored share that calls for a batch; and for one more at once
FOUND_ERROR, FINE_ERROR = 0.7, 0.02  # polishing goes from an error that shows the posterior found to one of no account
PIVOT_THRESHOLD = 4.0  # v; the surrogates widen their proposal to cope with a smaller error
# The answer.
MOST_UNMEASURED = 4  # errors that are more than so many times the measured noise are the surrogate's own
WORTH_SHOWING = 20  # the ESS that the noise emulator needs to take over, where replicates have not called for it


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str


@dataclass(frozen=True)
class Decision:
    design: Design
    size: int
    reason: str


# 1. Stop?


def ess_to_stop_at(now: Diagnosis) -> float | None:
    """What the result must be worth for the job to end early. None if it cannot be, which saves working it out."""
    wanted = now.wanted_ess
    if not wanted or not now.last or now.cases.history.batches[-1].plan.stage == "replicate":
        return None
    if now.study.basis == "emulator" or (is_noisy(now) and now.weights.ess < RELIABLE_ESS):
        return max(wanted, RELIABLE_ESS) if now.cases.can_check else None
    return wanted if now.weights.ess >= wanted and now.weights.pareto_k < MOST_PARETO_K else None


# 2. A wave?


def wave_size(now: Diagnosis) -> int:
    """The runs in the next wave, or 0 once they are over. A region's runs, if enough, stand in for the first."""
    study = now.study
    history = now.cases.history
    size = _runs_a_wave(now)
    may_end_soon = study.basis == "emulator" and study.wanted_ess is not None
    waves = study.settings.waves
    if waves is None:
        waves = 2 if now.budget >= 20 * size and not study.region and not may_end_soon else 1
    head_start = study.region is not None and len(history.only("import")) >= size
    done = len(history.only("wave").batches) + head_start
    return 0 if now.fitted_batches or done >= max(waves, 1) else min(size, now.left)


def _runs_a_wave(now: Diagnosis) -> int:
    """The waves together take at most a third of the budget."""
    settings = now.study.settings
    least = max(6 * now.dim, 20)
    if settings.mean == "constant" or not all_have_cells(now.study.problem):
        least *= 2  # one number a run says less about where the modes are than a run's outputs do
    size = max(least, min(now.budget // 25, 1000), settings.min_batch or 0)
    most = now.budget // (3 * (settings.waves or 1))
    return max(min(size, most), min(now.budget // 2, 5))


# 3. Which surrogate?


def choose_surrogate(traits: Traits) -> Choice:
    if traits.finished < FEWEST_TO_FIT:
        return Choice(FLAT, "Too few runs have finished to emulate.")
    if traits.noisy:
        return Choice(NOISE, "Noise is too large for the other emulators, so it is emulated itself.")
    if traits.constant_mean:
        return Choice(LOG_LIKELIHOOD, "The settings ask for an emulator of the log-likelihood.")
    if not traits.any_cells:
        return Choice(LOG_LIKELIHOOD, "A run gives only its log-likelihood.")
    if traits.rough_outputs:
        return Choice(LOG_LIKELIHOOD, "The log-likelihood predicted fresh runs better than the outputs did.")
    if not traits.all_cells:
        return Choice(MIXED, "Some targets give outputs, and some only a log-likelihood.")
    return Choice(OUTPUTS, "A run's outputs say more than its log-likelihood.")


def is_noisy(now: Diagnosis) -> bool:
    """Whether the runs are planned to teach a surrogate the noise. Once one batch has been, the rest are."""
    if now.study.settings.mean == "constant" or now.study.basis == "runs" or not now.cases.noise_is_large:
        return False
    if now.cases.too_long_for_noise:
        return False
    if now.study.basis == "emulator" or planned_for_noise(now.cases):
        return True
    return now.ess_at_end(_expected_ess_per_run(now)) < SAFE_ESS


def planned_for_noise(cases: Cases) -> bool:
    batches = cases.history.only("sample").batches
    return bool(batches) and batches[-1].plan.notes.get("emulator") == NOISE.name


def _expected_ess_per_run(now: Diagnosis) -> float:
    """What the replicates showed, unless the last two batches, which are many more runs, have shown otherwise."""
    assert now.cases.noise is not None
    expected = now.cases.noise.ess_per_run
    latest = now.weights.batches[-2:]
    if now.weights.sizes.sum() > TRIED_SHARE * now.budget:
        expected = min(expected, 2 * max(batch.ess_per_run for batch in latest))
    latest_ess = sum(batch.ess for batch in latest)
    if latest_ess >= 2 * STEADY_ESS:
        expected = max(expected, latest_ess / now.weights.sizes[-2:].sum())
    return expected


# 4. At what temperature?


def choose_alpha(now: Diagnosis) -> float:
    """The user's schedule, or else rising towards 2 / (the surrogate's error)."""
    if schedule := now.study.settings.alphas:
        return schedule[min(now.fitted_batches, len(schedule) - 1)]
    if is_noisy(now):
        return _noisy_alpha(now)
    if not now.last:
        return FIRST_ALPHA
    earned = 2 / max(now.last.get("emulator_error", 0.0), 1e-9)
    return float(min(max(earned, now.last["alpha"]), now.last["alpha"] + ALPHA_RISE, 1.0))


def _noisy_alpha(now: Diagnosis) -> float:
    """Flat while there are few runs. Sharp if the weights turn out to be within reach after all."""
    if now.study.basis == "auto" and now.weights.batches and now.weights.batches[-1].ess >= STEADY_ESS:
        latest = now.weights.batches[-1]
        gain = (FIRST_ALPHA / latest.batch.plan.notes.get("alpha", 1.0)) ** 0.5
        if now.ess_at_end(gain * latest.ess_per_run) >= SAFE_ESS:
            return FIRST_ALPHA
    return training_alpha(now.dim) * min(now.runs / (ROUGH_RUNS * now.dim), 1.0)


# 5. Which design?


def choose_designs(now: Diagnosis, fit: Fit) -> Iterator[Decision]:
    """In order of preference. One that finds no run worth making gives way to the next."""
    if is_noisy(now):
        yield _noisy_design(now)
        return
    settings = now.study.settings
    most = _size(now, REFINING_GROWTH) if settings.max_pivots is None else settings.max_pivots
    most = min(most, int(MOST_REFINED * now.budget) - now.spent)
    threshold = settings.pivot_threshold or PIVOT_THRESHOLD
    if most > 0 and fit.outlook:
        yield from _exploration(now, fit.outlook, min(most, _size(now, EXPLORING_GROWTH)))
    if most > 0 and _worth_polishing(now, fit):
        yield Decision(
            design=polishing,
            size=most,
            reason="The emulator is to be the answer, so runs go where they sharpen it most.",
        )
    if most > 0 and fit.error is not None and fit.error > threshold and not _stalled(now, fit.error):
        reason = f"The emulator's error is above {threshold:g}, so runs go where it is least sure."
        yield Decision(design=partial(pivots, threshold=threshold), size=most, reason=reason)
    yield Decision(
        design=importance_draws, size=_weighted_size(now), reason="Draws from the emulator get importance weights."
    )


def replicates_due(now: Diagnosis, traits: Traits, fit: Fit) -> int:
    """How many runs should repeat a few points, because the surrogate's errors are large and noise may be the cause."""
    size = REPEATS * max(POINTS, (now.study.settings.min_batch or 0) // REPEATS)
    unknown = now.cases.can_check and not now.cases.noise_is_large
    suspected = fit.shared_error >= MILD or traits.rough_outputs
    due = unknown and suspected and now.runs >= MEASURE_AGAIN * now.noise_measured_at
    return size if due and now.left >= 4 * size else 0


def _noisy_design(now: Diagnosis) -> Decision:
    """A network that has seen nothing like the data can only guess where they are likely, and runs made there would
    not put it right.
    """
    hedged = now.cases.possible < FEWEST_POSSIBLE
    reason = "Draws spread round the posterior teach it most."
    if hedged:
        reason += " Few runs could have given the data, so half go round those that came nearest."
    design = partial(importance_draws, repeat_every=REPEAT_EVERY, hedged=hedged)
    return Decision(design=design, size=_noisy_size(now), reason=reason)


def _exploration(now: Diagnosis, outlook: Outlook, size: int) -> Iterator[Decision]:
    just_refined = now.cases.history.batches[-1].plan.stage == "refine"
    if outlook.climbing:
        yield Decision(design=climbing, size=size, reason="The runs have yet to reach the peak.")
    elif outlook.unexplored >= (WORTH_SCOUTING_AGAIN if just_refined else WORTH_SCOUTING):
        yield Decision(design=scouting, size=size, reason="The posterior may reach where no run has been.")


def _worth_polishing(now: Diagnosis, fit: Fit) -> bool:
    """Whether the surrogate has found the posterior and will be the answer, by request or for want of runs."""
    if not fit.can_polish or now.study.settings.pivot_threshold or not FINE_ERROR < (fit.error or 0) < FOUND_ERROR:
        return False
    out_of_reach = now.ess_at_end(max(fit.ess_per_run, USUAL_ESS_PER_RUN)) < RELIABLE_ESS
    return now.study.basis == "emulator" or (out_of_reach and now.weights.ess < 2 * TELLING_ESS and not now.wanted_ess)


def _stalled(now: Diagnosis, error: float) -> bool:
    """Whether the last batch was a refinement that ran out of pivots, or that left the error no smaller.

    An error that is really noise would otherwise take every run that may be refined, and leave few to be weighted.
    """
    last = now.cases.history.batches[-1].plan
    return last.stage == "refine" and (not last.notes["full"] or error > 0.9 * last.notes["emulator_error"])


def _size(now: Diagnosis, growth: float) -> int:
    return max(now.dim + 8, int(growth * now.spent), now.study.settings.min_batch or 0)


def _weighted_size(now: Diagnosis) -> int:
    """No larger than a wanted ESS needs, with a fifth to spare."""
    size = _size(now, WEIGHTED_GROWTH)
    if now.wanted_ess and now.study.basis != "emulator" and now.weights.ess > TELLING_ESS:
        needed = 1.2 * (now.wanted_ess - now.weights.ess) / now.weights.efficiencies[-1]
        size = min(size, max(int(needed), _size(now, LAST_GROWTH)))
    return _without_remnant(now, size)


def _noisy_size(now: Diagnosis) -> int:
    """Runs from elsewhere count for a quarter, as few of them lie near the posterior."""
    size = int(NOISY_GROWTH * max(now.spent, now.runs // 4))
    return _without_remnant(now, max(size, now.study.settings.min_batch or 0, 10 * now.dim))


def _without_remnant(now: Diagnosis, size: int) -> int:
    return now.left if now.left < 1.5 * size else size


# 6. What does the answer rest on?


def method_to_check(cases: Cases) -> Method:
    return choose_surrogate(traits_of(cases, noisy=cases.noise_is_large)).method


def rival_to_check(cases: Cases, shared_error: float) -> Method | None:
    """Errors that mild noise cannot explain may be noise that is far from normal, unless replicates rule that out."""
    ruled_out = cases.noise is not None and shared_error > MOST_UNMEASURED * cases.noise.shared
    if shared_error < explicable_error(cases.noise) or ruled_out or cases.too_long_for_noise:
        return None
    return choose_surrogate(traits_of(cases, noisy=True)).method


def rival_wins(ess: float, rival_ess: float, *, explains: bool) -> bool:
    """One that `explains` why both fail is worth showing, however little its own draws are worth."""
    return rival_ess > max(ess, 0 if explains else WORTH_SHOWING)


class Prospects(Protocol):
    """What decides the basis. The later ones take a fit to work out, so they are asked for only if they matter."""

    @property
    def can_emulate(self) -> bool: ...
    @property
    def weights_ess(self) -> float: ...
    @property
    def weights_pass(self) -> bool: ...
    @property
    def emulator_ess(self) -> float: ...
    @property
    def emulator_matches(self) -> bool: ...


def choose_basis(asked: str, result: Prospects) -> str:
    """The weights wherever they pass. Otherwise the emulator, unless it is worth still less or finds no match."""
    if asked == "runs" or not result.can_emulate:
        return "runs"
    if asked == "emulator":
        return "emulator"
    if result.weights_pass or result.emulator_ess < min(result.weights_ess, RELIABLE_ESS):
        return "runs"
    return "emulator" if result.emulator_matches else "runs"
