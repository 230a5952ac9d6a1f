"""The waves in front of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likecal.history import History, Plan
from likecal.inference.study import Study
from likecal.matching.front import next_region
from likecal.matching.result import Match
from likecal.numerics.sampling.design import latin_hypercube
from likecal.problem.definition import Definition


@dataclass
class Front:
    """A maximin Latin hypercube, then designs that fill what is left. A region from the user takes their place."""

    study: Study
    budget: int
    scenarios: Sequence[Definition]
    _region: Match | None = None
    _fitted: int = 0  # how many batches the region has seen

    @property
    def _brief(self) -> bool:
        """An emulator that stops as soon as it is good enough may need far less than the budget."""
        return self.study.basis == "emulator" and self.study.wanted_ess is not None

    @property
    def size(self) -> int:
        """Runs in a wave. The waves together take at most a third of the budget."""
        problem, settings = self.study.problem, self.study.settings
        # One number a run says less about where the modes are than a run's outputs do.
        alone = settings.mean == "constant" or not all(target.present.any() for target in problem.targets.values())
        least = (2 if alone else 1) * max(6 * problem.prior.dim, 20)
        size = max(least, min(self.budget // 25, 1000), settings.min_batch or 0)
        return max(min(size, self.budget // (3 * max(self.study.settings.waves or 1, 1))), min(self.budget // 2, 5))

    @property
    def waves(self) -> int:
        if self.study.settings.waves is not None:
            return self.study.settings.waves
        return 0 if self.study.region else 2 if self.budget >= 20 * self.size and not self._brief else 1

    def plan(self, history: History, rng: np.random.Generator) -> Plan | None:
        """The next wave, or None once they are over. A region's runs, if there are enough, stand in for the first."""
        prior, done = self.study.problem.prior, len(history.only("wave").batches)
        head_start = self.study.region is not None and len(history.only("import")) >= self.size
        if history.only("refine", "sample").batches or done + head_start >= max(self.waves, 1):
            return None
        region = self.region(history)
        cube = region.design(self.size, rng) if region else np.empty((0, prior.dim))
        cube = cube if len(cube) else latin_hypercube(prior, self.size, rng)
        return Plan("wave", cube, prior.to_inputs(cube))

    def region(self, history: History) -> Match | None:
        """What the waves so far have left."""
        study, settings = self.study, self.study.settings
        for count in range(self._fitted + 1, len(history.batches) + 1):
            if self.waves and history.batches[count - 1].plan.stage == "wave":
                seen, previous = History(history.batches[:count]), self._region or study.region
                rule, cutoff = settings.wave_rule, settings.cutoff
                self._region = next_region(
                    study.problem, seen, previous, study.seed, rule=rule, cutoff=cutoff, others=self.scenarios
                )
        self._fitted = len(history.batches)
        return self._region or study.region
