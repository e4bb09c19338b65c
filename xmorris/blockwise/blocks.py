"""Choose the sizes and shapes of blocks, within a memory budget."""

import itertools
import math
from collections.abc import Iterator, Sequence

import dask.system
import dask.utils
import numpy as np

from ..base.checks import is_number
from ..base.errors import InputError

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


#: The indices wanted along each axis, without gaps.
Box = tuple[range, ...]

#: Each block costs a read from every file, so a read should be this long.
SHORTEST_READ_BYTES = 16_000
#: Blocks grow, as far as memory allows, to keep below this many.
MOST_BLOCKS = 1024


def block_shape(shape: Sequence[int], cells: int, unit: Sequence[int] = ()) -> tuple[int, ...]:
    """Shape a block of at most ``cells``, last axis first, in whole ``unit`` if one fits."""
    unit = [min(u, n) for u, n in zip(unit, shape, strict=True)] if unit else [1] * len(shape)
    if math.prod(unit) > max(cells, 1):
        return block_shape(unit, cells)
    block = [max(u, 1) for u in unit]
    for axis in reversed(range(len(shape))):
        count = max(math.ceil(shape[axis] / block[axis]), 1)
        pieces = math.ceil(count / max(cells // math.prod(block), 1))
        block[axis] = max(min(block[axis] * math.ceil(count / pieces), shape[axis]), 1)
        if pieces > 1:
            break
    return tuple(block)


def boxes(shape: Sequence[int], block: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Walk over an array block by block, in C order."""
    edges = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, block, strict=True)
    )
    return itertools.product(*edges)


def _cut(wanted: range, unit: int, block: int) -> list[range]:
    """Cut an axis into blocks, at the edges of the stored chunks."""
    if block >= len(wanted):
        return [wanted]
    outer, starts = max(unit, block), list[int]()
    for edge in range(wanted.start - wanted.start % unit, wanted.stop, outer):
        starts += range(max(edge, wanted.start), min(edge + outer, wanted.stop), block)
    return list(itertools.starmap(range, itertools.pairwise([*starts, wanted.stop])))


def cut_box(box: Box, cells: int, unit: Sequence[int]) -> list[list[range]]:
    """Cut each axis, for blocks of at most ``cells``. They hold whole ``unit``, if one fits."""
    block = block_shape(list(map(len, box)), cells, unit)
    return list(map(_cut, box, unit or [1] * len(box), block))


def cells_of(unit: Sequence[int], box: Box) -> int:
    """Count the cells that a box can have of one chunk or file."""
    return math.prod(map(min, unit, map(len, box)))


def even_share(count: int, most: int) -> int:
    """Give the size of equal parts of ``count`` things, with at most ``most`` in each."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


def plan_blocks(
    box: Box,
    unit: Sequence[int],
    span: Sequence[int],
    whole: int | None,
    variables: int,
    itemsize: int,
    runs: int,
    target: int,
    limit: int,
) -> tuple[int, list[list[range]], bool]:
    """Plan blocks of all runs, of about ``target`` bytes and at most ``limit``.

    A block takes what one file has of a variable, then further variables, and then further files.
    Returns the number of variables in a block, the cuts along each axis, and whether compressed
    chunks must be staged. The axis ``whole`` is not cut.
    """
    free = tuple(range(1) if axis == whole else wanted for axis, wanted in enumerate(box))
    cell = itemsize * max(runs * (1 if whole is None else len(box[whole])), 1)
    total, most = variables * math.prod(map(len, free)), max(limit // cell, 1)
    wanted = max(target // cell, SHORTEST_READ_BYTES // itemsize, total // MOST_BLOCKS)
    chunk = cells_of(unit, free)
    cells = min(max(wanted, chunk if chunk <= most else 1), most)
    in_file = max(cells_of(span, free), 1)
    together = even_share(variables, cells // in_file)
    cuts = cut_box(free, cells // together, unit or (span if in_file <= cells else ()))
    if whole is not None:
        cuts[whole] = [box[whole]]
    return together, cuts, chunk > cells or math.prod(unit) * itemsize > limit
