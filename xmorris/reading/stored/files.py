"""Read bytes and boxes of uncompressed arrays from a file, on any operating system."""

import io
import itertools
import math
import mmap
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from ...base.errors import FileError
from ...blockwise.blocks import Box

#: What damaged data can raise. The stubs of zlib-ng declare its class as an instance.
READ_ERRORS: Any = (OSError, RuntimeError, EOFError, zlib_ng.error)
_SEEN = threading.local()


@dataclass(eq=False)
class File:
    """A file, with its size and time in ``stamp``.

    ``layouts`` say where its variables lie, once that is known. If they were found in a twin with
    a header of another length, the values lie ``shift`` bytes further on.
    """

    path: str
    stamp: tuple[int, int]
    shift: int = 0
    layouts: dict[str, Any] | None = field(default=None, repr=False)
    was_read: bool = False

    @classmethod
    def of(cls, path: str, opened: io.FileIO) -> "File":
        """Describe a file that is open."""
        status = os.fstat(opened.fileno())
        return cls(os.path.abspath(path), (status.st_size, status.st_mtime_ns))

    @contextmanager
    def reading(self, name: str) -> Iterator[io.FileIO]:
        """Open the file to read a variable. Any fault is reported with both their names."""
        self.was_read = True
        try:
            with io.FileIO(self.path) as opened:
                status = os.fstat(opened.fileno())
                if (status.st_size, status.st_mtime_ns) != self.stamp:
                    raise FileError(
                        f"{self.path!r} has changed since it was opened. Open the runs again."
                    )
                yield opened
        except FileError:
            raise
        except READ_ERRORS as error:
            raise damaged(self.path, name, error) from error


def damaged(path: str, name: str, error: Exception) -> FileError:
    """Make the error for values that cannot be read."""
    return FileError(
        f"Reading {name!r} from {path!r} failed: {error}. If the file is damaged, run it again, or "
        "move it away and open the ensemble with missing='nan'."
    )


def disk_was_read() -> bool:
    """Tell whether the process has read from a disk, not a cache, since this thread last asked."""
    if not hasattr(os, "posix_fadvise"):
        return False
    import resource

    now = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    before, _SEEN.blocks = getattr(_SEEN, "blocks", now), now
    return now > before


def read_bytes(opened: io.FileIO, offset: int, count: int) -> bytes:
    """Read so many bytes, or fewer at the end of the file."""
    if hasattr(os, "pread"):
        return os.pread(opened.fileno(), count, offset)
    opened.seek(offset)
    return opened.read(count)


def read_into(opened: io.FileIO, offset: int, targets: Sequence[memoryview], size: int) -> None:
    """Fill some buffers, of ``size`` bytes in all, from one stretch of a file."""
    if hasattr(os, "preadv") and os.preadv(opened.fileno(), targets, offset) == size:
        return
    opened.seek(offset)
    for target in targets:
        while target:
            if not (count := opened.readinto(target)):
                raise EOFError("it ends before its data do")
            target = target[count:]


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
