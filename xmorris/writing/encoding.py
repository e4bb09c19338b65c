"""Prepare a Dataset for a file that follows the CF conventions."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError
from ..schema import cf

#: What a coordinate keeps of the way it was stored. Data keep nothing, lest packing round them.
KEPT = ("units", "calendar", "dtype", "_FillValue", "scale_factor", "add_offset")


def _storable(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty((), object)
    if array.ndim > 1 or array.dtype.kind not in "biufU":
        return json.dumps(value, default=str)
    return array.astype(np.int8)[()] if array.dtype.kind == "b" else value


def storable_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Write as numbers or as JSON what an attribute cannot hold: booleans, None, dicts."""
    return {str(key): _storable(value) for key, value in attrs.items()}


def _encoding(variable: xr.Variable, coordinate: bool) -> dict[str, Any]:
    kind = variable.dtype.kind
    if not coordinate and kind in "biuf":
        return {}
    encoding = {key: variable.encoding[key] for key in KEPT if key in variable.encoding}
    if kind in "OU" and "units" not in encoding:
        return {}
    if coordinate and (variable.chunks is None and not variable.isnull().any()):
        encoding["_FillValue"] = None  # CF allows none on an axis or its bounds.
    return encoding


def for_file(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Settle attributes, encodings and links. Only plain numbers stay lazy."""
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name="y" if obj.name is None else obj.name)
    stacked = [dim for dim in obj.dims if isinstance(obj.indexes.get(dim), pd.MultiIndex)]
    if unfit := [name for name in (*obj.variables, *obj.dims) if "/" in str(name)]:
        raise InputError(f"A file cannot hold the name {unfit[0]!r}. Rename it without the slash.")
    for name, index in obj.indexes.items():
        if isinstance(index, pd.IntervalIndex):  # As groupby_bins leaves them.
            obj = obj.assign_coords({name: (name, list(map(str, index)), obj[name].attrs)})
    dataset = cf.mend_links(cf.grid_as_coords(obj.reset_index(stacked)))
    dataset.attrs, dataset.encoding = storable_attrs(dataset.attrs), {}
    beside = cf.beside_coordinates(dataset)
    measures = cf.linked_as(dataset.variables, "cell_measures")
    auxiliary = [name for name in dataset.coords if name not in dataset.dims and name not in beside]
    for name, variable in dataset.variables.items():
        if variable.dtype.kind not in "iuf" or not variable.size:
            variable.load()
        variable.attrs = storable_attrs(variable.attrs)
        variable.attrs.pop("coordinates", None)
        variable.encoding = _encoding(variable, name in dataset.coords)
        named = [str(c) for c in auxiliary if set(dataset.variables[c].dims) <= set(variable.dims)]
        located = named and (name in dataset.data_vars or name in measures)
        variable.encoding["coordinates"] = " ".join(named) if located else None
    return dataset.reset_coords(beside)
