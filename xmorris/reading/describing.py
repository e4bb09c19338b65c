"""Sort the variables of a file into outputs, coordinates and the rest, and read the coordinates."""

import hashlib
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from ..base.atomic import PathLike
from ..base.errors import BadFileError
from ..responses.packing import DEFAULT_FILLS, PACKING_ATTRS, Packing
from ..schema import cf
from .inventory import Field, Inventory
from .netcdf import Header, Stored, open_header

#: Attributes that say how a variable was stored, and so do not describe the decoded numbers.
STORAGE_ATTRS = (*PACKING_ATTRS, "coordinates", "_ChunkSizes", "dtype")
#: Decoded coordinates by what was stored, so that the files of an ensemble share one copy.
Known = dict[Any, xr.Variable]


def _decode(name: str, raw: xr.Variable) -> xr.Variable:
    """Decode as xarray does, leaving as numbers the times that no calendar can read."""
    options: dict[str, Any] = {"decode_coords": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            decoded = xr.decode_cf(xr.Dataset({name: raw}), **options).load()
        except (ValueError, OverflowError):
            decoded = xr.decode_cf(xr.Dataset({name: raw}), decode_times=False, **options).load()
    variable = decoded.variables[name].to_base_variable()
    variable.attrs = {k: v for k, v in variable.attrs.items() if k not in STORAGE_ATTRS}
    variable.encoding.pop("missing_value", None)
    return variable


def _linked(variables: dict[str, Stored], wanted: Collection[str] | None) -> dict[str, Stored]:
    """Keep the wanted variables, and all that they refer to."""
    found, waiting = set(), list(variables if wanted is None else wanted)
    while waiting:
        name = waiting.pop()
        if name in variables and name not in found:
            found.add(name)
            stored = variables[name]
            waiting += [*stored.dims, *str(stored.attrs.get("coordinates", "")).split()]
            waiting += [n for names in cf.linked_names(stored.attrs).values() for n in names]
    return {name: stored for name, stored in variables.items() if name in found}


def _read_values(path: str, name: str, stored: Stored, known: Known) -> xr.Variable | None:
    """Read a coordinate. An axis that was never written gives None."""
    values = stored.values()
    content = values.tolist() if values.dtype == object else hashlib.sha1(values.tobytes()).digest()
    key = repr((name, stored.dims, stored.attrs, values.shape, values.dtype.str, content))
    if key not in known:
        if stored.dims == (name,) and values.dtype.str[1:] in DEFAULT_FILLS and values.size:
            unwritten = np.isnan(Packing.of(stored.attrs, values.dtype, netcdf=True).unpack(values))
            if unwritten.all():
                return None
            if unwritten.any():
                raise BadFileError(path, f"has only part of its {name!r} written")
        native = values.astype(values.dtype.newbyteorder("="))
        known[key] = _decode(name, xr.Variable(stored.dims, native, stored.attrs))
    return known[key]


def describe(
    header: Header, wanted: Collection[str] | None, known: Known, everything: bool
) -> Inventory:
    """Make the inventory of an open file."""
    path, variables = header.path, _linked(header.variables, wanted)
    inventory = Inventory(path, attrs=header.attrs, growing=header.growing)
    lists = [
        inventory.attrs.pop("coordinates", ""),
        *(v.attrs.get("coordinates", "") for v in variables.values()),
    ]
    dims = {dim for stored in header.variables.values() for dim in stored.dims}
    coords = {*dims, *" ".join(map(str, lists)).split()} | cf.grid_variables(variables)
    unread = cf.linked_as(variables, "bounds", "cell_measures")
    for variable in variables.values():  # The bounds of dates are dates, in the same units.
        for name in variables.keys() & cf.linked_as({"": variable}, "bounds", "climatology"):
            if cf.is_date(variable.attrs):
                for key in variable.attrs.keys() & {"units", "calendar"}:
                    variables[name].attrs.setdefault(key, variable.attrs[key])
    for name, stored in variables.items():
        number = stored.is_number and not cf.is_date(stored.attrs)
        if len(set(stored.dims)) < len(stored.dims):  # xarray cannot hold such a matrix.
            inventory.skipped[name] = None
        elif number and (name in unread or name not in coords):
            kind = inventory.cells if name in unread else inventory.outputs
            attrs = {key: value for key, value in stored.attrs.items() if key not in STORAGE_ATTRS}
            kind[name] = Field(stored.dims, attrs, stored.source())
        elif name not in coords:
            inventory.skipped[name] = (
                _read_values(path, name, stored, known) if everything else None
            )
        elif (values := _read_values(path, name, stored, known)) is not None:
            inventory.coords[name] = values
    inventory.skipped |= {f"{group}/": None for group in header.groups}
    return inventory


def read_inventory(
    path: PathLike,
    variables: Collection[str] | None = None,
    *,
    known: Known | None = None,
    everything: bool = False,
) -> Inventory:
    """Describe a NetCDF file. With ``everything``, its text and its dates are read too."""
    with open_header(path) as header:
        return describe(header, variables, {} if known is None else known, everything)
