"""Two history-matching tasks, and their true matches: the points whose mean outputs are within 3 sd of every target.

`seirs` is the model of the hmer tutorial (Scarponi and Iskauskas). `ridge20` is synthetic. The true matches are
found without likecal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np

from likecal.arrays import Array


@dataclass(frozen=True)
class Task:
    outputs: Callable[[Array, np.random.Generator], Array]
    ranges: dict[str, tuple[float, float]]
    observed: Array
    sd: Array
    true_matches: Callable[["Task", int, np.random.Generator], Array]
    points: int  # a wave, for four waves

    def distance(self, outputs: Array) -> Array:
        """The largest miss, in standard deviations."""
        return (np.abs(outputs - self.observed) / self.sd).max(-1)


@numba.njit
def seirs(x: Array, rng: np.random.Generator) -> Array:
    """The infectious on days 10, 15, 20, 25 and 30, as the mean of 50 Gillespie runs."""
    beta, gamma, delta, mu = x
    total = np.zeros(5)
    for _ in range(50):
        s, e, i, r, t, seen = 950, 0, 50, 0, 0.0, 0
        while seen < 5:
            infect = beta * s * i / 1000
            onset = infect + gamma * e
            recover = onset + delta * i
            rate = recover + mu * r
            t += rng.exponential() / rate if rate > 0 else np.inf
            while seen < 5 and t > 10 + 5 * seen:
                total[seen] += i
                seen += 1
            event = rng.random() * rate
            if event < infect:
                s, e = s - 1, e + 1
            elif event < onset:
                e, i = e - 1, i + 1
            elif event < recover:
                i, r = i - 1, r + 1
            else:
                r, s = r - 1, s + 1
    return total / 50


def _seirs_mean_field(x: Array) -> Array:
    """The same outputs from the differential equations, for each row of x, by Euler steps of a fiftieth of a day."""
    rates, state, infectious = x.T, np.outer([950.0, 0, 50, 0], np.ones(len(x))), []
    for _ in range(30):
        for _ in range(50):
            flows = rates * state / 50
            flows[0] *= state[2] / 1000
            state = state - flows + np.roll(flows, 1, axis=0)
        infectious.append(state[2])
    return np.transpose(infectious[9::5])


def seirs_matches(task: Task, size: int, rng: np.random.Generator) -> Array:
    """Rejection on the mean of 400 runs, among the points that the differential equations put within 4 sd."""
    low, high = np.transpose(list(task.ranges.values()))
    found: list[Array] = []
    while len(found) < size:
        points = rng.uniform(low, high, (5000, len(low)))
        for x in points[task.distance(_seirs_mean_field(points)) <= 4]:
            if task.distance(np.mean([seirs(x, rng) for _ in range(8)], axis=0)) <= 3:
                found.append(x)
    return np.array(found[:size])


OUTPUT, INPUT = np.ogrid[:10, :20]
LOADINGS = np.sin(1 + 3 * OUTPUT + 7 * INPUT + OUTPUT * INPUT) * ((INPUT + 2 * OUTPUT) % 5 < 2)
RIDGE_TRUTH = 0.5 + 0.3 * np.cos(2 + 5 * np.arange(20))


def ridge20(x: Array, rng: np.random.Generator | None = None) -> Array:
    return np.exp((x - 0.5) @ LOADINGS.T) + 2 * x[..., :10] * x[..., 10:]


def ridge_matches(task: Task, size: int, rng: np.random.Generator) -> Array:
    """The ends of long Metropolis chains on the true function, which step along differences between chains."""
    points = RIDGE_TRUTH + 1e-3 * rng.standard_normal((size, 20))
    for _ in range(20_000):
        trial = points + 0.3 * rng.random((size, 1)) * (rng.permutation(points) - rng.permutation(points))
        moved = ((trial > 0) & (trial < 1)).all(1) & (task.distance(ridge20(trial)) <= 3)
        points[moved] = trial[moved]
    return points


TASKS = {
    "seirs": Task(
        seirs,
        {"beta": (0.2, 0.8), "gamma": (0.2, 1), "delta": (0.1, 0.5), "mu": (0.1, 0.5)},
        np.array([240, 396, 453, 428, 392]),
        np.array([12.64, 20.49, 23.24, 21.99, 20.15]),
        seirs_matches,
        points=110,
    ),
    "ridge20": Task(
        ridge20,
        {f"x{i:02}": (0, 1) for i in range(20)},
        ridge20(RIDGE_TRUTH),
        0.02 * ridge20(RIDGE_TRUTH),
        ridge_matches,
        points=400,
    ),
}
