"""The waves in front of a calibration: a maximin Latin hypercube, then designs that fill what is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likecal.history import History, Plan
from likecal.inference.study import Study
from likecal.matching.front import next_region
from likecal.matching.result import Match
from likecal.numerics.sampling.design import latin_hypercube
from likecal.problem.definition import Definition
from likecal.problem.priors.prior import Prior


def wave(prior: Prior, region: Match | None, size: int, rng: np.random.Generator) -> Plan:
    cube = region.design(size, rng) if region else np.empty((0, prior.dim))
    if not len(cube):
        cube = latin_hypercube(prior, size, rng)
    return Plan(stage="wave", cube=cube, inputs=prior.to_inputs(cube))


@dataclass
class Front:
    """What the waves have left of the inputs' space, within any region from the user. Each wave is fitted once."""

    study: Study
    scenarios: Sequence[Definition] = ()
    _region: Match | None = None
    _fitted: int = 0  # how many batches the region has seen

    def region(self, history: History) -> Match | None:
        study = self.study
        waves = study.settings.waves
        rules_out = study.region is None if waves is None else waves > 0
        for count in range(self._fitted + 1, len(history.batches) + 1):
            if rules_out and history.batches[count - 1].plan.stage == "wave":
                self._region = next_region(
                    study.problem,
                    History(history.batches[:count]),
                    self._region or study.region,
                    study.seed,
                    rule=study.settings.wave_rule,
                    cutoff=study.settings.cutoff,
                    others=self.scenarios,
                )
        self._fitted = len(history.batches)
        return self._region or study.region
