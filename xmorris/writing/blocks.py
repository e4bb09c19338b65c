"""Compute dask arrays in one pass, and hand each block to a file as soon as it is ready."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import dask.array
import dask.multiprocessing
import numpy as np
from dask.base import get_scheduler

from ..base.progress import progress_bar
from ..blockwise.blocks import threads
from ..blockwise.computing import active_client

#: Called as ``write(region, block)``.
Write = Callable[[tuple[slice, ...], np.ndarray], None]

FETCHED_AT_ONCE = 8


class _Target:
    """What `dask.array.store` assigns to."""

    def __init__(self, write: Write, done: Callable[[], Any] | None = None) -> None:
        self.write, self.done, self.token = write, done, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        self.write(region, block)
        if self.done:
            self.done()


def _in_threads(arrays: Sequence[Any], writes: Sequence[Write], bar: Any) -> None:
    # Other processes could not reach the open file, and the kernels gain nothing from them.
    scheduler = "threads" if get_scheduler() is dask.multiprocessing.get else None
    targets: Any = [_Target(write, bar.update) for write in writes]
    with ThreadPoolExecutor(threads()) as pool:  # Leaving it waits for the tasks under way.
        stored = dask.array.store(arrays, targets, lock=False, compute=False)
        dask.compute(stored, scheduler=scheduler, pool=pool)


def _on_cluster(client: Any, arrays: Sequence[Any], writes: Sequence[Write], bar: Any) -> None:
    """Let the workers write."""
    from distributed import as_completed, futures_of

    targets: Any = [_Target(write) for write in writes]
    stored = dask.array.store(arrays, targets, lock=False, compute=False)
    futures = futures_of(dask.persist(stored))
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
                for write, edges in places[name]:
                    write(
                        tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True)),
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
