"""What a file or a run holds: its coordinates, and its outputs, which are not read yet."""

import hashlib
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..base.errors import BadFileError
from ..base.files import PathLike
from ..description.dates import decode_dates
from ..grid import times
from ..grid.comparing import tell_apart
from ..grid.geometry import reserved_areas
from ..grid.roles import NAMED_AREA, PLACES, ROLE, SIZES, TIMES, Found
from ..grid.times import has_time_name
from ..responses.outputs import as_number, roles_in_runs
from ..responses.packing import DEFAULT_FILLS, PACKING_ATTRS, VALID_RANGE, Packing, unpacked_range
from ..schema import cf
from .exodus import name_outputs
from .headers import Header, Stored, open_header
from .stored.scratch import Scratch
from .stored.sources import InXarray, Source, Transposed, read_masked
from .stored.stack import lazy_stack
from .stored.strided import whole


@dataclass
class Field:
    """A variable that has not been read."""

    dims: tuple[Any, ...]
    attrs: dict[Any, Any]
    source: Source

    @property
    def sizes(self) -> dict[Any, int]:
        """The length of each dimension."""
        return dict(zip(self.dims, self.source.shape, strict=True))

    def over(self, dims: Sequence[Any]) -> Source:
        """Give the source with its dimensions in a certain order."""
        if self.dims == tuple(dims):
            return self.source
        return Transposed(self.source, [self.dims.index(dim) for dim in dims])

    def load(self) -> xr.Variable:
        """Read all of it."""
        values = np.empty(self.source.shape, self.source.dtype)
        if values.size:
            read_masked(self.source, whole(values.shape), values, Scratch())
        return xr.Variable(self.dims, values, self.attrs)

    def lazy(self, scratch: Scratch, limit: int, member: Any = None) -> xr.Variable:
        """Wrap it in dask, with blocks that are whole along ``member``."""
        axis = self.dims.index(member) if member in self.dims else None
        data = lazy_stack(np.array(self.source, object), scratch, limit, axis)
        return xr.Variable(self.dims, data, self.attrs)


@dataclass
class Inventory:
    """The variables of a file, or of all the files of a run. ``name`` stands for it in messages.

    ``cells`` is the geometry that can be large and is read from one run only, such as areas. It
    also holds each variable whose role is a guess, so that it can still become an output.
    ``roles`` has the role of each variable that is no output.
    ``skipped`` are the variables that are no outputs, with their values if those were asked for.
    ``possible_ids`` are lists of text or whole numbers that may turn out to name the cells.
    ``growing`` are the dimensions along which a file is written as its run goes on.
    ``ending`` is the last number of a text file, with the white space after it.
    """

    name: str
    outputs: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    cells: dict[str, Field] = field(default_factory=dict)
    skipped: dict[str, xr.Variable | None] = field(default_factory=dict)
    growing: set[str] = field(default_factory=set)
    attrs: dict[Any, Any] = field(default_factory=dict)
    ending: bytes = b""
    roles: dict[str, Found] = field(default_factory=dict)
    possible_ids: dict[str, xr.Variable] = field(default_factory=dict)

    def is_time(self, dim: str) -> bool:
        """Tell whether a run that stops early comes out short along a dimension."""
        return dim in self.growing or dim == "row" or times.is_time(dim, self.coords)

    def times(self, dim: str) -> xr.Variable | None:
        """Give the coordinate of a dimension, or else the times that lie along it."""
        name: Any = dim if dim in self.coords else times.time_coordinate(dim, self.coords)
        return self.coords.get(name)

    def keep(self, names: Collection[str]) -> None:
        """Drop all other outputs, and the coordinates along dimensions that only those had."""
        before = {dim for f in self.outputs.values() for dim in f.dims}
        self.outputs = {key: f for key, f in self.outputs.items() if key in names}
        gone = before - {dim for f in self.outputs.values() for dim in f.dims}
        self.coords = {key: c for key, c in self.coords.items() if gone.isdisjoint(c.dims)}
        self.cells = {key: f for key, f in self.cells.items() if gone.isdisjoint(f.dims)}

    def with_outputs(self, names: Collection[str]) -> "Inventory":
        """Take back the guess that some variables describe the grid."""
        return replace(
            self,
            outputs=self.outputs | {key: f for key, f in self.cells.items() if key in names},
            coords={key: c for key, c in self.coords.items() if key not in names},
            cells={key: f for key, f in self.cells.items() if key not in names},
        )

    def to_dataset(self, scratch: Scratch, limit: int, member: Any = None) -> xr.Dataset:
        """Make a Dataset that is lazy but for its coordinates."""
        outputs = {key: f.lazy(scratch, limit, member) for key, f in self.outputs.items()}
        others = {key: variable for key, variable in self.skipped.items() if variable is not None}
        cells = {key: f.lazy(scratch, limit) for key, f in self.cells.items()}
        coords = {key: variable.copy(deep=False) for key, variable in self.coords.items()}
        dataset = xr.Dataset(outputs | others, coords | cells, dict(self.attrs))
        dataset.encoding["source"] = self.name
        return dataset


