"""Where a variable of a NetCDF-4 file lies, and how its chunks are decoded."""

import math
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from tempfile import SpooledTemporaryFile
from typing import Any, cast

import numpy as np
from zlib_ng import zlib_ng

from .classic import Strided
from .scratch import Scratch
from .strided import Box, c_strides, chunks_in, read_box, slices

DEFLATE, SHUFFLE = 1, 2
#: The library is quicker than Python at gathering chunks smaller than this.
SMALLEST_CHUNK_BYTES = 2048
#: A chunk is inflated this much at a time, since it may be a large part of the memory.
PIECE_BYTES = 4_000_000

#: zlib-ng inflates in 60% of zlib's time. Its stubs declare this class as an instance.
INFLATE_ERROR = cast(type[Exception], zlib_ng.error)

_ONE_LOOKUP = threading.Lock()


@dataclass(frozen=True)
class Chunked:
    """An array in chunks. ``places[index]`` is a chunk's offset and its size in the file."""

    dtype: np.dtype
    shape: tuple[int, ...]
    unit: tuple[int, ...]
    places: np.ndarray
    filters: tuple[int, ...]
    key: str

    def _inflate(self, descriptor: int, index: tuple[int, ...]) -> Iterator[bytes]:
        offset, size = self.places[index].tolist()
        stream, left = zlib_ng.decompressobj(), math.prod(self.unit) * self.dtype.itemsize
        for start in range(0, size, PIECE_BYTES):
            packed = os.pread(descriptor, min(PIECE_BYTES, size - start), offset + start)
            while left >= 0 and (piece := stream.decompress(packed, PIECE_BYTES)):
                left, packed = left - len(piece), stream.unconsumed_tail
                yield piece
        if left or not stream.eof:
            raise EOFError("a compressed chunk has the wrong length")

    def _decode(self, descriptor: int, index: tuple[int, ...], scratch: Scratch) -> Iterator[Any]:
        """Yield a chunk's values in pieces. Shuffling put all their first bytes first."""
        if SHUFFLE not in self.filters:
            yield from self._inflate(descriptor, index)
            return
        count, width = math.prod(self.unit), self.dtype.itemsize
        with SpooledTemporaryFile(PIECE_BYTES, dir=scratch.parent) as planes:
            for piece in self._inflate(descriptor, index):
                planes.write(piece)
            for start in range(0, count, PIECE_BYTES // width):
                values = np.empty((min(PIECE_BYTES // width, count - start), width), np.uint8)
                for byte in range(width):
                    planes.seek(byte * count + start)
                    values[:, byte] = np.frombuffer(planes.read(len(values)), np.uint8)
                yield values.data

    def read(self, descriptor: int, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, of the stored type. Chunks of which little is wanted are staged."""
        strides = c_strides(self.unit, out.itemsize)
        for index, part, place, small in chunks_in(box, self.shape, self.unit):
            decode = partial(self._decode, descriptor, index, scratch)
            if not self.filters:
                read_box(descriptor, int(self.places[index][0]), strides, part, out[place])
            elif small:
                scratch.read(f"{self.key}{index}", decode, strides, part, out[place])
            else:
                values = np.frombuffer(b"".join(decode()), self.dtype)
                out[place] = values.reshape(self.unit)[slices(part)]

    def extents(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """List the offset and the size of each stretch of the file that holds values."""
        return self.places.reshape(-1, 2).tolist()


@lru_cache(maxsize=20_000)
def _locate(path: str, name: str, shape: tuple[int, ...], key: str) -> Strided | Chunked | None:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        stored = file.get(f"_nc4_non_coord_{name}") or file.get(name)
        if not isinstance(stored, h5py.Dataset) or stored.shape != shape:
            return None
        dtype, unit, options = stored.dtype, stored.chunks, stored.id.get_create_plist()
        if unit is None:
            offset = stored.id.get_offset()
            return offset and Strided(dtype, offset, c_strides(shape, dtype.itemsize))
        filters = tuple(options.get_filter(i)[0] for i in range(options.get_nfilters()))
        grid = [-(-n // u) for n, u in zip(shape, unit, strict=True)]
        tiny = math.prod(grid) > 16 and math.prod(unit) * dtype.itemsize < SMALLEST_CHUNK_BYTES
        if tiny or filters not in ((), (DEFLATE,), (SHUFFLE, DEFLATE)):
            return None
        found: list = []
        stored.id.chunk_iter(found.append)
    if not found or len(found) != math.prod(grid) or any(chunk.filter_mask for chunk in found):
        return None
    places = np.empty((*grid, 2), np.int64)
    index = np.array([chunk.chunk_offset for chunk in found]) // unit
    places[tuple(index.T)] = [(chunk.byte_offset, chunk.size) for chunk in found]
    return Chunked(dtype, shape, unit, places, filters, key)


def hdf5_layout(path: str, name: str, shape: tuple[int, ...], key: str) -> Strided | Chunked | None:
    """Locate a variable, once for each ``key``. None leaves the reading to netCDF4.

    That is for other filters than zlib, and for variables that were not written in full.
    """
    with _ONE_LOOKUP:
        try:
            return _locate(path, name, shape, key)
        except (
            OSError,
            RuntimeError,
            AttributeError,
        ):  # Also where HDF5 is too old to list chunks.
            return None
