"""netCDF-C and HDF5 are not thread-safe, so every call into them takes a turn."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
