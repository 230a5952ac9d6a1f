"""Tasks with the features that defeat emulators. All data are synthetic, bar the serology, which the user supplies."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.tasks import Array, Source, Task, serosurvey, uniform

Model = Callable[[Array], dict[str, Array]]
SEROLOGY_BUDGET = 1000


def synthetic(
    name: str, priors: dict[str, Any], model: Model, truth: list[float], sizes: tuple[int, int, float], **more: Any
) -> Task:
    """A task whose data are drawn from the model at `truth`. `sizes` are the trials, the cohort and λ."""
    (trials, cohort, lam), sources = sizes, {}
    for source, chances in model(np.array([truth])).items():
        observed = np.random.default_rng(1).binomial(trials, chances[0]).tolist()
        sources[source] = Source(observed, [trials] * len(observed), [cohort] * len(observed), lam)
    return Task(name, priors, model, sources, **more)


def multistage(x: Array) -> dict[str, Array]:
    """The yearly risk of a rare cancer at 60 ages, from 0 to about 1 in 1,000."""
    scale, power, background, frailty = (column[:, None] for column in x.T)
    age = np.arange(1.0, 61) / 60
    hazard = background + scale * age**power / (1 + frailty * age ** (power + 1))
    return {"cases": -np.expm1(-hazard)}


def with_idle_inputs(x: Array) -> dict[str, Array]:
    return serosurvey(x[:, :3])


def islands(x: Array) -> dict[str, Array]:
    """Two small, unequal modes, far apart."""
    a, b, c = x.T
    fold = np.where(a > 0, a**2, 0.5 * a**2 + 0.1 * np.abs(a) ** 3)
    return {"positive": 0.05 + 0.9 * np.column_stack([fold / 4, (b + 0.3 * a + 3) / 6, (b * c + 4) / 8, (c + 2) / 4])}


def waves(cells: int) -> Model:
    def seasonal(x: Array) -> dict[str, Array]:
        level, swing, phase, trend = (column[:, None] for column in x.T)
        t = np.linspace(0, 4, cells)
        return {"positive": level * (1 + swing * np.sin(2 * np.pi * t + phase)) * np.exp(-trend * t)}

    return seasonal


def serology(name: str, path: Path) -> Task:
    """One force of infection for all ages after maternal antibodies wane, which these surveys plainly contradict."""
    table = pd.read_csv(path)

    def catalytic(x: Array) -> dict[str, Array]:
        force, maternal, sensitivity = (column[:, None] for column in x.T[:3])
        return {"positive": sensitivity * -np.expm1(-force * np.maximum(table["age"].to_numpy() - maternal, 0))}

    priors = {"force": stats.loguniform(1e-3, 2), **uniform(maternal=(0, 0.9), sensitivity=(0.8, 1), idle=(0, 1))}
    source = Source(table["positive"].tolist(), table["tested"].tolist(), [20000] * len(table), 0.5)
    return Task(name, priors, catalytic, {"positive": source}, SEROLOGY_BUDGET)


SEROSURVEY = uniform(child=(0.005, 0.6), adult=(0.001, 0.3), waning=(0.001, 0.1))
RARE = {
    "scale": stats.loguniform(1e-7, 1e-1),
    "power": stats.uniform(1, 7),
    "background": stats.loguniform(1e-9, 1e-3),
    "frailty": stats.loguniform(1e-2, 1e2),
}
IDLE = SEROSURVEY | uniform(**{f"idle{index}": (0, 1) for index in range(9)})
SEASONAL = uniform(level=(0.02, 0.5), swing=(0, 0.9), phase=(-3, 3), trend=(0, 0.5))
AWKWARD = {
    task.name: task
    for task in [
        synthetic("rare60", RARE, multistage, [1e-3, 5, 2e-6, 0.5], (100_000, 1_000_000, 0.5), budget=2500),
        synthetic("idle12", IDLE, with_idle_inputs, [0.15, 0.05, 0.02] + [0.5] * 9, (400, 4000, 0.2), budget=1000),
        synthetic(
            "noisy3", SEROSURVEY, serosurvey, [0.15, 0.05, 0.02], (400, 4000, 0.2), budget=1500, shared_noise=0.1
        ),
        synthetic(
            "islands3",
            uniform(a=(-2, 2), b=(-2, 2), c=(-2, 2)),
            islands,
            [1, -0.2, 0.05],
            (3000, 50_000, 0.5),
            budget=1000,
        ),
    ]
}
THOUSAND_CELLS = synthetic("cells1000", SEASONAL, waves(1000), [0.2, 0.5, 1, 0.1], (100, 10**7, 1e-3), budget=1000)


def serology_tasks(folder: Path) -> dict[str, Task]:
    """A task for each table of age, positive and tested in the folder."""
    paths = sorted(folder.glob("sero_*.csv"))
    if not paths:
        raise ValueError(f"{folder} has no table named sero_*.csv")
    return {path.stem: serology(path.stem, path) for path in paths}
