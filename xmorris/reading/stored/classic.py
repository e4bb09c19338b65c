"""Where the variables of a NetCDF-3 file lie, from the header that the format defines."""

import io
import math
import struct
from typing import NamedTuple

import numpy as np

from .files import Strided, c_strides, read_bytes

_CODES = ["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"]
_TYPES = {number: np.dtype(f">{code}") for number, code in enumerate(_CODES, 1)}
_FOUR, _EIGHT = struct.Struct(">I"), struct.Struct(">Q")
FIRST_READ_BYTES = 16_384


class Variables(NamedTuple):
    """The variables of a file. Their offsets count from ``start``, and they end before ``end``.

    Files with the same ``signature`` have the same dimensions, variables and relative offsets.
    """

    signature: bytes
    layouts: dict[str, Strided]
    start: int
    end: int
    last: str


class ClassicHeader:
    """A header, parsed as far as the global attributes, which ``attrs`` holds undecoded."""

    def __init__(self, opened: io.FileIO, size: int) -> None:
        self.opened, self.size, self.data, self.at = opened, size, b"", 0
        version = self._take(4)[3]
        self.count, self.offset = (
            _EIGHT if version == 5 else _FOUR,
            _FOUR if version == 1 else _EIGHT,
        )
        self.records = self._number()
        self.lengths = [(self._name(), self._number())[1] for _ in self._entries()]
        self.dimensions = self.data[: self.at]
        self.attrs = self._attributes()

    def _reach(self, end: int) -> None:
        if end > self.size:
            raise EOFError("it ends inside its header")
        self.data = read_bytes(self.opened, 0, max(2 * end, FIRST_READ_BYTES))
        if end > len(self.data):
            raise EOFError("it ends inside its header")

    def _take(self, count: int) -> bytes:
        start, end = self.at, self.at + count
        if end > len(self.data):
            self._reach(end)
        self.at = end + -count % 4
        return self.data[start:end]

    def _number(self, form: struct.Struct | None = None) -> int:
        form = form or self.count
        return form.unpack(self._take(form.size))[0]

    def _entries(self) -> range:
        self._take(4)
        return range(self._number())

    def _name(self) -> str:
        return self._take(self._number()).decode(errors="replace")

    def _dtype(self) -> np.dtype:
        if (code := self._number(_FOUR)) not in _TYPES:
            raise ValueError("its header is damaged")
        return _TYPES[code]

    def _attributes(self) -> dict[str, tuple[np.dtype, bytes]]:
        found = {}
        for _ in self._entries():
            name, dtype = self._name(), self._dtype()
            found[name] = dtype, self._take(dtype.itemsize * self._number())
        return found

    def _parse_variables(self) -> Variables:
        found, signature = {}, [self.dimensions]
        for _ in self._entries():
            first = self.at
            name, shape = (
                self._name(),
                [self.lengths[self._number()] for _ in range(self._number())],
            )
            dtype = (self._attributes(), self._dtype(), self._number())[1]
            signature.append(self.data[first : self.at])
            found[name] = shape, dtype, self._number(self.offset)
        start = min((offset for *_, offset in found.values()), default=0)
        signature.append(repr([offset - start for *_, offset in found.values()]).encode())
        # The record dimension has the length 0, and its variables take turns, record by record.
        shares = [math.prod(s[1:]) * t.itemsize for s, t, _ in found.values() if s[:1] == [0]]
        record = sum(n + -n % 4 for n in shares) if len(shares) > 1 else sum(shares)
        layouts, ends = {}, [(0, "")]
        for name, (shape, dtype, offset) in found.items():
            strides = c_strides(shape, dtype.itemsize)
            if shape[:1] == [0]:
                shape, strides = [self.records, *shape[1:]], (record, *strides[1:])
            last = sum((n - 1) * stride for n, stride in zip(shape, strides, strict=True))
            ends += [(offset + last + dtype.itemsize, name)] * all(shape)
            layouts[name] = Strided(dtype, offset - start, strides)
        return Variables(b"".join(signature), layouts, start, *max(ends))

    def variables(self, known: dict[int, dict[bytes, Variables]]) -> Variables:
        """Parse the rest, unless it is ``known``, by its length and its bytes.

        A file that is cut short raises EOFError: netCDF would read zeros there.
        """
        first = self.at
        for length, parsed in known.items():
            if len(self.data) < first + length <= self.size:
                self._reach(first + length)
            if found := parsed.get(self.dimensions + self.data[first : first + length]):
                break
        else:
            found = self._parse_variables()
            known.setdefault(self.at - first, {})[self.dimensions + self.data[first : self.at]] = (
                found
            )
        if found.end > self.size:
            raise EOFError(
                f"it has {self.size:,} bytes, but {found.last!r} ends at byte {found.end:,}"
            )
        return found
