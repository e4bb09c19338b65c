"""Tell NetCDF files and Zarr stores from other files."""

from pathlib import Path

from .atomic import PathLike

CLASSIC, HDF5 = b"CDF", b"\x89HDF"
SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
#: The global attribute that maps, as JSON, each name that a file could not hold to what it was.
RENAMED = "xmorris_renamed"


def is_zarr(path: PathLike) -> bool:
    """Tell a Zarr store from other folders."""
    return any(Path(path, name).exists() for name in ("zarr.json", ".zgroup", ".zmetadata"))


def is_netcdf(path: PathLike) -> bool:
    """Tell whether a file is meant to be NetCDF, by its name or by its first bytes."""
    if str(path).lower().endswith(SUFFIXES):
        return True
    try:
        with open(path, "rb") as file:
            return file.read(4) in (HDF5, *(CLASSIC + bytes([version]) for version in (1, 2, 5)))
    except OSError:
        return False
