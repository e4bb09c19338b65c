"""Describe the files of a run, whatever their format."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...base.errors import BadFileError, InputError
from ...base.formats import is_netcdf, is_zarr
from ..describing import Known, describe, describe_dataset, read_inventory
from ..inventory import Inventory
from ..netcdf import Header
from ..stored.scratch import Scratch
from ..tables.files import Sheet
from ..tables.outputs import read_run_table
from ..zarr_header import zarr_header
from .joining import join
from .preprocessing import Preprocess, Shapes, apply_preprocess, shapes_of
from .same_header import KnownFiles


def _read_text(path: str, sheet: Sheet, wanted: Sequence[str] | None) -> Inventory:
    if not os.path.isfile(path):
        raise BadFileError(
            path, "holds no files of outputs" if os.path.isdir(path) else "is absent"
        )
    try:
        dataset = read_run_table(path, sheet)
    except (OSError, InputError) as error:
        raise BadFileError(path, f"is unreadable: {str(error).rstrip('.')}") from error
    inventory = describe_dataset(dataset, path, set(map(str, dataset.dims)), wanted)
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 200, 0))
        last = re.search(rb"[-+.0-9eEdD]+\s*\Z", file.read())
    inventory.ending = last[0] if last else b""
    return inventory


@dataclass
class Reader:
    """The options of one call of `open_ensemble`. ``limit`` is the largest size of a block.

    ``preprocessed`` describes the files on which ``preprocess`` has worked.
    """

    variables: Sequence[str] | None
    preprocess: Preprocess | None
    scratch: Scratch
    limit: int
    sheet: Sheet = None
    preprocessed: set[Shapes] = field(default_factory=set, init=False)
    known: Known = field(default_factory=dict, init=False)
    files: KnownFiles = field(default_factory=KnownFiles, init=False)

    def read_file(self, path: str) -> Inventory:
        """Describe one file, as `preprocess` leaves it."""
        everything = self.preprocess is not None
        wanted = None if everything else self.variables
        if os.path.isdir(path) and is_zarr(path):
            inventory = describe(zarr_header(path), wanted, self.known, everything)
        elif not is_netcdf(path):
            inventory = _read_text(path, self.sheet, wanted)
        else:
            inventory = read_inventory(path, known=self.known, everything=True)
        if self.preprocess is not None:
            given = inventory.to_dataset(self.scratch, self.limit)
            shapes = shapes_of(given)
            changed = apply_preprocess(self.preprocess, given, path)
            self.preprocessed.add(shapes)
            inventory = describe_dataset(
                changed, path, inventory.growing, self.variables, inventory
            )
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
