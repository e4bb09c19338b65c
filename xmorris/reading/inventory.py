"""What a file or a run holds, described without reading its outputs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..grid import times
from ..grid.roles import Found
from .stored.scratch import Scratch
from .stored.sources import Source, Transposed, read_masked
from .stored.stack import lazy_stack
from .stored.strided import whole


@dataclass
class Field:
    """A variable that has not been read."""

    dims: tuple[Any, ...]
    attrs: dict[Any, Any]
    source: Source

    @property
    def sizes(self) -> dict[Any, int]:
        """The length of each dimension."""
        return dict(zip(self.dims, self.source.shape, strict=True))

    def over(self, dims: Sequence[Any]) -> Source:
        """Give the source with its dimensions in a certain order."""
        if self.dims == tuple(dims):
            return self.source
        return Transposed(self.source, [self.dims.index(dim) for dim in dims])

    def load(self) -> xr.Variable:
        """Read all of it."""
        values = np.empty(self.source.shape, self.source.dtype)
        if values.size:
            read_masked(self.source, whole(values.shape), values, Scratch())
        return xr.Variable(self.dims, values, self.attrs)

    def lazy(self, scratch: Scratch, limit: int, member: Any = None) -> xr.Variable:
        """Wrap it in dask, with blocks that are whole along ``member``."""
        axis = self.dims.index(member) if member in self.dims else None
        data = lazy_stack(np.array(self.source, object), scratch, limit, axis)
        return xr.Variable(self.dims, data, self.attrs)


@dataclass
class Inventory:
    """The variables of a file, or of all the files of a run. ``name`` stands for it in messages.

    ``cells`` is the geometry that can be large and is read from one run only, such as areas. It
    also holds each variable whose role is a guess, so that it can still become an output.
    ``roles`` has the role of each variable that is no output.
    ``skipped`` are the variables that are no outputs, with their values if those were asked for.
    ``possible_ids`` are lists of text or whole numbers that may turn out to name the cells.
    ``growing`` are the dimensions along which a file is written as its run goes on.
    ``ending`` is the last number of a text file, with the white space after it.
    """

    name: str
    outputs: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    cells: dict[str, Field] = field(default_factory=dict)
    skipped: dict[str, xr.Variable | None] = field(default_factory=dict)
    growing: set[str] = field(default_factory=set)
    attrs: dict[Any, Any] = field(default_factory=dict)
    ending: bytes = b""
    roles: dict[str, Found] = field(default_factory=dict)
    possible_ids: dict[str, xr.Variable] = field(default_factory=dict)

    def is_time(self, dim: str) -> bool:
        """Tell whether a run that stops early comes out short along a dimension."""
        return dim in self.growing or dim == "row" or times.is_time(dim, self.coords)

    def times(self, dim: str) -> xr.Variable | None:
        """Give the coordinate of a dimension, or else the times that lie along it."""
        name: Any = dim if dim in self.coords else times.time_coordinate(dim, self.coords)
        return self.coords.get(name)

    def keep(self, names: Collection[str]) -> None:
        """Drop all other outputs, and the coordinates along dimensions that only those had."""
        before = {dim for f in self.outputs.values() for dim in f.dims}
        self.outputs = {key: f for key, f in self.outputs.items() if key in names}
        gone = before - {dim for f in self.outputs.values() for dim in f.dims}
        self.coords = {key: c for key, c in self.coords.items() if gone.isdisjoint(c.dims)}
        self.cells = {key: f for key, f in self.cells.items() if gone.isdisjoint(f.dims)}

    def with_outputs(self, names: Collection[str]) -> "Inventory":
        """Take back the guess that some variables describe the grid."""
        return replace(
            self,
            outputs=self.outputs | {key: f for key, f in self.cells.items() if key in names},
            coords={key: c for key, c in self.coords.items() if key not in names},
            cells={key: f for key, f in self.cells.items() if key not in names},
        )

    def to_dataset(self, scratch: Scratch, limit: int, member: Any = None) -> xr.Dataset:
        """Make a Dataset that is lazy but for its coordinates."""
        outputs = {key: f.lazy(scratch, limit, member) for key, f in self.outputs.items()}
        others = {key: variable for key, variable in self.skipped.items() if variable is not None}
        cells = {key: f.lazy(scratch, limit) for key, f in self.cells.items()}
        coords = {key: variable.copy(deep=False) for key, variable in self.coords.items()}
        dataset = xr.Dataset(outputs | others, coords | cells, dict(self.attrs))
        dataset.encoding["source"] = self.name
        return dataset
