"""Open what xmorris saved: a design, a result, or the reason why a run failed."""

import os
import warnings
from pathlib import Path

import xarray as xr

from ..base.atomic import PathLike
from ..base.errors import FileError
from ..base.formats import is_netcdf, is_zarr
from ..base.netcdf_lock import through_xarray
from ..schema.designs import tidy_design

#: The error text of a run that has neither finished nor failed.
PENDING = "not run yet"


def open_saved(path: PathLike, what: str) -> xr.Dataset:
    """Open a design or a result, lazily if it is large."""
    path = os.fspath(path)
    if not Path(path).exists():
        raise FileError(f"There is no {what} {path!r}. Check the path.")
    if not (is_netcdf(path) or is_zarr(path)):
        raise FileError(f"{path!r} is not a saved {what}, which is NetCDF or Zarr. Give that file.")
    engine = "zarr" if is_zarr(path) else "netcdf4"
    try:
        with through_xarray(), warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # About far-off dates.
            saved = xr.open_dataset(path, engine=engine, decode_timedelta=False)
            for name, variable in list(saved.variables.items()):
                if variable.dtype.kind not in "iuf" or name in saved.coords:
                    variable.load()
                else:
                    saved[name] = variable.chunk("auto")
            return saved
    except (OSError, ValueError) as error:
        raise FileError(
            f"{path!r} cannot be read as a {what} that xmorris saved: {error}"
        ) from error


def load_design(path: PathLike) -> xr.Dataset:
    """Read a saved design into memory."""
    with open_saved(path, "design") as design:
        return tidy_design(design)


def failure_file(store: PathLike, run: int) -> Path:
    """Name the file in which a store records why a run failed."""
    return Path(store, "failed", f"run_{run}.txt")


def recorded_failure(store: PathLike, run: int) -> str:
    """Read why a run of a store failed. The text is empty if no failure is recorded."""
    try:
        return failure_file(store, run).read_text("utf-8", "replace").strip() or "failed"
    except FileNotFoundError:
        return ""
