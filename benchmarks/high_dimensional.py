"""History matching of a synthetic problem with 96 inputs, 50 outputs and a matching volume that is known exactly."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import likecal as lc
from benchmarks.trial import Figures, Options, Trial
from likecal.arrays import Array
from likecal.matching.space.checks import Check
from likecal.matching.space.space import Space
from likecal.matching.space.uniform import narrow, whole

INPUTS, OUTPUTS = 96, 50
WAVES, POINTS = 5, 1000


@dataclass(frozen=True, eq=False)
class Output(Check):
    """y = curve(u), where u = x[own] − shift(five other inputs). It matches if u is within ½ ± width / 2.

    The shift is under 0.4 in size, so a stretch of x[own] of exactly that width matches, whatever the others are. An
    output's other inputs are never the own inputs of later ones, so the matching volume is the product of the widths.
    As a check, it is the true region's boundary, on which the estimator of volume can be tested.
    """

    own: int
    others: Array
    weights: Array
    width: float

    cost = 60

    @property
    def active(self) -> frozenset[int]:
        return frozenset([self.own, *self.others.tolist()])

    def shift(self, x: Array) -> Array:
        a, b, c, d, e = 2 * x[:, self.others].T - 1
        return self.weights @ [a, np.sin(2 * b), c * d, 2 * e**2 - 1, np.tanh(a + c + e)]

    def curve(self, u: Array) -> Array:
        return [np.exp(2 * u), 1 / (1 + np.exp(2 - 4 * u)), u + u**3][self.own % 3]

    def value(self, x: Array) -> Array:
        return self.curve(x[:, self.own] - self.shift(x))

    def level(self, x: Array) -> Array:
        return np.abs(x[:, self.own] - self.shift(x) - 0.5) / (self.width / 2)


def make_outputs(inputs: int, count: int) -> list[Output]:
    rng, outputs = np.random.default_rng(0), []
    for own, width in enumerate(rng.permutation(np.geomspace(0.08, 0.2, count))):
        others = rng.choice([*range(own), *range(count, inputs)], 5, replace=False)
        outputs.append(Output(own, others, 0.4 * rng.dirichlet(np.full(5, 4.0)) * rng.choice([-1, 1], 5), width))
    return outputs


def true_matches(outputs: list[Output], inputs: int, size: int, rng: np.random.Generator) -> Array:
    """Exact uniform draws from the matching region."""
    x = rng.random((size, inputs))
    for output in outputs:
        x[:, output.own] = 0.5 + output.shift(x) + output.width * (rng.random(size) - 0.5)
    return x


def as_problem(outputs: list[Output], inputs: int) -> lc.Problem:
    def simulate(x: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        point = np.array([list(x.values())])
        return {"y": [output.value(point)[0] for output in outputs]}

    low, high = np.transpose([output.curve(0.5 + output.width * np.array([-0.5, 0.5])) for output in outputs])
    return lc.Problem(simulate, {f"x{i:02}": (0, 1) for i in range(inputs)}, {"y": lc.Interval(low, high)})


def estimated_log10_volume(problem: lc.Problem, outputs: list[Output], rng: np.random.Generator) -> float:
    """Of the true region, so that the estimator is tested apart from the emulators."""
    space = Space(problem._record.prior)
    cloud = narrow(space, whole(space, rng), tuple(outputs), np.empty((0, INPUTS)), rng)
    return cloud.log_volume / np.log(10)


def measure(budget: int, seed: int) -> Figures:
    outputs = make_outputs(INPUTS, OUTPUTS)
    problem = as_problem(outputs, INPUTS)
    rng = np.random.default_rng(seed)
    matches = pd.DataFrame(true_matches(outputs, INPUTS, 5000, rng), columns=list(problem.inputs))
    start = time.process_time()
    region = lc.history_match(problem, waves=WAVES, points=budget // WAVES, seed=seed)
    seconds = time.process_time() - start
    return {
        "recall": region.contains(matches).mean(),
        "matches": len(region.matches),
        "runs": region.runs_used,
        "true_log10_volume": sum(np.log10(output.width) for output in outputs),
        "estimated_log10_volume": estimated_log10_volume(problem, outputs, rng),
        "cpu_s": seconds,  # with the simulator's
    }


def trials(options: Options) -> list[Trial]:
    return [Trial(task="ridges96", budget=WAVES * POINTS, seed=1, measure=measure)]
