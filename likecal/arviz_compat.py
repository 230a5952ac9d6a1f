"""The one place that knows how ArviZ 0.23 differs from ArviZ 1."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from likecal.arrays import Array


def arviz() -> Any:
    """The ArviZ module, without the notice of its coming changes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def _is_old() -> bool:
    return str(arviz().__version__).startswith("0.")


def chain_diagnostics(chains: Array) -> tuple[Array, Array]:
    """The bulk ESS and the R-hat of each variable in (chain, draw, variable)."""
    az, variables = arviz(), np.moveaxis(np.asarray(chains, float), 2, 0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not _is_old():
            from arviz_stats.base import array_stats

            return array_stats.ess(variables, method="bulk"), array_stats.rhat(variables)
        return np.array([az.ess(one) for one in variables]), np.array([az.rhat(one) for one in variables])


def from_datasets(groups: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """An InferenceData under ArviZ 0.23, and a DataTree under ArviZ 1, from an xarray Dataset for each group."""
    import xarray as xr

    if _is_old():
        return arviz().InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **groups})


def write_netcdf(data: Any, path: Path) -> None:
    """Write what `from_datasets` made, compressed, in a file that either ArviZ opens.

    It is built in memory, since HDF5 crashes the process if a disk fills under it.
    """
    tree = data.to_datatree() if _is_old() else data
    tree.attrs = dict(data.attrs)
    encoding = {
        group.path: {name: {"zlib": True} for name, variable in group.data_vars.items() if variable.size > 10_000}
        for group in tree.children.values()
    }
    image = io.BytesIO()
    tree.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    path.write_bytes(image.getvalue())
