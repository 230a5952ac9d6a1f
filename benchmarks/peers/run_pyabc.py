"""pyABC's exact sequential Monte Carlo, which gets each run's log-likelihood."""

import contextlib

import numpy as np
import pyabc

from benchmarks.peers.views import Answer, PeerTask, distributions, log_likelihood
from benchmarks.scoring import Meter, OutOfRuns

RUNS_A_PARTICLE = 20  # so that about five populations fit in the budget
MOST_PARTICLES = 200


def calibrate(task: PeerTask, meter: Meter, seed: int) -> Answer:
    np.random.seed(seed)  # noqa: NPY002 (pyABC draws from the global generator)
    rng = np.random.default_rng(seed)
    priors = {name: pyabc.RV(d.dist.name, *d.args, **d.kwds) for name, d in distributions(task).items()}
    abc = pyabc.ABCSMC(
        lambda x: {"loglik": log_likelihood(task, meter(x, rng), x)},
        pyabc.Distribution(**priors),
        pyabc.distance.FunctionKernel(lambda x, **_: x["loglik"], ret_scale=pyabc.distance.SCALE_LOG),
        population_size=min(MOST_PARTICLES, meter.budget // RUNS_A_PARTICLE),
        eps=pyabc.Temperature(),
        acceptor=pyabc.StochasticAcceptor(),
        sampler=pyabc.SingleCoreSampler(),
    )
    history = abc.new("sqlite://", {"loglik": 0.0})
    with contextlib.suppress(OutOfRuns):
        abc.run()
    if history.max_t < 0:
        return None
    points, weights = history.get_distribution()
    return points[list(task.priors)].to_numpy(), weights
