"""The posterior according to a checked emulator."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from likecal.arrays import Array, Record
from likecal.history import History
from likecal.inference.failures import Chance, chance_of_any_likelihood
from likecal.inference.noise_level import MILD, NoiseLevel, measured, worth_near
from likecal.inference.surrogates.check import CheckResult, check, worth
from likecal.inference.surrogates.noise import emulator as noise
from likecal.inference.surrogates.noise.cases import CaseTable, all_have_cells, replicates
from likecal.inference.surrogates.noise.emulator import Focus
from likecal.inference.surrogates.noise.frame import fit_frame, flat_top
from likecal.inference.surrogates.outputs import refits as mild
from likecal.inference.surrogates.outputs.mean import fit_output_mean
from likecal.inference.training import training_runs
from likecal.notes import State
from likecal.numerics.sampling.draws import Draws, draw
from likecal.numerics.sampling.moves import Density, to_cube
from likecal.numerics.sampling.resampling import spread_order, systematic
from likecal.numerics.sampling.smc import Population, anneal, from_prior
from likecal.problem.definition import Definition
from likecal.problem.revision import log_tilt
from likecal.seeds import generator

DRAWS = 4000
FEW_PARTICLES = 400  # are enough to find a focus
LEAST_ALPHA = 0.35
MOST_ZOOMS, SETTLED = 4, 0.5  # a focus that moves or shrinks by under this share of its size is left there
WORTH_SHOWING = 20  # the ESS that the noise emulator needs to take over, where the noise has not been measured
MOST_UNMEASURED = 4  # errors that are more than so many times the measured noise are the emulators' own
NOISE_RUNS, OUTPUT_RUNS = (25, 15), (10, 2)  # that each emulator needs round its posterior: so many, and more an input
MOST_STRAIN = 4.0  # standard deviations of the simulator's noise; further out, no run says what its tail is like
MOST_BEYOND_EDGE = 0.02  # of the draws
LEAST_RUNS, LEAST_RUNS_AN_INPUT = 20, 5


@dataclass(frozen=True, eq=False)
class Checked:
    """Draws from an emulator's posterior, and how far to trust them. Its fields are part of the stored format."""

    kind: str  # "noise", or "outputs" where the noise is mild
    cube: Array
    inputs: Array
    chains: Array  # (chain, draw, dim) of the sampler, in the cube
    independent: float  # how many independent draws `cube` is worth
    log_evidence: float
    check: CheckResult
    cover: float  # under 1 if too few runs lie round the posterior, or come near the data
    run_worth: float  # the most that a run can add to the ESS of importance weights

    @property
    def ess(self) -> float:
        """An emulator with too few runs round its posterior is extrapolating, which its check cannot judge."""
        return worth(self.check.error, self.independent) * min(self.cover, 1.0) ** 4

    def describe(self) -> Record:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"check": vars(self.check)}

    @classmethod
    def restored(cls, record: Record) -> "Checked":
        given: Record = record | {"check": CheckResult(**record["check"])}
        return cls(**given)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A checked posterior, with the emulator behind it, which is not stored."""

    checked: Checked
    log_likelihood: Callable[[Array], Array]  # of points in the cube
    population: Population


def design_alpha(dim: int) -> float:
    """The temperature at which runs teach the noise emulator most: wide enough to show slopes, and no wider."""
    return max(LEAST_ALPHA, 1 - 2 / np.sqrt(dim))


def density_of(
    problem: Definition,
    emulator: Callable[[Array], Array],
    gradient: Callable | None = None,
    chance: Chance | None = None,
) -> Density:
    def log_factor(cube: Array) -> Array:
        return np.maximum(
            emulator(problem.prior.coordinates(cube)) + (chance.log(cube) if chance else 0) + log_tilt(problem, cube),
            -1e30,
        )

    return Density(problem.prior, log_factor, gradient)


def focus_of(population: Population) -> Focus:
    x = population.density.prior.coordinates(to_cube(population.particles.z))
    return {"centre": x.mean(0), "covariance": np.atleast_2d(np.cov(x.T)) + 1e-14 * np.eye(x.shape[1])}


def noise_level(problem: Definition, history: History) -> NoiseLevel | None:
    """From the last two batches of replicates, which are the nearest to the posterior."""
    return measured(problem, History(history.only("replicate").batches[-2:]))


def fewest_runs(problem: Definition) -> int:
    return LEAST_RUNS + LEAST_RUNS_AN_INPUT * problem.prior.dim


def can_check(problem: Definition, history: History) -> bool:
    return all_have_cells(problem) and (~history.failed).sum() >= fewest_runs(problem)


def fit_checked(problem: Definition, history: History, seed: int, state: State, sampler: str = "smc") -> Fitted:
    """By the emulators of the outputs where their errors, or the noise of replicates, are mild."""
    rng, cases, level = generator(seed, "checked"), replicates(problem, history), noise_level(problem, history)
    if level is not None and not level.mild:
        return _by_noise(problem, history, cases, state, sampler, rng)
    fitted, shared_error = _by_outputs(problem, history, cases, state, sampler, rng)
    allowed = MILD + (0 if level is None else min(level.shared, MILD))
    if shared_error < allowed:
        return fitted
    # Such errors may be noise that is far from normal. Or they are the emulators' own, which they take for noise.
    doubted = replace(fitted, checked=replace(fitted.checked, cover=min(fitted.checked.cover, allowed / shared_error)))
    if level is not None and shared_error > MOST_UNMEASURED * level.shared:
        return doubted
    other = _by_noise(problem, history, cases, state, sampler, rng)
    return other if other.checked.ess > max(doubted.checked.ess, WORTH_SHOWING) else doubted


def zoomed(cases: CaseTable, focus: Focus | None, rng: np.random.Generator) -> Focus:
    """Where the tempered posterior lies, by rough fits that each start from the last."""
    focus = focus or noise.first_focus(cases)
    for _ in range(MOST_ZOOMS):
        density, old = density_of(cases.problem, noise.rough_emulator(cases, focus, rng)), focus
        focus = focus_of(anneal(from_prior(density, rng, FEW_PARTICLES), design_alpha(density.prior.dim), rng))
        move, sizes = focus["centre"] - old["centre"], np.linalg.eigvals(np.linalg.solve(*_covariances(old, focus)))
        if max(move @ np.linalg.solve(old["covariance"], move), np.abs(np.log(np.abs(sizes))).max() / 2) < SETTLED:
            break
    return focus


def _covariances(*foci: Focus) -> list[Array]:
    return [focus["covariance"] for focus in foci]


def _by_noise(
    problem: Definition, history: History, cases: CaseTable, state: State, sampler: str, rng: np.random.Generator
) -> Fitted:
    focus = zoomed(cases, state.get("focus"), rng)
    emulator, held_out = noise.cross_fitted(cases, focus, rng)
    chance = chance_of_any_likelihood(problem, history, cases.impossible)
    population, draws, cube = _sampled(density_of(problem, emulator, None, chance), sampler, rng)
    x = problem.prior.coordinates(cube)
    each = emulator.each(x)
    found = check(x, each - each.mean(1, keepdims=True), held_out, emulator.data_scores)
    frame = emulator.frame
    cover = _runs_round(cases, x, 2 / design_alpha(frame.dim)) / (NOISE_RUNS[0] + NOISE_RUNS[1] * frame.dim)
    cover = min(cover, MOST_BEYOND_EDGE / max(float(emulator.beyond_edge(x).mean()), 1e-9))
    cover = min(cover, MOST_STRAIN / max(emulator.strain(x), 1e-9))
    run_worth = worth_near(cases, history, emulator.features, x)
    checked = Checked(
        "noise",
        cube,
        problem.prior.to_inputs(cube),
        draws.chains,
        _independent(draws),
        draws.log_mass,
        found,
        cover,
        run_worth,
    )
    return Fitted(checked, lambda cube: emulator(problem.prior.coordinates(cube)) + chance.log(cube), population)


def _by_outputs(
    problem: Definition, history: History, cases: CaseTable, state: State, sampler: str, rng: np.random.Generator
) -> tuple[Fitted, float]:
    training = training_runs(problem, history)
    pinned = any(target.estimated for target in problem.targets.values())  # the planner's kernels lack such inputs
    mean = fit_output_mean(problem, training, {} if pinned else state.get("outputs", {}))[0]
    chance = chance_of_any_likelihood(problem, history, np.empty(0, int))

    def emulator(x: Array) -> Array:
        return mean(x, "posterior")

    density = density_of(problem, emulator, lambda x: mean.gradient(x, "posterior"), chance)
    population, draws, cube = _sampled(density, sampler, rng)
    x = problem.prior.coordinates(cube)
    own = mean(x, "posterior")
    found = mild.refitted(mean, training, float(np.median(own)), rng).check(x)
    near = (mean(training.x, "posterior") > np.median(own) - 3 * (x.shape[1] + 6)).sum()
    cover = near / (OUTPUT_RUNS[0] + OUTPUT_RUNS[1] * x.shape[1])
    checked = Checked(
        "outputs",
        cube,
        problem.prior.to_inputs(cube),
        draws.chains,
        _independent(draws),
        draws.log_mass,
        found,
        cover,
        mean.noise_limit,
    )
    return Fitted(
        checked, lambda cube: emulator(problem.prior.coordinates(cube)) + chance.log(cube), population
    ), mean.shared_error


def _sampled(density: Density, sampler: str, rng: np.random.Generator) -> tuple[Population, Draws, Array]:
    population = anneal(from_prior(density, rng), 1.0, rng)
    draws = draw(population, DRAWS, sampler, rng)
    pool = draws.cube[spread_order(draws.cube)]
    return population, draws, rng.permutation(pool[systematic(np.ones(len(pool)), DRAWS, rng)])


def _independent(draws: Draws) -> float:
    return min(draws.independent, DRAWS)


def _runs_round(cases: CaseTable, x: Array, widening: float) -> float:
    """How many runs lie in a frame round the draws x, with their covariance widened so much."""
    covariance = widening * np.atleast_2d(np.cov(x.T)) + 1e-14 * np.eye(x.shape[1])
    points = cases.x[np.unique(cases.runs, return_index=True)[1]]
    return float(flat_top(fit_frame(x, x, x.mean(0), covariance, 0).ratio(points)).sum())
