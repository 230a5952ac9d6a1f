"""The runs that make up a posterior, and weighted summaries of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from likecal.arrays import Array, Outputs
from likecal.errors import LikecalError, did_you_mean
from likecal.history import History
from likecal.inference.estimates.weights import Weights
from likecal.inference.findings import Finding
from likecal.inference.training import training_runs
from likecal.numerics.sampling.resampling import spread_order, systematic
from likecal.problem.definition import Definition, replicate_means, replicate_weights
from likecal.problem.outputs.others import OWN
from likecal.problem.target import cell_names

QUANTILES = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}


@dataclass(frozen=True, eq=False)
class WeightedRuns:
    """The runs with a positive weight. If there is none, the few that came nearest stand in, and `matched` is false."""

    problem: Definition
    rows: Array  # their places in the history
    cube: Array
    inputs: Array
    outputs: list[Outputs]
    weights: Array
    matched: bool

    @cached_property
    def _order(self) -> Array:
        return spread_order(self.cube)

    @cached_property
    def shares(self) -> list[dict[int, Array]]:
        """Each replicate's share of its run's likelihood."""
        return replicate_weights(self.problem, self.outputs)

    def resample(self, size: int, rng: np.random.Generator) -> Array:
        """The rows of `size` equally weighted draws."""
        return rng.permutation(self._order[systematic(self.weights[self._order], size, rng)])

    def one_replicate(self, name: str, rows: Array, rng: np.random.Generator) -> Array:
        """A target's output in each of `rows`, cut to one replicate that is drawn by its likelihood."""
        picks = self.replicates(name, rows, rng.random(len(rows)))
        return np.stack([self.outputs[row][name][..., [pick], :] for row, pick in zip(rows, picks, strict=True)])

    def replicates(self, name: str, rows: Array, quantiles: Array) -> Array:
        """Which of a target's replicates lies at each quantile of its run's likelihood."""
        picks = np.zeros(len(rows), int)
        for place, row in enumerate(rows):
            if (count := self.outputs[row][name].shape[-2]) > 1:
                picks[place] = np.searchsorted(self.shares[row][count].cumsum()[:-1], quantiles[place])
        return picks

    @property
    def as_run(self) -> list[Outputs]:
        """Outputs just as the simulator gave them."""
        return self.outputs

    @cached_property
    def other_outputs(self) -> list[str]:
        return numeric_outputs(self.problem, self.as_run)

    @property
    def single_numbers(self) -> list[str]:
        return [name for name in self.other_outputs if self.as_run[0][name].size == 1]

    def doubts(self, names: Sequence[str]) -> list[Finding]:
        """About these outputs, beyond any about the posterior. Real runs leave none."""
        return []

    def values(self, name: str, definer: Definition) -> pd.DataFrame:
        """One output, a column for each cell. A target of `definer` gives its proportions, rates or numbers."""
        if name in definer.targets:
            target = self.problem.targets.get(name, definer.targets[name])
            cells = replicate_means(target.values, [run[name] for run in self.outputs], self.shares)
            return pd.DataFrame(cells, columns=cell_names(name, cells.shape[1:], target.labels))
        if name not in self.other_outputs:
            known = [*definer.targets, *self.other_outputs]
            raise LikecalError(f"No output {name!r} has numbers of one shape in every run. {did_you_mean(name, known)}")
        cells = np.stack([run[name] for run in self.outputs])
        return pd.DataFrame(cells.reshape(len(cells), -1), columns=cell_names(name, cells.shape[1:]))


def numeric_outputs(problem: Definition, outputs: list[Outputs]) -> list[str]:
    """The names of the numeric outputs that are no target, and that every run gave in one shape."""
    first = outputs[0]
    numeric = [name for name in first if name not in problem.targets and first[name].dtype.kind == "f"]
    numeric = [name for name in numeric if not name.startswith(OWN)]
    return [n for n in numeric if all(n in run and run[n].shape == first[n].shape for run in outputs)]


def weighted_runs(problem: Definition, history: History, weights: Weights) -> WeightedRuns:
    positive = weights.normalised > 0
    rows = weights.rows[positive]
    shares = weights.normalised[positive]
    if not positive.any():
        if history.failed.all():
            raise LikecalError(f"Every run failed. The first said:\n{history.runs[0].message}")
        training = training_runs(problem, history)
        rows = training.rows[np.argsort(training.deviance)[:20]]
        shares = np.full(len(rows), 1 / len(rows))
    outputs = [history.outputs[row] or {} for row in rows]
    return WeightedRuns(
        problem=problem,
        rows=rows,
        cube=history.cube[rows],
        inputs=history.inputs[rows],
        outputs=outputs,
        weights=shares,
        matched=bool(positive.any()),
    )


def summarise_inputs(runs: WeightedRuns) -> pd.DataFrame:
    """A switch is 0 or 1, as is each `name[option]` of any other choice. So their means are shares."""
    prior = runs.problem.prior
    columns: dict[str, pd.Series] = {}
    for name, values in prior.numbers(runs.inputs).items():
        if name in prior.choices and not prior.choices[name].is_switch:
            options = enumerate(prior.choices[name].options)
            columns |= {f"{name}[{option}]": values == place for place, option in options}
        else:
            columns[name] = values
    return summarise(pd.DataFrame(columns), runs.weights)


def summarise(table: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """The weighted mean, standard deviation and quantiles of each column."""
    values = table.to_numpy(float)
    mean = values[0] + weights @ (values - values[0])  # exact for a column that does not vary
    summary = pd.DataFrame({"mean": mean, "sd": np.sqrt(weights @ (values - mean) ** 2)}, index=table.columns)
    order = np.argsort(values, axis=0)
    cumulative = weights[order].cumsum(0)
    ranked = np.take_along_axis(values, order, axis=0)
    for label, level in QUANTILES.items():
        summary[label] = np.where(np.isnan(mean), np.nan, ranked[(cumulative >= level).argmax(0), range(len(mean))])
    return summary
