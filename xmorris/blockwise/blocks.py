"""Cut arrays into blocks that hold every run of some cells, within a memory budget."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import dask.system
import dask.utils
import numpy as np
import xarray as xr

from ..base.checks import is_number
from ..base.errors import InputError
from .direct import limits_of, selection_of
from .planning import block_shape

#: A number of bytes, or text such as ``"2GB"``.
Memory = int | float | str | None

DEFAULT_BLOCK_BYTES = 64_000_000
#: What Python, the libraries and the compiler take before any data is read.
BASE_BYTES = 400_000_000
#: How many blocks' worth one thread may hold: its input, copies, outputs and queued results.
BLOCKS_PER_THREAD = 6
SMALLEST_BLOCK_BYTES = 1_000_000


def threads() -> int:
    """Count the threads that a local computation uses."""
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def float_type(dtype: np.dtype) -> np.dtype:
    """Choose what to compute in: float32 for floats that fit in it, and float64 for all else."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def block_bytes(memory: Memory) -> int:
    """Turn a budget for the whole process into the largest size of one block."""
    if memory is None:
        return DEFAULT_BLOCK_BYTES
    try:
        budget = dask.utils.parse_bytes(memory) if is_number(memory) or memory else 0
    except (ValueError, TypeError, AttributeError, OverflowError):
        budget = 0
    if budget < SMALLEST_BLOCK_BYTES:
        raise InputError(f"`memory` is {memory!r}, but must be a size such as '2GB' or '800MB'.")
    share = (budget - BASE_BYTES) // (BLOCKS_PER_THREAD * threads())
    return max(share, SMALLEST_BLOCK_BYTES)


def gather(variable: xr.Variable, core: Sequence[Hashable], memory: Memory = None) -> xr.Variable:
    """Join a dask variable's chunks along ``core``, and split them elsewhere to keep the size.

    Chunks that are whole along ``core`` already stay as they are, unless ``memory`` is given.
    """
    limit = block_bytes(memory)
    if variable.chunks is None:
        return variable
    chunks = variable.chunksizes
    if all(len(chunks[dim]) == 1 for dim in core):
        if memory is None:
            return variable
        if selection := selection_of(variable):
            smaller = replace(selection, limit=min(limit, selection.limit))
            return variable.copy(deep=False, data=smaller.array())
    others = [dim for dim in variable.dims if dim not in core]
    per_cell = math.prod(variable.sizes[dim] for dim in core) * max(variable.dtype.itemsize, 4)
    block = block_shape([max(chunks[dim]) for dim in others], limit // max(per_cell, 1))
    split = {
        dim: tuple(min(size, n - i) for n in chunks[dim] for i in range(0, max(n, 1), size))
        for dim, size in zip(others, block, strict=True)
    }
    return variable.chunk(split).chunk(dict.fromkeys(core, -1))


def by_run(variable: xr.Variable, dim: Hashable) -> xr.Variable:
    """Give blocks that are whole along ``dim``. Those from files hold few runs, to stay small."""
    if (selection := selection_of(variable)) is None:
        return gather(variable, [dim])
    return variable.copy(deep=False, data=selection.array_by_run(variable.dims.index(dim)))


def excess_bytes(variable: xr.Variable, dim: Hashable) -> int:
    """Give the bytes that `by_run` has to hold at once, if they are beyond the budget, or else 0.

    After arithmetic, blocks cannot be read in another shape. So all those along ``dim`` are held.
    """
    if len(variable.chunksizes.get(dim, ())) < 2 or selection_of(variable):
        return 0
    sizes = (sum(c) if d == dim else max(c) for d, c in variable.chunksizes.items())
    held = math.prod(sizes) * variable.dtype.itemsize
    limit = min(limits_of(variable.data), default=DEFAULT_BLOCK_BYTES)
    return held if held > max(limit * BLOCKS_PER_THREAD * threads(), DEFAULT_BLOCK_BYTES) else 0


def chunked_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable:
    """Cut a variable into the blocks of a dask ``model``, so that the two combine cheaply."""
    if model.chunks is None or not variable.ndim:
        return variable
    return variable.chunk({dim: model.chunksizes.get(dim, -1) for dim in variable.dims})
