"""Turn whatever a Python model returns into a Dataset of its own, with a leading run dimension."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError, plural, quoted
from ..responses.outputs import keep_outputs
from ..schema import cf

#: Counts the runs in an output, under a name that no model uses.
BATCH = "xmorris_batch"


def _wrong_length(name: Hashable, shape: object, count: int) -> ResponseError:
    return ResponseError(
        f"The model was given {plural(count, 'run')}, but returned {name!r} with the shape "
        f"{shape}. With vectorized=True, the first axis of each output must be the run."
    )


def _from_array(value: Any, name: str, count: int | None) -> xr.Dataset:
    values = np.array(value, subok=np.ma.isMaskedArray(value))
    if count is None:
        values = values[None]
    elif values.shape[:1] != (count,):
        raise _wrong_length(name or "y", values.shape, count)
    prefix = f"{name}_" if name else ""
    dims = (BATCH, *(f"{prefix}dim_{axis}" for axis in range(values.ndim - 1)))
    return xr.Dataset({name or "y": xr.Variable(dims, values)})


def _from_dataset(dataset: xr.Dataset, count: int | None) -> xr.Dataset:
    dataset = cf.grid_as_coords(dataset).compute().copy(deep=True)
    if count is None:
        return dataset.expand_dims(BATCH)
    name, first = max(
        dataset.data_vars.items(),
        key=lambda item: (item[1].shape[:1] == (count,), item[1].ndim),
        default=("y", xr.DataArray()),
    )
    dim = "run" if "run" in dataset.dims else next(iter(first.dims), None)
    if dataset.sizes.get(dim) != count:
        raise _wrong_length(name, dict(first.sizes), count)
    labels = [name for name, coord in dataset.coords.items() if dim in coord.dims]
    return dataset.drop_vars(labels).rename_dims({dim: BATCH}).transpose(BATCH, ...)


def _from_mapping(value: Mapping[Any, Any], name: str, count: int | None) -> xr.Dataset:
    prefix = f"{name}_" if name else ""
    parts = [_convert(item, f"{prefix}{key}", count) for key, item in value.items()]
    names = pd.Index([name for part in parts for name in part.data_vars])
    if names.has_duplicates:
        raise ResponseError(
            f"The model returned two outputs named {quoted(names[names.duplicated()])}. "
            "Give each its own name."
        )
    try:
        return xr.merge(parts, compat="minimal", join="exact", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise ResponseError(
            f"The model returned {quoted(names)}, which differ along a dimension that they share "
            f"({error}). Give such dimensions different names."
        ) from error


def _name_of(array: xr.DataArray) -> str:
    """Pass over a name that only comes from a coordinate, or from dask's key for the data."""
    unnamed = array.name is None or array.name in array.coords
    return "y" if unnamed or re.search("-[0-9a-f]{32}$", str(array.name)) else str(array.name)


def _convert(value: Any, name: str, count: int | None) -> xr.Dataset:
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_xarray()
    if isinstance(value, xr.Variable):
        value = xr.DataArray(value)
    if isinstance(value, xr.DataArray):
        name = name or _name_of(value)
        return _from_dataset(value.drop_vars(name, errors="ignore").to_dataset(name=name), count)
    if isinstance(value, xr.Dataset):
        prefix = f"{name}_" if name else ""
        dataset = _from_dataset(value, count)
        return dataset.rename_vars({own: f"{prefix}{own}" for own in dataset.data_vars})
    if isinstance(value, Mapping):
        return _from_mapping(value, name, count)
    return _from_array(value, name, count)


def as_output(value: Any, count: int | None = None) -> xr.Dataset:
    """Copy what a model returned for one run, or for ``count`` of them at once."""
    output = _convert(value, "", count)
    variables = output.variables.values()
    numbers = [v for v in variables if v.dtype.kind in "biufm" and BATCH in v.dims]
    if not numbers:
        raise ResponseError(
            f"The model returned {value!r:.200}, which holds no real numbers. Return a number, "
            "an array, a DataArray, a Dataset or a dict of these."
        )
    bare = not any(v.attrs or v.encoding or v.dtype.kind == "m" for v in numbers)
    if not bare or len(numbers) < len(variables):  # Bare numbers are spared the cost of this.
        output = cf.mend_links(keep_outputs(output, [BATCH]))
    return output


def is_crash_mark(output: xr.Dataset) -> bool:
    """Tell whether an output is a bare NaN or an empty array, as drivers return after a crash."""
    arrays = [output.variables[name].values for name in output.data_vars]
    return all(not a.size or (a.shape == (1,) and np.isnan(a[0])) for a in arrays)
