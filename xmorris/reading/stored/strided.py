"""Boxes of an array, and reading one from uncompressed bytes in a file."""

import io
import itertools
import math
import mmap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...blockwise.planning import Box
from .files import read_into

#: Many stretches shorter than this are quicker to map than to read one by one.
SHORTEST_READ_BYTES = 512
FEW_READS = 16


@dataclass(frozen=True)
class Strided:
    """An uncompressed array in a file."""

    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def extents(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """List the offset and the size of each stretch of the file that holds values."""
        size = math.prod(shape) * self.dtype.itemsize
        if not size or self.strides == c_strides(shape, self.dtype.itemsize):
            return [(self.offset, size)]
        return [(self.offset + i * self.strides[0], size // shape[0]) for i in range(shape[0])]

    def parts(self, box: Box) -> list[tuple[int, tuple[int, ...], Box, tuple]]:
        """List the arrays that hold a box: offset, strides, the part wanted, and where it goes."""
        return [(self.offset, self.strides, box, (...,))]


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
def stretches(box: Box, strides: tuple[int, ...], itemsize: int) -> tuple[list[int] | None, int]:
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


def as_bytes(array: np.ndarray) -> memoryview:
    """View a contiguous array as bytes."""
    return array.reshape(-1).view(np.uint8).data


def copy_box(
    mapped: mmap.mmap, offset: int, strides: tuple[int, ...], box: Box, out: np.ndarray
) -> None:
    """Fill ``out``, of the stored type, from the array at ``offset`` in a mapped file."""
    try:
        stored = np.ndarray([r.stop for r in box], out.dtype, mapped, offset, strides)
    except (TypeError, ValueError):
        raise EOFError("it ends before its data do") from None
    out[...] = stored[slices(box)]


def read_box(
    opened: io.FileIO, offset: int, strides: tuple[int, ...], box: Box, out: np.ndarray
) -> None:
    """Fill ``out``, of the stored type, from an array that starts at ``offset`` in a file."""
    starts, length = stretches(box, strides, out.itemsize)
    if starts is None:
        with mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            copy_box(mapped, offset, strides, box, out)
        return
    raw = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    target = as_bytes(raw)
    for i, start in enumerate(starts):
        read_into(opened, offset + start, [target[i * length : (i + 1) * length]], length)
    if raw is not out:
        out[...] = raw
