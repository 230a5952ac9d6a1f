"""How well the posterior's runs fit each target."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from likecal.arrays import Array, Outputs
from likecal.problem.allowances import more_error
from likecal.problem.definition import Definition, map_runs, replicate_means, replicate_weights

POOR_FIT = 1e-3  # the chance of so large a deviance, were the model right
NO_MATCH_TYPICAL, NO_MATCH_WORST = 4.0, 8.0  # standard deviations, over a target's cells and in any one


@dataclass(frozen=True, eq=False)
class TargetFit:
    name: str
    labels: tuple[str, ...]
    residuals: Array  # each cell's posterior mean residual, in standard deviations of data, simulator and discrepancy
    hard: bool
    met: bool  # for hard bounds: whether they are cleared of blame
    remedy: str  # how to allow it more error

    @property
    def typical(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def poor(self) -> bool:
        return not self.hard and bool(chi2.sf(self.residuals @ self.residuals, len(self.residuals)) < POOR_FIT)

    @property
    def unmatched(self) -> bool:
        if self.hard:
            return not self.met
        return self.typical > NO_MATCH_TYPICAL or bool(np.abs(self.residuals).max() > NO_MATCH_WORST)

    def describe(self) -> str:
        worst = int(np.abs(self.residuals).argmax())
        cell = f"cell {self.labels[worst]!r}" if len(self.labels) > 1 else "it"
        size = "" if self.hard else f"{abs(self.residuals[worst]):.3g} standard deviations "
        return f"{self.name!r} ({cell} comes out {size}too {'high' if self.residuals[worst] > 0 else 'low'})"


def target_fits(problem: Definition, runs: list[Outputs], weights: Array, matched: bool) -> list[TargetFit]:
    """If no run `matched` all the hard bounds at once, those that most runs miss take the blame."""
    fits = []
    shares = replicate_weights(problem, runs)
    for name, target in problem.targets.items():
        if not target.present.any():
            continue
        outputs = [run[name] for run in runs]
        residuals = weights @ np.clip(replicate_means(target.misses, outputs, shares), -1e100, 1e100)
        met = matched or not target.hard or weights @ np.isfinite(map_runs(target.log_likelihood, outputs)) > 0.75
        labels = tuple(label for label, present in zip(target.labels, target.present, strict=True) if present)
        fits.append(
            TargetFit(
                name=name,
                labels=labels,
                residuals=residuals,
                hard=target.hard,
                met=bool(met),
                remedy=more_error(target),
            )
        )
    return fits
