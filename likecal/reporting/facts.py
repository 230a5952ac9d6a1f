"""What the export, the figures and the report all need to know about a result."""

import platform
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.arviz_compat import chain_diagnostics
from likecal.matching.cells import Band, bands
from likecal.numerics.sampling.design import prior_points
from likecal.posterior.courses import MOST_VALUES
from likecal.posterior.forecasting import horizons_of
from likecal.problem.definition import Definition
from likecal.problem.priors.joint import StoredJointPrior
from likecal.version import __version__

if TYPE_CHECKING:
    from likecal.matching.result import Match
    from likecal.posterior.result import Result

LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "pytensor", "arviz", "GPy", "matplotlib")
MOST_DRAWN = 5000  # cells with no data, in a result that is saved. On the emulator basis each takes about 6 ms
NEEDS_MODEL = "This needs the pm.Model of the priors, which is not stored. Use load(path, problem)."


@dataclass(frozen=True, eq=False)
class Chains:
    """MCMC on the emulator. `table` has one chain after another, and a column for each varying input."""

    table: pd.DataFrame
    count: int
    ess: Array
    r_hat: Array


@cache
def versions() -> dict[str, str]:
    found = {"likecal": __version__, "Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def varying_inputs(problem: Definition) -> list[str]:
    """The inputs that are not fixed. Those of a joint prior all count."""
    prior = problem.prior
    return list(prior.axes if prior.flat else prior.names)


def prior_draws(problem: Definition, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """From the prior that the posterior is for, as numbers. After reweighting, the runs were made under another."""
    prior = problem.new_prior or problem.prior
    draws = prior.frame(prior.to_inputs(prior_points(prior, size, rng)))
    old = problem.prior
    for name, choice in old.choices.items():
        draws[name] = choice.places(draws[name]).astype(int)
    if set(old.names) <= set(prior.names):
        return draws[list(old.names)]
    return old.frame(old.to_inputs(np.nan_to_num(old.to_cube(old.read_frame(draws)), nan=0.5))).assign(**draws)


def draw_rows(posterior: "Result") -> Array:
    """The rows of `posterior.draws(n)`, where n is twice the ESS in whole thousands, from 1,000 to 10,000."""
    size = 1000 * int(np.clip(np.ceil(2 * posterior.ess / 1000), 1, 10))
    return posterior.resample(size, posterior.rng("draws", None))


def evidence(posterior: "Result") -> dict[str, float]:
    """The log evidence and its error, which are NaN unless the result can support them."""
    found = (posterior.log_evidence, posterior.log_evidence_error) if posterior.reliable else (np.nan, np.nan)
    return dict(zip(("log_evidence", "log_evidence_error"), found, strict=True))


def why_no_emulator(posterior: "Result") -> str:
    """Empty if there is one to sample from."""
    if isinstance(posterior.problem.prior, StoredJointPrior):
        return NEEDS_MODEL
    fitted = posterior.basis == "emulator" or posterior.history.only("refine", "sample").batches
    return "" if fitted else "No emulator has been fitted yet."


def cells_without_data(posterior: "Result") -> int:
    """That a forecast has: the targets', and those of the other outputs."""
    sample = posterior.sample
    sizes = [sample.as_run[0][name].size for name in sample.other_outputs]
    ahead = sum(int((each.longer.present & ~each.seen).sum()) for each in horizons_of(posterior))
    return ahead + sum(size for size in sizes if size <= MOST_VALUES)


def why_no_forecast(posterior: "Result") -> str:
    """Empty if one is quick enough to be saved unasked."""
    if posterior.basis == "runs" or cells_without_data(posterior) <= MOST_DRAWN:
        return ""
    return (
        f"The outputs have over {MOST_DRAWN:,} cells with no data, which are slow to draw, so they are left out. "
        "posterior.forecast(), or `likecal forecast`, gives them all."
    )


def emulator_chains(posterior: "Result") -> Chains:
    prior = posterior.problem.prior
    chains = posterior.checked.chains if posterior.basis == "emulator" else posterior.emulated.draws.chains
    table = prior.numbers(prior.to_inputs(chains.reshape(-1, prior.dim)))[varying_inputs(posterior.problem)]
    return Chains(table, len(chains), *chain_diagnostics(table.to_numpy(float).reshape(*chains.shape[:2], -1)))


def region_points(region: "Match") -> Array:
    """The inputs of uniform points in the region: none if it is empty, or if a joint prior's model is not at hand."""
    prior, cloud = region.problem.prior, region.nest.cloud
    if cloud.empty or isinstance(prior, StoredJointPrior):
        return np.empty((0, len(prior.names)))
    return prior.to_inputs(cloud.points)


def run_waves(region: "Match") -> Array:
    """The wave in which each run was made, from 1."""
    return np.searchsorted([wave.runs for wave in region.nest.waves], np.arange(len(region.history)), "right") + 1


def target_bands(region: "Match") -> list[Band]:
    """The values that match each output, for cohorts like those of the latest runs."""
    runs = [outputs for outputs in region.history.outputs if outputs]
    return bands(region.problem, runs[-200:], region.settings.cutoff)
