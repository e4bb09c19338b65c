"""Make dask arrays from tasks, which is far quicker than through dask's array functions."""

import itertools
import uuid
from collections.abc import Sequence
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
