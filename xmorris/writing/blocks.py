"""Compute dask arrays in one pass, and hand each block to a file as soon as it is ready."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask
import dask.multiprocessing
import numpy as np
import xarray as xr
from dask.base import get_scheduler

from ..base.progress import progress_bar
from ..blockwise.blocks import threads
from ..blockwise.computing import active_client
from ..blockwise.graphs import edges, from_tasks, new_name

#: Called as ``write(region, block)``.
Write = Callable[[tuple[slice, ...], np.ndarray], None]

FETCHED_AT_ONCE = 8


def _put(write: Write, region: tuple[slice, ...], done: Any, block: np.ndarray) -> np.ndarray:
    write(region, block)
    if done:
        done()
    return np.ones(1, bool)


def _writing(arrays: Sequence[Any], writes: Sequence[Write], done: Any = None) -> Any:
    """Make an array with a task for each block to write. `dask.array.store` takes far longer."""
    name, tasks = new_name("write"), dict[Any, Any]()
    for array, write in zip(arrays, writes, strict=True):
        regions = itertools.product(*edges(array.chunks))
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            tasks[name, len(tasks)] = (partial(_put, write, region, done), (array.name, *index))
    return from_tasks(name, tasks, ((1,) * len(tasks),), bool, arrays)


def _in_threads(arrays: Sequence[Any], writes: Sequence[Write], bar: Any) -> None:
    # Other processes could not reach the open file, and the kernels gain nothing from them.
    scheduler = "threads" if get_scheduler() is dask.multiprocessing.get else None
    with ThreadPoolExecutor(threads()) as pool:  # Leaving it waits for the tasks under way.
        dask.compute(_writing(arrays, writes, bar.update), scheduler=scheduler, pool=pool)


def _on_cluster(client: Any, arrays: Sequence[Any], writes: Sequence[Write], bar: Any) -> None:
    """Let the workers write."""
    from distributed import as_completed, futures_of

    futures = futures_of(_writing(arrays, writes).persist())
    bar.reset(len(futures))
    try:
        for future in as_completed(futures):
            if future.status != "finished":
                future.result()
            bar.update()
    finally:
        client.cancel(futures)


def _through_client(client: Any, arrays: Sequence[Any], writes: Sequence[Write], bar: Any) -> None:
    """Fetch the blocks and write them here, so that no worker can die with the file half open."""
    from distributed import as_completed, futures_of

    persisted = dask.persist(*arrays)
    places = defaultdict(list)
    for array, write in zip(persisted, writes, strict=True):
        places[array.name].append((write, [np.cumsum((0, *sizes)) for sizes in array.chunks]))
    finished = as_completed(futures_of(persisted))
    del persisted, array  # A block now leaves its worker's memory once it is written.
    for ready in finished.batches():
        while batch := ready[:FETCHED_AT_ONCE]:
            del ready[:FETCHED_AT_ONCE]
            for future, block in zip(batch, client.gather(batch), strict=True):
                name, *index = future.key
                for write, stops in places[name]:
                    write(
                        tuple(slice(e[i], e[i + 1]) for e, i in zip(stops, index, strict=True)),
                        block,
                    )
                    bar.update()


def write_blocks(
    arrays: Sequence[Any], writes: Sequence[Write], *, portable: bool, progress: bool
) -> None:
    """Send each array's blocks to its function, which other processes may call if ``portable``."""
    if not arrays:
        return
    total = sum(array.npartitions for array in arrays)
    with progress_bar(total, "Computing", "block", progress, logged=True) as bar:
        if (client := active_client()) is None:
            _in_threads(arrays, writes, bar)
        else:
            (_on_cluster if portable else _through_client)(client, arrays, writes, bar)


def computed(dataset: xr.Dataset, *, progress: bool) -> xr.Dataset:
    """Compute a Dataset's data variables in one pass, with the same bar as when they are saved."""
    lazy = {
        n: dataset.variables[n].data
        for n in dataset.data_vars
        if dask.is_dask_collection(dataset.variables[n])
    }
    made = {name: np.empty(array.shape, array.dtype) for name, array in lazy.items()}
    writes = [array.__setitem__ for array in made.values()]
    write_blocks(list(lazy.values()), writes, portable=False, progress=progress)
    data = {name: made.get(name, dataset.variables[name].data) for name in dataset.data_vars}
    return dataset.copy(deep=False, data=data).compute()
