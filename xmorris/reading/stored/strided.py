"""Boxes of an array, and reading one from uncompressed bytes in a file."""

import itertools
import math
import mmap
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

#: The indices wanted along each axis, without gaps.
Box = tuple[range, ...]

#: Many stretches shorter than this are quicker to map than to read one by one.
SHORTEST_READ_BYTES = 2048
FEW_READS = 16


def slices(box: Box) -> tuple[slice, ...]:
    """Turn a box into an index."""
    return tuple(slice(r.start, r.stop) for r in box)


def whole(shape: Sequence[int]) -> Box:
    """Give the box that holds all of an array."""
    return tuple(map(range, shape))


def c_strides(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Give the strides, in bytes, of an array in C order."""
    return tuple(itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@lru_cache(maxsize=64)
def chunks_in(box: Box, shape: tuple[int, ...], unit: tuple[int, ...]) -> list[tuple]:
    """List the chunks that a box touches.

    For each: its index, the part wanted of it, where that goes in the box, and whether the part
    is less than half of what the chunk holds.
    """

    def along(wanted: range, size: int, length: int) -> Iterator[tuple[int, range, slice, int]]:
        for i in range(wanted.start // length, -(-wanted.stop // length)):
            start, stop = max(wanted.start, i * length), min(wanted.stop, (i + 1) * length)
            inside = range(start - i * length, stop - i * length)
            place = slice(start - wanted.start, stop - wanted.start)
            yield i, inside, place, min(length, size - i * length)

    found = []
    for axes in itertools.product(*map(along, box, shape, unit)):
        index, part, place, held = zip(*axes, strict=True) if axes else ((), (), (), ())
        found.append((index, part, (*place, ...), 2 * math.prod(map(len, part)) < math.prod(held)))
    return found


@lru_cache(maxsize=64)
def _stretches(box: Box, strides: tuple[int, ...], itemsize: int) -> tuple[list[int] | None, int]:
    """Find the starts of a box's unbroken stretches, if worth reading, and their one length."""
    length, outer = itemsize, len(box)
    while outer and (strides[outer - 1] == length or len(box[outer - 1]) == 1):
        outer -= 1
        length *= len(box[outer])
    if length < SHORTEST_READ_BYTES and math.prod(map(len, box[:outer])) > FEW_READS:
        return None, length
    starts = [sum(r.start * stride for r, stride in zip(box, strides, strict=True))]
    for wanted, stride in zip(box[:outer], strides, strict=False):
        starts = [start + i * stride for start in starts for i in range(len(wanted))]
    return starts, length


def read_exactly(descriptor: int, offset: int, target: memoryview) -> None:
    """Fill ``target`` from a file, or raise EOFError."""
    while (count := os.preadv(descriptor, [target], offset)) < len(target):
        if not count:
            raise EOFError("it ends before its data do")
        offset, target = offset + count, target[count:]


def read_box(
    descriptor: int, offset: int, strides: tuple[int, ...], box: Box, out: np.ndarray
) -> None:
    """Fill ``out``, of the stored type, from an array that starts at ``offset`` in a file."""
    starts, length = _stretches(box, strides, out.itemsize)
    if starts is None:
        with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as mapped:
            shape = [r.stop for r in box]
            out[...] = np.ndarray(shape, out.dtype, mapped, offset, strides)[slices(box)]
        return
    raw = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    target = np.frombuffer(raw, np.uint8).data
    for i, start in enumerate(starts):
        read_exactly(descriptor, offset + start, target[i * length : (i + 1) * length])
    if raw is not out:
        out[...] = raw
