"""Make dask arrays from tasks, which is far quicker than through dask's array functions."""

import itertools
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

Chunks = tuple[tuple[int, ...], ...]


def new_name(kind: str) -> str:
    """Make a name that no other dask array has."""
    return f"{kind}-{uuid.uuid4().hex}"


def edges(chunks: Sequence[Sequence[int]]) -> list[list[slice]]:
    """List the slice of each chunk along each axis."""
    stops = (itertools.accumulate(lengths, initial=0) for lengths in chunks)
    return [list(itertools.starmap(slice, itertools.pairwise(axis))) for axis in stops]


def from_tasks(
    name: str, tasks: dict[Any, Any], chunks: Chunks, dtype: Any, inputs: Sequence[Any] = ()
) -> Any:
    """Make the array whose blocks are the tasks ``(name, i, j, ...)``, which may use ``inputs``."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _joined(function: Callable[..., np.ndarray], *parts: list[np.ndarray]) -> np.ndarray:
    return function(*(np.concatenate(blocks, axis=-1) for blocks in parts))


def from_all_blocks(
    function: Callable[..., np.ndarray],
    arrays: Sequence[Any],
    shape: Sequence[int],
    dtype: Any,
    name: str | None = None,
) -> Any:
    """Call a function on small arrays, in one task if any is lazy. Only their last axes are cut."""
    if not (lazy := [array for array in arrays if dask.is_dask_collection(array)]):
        return function(*arrays)
    parts = (
        [(a.name, *i) for i in np.ndindex(a.numblocks)] if dask.is_dask_collection(a) else [a]
        for a in arrays
    )
    name = name or new_name("whole")
    tasks = {(name, *[0] * len(shape)): (partial(_joined, function), *parts)}
    return from_tasks(name, tasks, tuple((size,) for size in shape), dtype, lazy)


def _first(array: np.ndarray, *_: Any) -> np.ndarray:
    return array


def after(others: Sequence[Any], array: Any) -> Any:
    """Give a small array as it is, but let dask order its work by what some small others need."""
    gate = from_all_blocks(_first, others, others[0].shape, others[0].dtype)
    return from_all_blocks(_first, [array.rechunk(-1), gate], array.shape, array.dtype)
