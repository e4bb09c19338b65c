"""Change variables in copies of a NetCDF file, and leave every other byte to the library."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit
from ...base.errors import InputError
from ...base.netcdf_lock import netcdf_library
from ...parameters.parameter import parse_target
from ...reading.inventory import read_inventory
from .places import Changes, ParameterFile, Place

MAX_VARIABLE_SIZE = 200_000_000


def _fills(attrs: dict[str, Any], kind: np.dtype) -> np.ndarray:
    """List the stored numbers that mark a missing value."""
    import netCDF4

    unwritten: Any = netCDF4.default_fillvals[kind.str[1:]] if kind.itemsize > 1 else []
    marks = map(np.ravel, (attrs.get("_FillValue", unwritten), attrs.get("missing_value", [])))
    with np.errstate(all="ignore"):
        fills = [fill for mark in marks if mark.dtype.kind in "iuf" for fill in mark.astype(kind)]
    return np.array(fills, kind)


class _Variable:
    """The numbers of a variable that a target names, as they are stored."""

    def __init__(self, name: str, variable: Any) -> None:
        if not isinstance(variable.datatype, np.dtype) or variable.dtype.kind not in "iuf":
            raise InputError("it does not hold numbers. Use a template for text.")
        check_limit("its size", variable.size, MAX_VARIABLE_SIZE, "Choose a smaller variable.")
        variable.set_auto_maskandscale(False)
        attrs, self.stored = variable.__dict__, np.asarray(variable[...])
        self.name, self.file_type = name, self.stored.dtype
        if str(attrs.get("_Unsigned")).lower() == "true":
            self.stored = self.stored.view(self.file_type.str.replace("i", "u"))
        self.fills = _fills(attrs, self.file_type).view(self.stored.dtype)
        self.scale = float(attrs.get("scale_factor", 1))
        self.offset = float(attrs.get("add_offset", 0))

    def select(self, index: Any) -> Place:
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
        values = np.where(np.isin(stored, self.fills), np.nan, values)
        whole = integer and self.scale == 1 and not self.offset % 1
        return Place(self.name, shape, index, values, whole, (low, high), stored=self.pack)

    def pack(self, values: np.ndarray) -> np.ndarray:
        packed = (values.astype(float) - self.offset) / self.scale
        kind = self.stored.dtype
        return packed.astype(kind) if kind.kind == "f" else np.rint(packed)


def _variables_in(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List the variables of a group, after those of the groups within it, each with its path."""
    for name, inner in group.groups.items():
        yield from _variables_in(inner, f"{prefix}{name}/")
    for name, variable in group.variables.items():
        yield prefix + name, variable


class NetCDFFile(ParameterFile):
    """A NetCDF parameter file. A variable in a group is named ``group/name`` or ``group.name``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._read: dict[str, _Variable] = {}
        read_inventory(path)  # Unlike the library, this notices a file that is cut short.

    def find(self, targets: Iterable[str]) -> dict[str, Place | InputError]:
        """Open the file while the targets are found."""
        import netCDF4

        with netcdf_library(), netCDF4.Dataset(self.path) as dataset:
            self._listed = {n.replace("/", "."): (n, v) for n, v in _variables_in(dataset)}
            return super().find(targets)

    def names(self) -> Iterable[str]:
        """List the variables."""
        return self._listed

    def locate(self, target: str) -> Place:
        """Take all of a variable that has no index."""
        dotted, *indices = parse_target(target.replace("/", "."))
        name, variable = self._listed[str(dotted).removeprefix(".")]
        if len(indices) > 1:
            raise IndexError(target)
        if name not in self._read:
            self._read[name] = _Variable(name, variable)
        return self._read[name].select(indices[0] if indices else ...)

    def write(self, copy: Path, changes: Changes) -> None:
        """Copy the file, and write the changed variables into the copy."""
        import netCDF4

        arrays: dict[str, np.ndarray] = {}
        for place, values in changes:
            if place.variable not in arrays:
                arrays[place.variable] = self._read[place.variable].stored.copy()
            array = arrays[place.variable]
            array[place.index] = np.where(place.changed, place.stored(values), array[place.index])
        shutil.copyfile(self.path, copy)
        with netcdf_library(), netCDF4.Dataset(copy, "r+") as dataset:
            for name, array in arrays.items():
                dataset[name].set_auto_maskandscale(False)
                dataset[name][...] = array.view(self._read[name].file_type)
