"""Describe a file without parsing it, if it differs from a known one only in its outputs' values.

Such a file has the same header, the same coordinates and the same layout, byte for byte.
"""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ..inventory import Field, Inventory

#: Files of this many sizes are remembered. A crashed first run should not use up the chance.
MOST_PATTERNS = 3
#: Past these, comparing is no quicker than parsing.
MOST_PIECES = 500
PIECE_BYTES = 32_768


@dataclass
class _Pattern:
    """A file's description, its outputs' layouts, and all its other bytes by their offset."""

    inventory: Inventory
    layouts: dict[str, Any]
    pieces: dict[int, bytes]

    @classmethod
    def of(cls, inventory: Inventory, descriptor: int, size: int) -> "_Pattern | None":
        layouts, extents = {}, [(size, 0)]
        for name, field in inventory.outputs.items():
            source: Any = field.source
            if source.unit or (layout := source.layout()) is None:
                return None
            layouts[name] = layout
            extents += map(tuple, layout.extents(source.shape))
        wanted, end = [], 0
        for offset, length in sorted(extents):
            wanted += [
                (at, min(PIECE_BYTES, offset - at)) for at in range(end, offset, PIECE_BYTES)
            ]
            end = offset + length
            if len(wanted) > MOST_PIECES:
                return None
        return cls(
            replace(inventory), layouts, {at: os.pread(descriptor, n, at) for at, n in wanted}
        )

    def matches(self, descriptor: int) -> bool:
        return all(os.pread(descriptor, len(b), at) == b for at, b in self.pieces.items())

    def describe(self, path: str, stamp: tuple[int, int]) -> Inventory:
        def moved(name: str, field: Field) -> Field:
            source: Any = field.source
            layout = self.layouts.get(name, source.known_layout)
            changes = {"path": os.path.abspath(path), "stamp": stamp, "key": uuid.uuid4().hex}
            return replace(field, source=replace(source, known_layout=layout, **changes))

        kinds = (self.inventory.outputs, self.inventory.cells)
        outputs, cells = ({name: moved(name, f) for name, f in kind.items()} for kind in kinds)
        return replace(self.inventory, name=path, outputs=outputs, cells=cells)


class KnownFiles:
    """The NetCDF files that one ensemble has parsed so far."""

    def __init__(self) -> None:
        self.patterns: dict[int, _Pattern | None] = {}

    def describe(self, path: str, parse: Callable[[str], Inventory]) -> Inventory:
        """Give what ``parse`` would, which is also left to explain a file that cannot be read."""
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            descriptor = file.fileno()
            status = os.fstat(descriptor)
            size, pattern = status.st_size, self.patterns.get(status.st_size)
            if pattern is not None and pattern.matches(descriptor):
                return pattern.describe(path, (size, status.st_mtime_ns))
            if size not in self.patterns and len(self.patterns) < MOST_PATTERNS:
                inventory = parse(path)
                self.patterns[size] = _Pattern.of(inventory, descriptor, size)
                return inventory
        return parse(path)
