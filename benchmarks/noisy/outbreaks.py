"""The outbreak models, with their priors and data. Four have real counts, which the user supplies."""

import json
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.noisy import outbreak_models as models
from benchmarks.noisy.sources import Reports, Survey
from benchmarks.noisy.task import NoisyTask

_COUNTS = json.loads(Path(__file__).with_name("outbreak_counts.json").read_text("utf-8"))  # all synthetic
_SURVEY = [{11: 175, 23: 490}.get(week, np.nan) for week in range(24)]
_EACH_COUNTY = {"r": (1.1, 2.2), "control": (0, 0.7), "imports": (0.5, 6)}

# Each task's file, and a checksum of the counts that its stored posterior belongs to.
REAL = {
    "consett3": ("measles_consett_1948.csv", 1023278268),
    "tristan6": ("influenza_tristan_1971.csv", 1287564832),
    "kikwit5": ("ebola_kikwit_1995.csv", 2366370500),
    "toronto4": ("sars_canada_2003.csv", 903511843),
}

_UNOBSERVED = [  # zeros hold the places of the real counts
    NoisyTask(
        name="toronto4",
        priors={"r": (0.3, 2), "memory": (0, 0.9), "volatility": (0.1, 1.5), "imports": (0.1, 4)},
        start={"log_r": 0.0, "now": 1, "before": 0},
        advance=models.toronto,
        sources={"cases": Reports(observed=[0] * 15, dispersion=20)},
        budget=1500,
    ),
    NoisyTask(
        name="kikwit5",
        priors={"r0": (1, 3.5), "latent": (4, 14), "days": (3, 12), "control": (0.05, 1.5), "fatality": (0.5, 1)},
        start={"e": 2, "i": 2},
        advance=models.kikwit,
        sources={name: Reports(observed=[0] * 19, dispersion=10) for name in ("onsets", "deaths")},
        budget=2000,
    ),
    NoisyTask(
        name="tristan6",
        priors={
            "r0": (2, 25),
            "latent": (0.5, 4),
            "days": (0.7, 4),
            "protected": (0.1, 0.9),
            "immune_days": (4, 30),
            "reported": (0.4, 1),
        },
        start={"s": 282, "e": 0, "i": 2, "t": 0, "attacks": 0},
        advance=models.tristan,
        sources={"cases": Reports(observed=[0] * 59)},
        budget=2000,
        outcomes=("attacks",),
    ),
    NoisyTask(
        name="consett3",
        priors={"beta": (5, 80), "susceptible": (0, 1), "reported": (0.2, 0.9)},
        start={"s": 0, "i": 1},
        advance=models.consett,
        sources={"cases": Reports(observed=[0] * 42, dispersion=10)},
        budget=5000,
    ),
]
_SYNTHETIC = [
    NoisyTask(
        name="rising4",
        priors={"r0": (1.1, 3), "days": (3, 8), "reported": (0.1, 0.6), "k": (5, 60)},
        start={"s": 49_996, "e": 0, "i": 4, "next_month": 0.0},
        advance=models.rising,
        sources={"cases": Reports(observed=_COUNTS["rising4.cases"], dispersion="k")},
        budget=1000,
        outcomes=("next_month", "infected"),
        ahead=4,
    ),
    NoisyTask(
        name="ricker3",
        priors={"log_r": (3, 5), "sigma": (0.05, 0.8), "scale": (4, 20)},
        start={"n": 1.0},
        advance=models.ricker,
        sources={"counts": Reports(observed=_COUNTS["ricker3.counts"])},
        budget=2000,
    ),
    NoisyTask(
        name="measles4",
        priors={"r0": (15, 30), "swing": (0, 0.4), "imports": (0.1, 4), "reported": (0.3, 0.8)},
        start={"s": 15_500, "i": 40},
        advance=models.measles,
        sources={"cases": Reports(observed=_COUNTS["measles4.cases"], dispersion=30)},
        budget=2000,
    ),
    NoisyTask(
        name="steps11",
        priors={
            "r0": (1.2, 2.5),
            "r1": (1.0, 2.2),
            **{f"r{step}": (0.5, 1.7) for step in range(2, 8)},
            "severe": (0.01, 0.08),
            "fatal": (0.05, 0.4),
            "k": (5, 60),
        },
        start={"s": 199_980, "i": 20, "new": 0, "last": 0, "next_month": 0.0},
        advance=models.steps,
        sources={
            "admissions": Reports(observed=_COUNTS["steps11.admissions"], dispersion="k"),
            "deaths": Reports(observed=_COUNTS["steps11.deaths"]),
            "immune": Survey(observed=_SURVEY, trials=1000),
        },
        budget=3000,
        outcomes=("next_month", "infected"),
        ahead=4,
    ),
    NoisyTask(  # its stored reference came from a filter for each county, since one for all four is too noisy
        name="counties14",
        priors={
            **{f"{name}_{k}": bounds for name, bounds in _EACH_COUNTY.items() for k in models.COUNTIES},
            "days": (4, 8),
            "reported": (0.15, 0.5),
        },
        start={f"{part}_{k}": count for k in models.COUNTIES for part, count in (("s", 30_000), ("i", 0))},
        advance=models.counties,
        sources={k: Reports(observed=_COUNTS[f"counties14.{k}"], dispersion=15) for k in models.COUNTIES},
        budget=3000,
    ),
]
UNOBSERVED = {task.name: task for task in _UNOBSERVED}
SYNTHETIC = {task.name: task for task in _SYNTHETIC}


def outbreak_tasks(folder: Path | None) -> dict[str, NoisyTask]:
    """Those with real counts, if there is a folder of them, and the synthetic ones."""
    real = {name: _with_real_counts(task, folder) for name, task in UNOBSERVED.items()} if folder else {}
    return real | SYNTHETIC


def _with_real_counts(task: NoisyTask, folder: Path) -> NoisyTask:
    file, checksum = REAL[task.name]
    table = pd.read_csv(folder / file, usecols=list(task.sources), dtype=int)
    counts = {name: table[name].tolist() for name in task.sources}
    if zlib.crc32(json.dumps(list(counts.values())).encode()) != checksum:
        raise ValueError(f"{folder / file} has other counts than those of {task.name}; see docs/benchmarks.md")
    return replace(task, sources={name: replace(each, observed=counts[name]) for name, each in task.sources.items()})
