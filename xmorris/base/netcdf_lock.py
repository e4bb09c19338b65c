"""netCDF-C and HDF5 are not thread-safe, so every call into them takes a turn."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from os.path import realpath

_TURN = threading.RLock()


@contextmanager
def through_xarray() -> Iterator[None]:
    """Hold this around xarray's calls that open or write NetCDF, which it locks only in part.

    Compute any dask data first: its tasks may need the lock themselves.
    """
    with _TURN:
        yield


@contextmanager
def netcdf_library() -> Iterator[None]:
    """Hold this around direct calls to netCDF4. It also keeps out xarray's own reads."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    with _TURN, NETCDF4_PYTHON_LOCK:
        yield


def forget_shared_handles(path: str | os.PathLike[str]) -> None:
    """Make xarray open a replaced file afresh.

    Recent releases of xarray give every Dataset of one path the same handle. While an earlier
    Dataset is open, opening the path again would silently read the file that was replaced.
    """
    from xarray.backends.file_manager import FILE_CACHE

    with netcdf_library():
        for key in list(FILE_CACHE):
            match key:
                case [_, [str(name)], _, _, "shared"] if realpath(name) == realpath(path):
                    if (handle := FILE_CACHE.pop(key, None)) is not None:
                        handle.close()
