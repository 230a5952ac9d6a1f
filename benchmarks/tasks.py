"""Calibration tasks whose posterior is known, so that a calibrator can be scored. The counts are synthetic.

Each task has a closed-form map from inputs to cell probabilities. Its simulator draws counts
from those probabilities, and the calibrator sees only the counts. The posterior being scored is
prior(x) * E[smoothed likelihood of one run at x], the expectation taken over simulator noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logit

import likecal as lc

Array = np.ndarray


@dataclass(frozen=True)
class Source:
    """One data source: binomial cells where `trials` is given, otherwise one multinomial."""

    observed: list[int]
    trials: list[int] | None
    cohort: list[int] | int  # the simulator's own sample size
    lam: float

    def draw(self, output: Any, rng: np.random.Generator) -> Array:
        """Data from a run's output, as the likelihood says: its discrepancy, and then a sample."""
        if self.trials is None:
            return rng.multinomial(sum(self.observed), rng.dirichlet(1 + self.lam * output))
        y, n = output
        return rng.binomial(self.trials, rng.beta(1 + self.lam * y, 1 + self.lam * (n - y)))

    def shares(self, counts: Any) -> Array:
        return np.divide(counts, self.trials or sum(self.observed))


@dataclass(frozen=True)
class Task:
    name: str
    priors: dict[str, Any]  # frozen scipy distributions
    probabilities: Callable[[Array], dict[str, Array]]  # (points, inputs) -> (points, cells)
    sources: dict[str, Source]
    budget: int  # simulator runs allowed
    shared_noise: float = 0.0  # the sd of a shift in every binomial cell's logit, drawn once a run

    def simulate(self, x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        theta = self.probabilities(np.array([[x[name] for name in self.priors]]))
        run: dict[str, Any] = {}
        shift = rng.normal(0, self.shared_noise) if self.shared_noise else 0.0
        for name, source in self.sources.items():
            if source.trials is None:
                run[name] = rng.multinomial(source.cohort, theta[name][0])
            else:
                cohort, chances = np.asarray(source.cohort), theta[name][0]
                run[name] = (rng.binomial(cohort, expit(logit(chances) + shift) if shift else chances), cohort)
        return run

    def problem(self, simulator: Any = None) -> lc.Problem:
        targets = {
            name: lc.Binomial(s.observed, s.trials, s.lam) if s.trials else lc.Multinomial(s.observed, s.lam)
            for name, s in self.sources.items()
        }
        return lc.Problem(simulator or self.simulate, self.priors, targets)


def uniform(**ranges: tuple[float, float]) -> dict[str, Any]:
    return {name: stats.uniform(lo, hi - lo) for name, (lo, hi) in ranges.items()}


def shares(weights: Array) -> Array:
    weights = weights + 1e-12
    return weights / weights.sum(axis=1, keepdims=True)


def serosurvey(x: Array) -> dict[str, Array]:
    """Seroprevalence by age: child and adult forces of infection, and waning."""
    child, adult, waning = (column[:, None] for column in x.T)
    age = np.array([1, 3, 5, 8, 12, 18, 25, 35, 50, 65.0])
    young = child / (child + waning) * -np.expm1(-(child + waning) * np.minimum(age, 15))
    plateau = adult / (adult + waning)
    decay = np.exp(-(adult + waning) * np.maximum(age - 15, 0))
    return {"positive": plateau + (young - plateau) * decay}


def two_stage(x: Array) -> dict[str, Array]:
    """Share diagnosed after two waits in series. Swapping the two rates gives a second mode."""
    first, second, at_risk, delay = (column[:, None] for column in x.T)
    t = np.maximum(np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 36.0]) - delay, 0)
    gap = np.where(np.abs(second - first) < 1e-7, 1e-7, second - first)
    waiting = ((first + gap) * np.exp(-first * t) - first * np.exp(-(first + gap) * t)) / gap
    return {"diagnosed": at_risk * np.clip(1 - waiting, 0, 1)}


