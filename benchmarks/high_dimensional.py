"""History matching of a synthetic problem with 96 inputs, 50 outputs and a matching volume that is known exactly.

python -m benchmarks.high_dimensional [--seed 1] [--inputs 96] [--outputs 50] [--points 1000] [--waves 5]
"""

import argparse
import sys
import time
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import likecal as lc
from likecal.arrays import Array
from likecal.matching.space.checks import Check
from likecal.matching.space.space import Space
from likecal.matching.space.uniform import narrow, whole

MOST_SECONDS, MOST_GIGABYTES, LEAST_RECALL = 180, 4, 0.95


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


def peak_gigabytes() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"seed": 1, "inputs": 96, "outputs": 50, "points": 1000, "waves": 5}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    outputs, rng = make_outputs(args.inputs, args.outputs), np.random.default_rng(args.seed)
    problem, truth = as_problem(outputs, args.inputs), sum(np.log10(output.width) for output in outputs)
    matches = pd.DataFrame(true_matches(outputs, args.inputs, 5000, rng), columns=list(problem.inputs))

    seconds = []
    with TemporaryDirectory() as store:  # each call resumes the last, and so does one wave's work
        for waves in range(1, args.waves + 1):
            start = time.process_time()
            region = lc.history_match(problem, waves=waves, points=args.points, seed=args.seed, store=store)
            seconds.append(time.process_time() - start)
            recall = region.contains(matches).mean()
            print(
                f"wave {waves}: {seconds[-1]:.0f} CPU s (bar {MOST_SECONDS}), recall {recall:.3f} (bar {LEAST_RECALL})"
            )
    print(region, f"peak memory {peak_gigabytes():.2f} GB (bar {MOST_GIGABYTES})", sep="\n")

    start, space = time.process_time(), Space(problem._record.prior)
    cloud = narrow(space, whole(space, rng), tuple(outputs), np.empty((0, args.inputs)), rng)
    estimate = cloud.log_volume / np.log(10)
    print(f"known region: log10 volume {truth:.2f}, estimate {estimate:.2f} ({time.process_time() - start:.0f} CPU s)")
    quick = max(seconds) <= MOST_SECONDS and peak_gigabytes() <= MOST_GIGABYTES
    return bool(quick and recall >= LEAST_RECALL and len(region.matches) > 0 and abs(estimate - truth) <= 1)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(not main())
