"""Draws of the outputs as tidy tables: every draw, and a summary."""

from typing import Any

import numpy as np
import pandas as pd

from likecal.posterior.prediction import ByOutput
from likecal.reporting.figures.fans import LEVELS, quantiles_of

Quantities = dict[str, dict[Any, ByOutput]]  # "value", and perhaps "report": each by variant


def tidy_draws(quantities: Quantities) -> pd.DataFrame:
    """A row for each variant, output, draw and cell, and a column for each quantity. Draws count from 0."""
    parts = []
    for variant, outputs in quantities["value"].items():
        for name, table in outputs.items():
            draws, cells = np.indices(table.shape).reshape(2, -1)
            columns = {"variant": variant, "draw": draws, "output": name, "cell": table.columns[cells]}
            for quantity, variants in quantities.items():
                found = variants[variant].get(name)
                columns[quantity] = np.nan if found is None else found.to_numpy().ravel()
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def tidy_summary(quantities: Quantities) -> pd.DataFrame:
    """A row for each variant, output, cell and quantity, over the `draws` in which it is a number."""
    parts = []
    for quantity, variants in quantities.items():
        for variant, outputs in variants.items():
            for name, table in outputs.items():
                numbers = table.select_dtypes("number").replace([np.inf, -np.inf], np.nan)
                columns = {"variant": variant, "output": name, "cell": numbers.columns, "quantity": quantity}
                columns |= {"draws": numbers.count().to_numpy(), "mean": numbers.mean().to_numpy()}
                columns |= {f"{level:.0%}": row for level, row in zip(LEVELS, quantiles_of(numbers), strict=True)}
                parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def changes(values: dict[Any, ByOutput]) -> dict[Any, ByOutput]:
    """Each variant's numbers less the first's, draw by draw, in the cells that both have."""
    (_, first), *others = values.items()
    return {
        variant: {name: _difference(table, first[name]) for name, table in outputs.items() if name in first}
        for variant, outputs in others
    }


def _difference(table: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    table, base = table.select_dtypes("number").align(base.select_dtypes("number"), join="inner", axis=1)
    return table.astype(float) - base.astype(float)
