"""Work cell by cell: across the parameters, and with other arrays on the same grid."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..blockwise.blocks import gather
from ..blockwise.folding import fold_blocks
from ..schema import cf
from ..schema.designs import restore_dims
from ..schema.results import Output, result_outputs, warn_if_physical


def compared_outputs(result: Any, doing: str) -> list[Output]:
    """List the outputs of a result whose parameters are about to be compared."""
    if isinstance(result, xr.Dataset) and "parameter" not in result.dims:
        result = restore_dims(cf.grid_as_coords(result), "parameter")
    outputs = result_outputs(result)
    if not result.sizes.get("parameter"):
        raise InputError(
            f"{doing} compares parameters, but the result, over {tuple(result.dims)}, has none. "
            "Keep the dimension 'parameter'."
        )
    warn_if_physical(outputs, doing)
    return outputs


def _along(function: Callable[..., np.ndarray], axis: int, *blocks: np.ndarray) -> np.ndarray:
    made = function(*(np.moveaxis(block, axis, -1) for block in blocks))
    return np.moveaxis(made, -1, axis) if made.ndim == blocks[0].ndim else made


def across_parameters(
    function: Callable[..., np.ndarray],
    first: xr.Variable,
    *others: xr.Variable,
    dtype: Any = np.float32,
    reduces: bool = False,
) -> xr.Variable:
    """Apply a function to arrays whose last axis holds every parameter, under any chunking."""
    along = partial(_along, function, first.dims.index("parameter"))
    variables = [gather(first, ["parameter"]), *others]
    return fold_blocks(along, variables, dtype, ["parameter"] if reduces else [])


def largest(values: np.ndarray) -> np.ndarray:
    """Find the largest value along the last axis, which is kept. All NaN gives NaN, silently."""
    return np.fmax.reduce(values, axis=-1, keepdims=True)