def outbreak(x: Array) -> dict[str, Array]:
    """SEIR with a lockdown, seen through weekly swabs, two serosurveys and a severity split."""
    r0, latent, infectious, log_seed, start, effect, severe, fatal = x.T
    e = 10**log_seed
    s, i, r = 1 - e, np.zeros_like(e), np.zeros_like(e)
    swabs, serology = [], []
    for day in range(1, 113):
        contact = r0 / infectious * (1 - effect / (1 + np.exp((start - day) / 2)))
        infected = s * -np.expm1(-contact * i)
        onset, recovered = e * -np.expm1(-1 / latent), i * -np.expm1(-1 / infectious)
        s, e, i, r = s - infected, e + infected - onset, i + onset - recovered, r + recovered
        if day % 7 == 0:
            swabs.append(i)
        if day % 56 == 0:
            serology.append(r)
    outcome = np.column_stack([1 - severe, severe * (1 - fatal), severe * fatal])
    return {"swabs": np.column_stack(swabs), "serology": np.column_stack(serology), "outcome": outcome}


def cancer(x: Array) -> dict[str, Array]:
    """An adenoma-carcinoma cohort in yearly steps, with the four data sources of a bowel study."""
    onset_age, shape, scale, susceptible = x.T[:4]
    adenoma_years, ageing, stage_years = x.T[4:7], x.T[7], x.T[8:11]
    presenting, obstructing = x.T[11:15], x.T[15:18]
    dying, regressing, reporting, recurring, de_novo, sensitivity, frailty = x.T[18:]
    healthy, immune, treated = susceptible.copy(), 1 - susceptible, np.zeros(len(x))
    adenoma, stage, found = np.zeros((3, len(x))), np.zeros((4, len(x))), np.zeros((4, len(x)))
    cases, alive = np.zeros((18, len(x))), np.zeros((18, len(x)))
    seen, dead = np.zeros((4, len(x))), np.zeros((4, len(x)))
    for age in range(95):
        hazard = shape / scale * (np.maximum(age + 0.5 - onset_age, 0) / scale) ** (shape - 1)
        first, again = healthy * -np.expm1(-hazard), treated * -np.expm1(-hazard * recurring)
        grown = adenoma * -np.expm1(-np.exp(ageing * (age - 60)) / adenoma_years)
        regressed = (adenoma[0] - grown[0]) * regressing
        direct = immune * de_novo * (age / 70) ** 4
        present = presenting * np.exp(reporting * (age - 70))
        leave = present + np.vstack([1 / stage_years, dying])
        left = stage * -np.expm1(-leave)
        diagnosed = left * present / leave
        adenoma += np.vstack([first + again - regressed, grown[:2]]) - grown
        stage += np.vstack([grown[2] + direct, (left - diagnosed)[:3]]) - left
        healthy, immune = healthy - first + regressed, immune - direct
        treated = treated - again + diagnosed[:3].sum(axis=0)
        living = healthy + immune + treated + adenoma.sum(axis=0) + stage.sum(axis=0)
        found += diagnosed
        cases[min(age // 5, 17)] += diagnosed.sum(axis=0)
        alive[min(age // 5, 17)] += living
        death = -np.expm1(-frailty * 2.5e-5 * np.exp(0.097 * age))
        band = int(np.searchsorted([55, 65, 75], age, side="right"))
        seen[band] += death * (sensitivity * adenoma[0] + adenoma[1] + adenoma[2])
        dead[band] += death * living
        healthy, immune, treated = healthy * (1 - death), immune * (1 - death), treated * (1 - death)
        adenoma, stage = adenoma * (1 - death), stage * (1 - death)
    return {
        "cases_by_age": (cases / alive).T,
        "cases_by_stage": shares(found.T),
        "obstructed": shares((found[1:] * obstructing).T),
        "adenomas": (seen / dead).T,
    }


def sir(x: Array) -> dict[str, Array]:
    """The SIR task of the sbibm benchmark: prevalence every 17 days, one case in a million."""
    beta, gamma = x.T

    def slope(u: Array) -> Array:  # u = (log S, log I)
        return np.array([-beta * np.exp(u[1]), beta * np.exp(u[0]) - gamma])

    u = np.log([np.full(len(x), 1 - 1e-6), np.full(len(x), 1e-6)])
    prevalence, h = [np.exp(u[1])], 0.5
    for step in range(1, 307):
        a = slope(u)
        b = slope(u + h / 2 * a)
        c = slope(u + h / 2 * b)
        u = u + h / 6 * (a + 2 * b + 2 * c + slope(u + h * c))
        if step % 34 == 0:
            prevalence.append(np.exp(u[1]))
    return {"infected": np.clip(np.column_stack(prevalence), 0, 1)}


def sir_task(name: str, observed: list[int]) -> Task:
    priors = {"beta": stats.lognorm(0.5, scale=0.4), "gamma": stats.lognorm(0.2, scale=0.125)}
    return Task(name, priors, sir, {"infected": Source(observed, [1000] * 10, [10**8] * 10, 1.0)}, 600)


UK_LIKE = [3700, 3400, 3700, 4000, 4200, 4100, 3800, 4400, 4700, 4400, 3800, 3600, 3600, 2800, 2400, 2000, 1500, 1300]

TASKS = {
    task.name: task
    for task in [
        sir_task("sir2", [0, 1, 352, 40, 3, 0, 0, 0, 0, 0]),
        Task(
            "serosurvey3",
            uniform(child=(0.005, 0.6), adult=(0.001, 0.3), waning=(0.001, 0.1)),
            serosurvey,
            {"positive": Source([45, 129, 207, 274, 311, 323, 326, 300, 300, 281], [400] * 10, [4000] * 10, 0.2)},
            600,
        ),
        Task(
            "two_stage4",
            uniform(first=(0.02, 1.5), second=(0.02, 1.5), at_risk=(0.1, 1), delay=(0, 1)),
            two_stage,
            {
                "diagnosed": Source(
                    [47, 254, 438, 738, 1181, 1542, 2074, 2435, 2789, 2982], [5000] * 10, [20000] * 10, 0.25
                )
            },
            1000,
        ),
        Task(
            "outbreak8",
            uniform(
                r0=(1.2, 4),
                latent=(2, 6),
                infectious=(3, 9),
                log_seed=(-4.5, -2.5),
                start=(25, 60),
                effect=(0.2, 0.9),
                severe=(0.01, 0.3),
                fatal=(0.02, 0.5),
            ),
            outbreak,
            {
                "swabs": Source(
                    [3, 5, 10, 33, 149, 235, 315, 284, 182, 147, 114, 86, 72, 57, 30, 30],
                    [10000] * 16,
                    [50000] * 16,
                    0.1,
                ),
                "serology": Source([236, 444], [2000] * 2, [50000] * 2, 0.02),
                "outcome": Source([1377, 111, 12], None, 10000, 0.1),
            },
            2000,
        ),
        Task(
            "cancer25",
            uniform(
                onset_age=(15, 45),
                shape=(1.1, 4),
                scale=(15, 80),
                susceptible=(0.2, 0.95),
                low_years=(3, 40),
                medium_years=(3, 40),
                high_years=(3, 40),
                ageing=(0, 0.04),
                a_years=(0.5, 6),
                b_years=(0.5, 6),
                c_years=(0.5, 6),
                present_a=(0.01, 0.5),
                present_b=(0.05, 1),
                present_c=(0.1, 2),
                present_d=(0.3, 3),
                obstruct_b=(0.02, 0.4),
                obstruct_c=(0.02, 0.4),
                obstruct_d=(0.02, 0.4),
                dying=(0.1, 1.5),
                regressing=(0, 0.1),
                reporting=(-0.02, 0.02),
                recurring=(1, 4),
                de_novo=(0, 0.002),
                sensitivity=(0.5, 1),
                frailty=(0.8, 1.2),
            ),
            cancer,
            {
                "cases_by_age": Source(
                    [0, 0, 1, 2, 2, 13, 10, 24, 163, 462, 1001, 2148, 4292, 5715, 7865, 9493, 9768, 12125],
                    [1000 * people for people in UK_LIKE],
                    [5 * people for people in UK_LIKE],
                    0.8,
                ),
                "cases_by_stage": Source([5272, 10239, 9379, 5110], None, 15000, 0.008),
                "obstructed": Source([328, 367, 305], None, 2500, 0.04),
                "adenomas": Source([5, 18, 39, 55], [60, 80, 110, 115], [18000, 27000, 60000, 195000], 0.0004),
            },
            5000,
        ),
    ]
}
