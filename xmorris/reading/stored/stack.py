"""One dask array over the sources of all runs, in blocks that hold every run of some cells."""

import math
import threading
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask.array
import numpy as np

from ...blockwise.blocks import block_shape
from ...responses.packing import mask_fills
from .scratch import Scratch
from .sources import Source, read_masked
from .strided import Box, slices

# Blocks are as small as these allow, so that selecting from a result reads little else.
#: Each block costs a read from every file.
SHORTEST_READ_BYTES = 16_000
#: Reads grow to twice that length to keep below this many.
ENOUGH_READS = 28_000
#: Each block costs a dozen tasks.
SMALLEST_BLOCK_BYTES = 1_000_000
ENOUGH_BLOCKS = 1024

#: Short reads from the page cache are quicker in one thread than in two that fight for the GIL.
#: So a block waits for its turn, but only this long: a slow disk is best read by all at once.
TURN_SECONDS = 0.05
_TURN = threading.Lock()


@contextmanager
def _in_turn() -> Iterator[None]:
    held = _TURN.acquire(timeout=TURN_SECONDS)
    try:
        yield
    finally:
        if held:
            _TURN.release()


class _Stack:
    """What `dask.array.from_array` slices. A run without a source is NaN."""

    def __init__(self, sources: np.ndarray, scratch: Scratch) -> None:
        present = [source for source in sources.flat if source is not None]
        self.sources, self.scratch = sources, scratch
        self.shape, self.dtype = (
            sources.shape + present[0].shape,
            np.result_type(*{s.dtype for s in present}),
        )
        self.ndim = len(self.shape)
        self.shared_fills = present[0].fills if len({s.fills for s in present}) == 1 else None

    def _read(self, sources: list[Source | None], box: Box, rows: np.ndarray) -> None:
        # Each block has its own order, or all threads would wait for one to stage each chunk.
        order = np.random.default_rng(abs(hash(box))).permutation(len(sources)).tolist()
        with _in_turn():
            for i in order:
                if (source := sources[i]) is None:
                    rows[i] = np.nan
                elif self.shared_fills is None:
                    read_masked(source, box, rows[i, ...], self.scratch)
                else:
                    source.read(box, rows[i, ...], self.scratch)
        mask_fills(rows, self.shared_fills or ())

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        picks = [range(size)[index] for size, index in zip(self.shape, key, strict=True)]
        spans = [range(p, p + 1) if isinstance(p, int) else p for p in picks]
        spans = [range(min(s[0], s[-1]), max(s[0], s[-1]) + 1) if s else range(0) for s in spans]
        out = np.empty([len(span) for span in spans], self.dtype)
        box, runs = tuple(spans[self.sources.ndim :]), spans[: self.sources.ndim]
        if out.size:
            sources = np.asarray(self.sources[slices(tuple(runs))], object).ravel()
            self._read(sources.tolist(), box, out.reshape(len(sources), *map(len, box)))
        return out[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)]


def _lengths(size: int, unit: int, block: int) -> tuple[int, ...]:
    """Cut an axis into blocks, starting afresh with each stored chunk that is larger than one."""
    outer = max(unit, block)
    pieces = [min(outer, size - start) for start in range(0, size, outer)]
    return tuple(min(block, n - start) for n in pieces for start in range(0, n, block)) or (0,)


def _plan(
    shape: Sequence[int], unit: Sequence[int], runs: int, itemsize: int, limit: int
) -> list[Any]:
    """Choose dask chunks for the cells: whole stored chunks, if those of all runs fit the limit."""
    most = max(limit // (runs * itemsize), 1)
    wanted = max(
        SHORTEST_READ_BYTES // itemsize,
        min(2 * SHORTEST_READ_BYTES // itemsize, math.prod(shape) * runs // ENOUGH_READS),
        SMALLEST_BLOCK_BYTES // (runs * itemsize),
        math.prod(shape) // ENOUGH_BLOCKS,
    )
    stored = math.prod(map(min, unit, shape))
    block = block_shape(shape, min(max(wanted, stored if stored <= most else 1), most), unit)
    return list(map(_lengths, shape, unit or block, block))


def lazy_stack(sources: np.ndarray, scratch: Scratch, limit: int, member: int | None = None) -> Any:
    """Make a dask array, with blocks of at most ``limit`` bytes, from an object array of sources.

    The axes of ``sources`` come first and stay whole, as does a source's own ``member`` axis.
    """
    stack = _Stack(sources, scratch)
    units = [source.unit for source in sources.flat if source is not None]
    shape, unit = list(stack.shape[sources.ndim :]), list(Counter(units).most_common(1)[0][0])
    runs = sources.size
    if member is not None:
        runs *= max(shape.pop(member), 1)
        del unit[member : member + 1]
    chunks = _plan(shape, unit, runs, stack.dtype.itemsize, limit)
    if member is not None:
        chunks.insert(member, -1)
    return dask.array.from_array(
        stack,
        chunks=(*sources.shape, *chunks),
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * stack.ndim, stack.dtype),
    )
