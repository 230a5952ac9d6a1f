"""likecal beside PyVBMC and pyABC, in one process: python -m benchmarks.peers [TASK ...]

It needs the `peers` extra. The peers see the same simulator runs, through the same smoothed likelihood.
"""

import contextlib
import io
import logging
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.distance import posterior_error
from benchmarks.exact import reference, run_loglik
from benchmarks.scoring import FEW_RUNS, Meter, OutOfRuns, Score, row, score, warm_up
from benchmarks.tasks import TASKS, Array, Task

CPU_CAP, SEED = 300, 1  # a peer is stopped after this many seconds, and gives its best so far
Peer = Callable[[Task, Meter, int], tuple[Array, Array | None]]


def bootstrap_sd(task: Task, run: dict[str, Any], rng: np.random.Generator, size: int = 200) -> float:
    """The noise of one run's log-likelihood, by redrawing its counts from their own proportions."""
    again = {}
    for name, source in task.sources.items():
        if source.trials is None:
            again[name] = rng.multinomial(source.cohort, run[name] / source.cohort, size)
        else:
            y, n = run[name]
            again[name] = (rng.binomial(n, y / n, (size, len(n))), n)
    return max(float(run_loglik(task, again).std(ddof=1)), 1e-3)


def with_pyvbmc(task: Task, meter: Meter, seed: int) -> tuple[Array, None]:
    """It refuses half-bounded inputs, so it gets the logarithm of a lognormal one."""
    from pyvbmc import VBMC

    rng = np.random.default_rng(seed)
    logged = np.array([prior.dist.name == "lognorm" for prior in task.priors.values()])
    pairs = zip(task.priors.values(), logged, strict=True)
    priors = [stats.norm(np.log(prior.median()), prior.args[0]) if log else prior for prior, log in pairs]

    def log_joint(point: Array) -> tuple[float, float]:
        point = np.ravel(point)
        run = meter(dict(zip(task.priors, np.where(logged, np.exp(point), point), strict=True)), rng)
        log_prior = sum(prior.logpdf(value) for prior, value in zip(priors, point, strict=True))
        return run_loglik(task, run) + log_prior, bootstrap_sd(task, run, rng)

    # The start, the hard bounds, and the central 68% that its documentation advises as plausible bounds.
    box = [np.array([[prior.ppf(level) for prior in priors]]) for level in (0.5, 0, 1, 0.16, 0.84)]
    most = min(meter.budget, 75 * (2 + len(priors)))  # its default for noisy targets
    options = {"specify_target_noise": True, "max_fun_evals": most, "display": "off", "show_tips": False}
    vbmc = VBMC(log_joint, *box, options=options, seed=seed)
    try:
        posterior = vbmc.optimize()[0]
    except OutOfRuns:
        posterior = vbmc.determine_best_vp()[0]
    draws = posterior.sample(4000)[0]
    return np.where(logged, np.exp(draws), draws), None


def with_pyabc(task: Task, meter: Meter, seed: int) -> tuple[Array, Array]:
    import pyabc

    np.random.seed(seed)  # noqa: NPY002 (pyABC draws from the global generator)
    rng = np.random.default_rng(seed)
    abc = pyabc.ABCSMC(
        lambda x: {"loglik": float(run_loglik(task, meter(x, rng)))},
        pyabc.Distribution(**{name: pyabc.RV(d.dist.name, *d.args, **d.kwds) for name, d in task.priors.items()}),
        pyabc.distance.FunctionKernel(lambda x, **_: x["loglik"], ret_scale=pyabc.distance.SCALE_LOG),
        population_size=min(200, meter.budget // 20),  # about five populations fit in the budget
        eps=pyabc.Temperature(),
        acceptor=pyabc.StochasticAcceptor(),
        sampler=pyabc.SingleCoreSampler(),
    )
    history = abc.new("sqlite://", {"loglik": 0.0})
    with contextlib.suppress(OutOfRuns):
        abc.run()
    points, weights = history.get_distribution()
    return points[list(task.priors)].to_numpy(), weights


def score_peer(peer: Peer, task: Task, seed: int = SEED) -> Score:
    def out_of_time(*_: Any) -> None:
        raise OutOfRuns

    import pyvbmc  # noqa: F401 (imports are not on the clock)

    meter, start = Meter(task, task.budget), time.process_time()
    signal.signal(signal.SIGPROF, out_of_time)
    signal.setitimer(signal.ITIMER_PROF, CPU_CAP)
    with contextlib.redirect_stdout(io.StringIO()):
        points, weights = peer(task, meter, seed)
    signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start - meter.seconds
    return Score(posterior_error(task, reference(task), points, weights), meter.runs, seconds)


def main() -> None:
    logging.disable(logging.WARNING)
    warm_up()
    import pyabc  # noqa: F401

    row("task", "tool", "runs", "error", "CPU s")
    for name in sys.argv[1:] or FEW_RUNS:
        task = TASKS[name]
        scores = {"PyVBMC": score_peer(with_pyvbmc, task), "pyABC": score_peer(with_pyabc, task)}
        scores["likecal, emulator's draws"] = score(task, scores["PyVBMC"].runs, SEED, emulated=True)
        scores["likecal, weighted"] = score(task, task.budget, SEED)
        for tool, result in scores.items():
            row(name, tool, result.runs, result.error, result.seconds)


if __name__ == "__main__":
    main()
