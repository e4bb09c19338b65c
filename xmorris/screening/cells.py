"""Work cell by cell: across the parameters, and with other arrays on the same grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..schema import cf
from ..schema.blocks import gather
from ..schema.designs import restore_dims
from ..schema.errors import InputError, quoted
from ..schema.results import Output, result_outputs, warn_if_physical


def compared_outputs(result: Any, doing: str) -> list[Output]:
    """List the outputs of a result whose parameters are about to be compared."""
    if isinstance(result, xr.Dataset):
        result = restore_dims(cf.grid_as_coords(result), "parameter")
    outputs = result_outputs(result)
    if not result.sizes.get("parameter"):
        raise InputError(
            f"{doing} compares parameters, but the result, over {tuple(result.dims)}, has none. "
            "Keep the dimension 'parameter'."
        )
    warn_if_physical(outputs, doing)
    return outputs


def chunked_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable:
    """Cut a variable into the blocks of a dask ``model``, so that the two combine cheaply."""
    if model.chunks is None or not variable.ndim:
        return variable
    return variable.chunk({dim: model.chunksizes.get(dim, -1) for dim in variable.dims})


def across_parameters(
    function: Callable[..., np.ndarray],
    first: xr.Variable,
    *others: xr.Variable,
    dtype: Any = np.float32,
    reduces: bool = False,
) -> xr.Variable:
    """Apply a function to arrays whose last axis holds every parameter, under any chunking."""
    if any(variable.chunks is not None for variable in others):
        first = first.chunk()
    first = gather(first, ["parameter"])
    made = xr.apply_ufunc(
        lambda *arrays: function(*arrays).astype(dtype, copy=False),
        first,
        *(chunked_like(variable, first) for variable in others),
        input_core_dims=[["parameter"]] * (1 + len(others)),
        output_core_dims=[[] if reduces else ["parameter"]],
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=False,
    )
    return made.transpose(*first.dims, missing_dims="ignore")


def largest(values: np.ndarray) -> np.ndarray:
    """Find the largest value along the last axis, which is kept. All NaN gives NaN, silently."""
    return np.fmax.reduce(values, axis=-1, keepdims=True)


def on_grid(given: xr.DataArray, array: xr.DataArray, keyword: str) -> xr.Variable:
    """Pick from ``given`` the cells of ``array``: by label where both have labels."""
    for dim in given.dims:
        if dim in given.indexes and dim in array.coords and array[dim].dims in ((), (dim,)):
            have, wanted = given.indexes[dim], array[dim].variable.set_dims([dim]).to_index()
            if not have.equals(wanted):
                places = have.get_indexer(wanted) if have.is_unique else np.full(len(wanted), -1)
                if (places < 0).any():
                    raise InputError(
                        f"`{keyword}` has no single value for {dim} = "
                        f"{quoted(wanted[places < 0], 4)}. Put it on the grid of the output, or "
                        "copy the labels with assign_coords if they differ only by rounding."
                    )
                given = given.isel({dim: places})
            given = given if dim in array.dims else given.isel({dim: 0})
        elif dim in array.dims and given.sizes[dim] != array.sizes[dim]:
            raise InputError(
                f"`{keyword}` has {given.sizes[dim]} values along {dim!r}, but the output has "
                f"{array.sizes[dim]}. Put it on the grid of the output."
            )
    return given.variable.to_base_variable()


def not_negative(variable: xr.Variable, what: str) -> xr.Variable:
    """Give floats with NaN for what is not finite. Lazy ones are checked when computed."""
    if variable.dtype.kind not in "biuf":
        raise InputError(f"{what} holds {variable.dtype}, but must hold numbers.")

    def check(values: np.ndarray) -> np.ndarray:
        if (values < 0).any():
            raise InputError(f"{what} holds {np.nanmin(values):g}, but cannot be negative.")
        return np.where(np.isfinite(values), values, np.nan)

    floats = variable.astype(float)
    return xr.apply_ufunc(
        check, floats, dask="parallelized", output_dtypes=[float], keep_attrs=False
    )