#: Attributes that say how a variable was stored, and so do not describe the decoded numbers.
STORAGE_ATTRS = (*PACKING_ATTRS, "coordinates", "_ChunkSizes", "dtype")
#: Decoded coordinates by what was stored, so that the files of an ensemble share one copy.
Known = dict[Any, xr.Variable]
#: Ids under a name that is not known are looked for in lists of up to this length.
MOST_IDS = 100_000
_CLOCK = {"units", "calendar"}


def _decode(name: str, raw: xr.Variable) -> xr.Variable:
    """Decode as xarray does, leaving as numbers the times that no calendar can read."""
    options: dict[str, Any] = {"decode_coords": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            decoded = xr.decode_cf(xr.Dataset({name: raw}), **options).load()
        except (ValueError, OverflowError):
            decoded = xr.decode_cf(xr.Dataset({name: raw}), decode_times=False, **options).load()
    variable = decoded.variables[name].to_base_variable()
    variable.attrs = {k: v for k, v in variable.attrs.items() if k not in STORAGE_ATTRS}
    variable.encoding.pop("missing_value", None)
    return variable


@dataclass
class Entry:
    """A variable of a file or of a Dataset. ``load`` reads it, and ``source`` is for numbers."""

    dims: tuple[Any, ...]
    attrs: dict[Any, Any]
    is_number: bool
    load: Callable[[], xr.Variable | None]
    source: Callable[[], Source]
    is_float: bool

    def field(self) -> Field:
        """Describe the decoded numbers."""
        attrs = {key: value for key, value in self.attrs.items() if key not in STORAGE_ATTRS}
        source = self.source()
        if attrs.keys() & VALID_RANGE:
            attrs = {key: value for key, value in attrs.items() if key not in VALID_RANGE}
            attrs |= unpacked_range(self.attrs, source.dtype)
        return Field(self.dims, attrs, source)


def _needed(
    entries: Mapping[str, Entry], wanted: Collection[str], roles: Mapping[str, Found]
) -> set[str]:
    """Name the wanted variables, the geometry that may be theirs, and all that these refer to."""
    dims = {dim for name in entries.keys() & wanted for dim in entries[name].dims}
    patches = any(
        role == "column" and dims >= set(entries[n].dims) for n, (role, _) in roles.items()
    )
    waiting, found = list(wanted), set()
    for name, (role, _) in roles.items():
        own = set(entries[name].dims)
        static = not dims and role not in TIMES and not any(map(has_time_name, own))
        if role != "bookkeeping" and (own <= dims or static or (patches and role in SIZES)):
            waiting.append(name)
    while waiting:
        name = waiting.pop()
        if name in entries and name not in found:
            found.add(name)
            entry = entries[name]
            waiting += [*entry.dims, *str(entry.attrs.get("coordinates", "")).split()]
            waiting += [n for names in cf.linked_names(entry.attrs).values() for n in names]
    return found


def _possible_ids(inventory: Inventory, others: Mapping[str, Entry]) -> dict[str, xr.Variable]:
    """Read the lists of text or whole numbers that lie along cells which have no labels."""
    found = {}
    for name, entry in others.items():
        if len(entry.dims) != 1 or (entry.is_float and entry.dims != ("row",)):
            continue
        (dim,) = entry.dims
        beside = (f.sizes[dim] for n, f in inventory.outputs.items() if n != name and dim in f.dims)
        fits = 1 < next(beside, 0) <= MOST_IDS and not has_time_name(dim)
        if fits and not tell_apart(inventory.coords, dim):
            found[name] = entry.load()
    return {name: values for name, values in found.items() if values is not None}


def _sort(
    inventory: Inventory,
    entries: dict[str, Entry],
    declared: set[str],
    wanted: Collection[str] | None,
    *,
    everything: bool = False,
    calendar: Any = None,
) -> Inventory:
    """Fill an inventory. ``declared`` are the variables that the file itself calls coordinates."""
    declared = declared | cf.grid_variables(entries)
    unread = cf.linked_as(entries, "bounds", "cell_measures")
    roles = {
        name: Found(found.role, found.guess and name not in declared)
        for name, found in roles_in_runs(entries).items()
        if name in declared or name not in (wanted or ())
    }
    if everything:  # `preprocess` gets all that may be an output as a data variable.
        sure = {n for n, f in roles.items() if f.role == "label" or not f.guess}
        roles = {n: f for n, f in roles.items() if n in sure and f.role != "bookkeeping"}
    outputs = {n: e for n, e in entries.items() if n not in roles and n not in declared}
    reserved = reserved_areas(outputs, {n: entries[n] for n in roles if roles[n].role == "area"})
    needed = entries.keys() if wanted is None else _needed(entries, wanted, roles)
    for name, entry in entries.items():
        if name not in needed:
            continue
        role, guess = roles.get(name, Found("output"))
        number = entry.is_number and not cf.is_date(entry.attrs)
        compared = name in declared or role in (*TIMES, *PLACES, "label")
        if name in reserved:
            entry = replace(entry, attrs=entry.attrs | {ROLE: NAMED_AREA})
        if len(set(entry.dims)) < len(entry.dims):  # xarray cannot hold such a matrix.
            inventory.skipped[name] = None
        elif number and name in outputs:
            inventory.outputs[name] = entry.field()
        elif number and (name in unread or not (compared or role == "bookkeeping")):
            inventory.cells[name] = entry.field()
        elif not compared:
            inventory.skipped[name] = entry.load() if everything else None
        elif (values := entry.load()) is not None:
            dated = (role in TIMES or cf.is_date(entry.attrs)) and not everything
            stated = {"calendar": calendar} if calendar else {}
            inventory.coords[name] = decode_dates(values, stated) if dated else values
            if guess and number:
                inventory.cells[name] = entry.field()
    inventory.roles = {name: found for name, found in roles.items() if name in needed}
    inventory.possible_ids = _possible_ids(inventory, outputs)
    return inventory


def _read_values(path: str, name: str, stored: Stored, known: Known) -> xr.Variable | None:
    """Read a coordinate. An axis that was never written gives None."""
    values = stored.values()
    content = values.tolist() if values.dtype == object else hashlib.sha1(values.tobytes()).digest()
    key = repr((name, stored.dims, stored.attrs, values.shape, values.dtype.str, content))
    if key not in known:
        if stored.dims == (name,) and values.dtype.str[1:] in DEFAULT_FILLS and values.size:
            unwritten = np.isnan(Packing.of(stored.attrs, values.dtype, netcdf=True).unpack(values))
            if unwritten.all():
                return None
            if unwritten.any():
                raise BadFileError(path, f"has only part of its {name!r} written")
        native = values.astype(values.dtype.newbyteorder("="))
        known[key] = _decode(name, xr.Variable(stored.dims, native, stored.attrs))
    return known[key]


def describe(
    header: Header, wanted: Collection[str] | None, known: Known, everything: bool
) -> Inventory:
    """Make the inventory of an open file."""
    variables, entries = header.variables, {}
    for variable in variables.values():  # The bounds of dates are dates, in the same units.
        if cf.is_date(variable.attrs):
            for name in variables.keys() & cf.linked_as({"": variable}, "bounds", "climatology"):
                attrs = variables[name].attrs
                kept = attrs.keys() if cf.is_date(attrs) else ()
                attrs |= {k: variable.attrs[k] for k in variable.attrs.keys() & _CLOCK - {*kept}}
    spanned = {dim for stored in variables.values() if stored.is_number for dim in stored.dims}
    for name, stored in variables.items():
        letters = len(stored.dims) > 1 and not stored.is_number and stored.dims[-1] not in spanned
        load = partial(_read_values, header.path, name, stored, known)
        dims = stored.dims[:-1] if letters else stored.dims
        entries[name] = Entry(
            dims, stored.attrs, stored.is_number, load, stored.source, stored.is_float
        )
    lists = [
        header.attrs.get("coordinates", ""),
        *(stored.attrs.get("coordinates", "") for stored in variables.values()),
    ]
    declared = {dim for stored in variables.values() for dim in stored.dims}
    declared |= set(" ".join(map(str, lists)).split())
    inventory = Inventory(header.path, attrs=header.attrs, growing=header.growing)
    calendar = header.attrs.get("config_calendar_type")
    entries = name_outputs(entries, wanted)
    return _sort(inventory, entries, declared, wanted, everything=everything, calendar=calendar)


def describe_dataset(
    dataset: xr.Dataset,
    name: str,
    growing: set[str],
    wanted: Collection[str] | None = None,
    original: Inventory | None = None,
) -> Inventory:
    """Make the inventory of a Dataset, lazy or not. It was made of the file ``original``."""
    entries, whole = {}, original.possible_ids if original else ()
    for key, variable in dataset.variables.items():
        number = as_number(variable)
        load = partial(variable.to_base_variable().compute, scheduler=dask.get)
        numbers = variable if number is None else number
        source = partial(InXarray, name, str(key), numbers)
        attrs = numbers.attrs | cf.links_of(variable)
        is_float = variable.dtype.kind == "f" and key not in whole
        is_number = number is not None and (variable.dtype.kind != "m" or key not in dataset.coords)
        entries[str(key)] = Entry(variable.dims, attrs, is_number, load, source, is_float)
    inventory = Inventory(name, attrs=dataset.attrs, growing=growing)
    guessed = {name for name, found in (original.roles if original else {}).items() if found.guess}
    declared = {str(key) for key in dataset.coords} - guessed
    calendar = dataset.attrs.get("config_calendar_type")
    return _sort(inventory, name_outputs(entries, wanted), declared, wanted, calendar=calendar)


def read_inventory(
    path: PathLike,
    variables: Collection[str] | None = None,
    *,
    known: Known | None = None,
    everything: bool = False,
) -> Inventory:
    """Describe a NetCDF file. With ``everything``, its text and its dates are read too."""
    with open_header(path) as header:
        return describe(header, variables, {} if known is None else known, everything)
