"""Work cell by cell: across the parameters, and with other arrays on the same grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..blockwise.blocks import chunked_like, gather
from ..schema import cf
from ..schema.designs import restore_dims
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
