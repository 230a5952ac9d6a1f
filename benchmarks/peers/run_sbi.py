"""sbi's sequential neural estimation, which gets data drawn from each run, in every cell.

It estimates the likelihood of the outbreaks, and the posterior of the other tasks. It works on the inputs' normal
scores, so none of a flow's mass leaks out of the prior.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import torch
from sbi.inference import NLE, NPE
from scipy.special import ndtr

from benchmarks.peers.views import Answer, PeerTask, distributions, drawn_data, observed_data
from benchmarks.scoring import DRAWS, Meter, OutOfRuns
from benchmarks.suites import OUTBREAKS
from benchmarks.tasks import Array, Task

ROUNDS = 4
BATCH = 50  # a quarter of its default, since rounds are small
CHAINS = {"num_chains": 100, "warmup_steps": 25, "thin": 1}  # many short chains, which it runs together
Simulate = Callable[[torch.Tensor], Array]  # from rows of normal scores to rows of data


def calibrate(task: PeerTask, meter: Meter, seed: int) -> Answer:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002 (its slice sampler draws from the global generator)
    rng = np.random.default_rng(seed)

    def simulate(z: torch.Tensor) -> Array:
        points = [dict(zip(task.priors, point, strict=True)) for point in _inputs(task, z)]
        return np.array([drawn_data(task, meter(x, rng), x, rng) for x in points])

    estimate = _by_likelihood if task.name in OUTBREAKS else _by_posterior
    answer = None
    with contextlib.suppress(OutOfRuns):
        for draws in estimate(task, simulate, meter.budget // ROUNDS, rng):
            answer = _inputs(task, draws), None
    return answer


def _by_posterior(task: PeerTask, simulate: Simulate, runs: int, rng: np.random.Generator) -> Iterator[torch.Tensor]:
    """Draws after each round. The data are put on a scale on which their noise is about even."""
    smooth = isinstance(task, Task)

    def scaled(data: Array) -> torch.Tensor:
        return _tensor(np.arcsin(np.sqrt(data)) if smooth else np.sqrt(data))

    proposal = _prior(task)
    npe = NPE(proposal, density_estimator="nsf" if smooth else "maf", show_progress_bars=False)
    draws = proposal.sample((runs,))
    for _ in range(ROUNDS):
        z = draws[:runs]
        npe.append_simulations(z, scaled(simulate(z)), proposal=proposal).train(training_batch_size=BATCH)
        proposal = npe.build_posterior().set_default_x(scaled(observed_data(task)[None]))
        draws = proposal.sample((DRAWS,), show_progress_bars=False)
        yield draws


def _by_likelihood(task: PeerTask, simulate: Simulate, runs: int, rng: np.random.Generator) -> Iterator[torch.Tensor]:
    """Draws after each round. Counts are jittered, since a flow cannot learn a density on whole numbers."""
    prior = _prior(task)
    nle = NLE(prior, density_estimator="maf", show_progress_bars=False)
    observed = _tensor(np.log1p(observed_data(task)[None]))
    draws = prior.sample((runs,))
    for turn in range(1, ROUNDS + 1):
        z = draws[torch.randperm(len(draws))[:runs]]
        counts = simulate(z)
        jittered = _tensor(np.log1p(counts + rng.uniform(-0.5, 0.5, counts.shape)))
        nle.append_simulations(z, jittered).train(training_batch_size=BATCH)
        posterior = nle.build_posterior(mcmc_method="slice_np_vectorized", mcmc_parameters=CHAINS)
        size = DRAWS if turn == ROUNDS else 3 * runs  # to choose the next runs from
        draws = posterior.set_default_x(observed).sample((size,), show_progress_bars=False)
        yield draws


def _prior(task: PeerTask) -> torch.distributions.Distribution:
    return torch.distributions.MultivariateNormal(torch.zeros(len(task.priors)), torch.eye(len(task.priors)))


def _inputs(task: PeerTask, z: torch.Tensor) -> Array:
    levels = ndtr(z.double().numpy()).clip(1e-12, 1 - 1e-12)
    return np.column_stack([d.ppf(column) for d, column in zip(distributions(task).values(), levels.T, strict=True)])


def _tensor(values: Array) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32)
