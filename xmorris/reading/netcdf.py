"""Read what a NetCDF file holds, with its coordinates, several times faster than xarray does."""

import hashlib
import os
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.atomic import PathLike
from ..base.errors import BadFileError
from ..base.formats import CLASSIC
from ..base.netcdf_lock import netcdf_library
from ..responses.packing import DEFAULT_FILLS, PACKING_ATTRS, Packing
from ..schema import cf
from .inventory import Contents, Field
from .stored.classic import Strided, classic_layouts
from .stored.sources import InNetCDF

#: Attributes that say how a variable was stored, and so do not describe the decoded numbers.
STORAGE_ATTRS = (*PACKING_ATTRS, "coordinates", "_ChunkSizes", "dtype")

#: Decoded coordinates by what was stored, so that the files of an ensemble share one copy.
Known = dict[Any, xr.Variable]


class _Declared(NamedTuple):
    dims: tuple[str, ...]
    attrs: dict[str, Any]


def _declarations(file: Any, wanted: Collection[str] | None) -> dict[str, _Declared]:
    """Read the attributes of the wanted variables, and of all that they refer to."""
    found: dict[str, _Declared] = {}
    waiting = list(file.variables if wanted is None else wanted)
    while waiting:
        name = waiting.pop()
        if name in file.variables and name not in found:
            variable = file.variables[name]
            found[name] = declared = _Declared(variable.dimensions, variable.__dict__)
            waiting += [*declared.dims, *str(declared.attrs.get("coordinates", "")).split()]
            waiting += [n for names in cf.linked_names(declared.attrs).values() for n in names]
    return {name: found[name] for name in file.variables if name in found}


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


def _read_values(path: str, stored: Any, declared: _Declared, known: Known) -> xr.Variable | None:
    """Read a coordinate. An axis that was never written gives None."""
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    values = np.asarray(stored[...])
    content = values.tolist() if values.dtype == object else hashlib.sha1(values.tobytes()).digest()
    key = repr((stored.name, declared, values.shape, values.dtype.str, content))
    if key not in known:
        if (
            declared.dims == (stored.name,)
            and values.dtype.str[1:] in DEFAULT_FILLS
            and values.size
        ):
            unwritten = np.isnan(
                Packing.of(declared.attrs, values.dtype, netcdf=True).unpack(values)
            )
            if unwritten.all():
                return None
            if unwritten.any():
                raise BadFileError(path, f"has only part of its {stored.name!r} written")
        native = values.astype(values.dtype.newbyteorder("="))
        known[key] = _decode(stored.name, xr.Variable(declared.dims, native, declared.attrs))
    return known[key]


def _field(
    path: str, stamp: tuple[int, int], stored: Any, declared: _Declared, classic: Strided | None
) -> Field:
    packing = Packing.of(declared.attrs, stored.dtype, netcdf=True)
    filtered = classic is None and any(stored.filters().values())
    unit = tuple(stored.chunking()) if filtered else ()
    where = (os.path.abspath(path), stored.name, stamp)
    source = InNetCDF(*where, stored.shape, packing.dtype, unit, packing, classic)
    attrs = {key: value for key, value in declared.attrs.items() if key not in STORAGE_ATTRS}
    return Field(declared.dims, attrs, source)


def _describe(
    path: str,
    file: Any,
    stamp: tuple[int, int],
    layouts: dict[str, Strided],
    wanted: Collection[str] | None,
    known: Known,
    everything: bool,
) -> Contents:
    variables = _declarations(file, wanted)
    contents = Contents(path, attrs=file.__dict__)
    contents.growing = {name for name, dim in file.dimensions.items() if dim.isunlimited()}
    lists = [
        contents.attrs.pop("coordinates", ""),
        *(v.attrs.get("coordinates", "") for v in variables.values()),
    ]
    coords = {*file.dimensions, *" ".join(map(str, lists)).split()} | cf.grid_variables(variables)
    unread = cf.linked_as(variables, "bounds", "cell_measures")
    for variable in variables.values():  # The bounds of dates are dates, in the same units.
        for name in variables.keys() & cf.linked_as({"": variable}, "bounds", "climatology"):
            if cf.is_date(variable.attrs):
                for key in variable.attrs.keys() & {"units", "calendar"}:
                    variables[name].attrs.setdefault(key, variable.attrs[key])
    for name, declared in variables.items():
        stored = file.variables[name]
        plain = isinstance(stored.datatype, np.dtype) and stored.dtype.kind in "iuf"
        number = plain and not cf.is_date(declared.attrs)
        if len(set(declared.dims)) < len(declared.dims):  # xarray cannot hold such a matrix.
            contents.skipped[name] = None
        elif number and (name in unread or name not in coords):
            kind = contents.cells if name in unread else contents.outputs
            kind[name] = _field(path, stamp, stored, declared, layouts.get(name))
        elif name not in coords:
            contents.skipped[name] = (
                _read_values(path, stored, declared, known) if everything else None
            )
        elif (values := _read_values(path, stored, declared, known)) is not None:
            contents.coords[name] = values
    contents.skipped |= {f"{group}/": None for group in file.groups}
    return contents


def read_header(
    path: PathLike,
    variables: Collection[str] | None = None,
    *,
    known: Known | None = None,
    everything: bool = False,
) -> Contents:
    """Describe a file, or raise `BadFileError` if it is absent, empty, cut short or unreadable.

    With ``everything``, the variables that hold text or dates are read too.
    """
    import netCDF4

    path = os.fspath(path)
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            if not status.st_size:
                raise BadFileError(path, "is empty")
            classic = os.pread(file.fileno(), 3, 0) == CLASSIC
            layouts = classic_layouts(file, status.st_size) if classic else {}
        stamp = (status.st_size, status.st_mtime_ns)
        with netcdf_library(), netCDF4.Dataset(os.path.abspath(path)) as opened:
            known = {} if known is None else known
            return _describe(path, opened, stamp, layouts, variables, known, everything)
    except BadFileError:
        raise
    except FileNotFoundError:
        raise BadFileError(path, "is absent") from None
    except EOFError as error:
        raise BadFileError(path, f"is cut short: {error}") from None
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadFileError(path, f"is unreadable or cut short ({cause})") from error
