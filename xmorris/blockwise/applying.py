"""Apply an array function to blocks that are whole along some dimensions, with `apply_ufunc`.

Variables that are alike are stacked along a further dimension, so that a hundred of them cost few
calls. The call has ``dask="allowed"``: with ``"parallelized"``, dask would copy each block into
another order than the one in which it is read, and which the kernels need.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import dask
import numpy as np
import xarray as xr

from .blocks import (
    BLOCKS_PER_THREAD,
    DEFAULT_BLOCK_BYTES,
    SMALLEST_BLOCK_BYTES,
    Memory,
    block_bytes,
    block_shape,
    float_type,
    threads,
)
from .direct import Group, families, limits_of, selection_of
from .graphs import edges, from_tasks, new_name

#: Takes a block with the core dimensions first, and returns arrays with their own dimensions first.
Function = Callable[[np.ndarray], Sequence[np.ndarray]]
#: The sizes that an array has ahead of the other dimensions, and its type.
Made = tuple[Mapping[str, int], Any]
Inspect = Callable[[int, np.ndarray], np.ndarray | None]

#: The size of the blocks that are read straight from files. A disk is slow with smaller ones.
BLOCK_BYTES = 64_000_000
#: Data that gives each thread fewer such blocks is cut into `FEWEST_BLOCKS`, so that all have work
#: and a selection from the result reads little.
FEWEST_PER_THREAD, FEWEST_BLOCKS = 4, 16
#: The graph of each result holds those of its whole stack, so a stack of dask arrays is short.
MOST_STACKED = 32
#: The dimension along which variables are stacked. No NetCDF name starts with a space.
_STACK = " variable"


def _stack_blocks(arrays: Sequence[Any]) -> Any:
    """Stack dask arrays of equal chunks. `dask.array.stack` takes far longer."""
    name, first = new_name("stack"), arrays[0]
    expand = partial(np.expand_dims, axis=0)
    tasks = {
        (name, place, *index): (expand, (array.name, *index))
        for place, array in enumerate(arrays)
        for index in np.ndindex(first.numblocks)
    }
    chunks = ((1,) * len(arrays), *first.chunks)
    return from_tasks(name, tasks, chunks, first.dtype, arrays)


def _stacks(
    variables: Sequence[xr.Variable], core: Sequence[Hashable]
) -> Iterator[tuple[list[int], xr.Variable]]:
    """Yield stacks of variables, each with the places of its members in the list."""
    left = dict(enumerate(variables))
    for family in families(variables, core):
        places, selections = list(family), list(family.values())
        cells = [dim for dim in variables[places[0]].dims if dim not in core]
        size = sum(left.pop(i).nbytes for i in places)
        plenty = size >= FEWEST_PER_THREAD * threads() * BLOCK_BYTES
        share = BLOCK_BYTES if plenty else size // FEWEST_BLOCKS
        target = min(max(share, SMALLEST_BLOCK_BYTES), BLOCK_BYTES)
        together, cuts, stage = selections[0].plan(len(places), target)
        for start in range(0, len(places), together):
            data = Group(selections[start : start + together]).array(cuts, stage)
            yield places[start : start + together], xr.Variable((*core, _STACK, *cells), data)
    alike: dict[Any, dict[int, Any]] = defaultdict(dict)
    for i, variable in left.items():
        if variable.chunks is None:
            yield [i], xr.Variable((_STACK, *variable.dims), variable.values[None])
            continue
        if any(len(variable.chunksizes[dim]) > 1 for dim in core):
            variable = variable.chunk(dict.fromkeys(core, -1))
        alike[variable.dims, variable.chunks, variable.dtype][i] = variable.data
    for (dims, *_), arrays in alike.items():
        for start in range(0, len(arrays), MOST_STACKED):
            places = list(arrays)[start : start + MOST_STACKED]
            yield places, xr.Variable((_STACK, *dims), _stack_blocks([arrays[i] for i in places]))


@dataclass(frozen=True)
class _Ufunc:
    """A `Function` as `apply_ufunc` calls it, on arrays over ``(variable, *cells, *core)``."""

    function: Function
    cores: int
    made: Sequence[Made]
    inspect: Inspect | None

    def on_block(self, places: Sequence[int], block: Any) -> list[np.ndarray]:
        """Call the function. ``places`` says which variables the block holds."""
        block = np.moveaxis(np.asarray(block), range(-self.cores, 0), range(self.cores))
        if self.inspect:
            masks = list(map(self.inspect, places, np.moveaxis(block, self.cores, 0)))
            if false := {i: mask for i, mask in enumerate(masks) if mask is not None}:
                block = block.astype(float_type(block.dtype), order="C")
                for i, mask in false.items():
                    np.moveaxis(block, self.cores, 0)[i, ...][mask] = np.nan
        pairs = zip(self.function(block), (len(sizes) for sizes, _ in self.made), strict=True)
        return [np.moveaxis(array, range(n), range(-n, 0)) for array, n in pairs]

    def on_blocks(self, places: Sequence[int], array: Any) -> list[Any]:
        """Make a task for each block of a dask array, and a dask array of each thing made."""
        outer, whole = array.chunks[: array.ndim - self.cores], (0,) * self.cores
        applied, indices = new_name("apply"), list(np.ndindex(*map(len, outer)))
        calls = [partial(self.on_block, places[part]) for part in edges(outer)[0]]
        tasks = {(applied, *i): (calls[i[0]], (array.name, *i, *whole)) for i in indices}
        lists, arrays = from_tasks(applied, tasks, outer, object, [array]), []
        for item, (sizes, dtype) in enumerate(self.made):
            name, pick = new_name("made"), itemgetter(item)
            picks = {(name, *i, *[0] * len(sizes)): (pick, (applied, *i)) for i in indices}
            chunks = (*outer, *((n,) for n in sizes.values()))
            arrays.append(
                from_tasks(name, picks, chunks, dtype or float_type(array.dtype), [lists])
            )
        return arrays

    def __call__(self, array: Any, places: Sequence[int]) -> Any:
        apply = self.on_blocks if dask.is_dask_collection(array) else self.on_block
        arrays = apply(places, array)
        return tuple(arrays) if len(arrays) > 1 else arrays[0]


def _take(place: int, order: Sequence[int], block: np.ndarray) -> np.ndarray:
    return block[place, ...].transpose(order)


def _unstack(stack: xr.Variable, first: Sequence[Hashable]) -> Iterator[xr.Variable]:
    """Yield each variable of a stack, with the dimensions ``first`` ahead of the others."""
    dims = tuple(dict.fromkeys((*first, *stack.dims[1:])))
    order, array = [axis - 1 for axis in stack.get_axis_num(dims)], stack.data
    if stack.chunks is None:
        yield xr.Variable(dims, _take(0, order, array))
        return
    chunks, indices = [stack.chunksizes[dim] for dim in dims], list(np.ndindex(array.numblocks[1:]))
    for block, count in enumerate(array.chunks[0]):
        for place in range(count):
            name, take = new_name("result"), partial(_take, place, order)
            tasks = {
                (name, *(i[a] for a in order)): (take, (array.name, block, *i)) for i in indices
            }
            yield xr.Variable(dims, from_tasks(name, tasks, tuple(chunks), array.dtype, [array]))


def apply_to_all(
    function: Function,
    variables: Sequence[xr.Variable],
    core: Sequence[Hashable],
    made: Sequence[Made],
    inspect: Inspect | None = None,
) -> list[list[xr.Variable]]:
    """Apply a function to blocks that are whole along ``core``, lazily if the variables are lazy.

    The function must treat each cell on its own, for cells of any shape: variables that are read
    together come in one block. A type of None in ``made`` stands for the variable's `float_type`.
    ``inspect(i, block)`` sees each block of ``variables[i]`` on its own, before the function does.
    It may return a mask of the values that the function shall get as NaN.
    """
    results: dict[int, list[xr.Variable]] = {}
    for places, stack in _stacks(variables, core):
        products = xr.apply_ufunc(
            _Ufunc(function, len(core), made, inspect),
            stack,
            kwargs={"places": places},
            input_core_dims=[list(core)],
            output_core_dims=[list(sizes) for sizes, _ in made],
            exclude_dims=set(core),
            dask="allowed",
        )
        pairs = zip(products if len(made) > 1 else [products], made, strict=True)
        apart = [_unstack(product, list(sizes)) for product, (sizes, _) in pairs]
        results |= {i: list(own) for i, *own in zip(places, *apart, strict=True)}
    return [results[i] for i in range(len(variables))]


def blank_runs(variable: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """Make the runs NaN where ``mask`` is true. Runs that come straight from files are not read."""
    selection = selection_of(variable)
    sizes = dict(zip(variable.dims, selection.runs.shape, strict=False)) if selection else {}
    if selection is None or not set(mask.dims) <= set(sizes):
        floats = variable.astype(float_type(variable.dtype), copy=False)
        return variable.copy(deep=False, data=floats.where(~mask).transpose(*variable.dims).data)
    runs = np.where(mask.set_dims(sizes).values, -1, selection.runs)
    if (runs == selection.runs).all():
        return variable
    masked: Any = replace(selection, runs=runs).array()
    return variable.copy(deep=False, data=masked)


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
