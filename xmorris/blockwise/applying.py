"""Apply an array function to blocks that are whole along some dimensions."""

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from .blocks import float_type

#: Takes a block with the core dimensions first, and returns arrays with their own dimensions first.
Function = Callable[[np.ndarray], Sequence[np.ndarray]]
#: The sizes that an array has ahead of the other dimensions, and its type.
Made = tuple[Mapping[str, int], Any]


def _on_block(nested: Any, function: Function) -> tuple[np.ndarray, ...]:
    while isinstance(nested, list):
        (nested,) = nested
    return tuple(function(np.asarray(nested)))


def _on_blocks(function: Function, array: Any, cores: int, made: Sequence[Made]) -> list[Any]:
    """Do what ``dask="parallelized"`` does, less its copy of each block into another order."""
    axes = tuple(range(array.ndim))
    rest, meta = axes[cores:], np.empty((0,) * (array.ndim - cores))
    tuples = dask.array.blockwise(
        partial(_on_block, function=function), rest, array, axes, meta=meta
    )
    arrays = []
    for i, (sizes, dtype) in enumerate(made):
        new = dict(enumerate(sizes.values(), array.ndim))
        meta = np.empty((0,) * (len(new) + len(rest)), dtype)
        pick = operator.itemgetter(i)
        arrays.append(
            dask.array.blockwise(pick, (*new, *rest), tuples, rest, new_axes=new, meta=meta)
        )
    return arrays


def _on_array(array: Any, function: Function, cores: int, made: Sequence[Made]) -> Any:
    array = np.moveaxis(array, range(-cores, 0), range(cores))
    lazy = isinstance(array, dask.array.Array)
    arrays = _on_blocks(function, array, cores, made) if lazy else function(array)
    leads = (len(sizes) for sizes, _ in made)
    moved = [np.moveaxis(a, range(n), range(-n, 0)) for a, n in zip(arrays, leads, strict=True)]
    return tuple(moved) if len(moved) > 1 else moved[0]


def apply_whole(
    function: Function, variable: xr.Variable, core: Sequence[Hashable], made: Sequence[Made]
) -> list[xr.Variable]:
    """Apply a function to a variable that has one chunk along ``core``, lazily if it is lazy."""
    results = xr.apply_ufunc(
        partial(_on_array, function=function, cores=len(core), made=made),
        variable,
        input_core_dims=[list(core)],
        output_core_dims=[list(sizes) for sizes, _ in made],
        exclude_dims=set(core),
        keep_attrs=False,
        dask="allowed",
    )
    results = results if len(made) > 1 else [results]
    return [v.transpose(*sizes, ...) for v, (sizes, _) in zip(results, made, strict=True)]


def apply_to_all(
    function: Function,
    variables: Sequence[xr.Variable],
    core: Sequence[Hashable],
    made: Sequence[Made],
) -> list[list[xr.Variable]]:
    """Do as `apply_whole` for each variable. Those of one shape may share a call of the function.

    The function must treat each cell on its own, for cells of any shape. A type of None in ``made``
    stands for the `float_type` of the variable.
    """
    return [
        apply_whole(
            function,
            v,
            core,
            [(sizes, float_type(v.dtype) if t is None else t) for sizes, t in made],
        )
        for v in variables
    ]
