"""Change variables in copies of a NetCDF file, and leave every other byte to the library."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit
from ...base.errors import FileError, InputError
from ...base.netcdf_lock import netcdf_library
from ...parameters.targets import parse_target
from ...reading.inventory import read_inventory
from .places import Place

MAX_VARIABLE_SIZE = 200_000_000


@dataclass(frozen=True)
class _Variable:
    """A variable's numbers as they are stored, and how they are packed."""

    stored: np.ndarray
    file_type: np.dtype
    fills: list[Any]
    scale: float
    offset: float

    @classmethod
    def read(cls, variable: Any) -> "_Variable":
        import netCDF4

        if not isinstance(variable.datatype, np.dtype) or variable.dtype.kind not in "iuf":
            raise InputError("it does not hold numbers. Use a template for text.")
        check_limit("its size", variable.size, MAX_VARIABLE_SIZE, "Choose a smaller variable.")
        variable.set_auto_maskandscale(False)
        attrs, stored = variable.__dict__, np.asarray(variable[...])
        file_type = stored.dtype
        unwritten: Any = (
            netCDF4.default_fillvals[file_type.str[1:]] if file_type.itemsize > 1 else []
        )
        marks = map(np.ravel, (attrs.get("_FillValue", unwritten), attrs.get("missing_value", [])))
        with np.errstate(all="ignore"):
            fills = [mark.astype(file_type) for mark in marks if mark.dtype.kind in "iuf"]
        if str(attrs.get("_Unsigned")).lower() == "true":
            stored = stored.view(file_type.str.replace("i", "u"))
        fills = [fill for mark in fills for fill in mark.view(stored.dtype)]
        scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
        return cls(stored, file_type, fills, float(scale), float(offset))

    def place(self, name: str, index: tuple[Any, ...]) -> Place:
        stored = np.asarray(self.stored[index])
        values = stored.astype(float) * self.scale + self.offset
        integer = stored.dtype.kind != "f"
        span: Any = np.iinfo(stored.dtype) if integer else np.finfo(stored.dtype)
        low, high = sorted(float(end) * self.scale + self.offset for end in (span.min, span.max))
        values = np.where(np.isin(stored, self.fills), np.nan, values)
        whole = integer and self.scale == 1 and not self.offset % 1
        return Place(name, self.stored.shape, index, values, whole, (low, high), stored=self.pack)

    def pack(self, values: np.ndarray) -> np.ndarray:
        packed = (values.astype(float) - self.offset) / self.scale
        return (
            packed.astype(self.stored.dtype) if self.stored.dtype.kind == "f" else np.rint(packed)
        )


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


class NetCDFFile:
    """A NetCDF parameter file. A variable in a group is named ``group/name`` or ``group.name``."""

    def __init__(self, path: Path, targets: Iterable[str]) -> None:
        import netCDF4

        self.path = path
        self._read: dict[str, _Variable | InputError] = {}
        read_inventory(path)  # Unlike the library, this notices a file that is cut short.
        with netcdf_library(), netCDF4.Dataset(path) as dataset:
            variables = dict(_variables(dataset))
            self._names = {name.replace("/", "."): name for name in variables}
            self._names |= {name: name for name in variables}
            for name in {self._name_in(target) for target in targets} & variables.keys():
                try:
                    self._read[name] = _Variable.read(variables[name])
                except InputError as error:
                    self._read[name] = error

    def _name_in(self, target: str) -> str:
        return self._names.get(str(parse_target(target)[0]).lstrip("/"), "")

    def names(self) -> Iterable[str]:
        """List the variables."""
        return self._names.values()

    def find(self, target: str) -> Place | None:
        """Find one of the targets that the file was opened for."""
        if not (name := self._name_in(target)):
            return None
        if isinstance(variable := self._read[name], InputError):
            raise variable
        steps = parse_target(target)[1:] or [(...,)]
        try:
            if len(steps) > 1 or isinstance(steps[0], str):
                raise IndexError
            return variable.place(name, steps[0])
        except IndexError:
            raise InputError(
                f"the index is out of range for the shape {variable.stored.shape}. Count from 0."
            ) from None

    def write(self, copy: Path, changes: Iterable[tuple[Place, np.ndarray]]) -> None:
        """Copy the file, and write the changed variables into the copy."""
        import netCDF4

        arrays: dict[str, np.ndarray] = {}
        for place, values in changes:
            variable: Any = self._read[place.variable]
            if place.variable not in arrays:
                arrays[place.variable] = variable.stored.copy().view(variable.file_type)
            stored = arrays[place.variable].view(variable.stored.dtype)
            stored[place.index] = np.where(
                place.changed, variable.pack(values), stored[place.index]
            )
        shutil.copyfile(self.path, copy)
        try:
            with netcdf_library(), netCDF4.Dataset(copy, "r+") as dataset:
                for name, array in arrays.items():
                    dataset[name].set_auto_maskandscale(False)
                    dataset[name][...] = array
        except RuntimeError as error:  # The library's own errors, such as that of a full disk.
            raise FileError(f"Cannot write {str(copy)!r}: {error}.") from error
