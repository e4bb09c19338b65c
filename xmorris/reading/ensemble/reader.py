"""Describe the files of a run, whatever their format."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import xarray as xr

from ...base.errors import BadFileError, InputError, require
from ...base.formats import is_netcdf, is_zarr
from ..inventory import Contents
from ..netcdf import Known, read_header
from ..stored.scratch import Scratch
from ..tables.outputs import read_run_table
from .joining import join
from .same_header import Twins

Preprocess = Callable[[xr.Dataset], xr.Dataset | xr.DataArray]


def apply_preprocess(preprocess: Preprocess, dataset: xr.Dataset) -> xr.Dataset:
    """Call the user's function, and check what it returns."""
    changed: Any = preprocess(dataset)
    if isinstance(changed, xr.DataArray):
        changed = changed.to_dataset(name="y" if changed.name is None else changed.name)
    if not isinstance(changed, xr.Dataset):
        raise InputError(
            f"`preprocess` returned a {type(changed).__name__}, but must return a Dataset or "
            "a DataArray."
        )
    return changed


def _read_zarr(path: str) -> Contents:
    require("zarr", "zarr", "Reading Zarr")
    try:
        dataset = xr.open_zarr(path, chunks=None, consolidated=False, decode_timedelta=False)
        return Contents.of(dataset, path, set())
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise BadFileError(path, f"is unreadable ({error})") from error


def _read_text(path: str) -> Contents:
    if not os.path.isfile(path):
        raise BadFileError(
            path, "holds no files of outputs" if os.path.isdir(path) else "is absent"
        )
    try:
        dataset = read_run_table(path)
    except (OSError, InputError) as error:
        raise BadFileError(path, f"is unreadable: {str(error).rstrip('.')}") from error
    contents = Contents.of(dataset, path, set(map(str, dataset.dims)))
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 200, 0))
        last = re.search(rb"[-+.0-9eEdD]+\s*\Z", file.read())
    contents.ending = last[0] if last else b""
    return contents


@dataclass
class Reader:
    """The options of one call of `open_ensemble`. ``limit`` is the largest size of a block."""

    variables: Sequence[str] | None
    preprocess: Preprocess | None
    scratch: Scratch
    limit: int
    known: Known = field(default_factory=dict, init=False)
    twins: Twins = field(default_factory=Twins, init=False)

    def read_file(self, path: str) -> Contents:
        """Describe one file, as `preprocess` leaves it."""
        if os.path.isdir(path) and is_zarr(path):
            contents = _read_zarr(path)
        elif not is_netcdf(path):
            contents = _read_text(path)
        elif self.preprocess is None:
            contents = self.twins.describe(
                path, partial(read_header, variables=self.variables, known=self.known)
            )
        else:
            contents = read_header(path, known=self.known, everything=True)
        if self.preprocess is not None:
            given = contents.to_dataset(self.scratch, self.limit)
            try:
                changed = apply_preprocess(self.preprocess, given)
            except InputError:
                raise
            except Exception as error:  # It may well stumble over what a crash left.
                raise BadFileError(path, f"made `preprocess` raise {error!r}") from error
            contents = Contents.of(changed, path, contents.growing)
        if self.variables is not None:
            contents.keep(self.variables)
        return contents

    def read_run(self, paths: Sequence[str]) -> Contents:
        """Describe a run's files as one."""
        return join([self.read_file(path) for path in dict.fromkeys(paths)])
