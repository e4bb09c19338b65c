"""What the readers and the writers of NetCDF, Zarr and CSV share."""

import re
from pathlib import Path

from .files import PathLike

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


_PLAIN = re.compile(r"""[^\s,;|"#!]*(?<!')""")
#: What a spreadsheet would run, also behind apostrophes, so that adding one can be undone.
FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def join(cells: list[str]) -> str:
    """Make a line of commas that `split` turns back into the cells."""
    return ",".join(c if _PLAIN.fullmatch(c) else '"' + c.replace('"', '""') + '"' for c in cells)


def key(name: str) -> str:
    """Reduce a column's name to lower-case letters and digits, less any units in brackets."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\W_]", "", name.casefold())
