"""Change variables in copies of a NetCDF file, and leave every other byte to the library."""

import shutil
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit
from ...base.errors import InputError
from ...base.netcdf_lock import netcdf_library
from ...parameters.parameter import Index
from ...reading.inventory import read_inventory
from .places import Array, Changes, ParameterFile, Place

MAX_VARIABLE_SIZE = 200_000_000


class _Variable(Array):
    """A variable of the file. Its numbers are read, as they are stored, once a target names it."""

    def __init__(self, name: str, variable: Any) -> None:
        self.name, self._variable = name, variable

    @cached_property
    def stored(self) -> np.ndarray:
        variable = self._variable
        if not isinstance(variable.datatype, np.dtype) or variable.dtype.kind not in "iuf":
            raise InputError("it does not hold numbers. Use a template for text.")
        check_limit("its size", variable.size, MAX_VARIABLE_SIZE, "Choose a smaller variable.")
        variable.set_auto_maskandscale(False)
        attrs, stored = variable.__dict__, np.asarray(variable[...])
        self.file_type = stored.dtype
        self.scale, self.offset = (
            float(attrs.get("scale_factor", 1)),
            float(attrs.get("add_offset", 0)),
        )
        if str(attrs.get("_Unsigned")).lower() == "true":
            return stored.view(stored.dtype.str.replace("i", "u"))
        return stored

    def _fills(self) -> list[Any]:
        import netCDF4

        attrs, kind = self._variable.__dict__, self.file_type
        unwritten: Any = netCDF4.default_fillvals[kind.str[1:]] if kind.itemsize > 1 else []
        marks = map(np.ravel, (attrs.get("_FillValue", unwritten), attrs.get("missing_value", [])))
        with np.errstate(all="ignore"):
            fills = [mark.astype(kind) for mark in marks if mark.dtype.kind in "iuf"]
        return [fill for mark in fills for fill in mark.view(self.stored.dtype)]

    def select(self, index: Index) -> Place:
        shape = self.stored.shape
        try:
            stored = np.asarray(self.stored[index])
        except IndexError:
            raise InputError(
                f"the index is out of range for the shape {shape}. Count from 0."
            ) from None
        values = stored.astype(float) * self.scale + self.offset
        integer = stored.dtype.kind != "f"
        span: Any = np.iinfo(stored.dtype) if integer else np.finfo(stored.dtype)
        low, high = sorted(float(end) * self.scale + self.offset for end in (span.min, span.max))
        values = np.where(np.isin(stored, self._fills()), np.nan, values)
        whole = integer and self.scale == 1 and not self.offset % 1
        return Place(self.name, shape, index, values, whole, (low, high), stored=self.pack)

    def pack(self, values: np.ndarray) -> np.ndarray:
        packed = (values.astype(float) - self.offset) / self.scale
        return (
            packed.astype(self.stored.dtype) if self.stored.dtype.kind == "f" else np.rint(packed)
        )


class NetCDFFile(ParameterFile):
    """A NetCDF parameter file. A variable in a group is named ``group/name`` or ``group.name``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._variables: dict[str, _Variable] = {}
        read_inventory(path)  # Unlike the library, this notices a file that is cut short.

    def _tree(self, group: Any, prefix: str) -> dict[str, Any]:
        own = {name: _Variable(prefix + name, v) for name, v in group.variables.items()}
        self._variables |= {variable.name: variable for variable in own.values()}
        return own | {name: self._tree(g, f"{prefix}{name}/") for name, g in group.groups.items()}

    def find(self, targets: Iterable[str]) -> dict[str, Place | InputError]:
        """Open the file while the targets are found."""
        import netCDF4

        with netcdf_library(), netCDF4.Dataset(self.path) as dataset:
            self.tree = self._tree(dataset, "")
            return super().find(targets)

    def steps(self, target: str) -> list[str | Index]:
        """Take a slash for a dot."""
        return super().steps(target.replace("/", "."))

    def place(self, node: Any) -> Place:
        """Take all of a variable that has no index. A group is no target."""
        if isinstance(node, dict):
            raise KeyError(node)
        return node if isinstance(node, Place) else node.select((...,))

    def write(self, copy: Path, changes: Changes) -> None:
        """Copy the file, and write the changed variables into the copy."""
        import netCDF4

        arrays: dict[str, np.ndarray] = {}
        for place, values in changes:
            variable = self._variables[place.variable]
            if place.variable not in arrays:
                arrays[place.variable] = variable.stored.copy().view(variable.file_type)
            stored = arrays[place.variable].view(variable.stored.dtype)
            stored[place.index] = np.where(
                place.changed, variable.pack(values), stored[place.index]
            )
        shutil.copyfile(self.path, copy)
        with netcdf_library(), netCDF4.Dataset(copy, "r+") as dataset:
            for name, array in arrays.items():
                dataset[name].set_auto_maskandscale(False)
                dataset[name][...] = array
