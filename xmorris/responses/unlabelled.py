"""Give dimensions and labels to responses that come as arrays, lists or pandas tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError
from ..schema.designs import RUN_DIMS
from .run_numbers import run_column


def _from_pandas(table: pd.DataFrame | pd.Series, dim: str) -> xr.Dataset | xr.DataArray:
    def as_numpy(column: pd.Series) -> pd.Series:
        if not isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
            return column
        return column.astype(float if pd.api.types.is_numeric_dtype(column) else object)

    if isinstance(table, pd.Series):
        table = as_numpy(table)
    else:
        table = pd.DataFrame({name: as_numpy(column) for name, column in table.items()})
        if label := dim if dim in table.columns else run_column(map(str, table.columns)):
            table = table.set_index(label)
    index = table.index
    if isinstance(index, pd.MultiIndex):
        return table.to_xarray()
    counted = index.name is None and index.equals(pd.RangeIndex(len(index)))
    labelled = table.rename_axis(dim).to_xarray()
    return labelled.drop_vars(dim) if counted else labelled


def as_labelled(responses: Any, design: xr.Dataset, dim: str) -> xr.Dataset | xr.DataArray:
    """Turn any responses to a tidy design into an xarray object."""
    if isinstance(responses, xr.Dataset | xr.DataArray):
        return responses
    if isinstance(responses, pd.DataFrame | pd.Series):
        return _from_pandas(responses, dim)
    if isinstance(responses, Mapping):
        return xr.Dataset({n: as_labelled(v, design, dim) for n, v in responses.items()})
    first = responses[0] if isinstance(responses, list | tuple) and responses else None
    try:
        if isinstance(first, xr.Dataset | xr.DataArray):
            return xr.concat(responses, dim, "all", "different", "equals", join="exact")
        array = responses if hasattr(responses, "shape") else np.asarray(responses)
    except (ValueError, TypeError) as error:
        raise ResponseError(
            f"The runs in the list do not fit together ({error}). Give every run the same "
            "variables and grid, with NaN where it failed."
        ) from error
    if not array.ndim:
        raise ResponseError(
            f"The responses are {responses!r:.200}, but must be a Dataset, a DataArray, a table "
            "or an array with an entry for each run. Open files with open_ensemble."
        )
    lead = RUN_DIMS if array.shape[:2] == design["run"].shape else (dim,)
    return xr.DataArray(array, dims=[*lead, *(f"dim_{i}" for i in range(array.ndim - len(lead)))])
