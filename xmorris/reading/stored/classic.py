"""Where the variables of a NetCDF-3 file lie, from the header that the format defines."""

import math
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from .scratch import Scratch
from .strided import Box, c_strides, read_box

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


@dataclass(frozen=True)
class Strided:
    """An uncompressed array in a file."""

    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def read(self, descriptor: int, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, of the stored type."""
        read_box(descriptor, self.offset, self.strides, box, out)

    def extents(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """List the offset and the size of each stretch of the file that holds values."""
        size = math.prod(shape) * self.dtype.itemsize
        if not size or self.strides == c_strides(shape, self.dtype.itemsize):
            return [(self.offset, size)]
        return [(self.offset + i * self.strides[0], size // shape[0]) for i in range(shape[0])]


class _Header:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size = file, size
        version = self.take(4)[3]
        self.width, self.offset_width = 8 if version == 5 else 4, 4 if version == 1 else 8

    def take(self, count: int) -> bytes:
        if self.file.tell() + count > self.size:
            raise EOFError("it ends inside its header")
        return self.file.read(count + -count % 4)[:count]

    def number(self, width: int | None = None) -> int:
        return int.from_bytes(self.take(width or self.width))

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def name(self) -> str:
        return self.take(self.number()).decode(errors="replace")

    def dtype(self) -> np.dtype:
        if (code := self.number(4)) not in _TYPES:
            raise ValueError("its header is damaged")
        return np.dtype(f">{_TYPES[code]}")

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.name()
            self.take(self.dtype().itemsize * self.number())


def classic_layouts(file: BinaryIO, size: int) -> dict[str, Strided]:
    """Locate every variable. A file cut short raises EOFError: netCDF would read zeros there."""
    header = _Header(file, size)
    records = header.number()
    lengths = [(header.name(), header.number())[1] for _ in header.entries()]
    header.skip_attributes()
    variables = {}
    for _ in header.entries():
        name, shape = header.name(), [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        dtype, _, offset = header.dtype(), header.number(), header.number(header.offset_width)
        variables[name] = shape, dtype, offset
    # The record dimension has the length 0, and its variables take turns, record by record.
    shares = [math.prod(s[1:]) * t.itemsize for s, t, _ in variables.values() if s[:1] == [0]]
    record = sum(n + -n % 4 for n in shares) if len(shares) > 1 else sum(shares)
    layouts = {}
    for name, (shape, dtype, offset) in variables.items():
        strides = c_strides(shape, dtype.itemsize)
        if shape[:1] == [0]:
            shape, strides = [records, *shape[1:]], (record, *strides[1:])
        end = (
            offset + sum((n - 1) * s for n, s in zip(shape, strides, strict=True)) + dtype.itemsize
        )
        if all(shape) and end > size:
            raise EOFError(f"it has {size:,} bytes, but {name!r} ends at byte {end:,}")
        layouts[name] = Strided(dtype, offset, strides)
    return layouts
