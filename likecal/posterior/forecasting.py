"""The outbreak that happened: every output given the data, and the reports that are to come."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.inference.findings import Finding
from likecal.posterior.courses import MOST_VALUES, Courses, flat_table
from likecal.posterior.prediction import ByOutput, by_variant, under_labels, up_to_date, variants_of
from likecal.posterior.result import Result
from likecal.posterior.scenarios import Scenarios, draw_scenarios
from likecal.posterior.weighted_runs import summarise
from likecal.problem.horizon import Horizon, horizon_of
from likecal.problem.row_order import sorted_rows
from likecal.runs.job import Execution

UNNAMED = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """The record inside a `Forecast`."""

    result: Result
    rows: Array  # of each draw, in the result's sample
    scenarios: Scenarios
    simulators: Any  # as they were given

    @property
    def courses(self) -> dict[Any, Courses]:
        """By variant. A forecast with none has one."""
        return self.scenarios.courses

    def outputs(self, variant: Any, name: str) -> Array:
        """A target's, in the standard form of its horizon."""
        return self.courses[variant].standard(name, self.result.problem.prior, self.result.sample.inputs[self.rows])

    @cached_property
    def values(self) -> dict[Any, dict[str, Array]]:
        """By variant and target: (draws, the horizon's cells)."""
        return {
            variant: {name: horizon.values(self.outputs(variant, name)) for name, horizon in each.horizons.items()}
            for variant, each in self.courses.items()
        }

    @cached_property
    def reported(self) -> dict[Any, dict[str, Array]]:
        """Likewise, for the targets that have data. Variants with the same past have the same reports of it."""
        reported = {
            variant: {name: self._reports(variant, name) for name in each.horizons if each.horizons[name].seen.any()}
            for variant, each in self.courses.items()
        }
        first, *others = reported
        for variant, name in product(others, reported[first]):
            seen = np.flatnonzero(self.courses[variant].horizons[name].seen)
            same = (self.values[variant][name][:, seen] == self.values[first][name][:, seen]).all(1)
            reported[variant][name][np.ix_(same, seen)] = reported[first][name][np.ix_(same, seen)]
        return reported

    def _reports(self, variant: Any, name: str) -> Array:
        """The model's errors so far are those of the course that met the data, which a counterfactual did not."""
        horizon = self.courses[variant].horizons[name]
        outputs = self.outputs(variant, name)
        fitted = outputs.copy()
        past = self.scenarios.met.targets[name][..., : horizon.size]
        horizon.longer.simulated(fitted)[..., : horizon.size] = past
        return horizon.reports(outputs, fitted, self.result.rng(f"reports of {name}", None))

    @cached_property
    def table(self) -> pd.DataFrame:
        return self._tabled(self.values, others=True)

    @cached_property
    def reports(self) -> pd.DataFrame:
        return self._tabled(self.reported, others=False)

    def _tabled(self, cells: dict[Any, dict[str, Array]], others: bool) -> pd.DataFrame:
        tables = {}
        for variant in self.courses:
            draws = pd.DataFrame(index=pd.RangeIndex(len(self.rows)))
            parts = self._parts(variant, cells, others).values()
            tables[variant] = pd.concat([draws, *parts], axis=1).rename_axis("draw")
        return by_variant(tables, self.simulators)

    def _parts(self, variant: Any, cells: dict[Any, dict[str, Array]], others: bool) -> dict[str, pd.DataFrame]:
        courses = self.courses[variant]
        parts = {name: _target_table(courses.horizons[name], each) for name, each in cells[variant].items()}
        return parts | {name: flat_table(name, each) for name, each in courses.others.items() if others}

    def by_output(self, variant: Any, *, reports: bool = False) -> ByOutput:
        """One variant's part of `table`, or of `reports`."""
        parts = self._parts(variant, self.reported if reports else self.values, others=not reports)
        return {name: under_labels(name, part) for name, part in parts.items()}

    def overview(self, most: int) -> pd.DataFrame:
        """A summary of a few cells of each variant, and of how their other outputs differ from the first variant's."""
        tables = {name: self.table.loc[name] if self.table.index.nlevels > 1 else self.table for name in self.courses}
        first, *others = tables
        shown = {name: table[self._leading(name, most)] for name, table in tables.items()}
        for name in others:
            cells = [cell for cell in self._other_cells(name)[:most] if cell in tables[first]]
            shown |= {f"{name} − {first}": tables[name][cells] - tables[first][cells]} if cells else {}
        weights = np.full(len(self.rows), 1 / len(self.rows))
        return by_variant({name: summarise(table, weights) for name, table in shown.items()}, self.simulators)

    def _leading(self, variant: Any, most: int) -> list[str]:
        """Other outputs, and some of the targets' cells after their data; or of any, if there is nothing else."""
        horizons = self.courses[variant].horizons.values()
        others = self._other_cells(variant)[: most // 2]
        cells = [name for each in horizons for name in _after_data(each)]
        cells = cells or [each.names[cell] for each in horizons for cell in each.order if not others]
        places = np.linspace(len(cells) - 1, 0, min(most - len(others), len(cells))).round().astype(int)
        return [*others, *(cells[place] for place in places[::-1])]

    def _other_cells(self, variant: Any) -> list[str]:
        """Single numbers come first."""
        others = sorted(self.courses[variant].others.items(), key=lambda item: item[1].ndim)
        return [cell for name, each in others for cell in flat_table(name, each)]

    @cached_property
    def findings(self) -> list[Finding]:
        return [*of_posterior(self.result, "forecast"), *self.scenarios.findings, *self._assumptions()]

    def _assumptions(self) -> Iterator[Finding]:
        horizons = [horizon for each in self.courses.values() for horizon in each.horizons.values()]
        for name, assumed in dict.fromkeys((horizon.name, horizon.assumed) for horizon in horizons if horizon.assumed):
            yield Finding(
                f"The reports of {name!r} that are to come are taken to have the {' and '.join(assumed)} of the last "
                "cell with data. To say otherwise, add their rows to the table, and leave their observations blank."
            )
        sample = self.result.sample
        for name in (name for name in sample.other_outputs if sample.as_run[0][name].size > MOST_VALUES):
            yield Finding(f"The output {name!r} has over {MOST_VALUES:,} values, and is left out.")

    @property
    def reliable(self) -> bool:
        return not any(finding.blocking for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        return [finding.text for finding in sorted(self.findings, key=lambda finding: not finding.blocking)]

    @property
    def headline(self) -> str:
        verdict = "reliable" if self.reliable else "NOT RELIABLE"
        return f"Forecast, {verdict}: {len(self.rows):,} draws given the data, from {self.scenarios.runs:,} new runs"


def forecast(result: Result, draws: int, simulators: Any, how: Execution) -> Outlook:
    """Its draws have the inputs of `result.draws(draws)`."""
    rows = result.resample(draws, result.rng("draws", None))
    if simulators is None:
        return from_stored_runs(result, rows)
    variants = up_to_date(result, variants_of(result.study.problem, simulators, "forecast"), how)
    scenarios = draw_scenarios(result, rows, variants, how)
    return Outlook(result=result, rows=rows, scenarios=scenarios, simulators=simulators)


def from_stored_runs(result: Result, rows: Array) -> Outlook:
    """At these rows of the result's sample. Its one variant is `UNNAMED`."""
    scenarios = draw_scenarios(result, rows, {UNNAMED: result.study.problem}, Execution())
    return Outlook(result=result, rows=rows, scenarios=scenarios, simulators=None)


def horizons_of(result: Result) -> list[Horizon]:
    """By one run, so that no draw is made."""
    return [horizon_of(name, target, result.sample.as_run[-1]) for name, target in result.problem.targets.items()]


def goes_beyond_data(horizon: Horizon) -> bool:
    last = sorted_rows(horizon.longer)[-1]
    return bool(horizon.longer.present[last] and not horizon.seen[last])


def _after_data(horizon: Horizon) -> list[str]:
    last = np.flatnonzero(horizon.seen[horizon.order]).max(initial=-1)
    return [horizon.names[cell] for cell in horizon.order[last + 1 :]]


def _target_table(horizon: Horizon, cells: Array) -> pd.DataFrame:
    return pd.DataFrame(cells, columns=horizon.names).iloc[:, horizon.order]


def of_posterior(result: Result, what: str) -> Iterator[Finding]:
    if not result.reliable:
        yield Finding(f"The posterior is not reliable, so nor is its {what}. {result.warnings[0]}", blocking=True)
