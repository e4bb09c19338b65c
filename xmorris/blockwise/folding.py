"""Apply a NumPy function to matching blocks of some variables, and combine what it gives.

Each dask operation costs about a millisecond before any work is done, and a weighted mean takes
ten. Here it is one, which matters when there are hundreds of variables.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .graphs import edges, from_tasks, new_name

#: One task combines this many parts, so that few are held at a time. Parts of more than
#: `LARGE` values are combined in pairs.
FAN_IN, LARGE = 8, 10_000


def _aligned(variable: xr.Variable, dims: Sequence[Hashable]) -> Any:
    """Give the data with an axis for each of ``dims``, of length 1 where the variable has none."""
    if variable.dims == tuple(dims):
        return variable.data
    data = variable.transpose(*(dim for dim in dims if dim in variable.dims)).data
    return data[tuple(slice(None) if dim in variable.dims else None for dim in dims)]


def _call(function: Callable[..., Any], *blocks: Any) -> Any:
    return function(*map(np.asarray, blocks))


def _combine(combine: Callable[[Any, Any], Any], *parts: np.ndarray) -> np.ndarray:
    return functools.reduce(combine, parts)


def _finish(finish: Callable[[Any], Any], dtype: Any, total: Any) -> np.ndarray:
    return np.asarray(finish(total), dtype)


def fold_blocks(
    function: Callable[..., np.ndarray],
    variables: Sequence[xr.Variable],
    dtype: Any,
    over: Sequence[Hashable] = (),
    combine: Callable[[Any, Any], Any] = np.add,
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray,
    resized: Mapping[Hashable, int] | None = None,
) -> xr.Variable:
    """Call ``function`` on each block, ``combine`` its answers along ``over``, and ``finish`` them.

    All blocks have the axes of the first variable, whose chunks decide. The result has its
    dimensions less ``over``, with the lengths in ``resized``, and is lazy if any variable is.
    """
    dims, last = variables[0].dims, partial(_finish, finish, dtype)
    kept = [axis for axis, dim in enumerate(dims) if dim not in over]
    arrays = [_aligned(variable, dims) for variable in variables]
    if all(variable.chunks is None for variable in variables):
        return xr.Variable([dims[axis] for axis in kept], last(function(*arrays)))
    chunks = variables[0].chunks or tuple((size,) for size in variables[0].shape)
    for i, array in enumerate(arrays):
        if i and variables[i].chunks is not None:
            fitted = (c if n > 1 else (n,) for c, n in zip(chunks, array.shape, strict=True))
            arrays[i] = array.rechunk(tuple(fitted))
    name, call, slices = new_name("fold"), partial(_call, function), edges(chunks)
    tasks: dict[Any, Any] = {}
    parts: dict[tuple[int, ...], list[Any]] = {}
    for index in np.ndindex(*map(len, chunks)):
        blocks = []
        for variable, array in zip(variables, arrays, strict=True):
            along = [(i if n > 1 else 0, n > 1) for i, n in zip(index, array.shape, strict=True)]
            if variable.chunks is None:
                box = (
                    s[i] if cut else slice(None) for s, (i, cut) in zip(slices, along, strict=True)
                )
                blocks.append(array[(*box, ...)])
            else:
                blocks.append((array.name, *(i for i, _ in along)))
        tasks[f"part-{name}", *index] = (call, *blocks)
        parts.setdefault(tuple(index[axis] for axis in kept), []).append((f"part-{name}", *index))
    fan_in = 2 if math.prod(max(chunks[axis]) for axis in kept) > LARGE else FAN_IN
    for index, keys in parts.items():
        while len(keys) > 1:
            groups = [keys[i : i + fan_in] for i in range(0, len(keys), fan_in)]
            keys = [(f"join-{name}", len(tasks) + i) for i in range(len(groups))]
            tasks |= {
                k: (partial(_combine, combine), *g) for k, g in zip(keys, groups, strict=True)
            }
        tasks[name, *index] = (last, keys[0])
    lengths = {dim: (size,) for dim, size in (resized or {}).items()}
    made = tuple(lengths.get(dims[axis], chunks[axis]) for axis in kept)
    lazy = [a for a, variable in zip(arrays, variables, strict=True) if variable.chunks is not None]
    return xr.Variable([dims[axis] for axis in kept], from_tasks(name, tasks, made, dtype, lazy))


def zeroed(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Copy values, with 0 for those that are not ``used``. This is faster than `numpy.where`."""
    copy = np.array(np.broadcast_to(values, used.shape), order="K")
    np.copyto(copy, copy.dtype.type(0), where=~used)
    return copy


def weighted_sums(values: np.ndarray, weights: np.ndarray, kept: Sequence[int]) -> np.ndarray:
    """Stack the weighted sum of the finite values and the sum of their weights, in float64."""
    axes, finite = list(range(values.ndim)), np.isfinite(values)
    known = values if finite.all() else zeroed(values, finite)
    total = np.einsum(known, axes, weights, axes, kept, dtype=float)
    first = finite[(*(slice(None) if a in kept else slice(1) for a in axes), ...)]
    if known is values or (finite == first).all():  # Each sum has all of its cells, or none.
        repeats = math.prod(
            values.shape[a] for a in axes if a not in kept and weights.shape[a] == 1
        )
        has, whole = (np.einsum(array, axes, kept, dtype=float) for array in (first, weights))
        area = has * whole * repeats
    else:
        area = np.einsum(finite, axes, weights, axes, kept, dtype=float)
    return np.stack(np.broadcast_arrays(total, area))


def ratio(sums: np.ndarray) -> np.ndarray:
    """Turn `weighted_sums` into means, which are NaN where nothing has a weight."""
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


def _sums_of(of: Callable[[Any], Any], kept: list[int], values: Any, weights: Any) -> np.ndarray:
    return weighted_sums(of(values), weights, kept)


def weighted_mean(
    variable: xr.Variable,
    weights: xr.Variable,
    dims: Sequence[Hashable],
    of: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> xr.Variable:
    """Average the finite values along ``dims``, in float64, after applying ``of`` to each."""
    if not set(dims) & set(variable.dims):
        weights = xr.Variable((), 1.0)
    elif not set(weights.dims) <= set(variable.dims):
        variable = variable.set_dims({**variable.sizes, **weights.sizes})
    kept = [axis for axis, dim in enumerate(variable.dims) if dim not in dims]
    return fold_blocks(partial(_sums_of, of, kept), [variable, weights], float, dims, finish=ratio)


_NONE = np.iinfo(np.int32).max


def _fewest(axes: tuple[int, ...], counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.where((counts > 0) & (weights > 0), counts, _NONE).min(axes, initial=_NONE)


def _or_zero(least: np.ndarray) -> np.ndarray:
    return np.where(least < _NONE, least, 0)


def smallest_count(
    counts: xr.Variable, weights: xr.Variable, dims: Sequence[Hashable]
) -> xr.Variable:
    """Find along ``dims`` the smallest count above 0 that has a weight, or 0 if there is none."""
    if not set(weights.dims) <= set(counts.dims):
        counts = counts.set_dims({**counts.sizes, **weights.sizes})
    axes = tuple(axis for axis, dim in enumerate(counts.dims) if dim in dims)
    return fold_blocks(
        partial(_fewest, axes), [counts, weights], np.int32, dims, np.minimum, _or_zero
    )
