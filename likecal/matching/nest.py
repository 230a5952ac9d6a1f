"""The waves so far, each inside the last, and a cloud of points in what each leaves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from likecal.arrays import Array
from likecal.matching.space.checks import OutputCheck
from likecal.matching.space.space import Space
from likecal.matching.space.uniform import Cloud, narrow, rejection, uniform_points, whole
from likecal.matching.wave import Wave
from likecal.numerics.sampling.design import latin_hypercube, maximin_thin
from likecal.problem.priors.prior import Prior
from likecal.seeds import generator


@dataclass(frozen=True, eq=False)
class Nest:
    """Clouds are made when first needed, each from a stream of its own, so it does not matter when that is."""

    prior: Prior
    seed: int
    waves: tuple[Wave, ...] = ()
    runs: Array | None = None  # the history's points in the cube
    clouds: list[Cloud] = field(default_factory=list)  # the first is of the whole prior

    def space_after(self, count: int) -> Space:
        space = Space(self.prior)
        for wave in self.waves[:count]:
            space = space.within(wave.checks)
        return space

    @cached_property
    def space(self) -> Space:
        return self.space_after(len(self.waves))

    def cloud_after(self, count: int) -> Cloud:
        while (done := len(self.clouds)) <= count:
            rng, outer = generator(self.seed, "cloud", done), self.space_after(max(done - 1, 0))
            if not done:
                self.clouds.append(whole(outer, rng))
                continue
            assert self.runs is not None
            wave = self.waves[done - 1]
            with threadpool_limits(1):
                self.clouds.append(narrow(outer, self.clouds[-1], wave.checks, self.runs[: wave.runs], rng))
        return self.clouds[count]

    @property
    def cloud(self) -> Cloud:
        return self.cloud_after(len(self.waves))

    @property
    def newest(self) -> dict[int, OutputCheck]:
        """The latest check of each cell that has one."""
        return {check.cell: check for wave in self.waves for check in wave.outputs}

    def first(self, count: int) -> "Nest":
        return Nest(self.prior, self.seed, self.waves[:count], self.runs, self.clouds[: count + 1])

    def then(self, wave: Wave, runs: Array) -> "Nest":
        return Nest(self.prior, self.seed, (*self.waves, wave), runs, list(self.clouds))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        with threadpool_limits(1):
            return uniform_points(self.space, self.cloud, self.waves[-1].checks if self.waves else (), size, rng)

    def design(self, size: int, rng: np.random.Generator) -> Array:
        """Space-filling points. A large region needs no cloud for them."""
        if not self.space.checks:
            return latin_hypercube(self.prior, size, rng)
        candidates = size + min(2 * size, 500)
        if exact := rejection(self.space, candidates, rng):
            return maximin_thin(exact.points, size, rng)
        candidates = size + size // 4
        enough = len(self.cloud.points) >= candidates
        return maximin_thin(self.cloud.points[: 3 * size] if enough else self.sample(candidates, rng), size, rng)
