"""Work out once which bytes hold a box of several variables, and read them from many runs.

A route opens each file once, and reads neighbouring stretches with one system call.
"""

import mmap
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...description.packing import Packing, mask_fills
from .files import Box, File, Strided, as_bytes, copy_box, read_into, stretches
from .hdf5 import Chunked
from .sources import Expanded, InNetCDF, Joined, Source, Transposed, Twin

#: A gap up to this size is read too, which is quicker than another call.
LARGEST_GAP_BYTES = 4096
#: The fewest buffers that a system call is sure to take on Linux and macOS.
MOST_BUFFERS = 1024

_GAP = memoryview(bytearray(LARGEST_GAP_BYTES))


def _leaves(
    source: Source, box: Box, out: np.ndarray, files: Mapping[str, File]
) -> Iterator[tuple[Source, Box, np.ndarray, Mapping[str, File]]]:
    """Follow a read down to the sources that do the reading."""
    if isinstance(source, Twin):
        inner = {key: files.get(file.path, file) for key, file in source.files.items()}
        yield from _leaves(source.source, box, out, inner)
    elif isinstance(source, Joined):
        for part in source.parts(box, out):
            yield from _leaves(*part, files)
    elif isinstance(source, Expanded):
        yield from _leaves(source.source, box[1:], out[0, ...], files)
    elif isinstance(source, Transposed):
        stored = tuple(box[axis] for axis in source.back)
        yield from _leaves(source.source, stored, out.transpose(source.back), files)
    else:
        yield source, box, out, files


def _first_leaf(source: Any) -> tuple[Source, tuple[int, ...]]:
    """Find what reads the first value of a source, and the shape of all that it reads."""
    if isinstance(source, Joined):
        return _first_leaf(source.sources[0])
    if isinstance(source, Twin):
        return _first_leaf(source.source)
    if isinstance(source, Expanded | Transposed):
        return _first_leaf(source.source)[0], source.shape
    return source, source.shape


@dataclass
class _Stop:
    """What a route takes from one file: stretches to read, and boxes to copy from a memory map."""

    name: str
    wanted: list[tuple[int, memoryview]] = field(default_factory=list)
    mapped: list[tuple[Any, ...]] = field(default_factory=list)
    reads: list[list[Any]] = field(default_factory=list)

    def join_stretches(self) -> None:
        """Turn the stretches into reads: an offset, the buffers to fill, and their total size."""
        end = 0
        for start, target in sorted(self.wanted, key=lambda stretch: stretch[0]):
            near = self.reads and 0 <= start - end <= LARGEST_GAP_BYTES
            if not near or len(self.reads[-1][1]) + 2 > MOST_BUFFERS:
                self.reads.append([start, [], 0])
            elif start > end:
                self.reads[-1][1].append(_GAP[: start - end])
            read, end = self.reads[-1], start + len(target)
            read[1].append(target)
            read[2] = end - read[0]


class Route:
    """The reads that fill a buffer over ``(variable, *box)`` with values as they are stored."""

    def __init__(self, raw: np.ndarray, packing: Packing) -> None:
        self.raw, self.packing = raw, packing
        self.stops: dict[File, _Stop] = {}
        self.copies: list[tuple[np.ndarray, np.ndarray]] = []

    @staticmethod
    def traits(source: Source) -> tuple[tuple[int, ...], Hashable]:
        """Give the shape that one file holds, and what variables must share to share a route."""
        leaf, span = _first_leaf(source)
        return span, leaf.packing if isinstance(leaf, InNetCDF) else None

    @classmethod
    def of(cls, sources: Sequence[Source], box: Box) -> "Route | None":
        """Find the route, if all values are uncompressed and are stored in the same way."""
        first = _first_leaf(sources[0])[0]
        if not isinstance(first, InNetCDF) or first.unit:
            return None
        if not isinstance(layout := first.layout(), Strided | Chunked):
            return None
        route = cls(np.empty((len(sources), *map(len, box)), layout.dtype), first.packing)
        for i, source in enumerate(sources):
            if not all(route._add(*leaf) for leaf in _leaves(source, box, route.raw[i, ...], {})):
                return None
        for stop in route.stops.values():
            stop.join_stretches()
        return route

    def _add(self, leaf: Source, box: Box, out: np.ndarray, files: Mapping[str, File]) -> bool:
        if not isinstance(leaf, InNetCDF) or leaf.packing != self.packing:
            return False
        layout = leaf.layout()
        if not isinstance(layout, Strided | Chunked) or layout.dtype != out.dtype:
            return False
        stop = self.stops.setdefault(files.get(leaf.file.path, leaf.file), _Stop(leaf.name))
        for offset, strides, part, place in layout.parts(box):
            target, (starts, length) = out[place], stretches(part, strides, out.itemsize)
            if starts is None:
                stop.mapped.append((offset, strides, part, target))
                continue
            if not target.flags.c_contiguous:
                self.copies.append((target, np.empty(target.shape, target.dtype)))
                target = self.copies[-1][1]
            data = as_bytes(target)
            stop.wanted += [
                (offset + start, data[i * length : (i + 1) * length])
                for i, start in enumerate(starts)
            ]
        return True

    def announce(self, files: Mapping[str, File]) -> None:
        """Ask the system to fetch the bytes now. A disk is quicker with many requests at once."""
        for known, stop in self.stops.items():
            file = files.get(known.path, known)
            with file.reading(stop.name) as opened, suppress(OSError):
                for offset, _, size in stop.reads:
                    start = offset + file.shift
                    os.posix_fadvise(opened.fileno(), start, size, os.POSIX_FADV_WILLNEED)

    def read(self, files: Mapping[str, File], out: np.ndarray) -> None:
        """Fill ``out`` with decoded values, from the ``files`` that stand in for the route's."""
        for known, stop in self.stops.items():
            file = files.get(known.path, known)
            with file.reading(stop.name) as opened:
                for offset, targets, size in stop.reads:
                    read_into(opened, offset + file.shift, targets, size)
                if stop.mapped:
                    with mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                        for offset, *rest in stop.mapped:
                            copy_box(mapped, offset + file.shift, *rest)
        for target, values in self.copies:
            target[...] = values
        if self.packing.only_masks:
            out[...] = self.raw
            mask_fills(out, self.packing.fills)
        else:
            self.packing.unpack(self.raw, out)
