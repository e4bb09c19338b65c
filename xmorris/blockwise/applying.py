"""Apply an array function to blocks that are whole along some dimensions."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .blocks import SMALLEST_BLOCK_BYTES, float_type
from .direct import Group, RememberingArray, Selection, families, plain_key, selection_of
from .graphs import from_tasks, new_name

#: Takes a block with the core dimensions first, and returns arrays with their own dimensions first.
Function = Callable[[np.ndarray], Sequence[np.ndarray]]
#: The sizes that an array has ahead of the other dimensions, and its type.
Made = tuple[Mapping[str, int], Any]
Look = Callable[[np.ndarray], None]

#: The size of the blocks that are read straight from files. A disk is slow with smaller ones.
BLOCK_BYTES = 64_000_000
#: Less data is cut into this many blocks, so that all threads have work.
FEWEST_BLOCKS = 16


def _on_block(function: Function, inspect: Look | None, block: Any) -> tuple[np.ndarray, ...]:
    block = np.asarray(block)
    if inspect:
        inspect(block)
    return tuple(function(block))


def _inspect_each(looks: Sequence[Look | None], axis: int, block: np.ndarray) -> None:
    for i, look in enumerate(looks):
        if look:
            look(np.moveaxis(block, axis, 0)[i, ...])


def _pick(product: int, key: tuple[Any, ...], arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[product][key]


def _products(tuples: Any, made: Sequence[Made], dtype: Any, variable: int | None) -> list[Any]:
    """Make an array of each product, from a dask array whose blocks are tuples of them."""
    arrays, indices = [], list(np.ndindex(tuples.numblocks))
    for i, (sizes, given) in enumerate(made):
        name, first = new_name("result"), (0,) * len(sizes)
        key = (...,) if variable is None else (*[slice(None)] * len(sizes), variable, ...)
        pick = partial(_pick, i, key)
        tasks = {(name, *first, *index): (pick, (tuples.name, *index)) for index in indices}
        chunks = (*((n,) for n in sizes.values()), *tuples.chunks)
        kind = float_type(dtype) if given is None else given
        arrays.append(from_tasks(name, tasks, chunks, kind, [tuples], _ResultArray))
    return arrays


def _on_array(call: Function, array: Any, cores: int) -> Any:
    """Make a dask array whose blocks are the tuples that a function returns."""
    name, indices = new_name("apply"), np.ndindex(array.numblocks[cores:])
    tasks = {(name, *index): (call, (array.name, *[0] * cores, *index)) for index in indices}
    return from_tasks(name, tasks, array.chunks[cores:], object, [array])


@dataclass
class _Applied:
    """A function of variables that are read together, and the last selection from its results."""

    function: Function
    selections: Sequence[Selection]
    made: Sequence[Made]
    looks: Sequence[Look | None]
    last: tuple[Any, list[list[Any]]] = field(default=(None, []))

    def arrays(self) -> list[list[Any]]:
        """Make the products of each variable."""
        first, results = self.selections[0], list[list[Any]]()
        cells = len(self.selections) * math.prod(map(len, first.box))
        share = cells * first.runs.size * first.stored.dtype.itemsize // FEWEST_BLOCKS
        target = min(max(share, SMALLEST_BLOCK_BYTES), BLOCK_BYTES)
        together, cuts, stage = first.plan(len(self.selections), target)
        for start in range(0, len(self.selections), together):
            members = self.selections[start : start + together]
            look = partial(_inspect_each, self.looks[start : start + together], first.runs.ndim)
            blocks = Group(members).array(cuts, stage)
            tuples = _on_array(partial(_on_block, self.function, look), blocks, first.runs.ndim + 1)
            for variable in range(len(members)):
                results.append(_products(tuples, self.made, first.stored.dtype, variable))
        for variable, products in enumerate(results):
            for product, array in enumerate(products):
                array.recipe = array.name, (self, variable, product)
        return results

    def cut(self, key: list[int | slice]) -> list[list[Any]]:
        """Make the products for some cells. xarray asks for each product, and they share tasks."""
        known, arrays = self.last
        if known != key:
            arrays = replace(
                self, selections=[s.cut(key) for s in self.selections], last=(None, [])
            ).arrays()
            self.last = key, arrays
        return arrays


class _ResultArray(RememberingArray):
    """A product. To select cells from it is to apply the function to those cells only."""

    def __getitem__(self, key: Any) -> Any:
        plain = plain_key(key, self.shape)
        if self.made_from is None or plain is None:
            return super().__getitem__(key)
        applied, variable, product = self.made_from
        lead = len(applied.made[product][0])
        if plain[lead:] == [slice(0, n) for n in self.shape[lead:]]:
            return super().__getitem__(key)
        array = applied.cut(plain[lead:])[variable][product].copy()
        untouched = plain[:lead] == [slice(0, n) for n in self.shape[:lead]]
        return array if untouched else array[tuple(plain[:lead])]


def apply_to_all(
    function: Function,
    variables: Sequence[xr.Variable],
    core: Sequence[Hashable],
    made: Sequence[Made],
    inspect: Callable[[int, np.ndarray], None] | None = None,
) -> list[list[xr.Variable]]:
    """Apply a function to variables that have one chunk along ``core``, lazily if they are lazy.

    The function must treat each cell on its own, for cells of any shape: variables that are read
    together come in one block. A type of None in ``made`` stands for the variable's `float_type`.
    ``inspect(i, block)`` sees each block of ``variables[i]`` on its own, before the function does.
    """
    ordered = [
        v if v.dims[: len(core)] == tuple(core) else v.transpose(*core, ...) for v in variables
    ]
    arrays: dict[int, Sequence[Any]] = {}
    looks = [inspect and partial(inspect, i) for i in range(len(ordered))]
    for family in families(ordered, core):
        applied = _Applied(function, list(family.values()), made, [looks[i] for i in family])
        arrays |= zip(family, applied.arrays(), strict=True)
    results = []
    for i, variable in enumerate(ordered):
        call = partial(_on_block, function, looks[i])
        if variable.chunks is None:
            arrays[i] = call(variable.values)
        elif i not in arrays:
            joined = variable.data
            if max(joined.numblocks[: len(core)], default=1) > 1:
                joined = joined.rechunk(dict.fromkeys(range(len(core)), -1))
            arrays[i] = _products(_on_array(call, joined, len(core)), made, variable.dtype, None)
        rest, pairs = variable.dims[len(core) :], zip(arrays[i], made, strict=True)
        results.append([xr.Variable((*sizes, *rest), array) for array, (sizes, _) in pairs])
    return results


def apply_whole(
    function: Function, variable: xr.Variable, core: Sequence[Hashable], made: Sequence[Made]
) -> list[xr.Variable]:
    """Do as `apply_to_all`, for one variable."""
    return apply_to_all(function, [variable], core, made)[0]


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
