"""netCDF-C and HDF5 are not thread-safe, so every call into them takes a turn.

This is the only module that uses private names of xarray: its lock and its cache of open files.
There is no public way to either. If a release drops one, a warning says what to avoid.
"""

import mmap
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from os.path import realpath
from typing import Any

from .formats import HDF5

_TURN = threading.RLock()
_HOLDER = threading.local()


@cache
def _from_xarray(module: str, name: str, advice: str) -> Any:
    try:
        return getattr(import_module(f"xarray.backends.{module}"), name)
    except (ImportError, AttributeError):
        warnings.warn(
            f"This release of xarray has no {name}. Until xmorris is updated, {advice}.",
            stacklevel=2,
        )
        return None


@contextmanager
def through_xarray() -> Iterator[None]:
    """Hold this around xarray's calls that open or write NetCDF, which it locks only in part.

    Compute any dask data first: its tasks may need the lock themselves.
    """
    with _TURN:
        yield


@contextmanager
def netcdf_library() -> Iterator[None]:
    """Hold this around direct calls to netCDF4 or h5py. It also keeps out xarray's own reads."""
    advice = "load the NetCDF files that you open with xarray before you pass them to xmorris"
    with _TURN, ExitStack() as stack:
        lock = _from_xarray("netCDF4_", "NETCDF4_PYTHON_LOCK", advice)
        if lock is not None and not getattr(_HOLDER, "holds", False):
            stack.enter_context(lock)
            _HOLDER.holds = True
            stack.callback(setattr, _HOLDER, "holds", False)
        yield


def _open_in_xarray(path: str | os.PathLike[str]) -> tuple[Any, list[Any]]:
    """Give xarray's cache of open files, and the keys that a path has in it."""
    advice = "close a NetCDF file in xarray before xmorris reads or replaces it"
    files, keys = _from_xarray("file_manager", "FILE_CACHE", advice), []
    for key in list(files or ()):
        match key:
            case [_, [str(name)], *_] if realpath(name) == realpath(path):
                keys.append(key)
    return files, keys


def _mapped(path: str) -> Any:
    """Open a NetCDF-4 file through a memory map. Give None if that cannot be done."""
    import netCDF4

    with suppress(OSError, ValueError), open(path, "rb") as file:
        if file.read(4) == HDF5:
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            return netCDF4.Dataset(path, memory=image)
    return None


@contextmanager
def open_netcdf(path: str, *, header_only: bool = False) -> Iterator[Any]:
    """Open a file with netCDF4, for reading.

    If a NetCDF-4 file with strings is open twice, closing one handle breaks the other (netcdf-c
    issue 2510). So a file that xarray has open is read through a memory map, as if it were another.
    A header is read in that way too, because netCDF-C reads megabytes when it opens a path.
    """
    import netCDF4

    with netcdf_library():
        mapped = _mapped(path) if header_only or _open_in_xarray(path)[1] else None
        with netCDF4.Dataset(path) if mapped is None else mapped as opened:
            yield opened


def forget_shared_handles(path: str | os.PathLike[str]) -> None:
    """Make xarray open a replaced file afresh.

    Recent releases of xarray give every Dataset of one path the same handle. While an earlier
    Dataset is open, opening the path again would silently read the file that was replaced.
    """
    with netcdf_library():
        files, keys = _open_in_xarray(path)
        for key in keys:
            if key[-1] == "shared" and (handle := files.pop(key, None)) is not None:
                handle.close()
