"""Describe the files of a run, whatever their format."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from ...base.errors import BadFileError, InputError, require
from ...base.formats import is_netcdf, is_zarr
from ..describing import Known, describe, read_inventory
from ..inventory import Inventory
from ..netcdf import Header
from ..stored.scratch import Scratch
from ..tables.outputs import read_run_table
from .joining import join
from .same_header import KnownFiles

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


def _read_zarr(path: str) -> Inventory:
    require("zarr", "zarr", "Reading Zarr")
    try:
        dataset = xr.open_zarr(path, chunks=None, consolidated=False, decode_timedelta=False)
        return Inventory.of(dataset, path, set())
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise BadFileError(path, f"is unreadable ({error})") from error


def _read_text(path: str) -> Inventory:
    if not os.path.isfile(path):
        raise BadFileError(
            path, "holds no files of outputs" if os.path.isdir(path) else "is absent"
        )
    try:
        dataset = read_run_table(path)
    except (OSError, InputError) as error:
        raise BadFileError(path, f"is unreadable: {str(error).rstrip('.')}") from error
    inventory = Inventory.of(dataset, path, set(map(str, dataset.dims)))
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 200, 0))
        last = re.search(rb"[-+.0-9eEdD]+\s*\Z", file.read())
    inventory.ending = last[0] if last else b""
    return inventory


@dataclass
class Reader:
    """The options of one call of `open_ensemble`. ``limit`` is the largest size of a block."""

    variables: Sequence[str] | None
    preprocess: Preprocess | None
    scratch: Scratch
    limit: int
    known: Known = field(default_factory=dict, init=False)
    files: KnownFiles = field(default_factory=KnownFiles, init=False)

    def read_file(self, path: str) -> Inventory:
        """Describe one file, as `preprocess` leaves it."""
        if os.path.isdir(path) and is_zarr(path):
            inventory = _read_zarr(path)
        elif not is_netcdf(path):
            inventory = _read_text(path)
        else:
            inventory = read_inventory(path, known=self.known, everything=True)
        if self.preprocess is not None:
            given = inventory.to_dataset(self.scratch, self.limit)
            try:
                changed = apply_preprocess(self.preprocess, given)
            except InputError:
                raise
            except Exception as error:  # It may well stumble over what a crash left.
                raise BadFileError(path, f"made `preprocess` raise {error!r}") from error
            inventory = Inventory.of(changed, path, inventory.growing)
        if self.variables is not None:
            inventory.keep(self.variables)
        return inventory

    def read_run(self, paths: Sequence[str]) -> Inventory:
        """Describe a run's files as one."""
        paths = list(dict.fromkeys(paths))
        if self.preprocess is not None:
            return join(list(map(self.read_file, paths)))
        found = [
            self.files.find(path, self._describe) if is_netcdf(path) else self.read_file(path)
            for path in paths
        ]
        return self.files.joined(found, join)

    def _describe(self, header: Header) -> Inventory:
        inventory = describe(header, self.variables, self.known, False)
        if self.variables is not None:
            inventory.keep(self.variables)
        return inventory
