"""Where the variables of a NetCDF-4 file lie, for a short list of layouts.

On the list are plain numbers in the file itself, written in full, either in one piece or in chunks
that the format of HDF5 1.8 indexes, with no filter but zlib and shuffle. netCDF4 reads all else.
"""

import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from ...base.netcdf_lock import netcdf_library
from .files import Box, Strided, c_strides, chunks_in, read_bytes, slices
from .scratch import Scratch

#: How a file starts if it has no user block, up to the version of its superblock.
KNOWN_STARTS = tuple(b"\x89HDF\r\n\x1a\n" + bytes([version]) for version in (0, 1, 2))
DEFLATE, SHUFFLE = 1, 2
#: The library is quicker than Python at gathering many chunks that are smaller than this.
SMALLEST_CHUNK_BYTES = 256
MANY_CHUNKS = 1000
#: A chunk that is staged is inflated this much at a time, since it may be larger than the memory.
PIECE_BYTES = 4_000_000
#: Small chunks are inflated this much at a time.
BATCH_BYTES = 1_000_000


@dataclass(frozen=True)
class _InChunks:
    """An array in chunks. ``places[index]`` is a chunk's offset and its size in the file."""

    dtype: np.dtype
    shape: tuple[int, ...]
    unit: tuple[int, ...]
    places: np.ndarray

    def extents(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """List the offset and the size of each stretch of the file that holds values."""
        return list(map(tuple, self.places.reshape(-1, 2).tolist()))


@dataclass(frozen=True)
class Chunked(_InChunks):
    """An array in uncompressed chunks."""

    def parts(self, box: Box) -> list[tuple[int, tuple[int, ...], Box, tuple]]:
        """List the arrays that hold a box: offset, strides, the part wanted, and where it goes."""
        strides, chunks = (
            c_strides(self.unit, self.dtype.itemsize),
            chunks_in(box, self.shape, self.unit),
        )
        return [
            (int(self.places[index][0]), strides, part, place) for index, part, place, _ in chunks
        ]


def _unshuffle(planes: Any, values: np.ndarray) -> None:
    """Fill ``values[..., number, byte]``. Shuffling put the first bytes of all numbers first."""
    for byte, plane in enumerate(planes):
        values[..., byte] = plane


def _inflated(packed: Any, size: int) -> bytes:
    stream = zlib_ng.decompressobj()
    data = stream.decompress(packed, size + 1)
    if len(data) != size or not stream.eof:
        raise EOFError("a compressed chunk has the wrong length")
    return data


@dataclass(frozen=True)
class Compressed(_InChunks):
    """An array in chunks that zlib has compressed."""

    shuffled: bool

    def _inflate(self, opened: io.FileIO, index: tuple[int, ...]) -> Iterator[bytes]:
        (offset, size), most = self.places[index].tolist(), PIECE_BYTES
        stream, left = zlib_ng.decompressobj(), math.prod(self.unit) * self.dtype.itemsize
        for start in range(0, size, most):
            packed = read_bytes(opened, offset + start, min(most, size - start))
            while left >= 0 and not stream.eof and (piece := stream.decompress(packed, most)):
                left, packed = left - len(piece), stream.unconsumed_tail
                yield piece
        if left or not stream.eof:
            raise EOFError("a compressed chunk has the wrong length")

    def _in_pieces(
        self, opened: io.FileIO, index: tuple[int, ...], scratch: Scratch
    ) -> Iterator[Any]:
        if not self.shuffled:
            yield from self._inflate(opened, index)
            return
        count, width = math.prod(self.unit), self.dtype.itemsize
        if count * width <= PIECE_BYTES:
            yield self._whole(opened, [index]).reshape(-1).view(np.uint8).data
            return
        with SpooledTemporaryFile(PIECE_BYTES, dir=scratch.folder.made()) as planes:

            def plane(start: int, length: int) -> np.ndarray:
                planes.seek(start)
                return np.frombuffer(planes.read(length), np.uint8)

            scratch.written(self._inflate(opened, index), planes)
            for start in range(0, count, PIECE_BYTES // width):
                values = np.empty((min(PIECE_BYTES // width, count - start), width), np.uint8)
                _unshuffle(
                    (plane(byte * count + start, len(values)) for byte in range(width)), values
                )
                yield values.data

    def _whole(self, opened: io.FileIO, indices: Sequence[tuple[int, ...]]) -> np.ndarray:
        """Inflate chunks, to an array over ``(chunk, *unit)``.

        Threads wait for each other at every call, so the calls are few: one read if the chunks lie
        close together, and one pass to undo the shuffle.
        """
        count, width = math.prod(self.unit), self.dtype.itemsize
        places = np.array([self.places[index] for index in indices])
        first, span = places[:, 0].min(), places.sum(axis=1).max() - places[:, 0].min()
        if span <= 1.25 * places[:, 1].sum() and span <= 2 * PIECE_BYTES:
            near = memoryview(read_bytes(opened, first, span))
            packed: Any = [near[at - first : at - first + size] for at, size in places.tolist()]
        else:
            packed = (read_bytes(opened, at, size) for at, size in places.tolist())
        pieces = [_inflated(chunk, count * width) for chunk in packed]
        data = np.frombuffer(b"".join(pieces), np.uint8)
        if self.shuffled:
            planes, data = data.reshape(-1, width, count), np.empty_like(data)
            _unshuffle(planes.swapaxes(0, 1), data.reshape(-1, count, width))
        return data.view(self.dtype).reshape(-1, *self.unit)

    def read(
        self, opened: io.FileIO, key: str, box: Box, out: np.ndarray, scratch: Scratch
    ) -> None:
        """Fill ``out``, of the stored type. Chunks of which little is wanted may be staged."""
        strides, direct = c_strides(self.unit, out.itemsize), []
        for index, part, place, small in chunks_in(box, self.shape, self.unit):
            if small and scratch.staging:
                decode = partial(self._in_pieces, opened, index, scratch)
                scratch.read(f"{key}{index}", decode, strides, part, out[place])
            else:
                direct.append((index, part, place))
        together = max(BATCH_BYTES // (math.prod(self.unit) * out.itemsize), 1)
        for start in range(0, len(direct), together):
            indices, parts, places = zip(*direct[start : start + together], strict=True)
            chunks = self._whole(opened, indices)
            stacked = [(indices[0][0] + i, *indices[0][1:]) for i in range(len(indices))]
            if len(set(parts)) == 1 and list(indices) == stacked:  # As time steps usually are.
                rows = slice(places[0][0].start, places[-1][0].stop)
                wanted = chunks[(slice(None), *slices(parts[0]))]
                out[(rows, *places[0][1:])] = wanted.reshape(-1, *wanted.shape[2:])
            else:
                for chunk, part, place in zip(chunks, parts, places, strict=True):
                    out[place] = chunk[slices(part)]


@dataclass(frozen=True)
class Partial:
    """An array of which only this ``shape`` was written. netCDF4 reads that part."""

    shape: tuple[int, ...]


Layout = Strided | Chunked | Compressed | Partial


def _dataset(file: Any, name: str) -> Any:
    """Find a variable, unless the way to it is a link to another place."""
    import h5py

    *groups, last = name.strip("/").split("/")
    for step in (
        *groups,
        f"_nc4_non_coord_{last}" if "/".join([*groups, f"_nc4_non_coord_{last}"]) in file else last,
    ):
        if not isinstance(file.get(step, getlink=True), h5py.HardLink):
            return None
        file = file[step]
    return file if isinstance(file, h5py.Dataset) else None


def _chunks(stored: Any, options: Any) -> Chunked | Compressed | None:
    dtype, shape, unit = stored.dtype, stored.shape, options.get_chunk()
    filters = tuple(options.get_filter(i)[0] for i in range(options.get_nfilters()))
    grid, size = (
        [-(-n // u) for n, u in zip(shape, unit, strict=True)],
        math.prod(unit) * dtype.itemsize,
    )
    tiny = math.prod(grid) > MANY_CHUNKS and size < SMALLEST_CHUNK_BYTES
    if tiny or filters not in ((), (DEFLATE,), (SHUFFLE, DEFLATE)) or None in stored.maxshape[1:]:
        return None
    found: list = []
    stored.id.chunk_iter(found.append)
    if not found or len(found) != math.prod(grid) or any(chunk.filter_mask for chunk in found):
        return None
    index = np.array([chunk.chunk_offset for chunk in found]) // unit
    if not np.array_equal(index, np.indices(grid).reshape(len(grid), -1).T):
        return None
    places = np.array([(chunk.byte_offset, chunk.size) for chunk in found]).reshape(*grid, 2)
    if filters:
        return Compressed(dtype, shape, unit, places, SHUFFLE in filters)
    return Chunked(dtype, shape, unit, places)


def _layout(stored: Any, shape: tuple[int, ...], known: bool) -> Layout | None:
    import h5py

    if stored is None or len(stored.shape or ()) != len(shape):
        return None
    if stored.shape != shape:
        return Partial(stored.shape)
    dtype, options = stored.dtype, stored.id.get_create_plist()
    if not known or dtype.kind not in "iufS" or options.get_external_count():
        return None
    if dtype.kind != "S" and stored.id.get_type() != h5py.h5t.py_create(dtype):
        return None
    if options.get_layout() == h5py.h5d.CHUNKED:
        return _chunks(stored, options)
    offset = stored.id.get_offset() if options.get_layout() == h5py.h5d.CONTIGUOUS else None
    return Strided(dtype, offset, c_strides(shape, dtype.itemsize)) if offset else None


@lru_cache(maxsize=20_000)
def hdf5_layouts(
    path: str, stamp: tuple[int, int], shapes: tuple[tuple[str, tuple[int, ...]], ...]
) -> dict[str, Layout]:
    """Locate those of the named variables that are on the list, once for each ``stamp``."""
    import h5py

    # h5py may share its HDF5 with netCDF4. So it takes the lock, and it is given a Python file,
    # which HDF5 cannot mistake for one that is open already in another way.
    try:
        with netcdf_library(), io.FileIO(path) as opened, h5py.File(opened, "r") as file:
            known = read_bytes(opened, 0, 9) in KNOWN_STARTS
            found = {name: _layout(_dataset(file, name), shape, known) for name, shape in shapes}
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError):
        return {}  # Also where HDF5 is too old to list chunks.
    return {name: layout for name, layout in found.items() if layout is not None}
