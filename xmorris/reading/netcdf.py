"""List the variables of a NetCDF file as they are stored, without judging what they mean."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.atomic import PathLike
from ..base.errors import BadFileError
from ..base.formats import CLASSIC
from ..base.netcdf_lock import netcdf_library
from ..responses.packing import Packing
from .stored.classic import Strided, classic_layouts
from .stored.sources import InNetCDF, Source


class Stored(NamedTuple):
    """A variable of an open file. ``values`` reads it undecoded, and ``source`` is for numbers."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]
    is_number: bool
    values: Callable[[], np.ndarray]
    source: Callable[[], Source]


class Header(NamedTuple):
    """An open file. It grows along the dimensions ``growing`` as its run goes on."""

    path: str
    attrs: dict[str, Any]
    growing: set[str]
    variables: dict[str, Stored]
    groups: list[str]


def _values(stored: Any) -> np.ndarray:
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    return np.asarray(stored[...])


def _source(path: str, stamp: tuple[int, int], stored: Any, classic: Strided | None) -> Source:
    packing = Packing.of(stored.__dict__, stored.dtype, netcdf=True)
    filtered = classic is None and any(stored.filters().values())
    unit = tuple(stored.chunking()) if filtered else ()
    where = (os.path.abspath(path), stored.name, stamp)
    return InNetCDF(*where, stored.shape, packing.dtype, unit, packing, classic)


@contextmanager
def open_header(path: PathLike) -> Iterator[Header]:
    """Open a file, or raise `BadFileError` if it is absent, empty, cut short or unreadable."""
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
            variables = {
                name: Stored(
                    v.dimensions,
                    v.__dict__,
                    isinstance(v.datatype, np.dtype) and v.dtype.kind in "iuf",
                    partial(_values, v),
                    partial(_source, path, stamp, v, layouts.get(name)),
                )
                for name, v in opened.variables.items()
            }
            growing = {name for name, dim in opened.dimensions.items() if dim.isunlimited()}
            yield Header(path, opened.__dict__, growing, variables, list(opened.groups))
    except BadFileError:
        raise
    except FileNotFoundError:
        raise BadFileError(path, "is absent") from None
    except EOFError as error:
        raise BadFileError(path, f"is cut short: {error}") from None
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadFileError(path, f"is unreadable or cut short ({cause})") from error
