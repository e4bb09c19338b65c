"""Open what xmorris saved: a design, a result, or what a store records of a run."""

import json
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from ..base.errors import FileError
from ..base.files import PathLike
from ..base.formats import RENAMED, is_netcdf, is_zarr
from ..base.netcdf_lock import through_xarray
from ..blockwise.blocks import block_shape
from ..blockwise.graphs import new_name
from ..schema.designs import tidy_design

#: The size of the blocks in which a saved result is read.
BLOCK_BYTES = 16_000_000
CHUNK_CACHE_BYTES = 100_000
#: In the folder of a stored run with many files: their names and sizes, as JSON.
FILE_LIST = ".xmorris-files"


class _Dates(xr.coders.CFDatetimeCoder):
    """Decodes dates, but leaves as numbers those that xarray cannot, such as ``months since``."""

    def decode(self, variable: xr.Variable, name: Any = None) -> xr.Variable:
        try:
            return super().decode(variable, name)
        except ValueError:
            return variable


@contextmanager
def _small_chunk_cache() -> Iterator[None]:
    """Open files with a small cache. By default, netCDF keeps up to 64 MB of each variable."""
    import netCDF4

    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(CHUNK_CACHE_BYTES)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)


def _blocks(variable: xr.Variable) -> dict[Any, int]:
    """Choose blocks that hold all the parameters of some cells, in whole stored chunks."""
    sizes = {dim: n for dim, n in variable.sizes.items() if dim not in ("parameter", "quantile")}
    per_cell = variable.nbytes // max(math.prod(sizes.values()), 1)
    stored = variable.encoding.get("preferred_chunks", {})
    unit = [stored.get(dim, 1) for dim in sizes]
    shape = block_shape(list(sizes.values()), BLOCK_BYTES // max(per_cell, 1), unit)
    return dict(zip(sizes, shape, strict=True))


def open_saved(path: PathLike, what: str) -> xr.Dataset:
    """Open a design or a result, lazily if it is large."""
    path = os.fspath(path)
    if not Path(path).exists():
        raise FileError(f"There is no {what} {path!r}. Check the path.")
    if not (is_netcdf(path) or is_zarr(path)):
        raise FileError(f"{path!r} is not a saved {what}, which is NetCDF or Zarr. Give that file.")
    engine = "zarr" if is_zarr(path) else "netcdf4"
    try:
        with through_xarray(), _small_chunk_cache(), warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # About far-off dates.
            saved = xr.open_dataset(
                path, engine=engine, decode_timedelta=False, decode_times=_Dates()
            )
            for name, variable in list(saved.variables.items()):
                if variable.dtype.kind not in "iuf" or name in saved.coords:
                    variable.load()
                else:
                    variable.data = variable.chunk(_blocks(variable), name=new_name("saved")).data
            names = json.loads(saved.attrs.pop(RENAMED, "{}"))
            restored = saved.rename(
                {
                    new: old
                    for new, old in names.items()
                    if new in saved.variables or new in saved.dims
                }
            )
            restored.set_close(saved.close)
            return restored
    except (OSError, ValueError) as error:
        raise FileError(
            f"{path!r} cannot be read as a {what} that xmorris saved: {error}"
        ) from error


def load_design(path: PathLike) -> xr.Dataset:
    """Read a saved design into memory."""
    with open_saved(path, "design") as design:
        return tidy_design(design)


def listed_files(folder: Path) -> dict[Path, int]:
    """Give the files of a stored run, with the sizes that they had. Other folders have none."""
    try:
        sizes = json.loads((folder / FILE_LIST).read_text("utf-8"))
        return {folder / name: size for name, size in sizes.items()}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (ValueError, AttributeError) as error:
        raise FileError(
            f"{str(folder / FILE_LIST)!r} is damaged. To have the run done again, move its folder."
        ) from error


def failure_file(store: PathLike, run: int) -> Path:
    """Name the file in which a store records why a run failed."""
    return Path(store, "failed", f"run_{run}.txt")


def recorded_failure(store: PathLike, run: int) -> str:
    """Read why a run of a store failed. The text is empty if no failure is recorded."""
    try:
        return failure_file(store, run).read_text("utf-8", "replace").strip() or "failed"
    except FileNotFoundError:
        return ""
