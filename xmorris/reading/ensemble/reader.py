"""Describe the files of a run, whatever their format, as the user's ``preprocess`` leaves them."""

import os
import re
import sysconfig
import traceback
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from ...base.errors import BadFileError, FileError, InputError, ResponseError
from ...base.formats import is_netcdf, is_zarr
from ...description.outputs import mark_outputs, with_buckets
from ...description.times import with_edges_of
from ..headers import Header, open_header, zarr_header
from ..inventory import Asked, Inventory, Known, describe_dataset, describe_file
from ..stored.scratch import Scratch
from ..tables.columns import Gaps
from ..tables.outputs import HEADINGS, ROWS, read_run_table
from ..tables.reading import Sheet
from .joining import join
from .same_header import KnownFiles

Preprocess = Callable[[xr.Dataset], xr.Dataset | xr.DataArray]
#: The name and the shape of each variable of a file.
Shapes = frozenset[tuple[Any, tuple[int, ...]]]

_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib")),
    os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep,
)


class PreprocessError(FileError, ResponseError):
    """The user's function raised an exception on a file that has nothing wrong with it."""


class _StumbledError(BadFileError):
    """The user's function raised an exception on a file, which may be what a crash left."""

    shapes: Shapes
    summary: str


def shapes_of(dataset: xr.Dataset) -> Shapes:
    """Describe a file well enough to tell whether it holds less than another."""
    return frozenset((name, variable.shape) for name, variable in dataset.variables.items())


def _summary(error: BaseException) -> str:
    """Name an exception, and the last line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)] or frames[:1]
    places = [f" ({f.filename}, line {f.lineno}{f': {f.line}' if f.line else ''})" for f in own]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


def apply_preprocess(preprocess: Preprocess, dataset: xr.Dataset, path: str) -> xr.Dataset:
    """Call the user's function on the Dataset of a file, and check what it returns."""
    shapes = shapes_of(dataset)
    try:
        changed: Any = preprocess(dataset)
    except (InputError, BadFileError):
        raise
    except Exception as error:  # The user's code may raise anything.
        stumbled = _StumbledError(path, f"made `preprocess` raise {_summary(error)}")
        stumbled.shapes, stumbled.summary = shapes, _summary(error)
        raise stumbled from error
    if isinstance(changed, xr.DataArray):
        name = "y" if changed.name is None else changed.name
        changed = changed.drop_vars([name], errors="ignore").to_dataset(name=name).copy()
        mark_outputs(changed, [name], ())
    if not isinstance(changed, xr.Dataset):
        raise InputError(
            f"`preprocess` returned a {type(changed).__name__}, but must return a Dataset or "
            "a DataArray."
        )
    return with_edges_of(dataset, changed)


def blame_preprocess(errors: Iterable[BadFileError], worked: Collection[Shapes]) -> None:
    """Raise if the function ``worked`` on no file, or on one just like a file that it failed on."""
    for error in errors:
        if not isinstance(error, _StumbledError):
            continue
        certain = isinstance(error.__cause__, NameError | ImportError)
        damaged = isinstance(error.__cause__, FileError)
        if certain or not worked or (error.shapes in worked and not damaged):
            raise PreprocessError(
                f"Your `preprocess` function raised {error.summary}, on {str(error.path)!r}. "
                "Correct the function. To have a run counted as failed, return NaN for it."
            ) from error.__cause__


def _read_table(path: str, sheet: Sheet, roles: Mapping[str, str], gaps: Gaps) -> xr.Dataset:
    if not os.path.isfile(path):
        raise BadFileError(
            path, "holds no files of outputs" if os.path.isdir(path) else "is absent"
        )
    try:
        return read_run_table(path, sheet, roles, gaps)
    except (OSError, InputError) as error:
        raise BadFileError(path, f"is unreadable: {str(error).rstrip('.')}") from error


def _ending(path: str) -> bytes:
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 200, 0))
        last = re.search(rb"[-+.0-9eEdD]+\s*\Z", file.read())
    return last[0] if last else b""


@dataclass
class Reader:
    """The options of one call of `open_ensemble`. ``limit`` is the largest size of a block.

    ``preprocessed`` describes the files on which ``preprocess`` has worked, and ``names`` are
    the variables and dimensions that have been seen.
    """

    variables: Sequence[str] | None
    preprocess: Preprocess | None
    scratch: Scratch
    limit: int
    sheet: Sheet = None
    roles: dict[str, str] = field(default_factory=dict)
    gaps: Gaps = ()
    names: dict[Hashable, None] = field(default_factory=dict, init=False)
    preprocessed: set[Shapes] = field(default_factory=set, init=False)
    known: Known = field(default_factory=dict, init=False)
    files: KnownFiles = field(default_factory=KnownFiles, init=False)

    def _note(self, variables: Mapping[Any, Any]) -> None:
        if self.roles:
            self.names |= {key: None for name, v in variables.items() for key in (name, *v.dims)}

    def _kept(self, inventory: Inventory) -> Inventory:
        if self.variables is not None:
            inventory.keep(self.variables)
        return inventory

    def _describe(self, header: Header, asked: Asked) -> Inventory:
        self._note(header.variables)
        return describe_file(header, asked, self.known)

    def _read_stored(self, path: str, asked: Asked) -> Inventory:
        if os.path.isdir(path) and is_zarr(path):
            return self._describe(zarr_header(path), asked)
        if is_netcdf(path):
            with open_header(path) as header:
                return self._describe(header, asked)
        table = _read_table(path, self.sheet, self.roles, self.gaps)
        self._note(table.variables)
        self.names |= dict.fromkeys(table.encoding[HEADINGS])
        inventory = describe_dataset(
            table, path, set(map(str, table.dims)), asked._replace(everything=False)
        )
        return replace(inventory, ending=_ending(path), rows=table.encoding[ROWS])

    def read_file(self, path: str) -> Inventory:
        """Describe one file, as `preprocess` leaves it."""
        asked = Asked(self.variables, self.roles)
        if self.preprocess is None:
            return self._kept(self._read_stored(path, asked))
        inventory = self._read_stored(path, Asked(None, self.roles, everything=True))
        given = with_buckets(inventory.to_dataset(self.scratch, self.limit))
        shapes = shapes_of(given)
        changed = apply_preprocess(self.preprocess, given, path)
        self.preprocessed.add(shapes)
        self._note(changed.variables)
        return self._kept(describe_dataset(changed, path, inventory.growing, asked, inventory))

    def read_run(self, paths: Sequence[str]) -> Inventory:
        """Describe a run's files as one."""
        paths = list(dict.fromkeys(paths))
        if self.preprocess is not None:
            return join(list(map(self.read_file, paths)))

        def describe(header: Header) -> Inventory:
            return self._kept(self._describe(header, Asked(self.variables, self.roles)))

        found = [self.files.find(p, describe) if is_netcdf(p) else self.read_file(p) for p in paths]
        return self.files.joined(found, join)
