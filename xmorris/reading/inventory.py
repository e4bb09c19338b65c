"""What a file or a run holds: its coordinates, and its outputs, which are not read yet."""

import hashlib
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from ..base.errors import BadFileError
from ..base.files import PathLike
from ..description import times
from ..description.dates import CALENDARS, decode_dates
from ..description.deciding import Found, decide
from ..description.labels import tell_apart
from ..description.outputs import CHOSEN, as_number, reserved_areas
from ..description.packing import DEFAULT_FILLS, PACKING_ATTRS, VALID_RANGE, Packing, unpacked_range
from ..description.roles import GIVEN, NAMED_AREA, PLACES, RESULTS, ROLE, SIZES, TIMES
from ..description.times import CLOCK, is_time_name
from ..responses.run_numbers import label_names
from ..schema import cf
from .exodus import name_outputs
from .headers import Header, Stored, open_header
from .stored.files import whole
from .stored.scratch import Scratch
from .stored.sources import InXarray, Source, Transposed, read_masked
from .stored.stack import lazy_stack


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
    ``roles`` has the role of each variable that is no output. `marked` writes it into ``cells``.
    ``skipped`` are the variables that are no outputs, with their values if those were asked for.
    ``possible_ids`` are lists of text or whole numbers that may turn out to name the cells.
    ``growing`` are the dimensions along which a file is written as its run goes on.
    ``ending`` is the last number of a text file, with the white space after it.
    ``rows`` counts the rows of a table.
    """

    name: str
    outputs: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    cells: dict[str, Field] = field(default_factory=dict)
    skipped: dict[str, xr.Variable | None] = field(default_factory=dict)
    growing: set[str] = field(default_factory=set)
    attrs: dict[Any, Any] = field(default_factory=dict)
    ending: bytes = b""
    rows: int = 0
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

    def with_outputs(self, names: Collection[str], found: Found | None = None) -> "Inventory":
        """Take back the guess that some variables describe the grid. They are ``found`` instead."""
        fields = {key: f for key, f in self.cells.items() if key in names}
        if found is not None:
            fields = {key: replace(f, attrs=found.written(f.attrs)) for key, f in fields.items()}
        return replace(
            self,
            outputs=self.outputs | fields,
            coords={key: c for key, c in self.coords.items() if key not in names},
            cells={key: f for key, f in self.cells.items() if key not in names},
        )

    def marked(self, name: str) -> Field:
        """Give one of ``cells``, with its role among its attributes."""
        cells, found = self.cells[name], self.roles.get(name)
        return cells if found is None else replace(cells, attrs=found.written(cells.attrs))

    def to_dataset(self, scratch: Scratch, limit: int, member: Any = None) -> xr.Dataset:
        """Make a Dataset that is lazy but for its coordinates."""
        outputs = {key: f.lazy(scratch, limit, member) for key, f in self.outputs.items()}
        others = {key: variable for key, variable in self.skipped.items() if variable is not None}
        cells = {key: self.marked(key).lazy(scratch, limit) for key in self.cells}
        coords = {key: variable.copy(deep=False) for key, variable in self.coords.items()}
        dataset = xr.Dataset(outputs | others, coords | cells, dict(self.attrs))
        dataset.encoding["source"] = self.name
        return dataset


#: Attributes that say how a variable was stored, and so do not describe the decoded numbers.
STORAGE_ATTRS = (*PACKING_ATTRS, "_ChunkSizes", "dtype")
#: Decoded coordinates by what was stored, so that the files of an ensemble share one copy.
Known = dict[Any, xr.Variable]
#: Ids under a name that is not known are looked for in lists of up to this length.
MOST_IDS = 100_000


def _decode(name: str, raw: xr.Variable) -> xr.Variable:
    """Decode as xarray does, leaving as numbers the times that no calendar can read."""
    options: dict[str, Any] = {"decode_coords": False, "decode_timedelta": False}
    if calendar := CALENDARS.get(str(raw.attrs.get("calendar")).lower()):
        raw.attrs["calendar"] = calendar
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            decoded = xr.decode_cf(xr.Dataset({name: raw}), **options).load()
        except (ValueError, OverflowError):
            decoded = xr.decode_cf(xr.Dataset({name: raw}), decode_times=False, **options).load()
    variable = decoded.variables[name].to_base_variable()
    variable.attrs = {k: v for k, v in variable.attrs.items() if k not in STORAGE_ATTRS}
    variable.attrs.pop("coordinates", None)
    variable.encoding.pop("missing_value", None)
    return variable


@dataclass
class Entry:
    """A variable of a file or of a Dataset. ``source`` is for numbers.

    ``load`` reads it, and writes into it any `Found` that it is given.
    """

    dims: tuple[Any, ...]
    attrs: dict[Any, Any]
    is_number: bool
    load: Callable[..., xr.Variable | None]
    source: Callable[[], Source]
    is_float: bool

    def field(self, kept: Collection[str] = ()) -> Field:
        """Describe the decoded numbers. Of the `STORAGE_ATTRS`, only those to be ``kept`` stay."""
        attrs = {k: v for k, v in self.attrs.items() if k not in STORAGE_ATTRS or k in kept}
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
    used = {dim for name, entry in entries.items() if name not in roles for dim in entry.dims}
    waiting, found = list(wanted), set()
    for name, own in roles.items():
        along = set(entries[name].dims)
        timed = any(map(is_time_name, along))
        if own.role in TIMES:  # Dates that no output lies along are those of the whole file.
            fits = along <= dims or bool(dims and (along & dims or not along & used))
        else:  # The sizes of other cells may be carried over, from a grid to its patches.
            fits = along <= dims or (not timed and (not dims or own.role in SIZES))
            fits |= own.role in SIZES and own.because == GIVEN
        if fits and own.role != "bookkeeping":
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
        fits = 1 < next(beside, 0) <= MOST_IDS and not is_time_name(dim)
        if fits and (name in label_names(others) or not tell_apart(inventory.coords, dim)):
            found[name] = entry.load()
    return {name: values for name, values in found.items() if values is not None}


class Asked(NamedTuple):
    """What the user says of the variables: which are the outputs, and any roles.

    With ``everything``, all that may be an output stays a data variable, for ``preprocess``.
    """

    variables: Collection[str] | None = None
    roles: Mapping[str, str] | None = None
    everything: bool = False


def _decide(
    entries: Mapping[str, Entry], attrs: Mapping[str, Any], declared: set[str], asked: Asked
) -> dict[str, Found]:
    decided = decide(entries, attrs, declared, roles=asked.roles)
    for name in (decided.keys() & (asked.variables or ())) - declared - cf.grid_variables(entries):
        if decided[name].role not in RESULTS and decided[name].because != GIVEN:
            decided[name] = CHOSEN
    if not asked.everything:
        return decided
    sure = {n: f for n, f in decided.items() if f.role == "label" or not f.guess}
    return {name: found for name, found in sure.items() if found.role != "bookkeeping"}


def _sort(
    inventory: Inventory, entries: dict[str, Entry], declared: set[str], asked: Asked
) -> Inventory:
    """Fill an inventory. ``declared`` are the variables that the file itself calls coordinates."""
    entries = name_outputs(entries, asked.variables)
    decided = _decide(entries, inventory.attrs, declared, asked)
    roles = {name: found for name, found in decided.items() if found.role not in RESULTS}
    given = {name for name, found in decided.items() if found.because == GIVEN}
    declared = (declared | cf.grid_variables(entries)) - {
        n for n in given if n not in entries[n].dims
    }
    unread = cf.linked_as(entries, "bounds", "cell_measures")
    outputs = {n: e for n, e in entries.items() if n not in roles and n not in declared}
    areas = {name: entries[name] for name in roles.keys() - given if roles[name].role == "area"}
    reserved = reserved_areas(outputs, areas)
    wanted = asked.variables
    needed = entries.keys() if wanted is None else _needed(entries, wanted, roles)
    for name, entry in entries.items():
        if name not in needed:
            continue
        found = decided.get(name)
        role, number = found and found.role, entry.is_number and not cf.is_date(entry.attrs)
        compared = name in declared or role in (*TIMES, *PLACES, "label", "level")
        if name in reserved:
            entry = replace(entry, attrs=entry.attrs | {ROLE: NAMED_AREA})
        if len(set(entry.dims)) < len(entry.dims):  # xarray cannot hold such a matrix.
            inventory.skipped[name] = None
        elif number and name in outputs:
            output = replace(entry, attrs=found.written(entry.attrs) if found else entry.attrs)
            inventory.outputs[name] = output.field(kept=["coordinates"])
        elif number and (name in unread or not (compared or role == "bookkeeping")):
            inventory.cells[name] = entry.field()
        elif not compared:
            inventory.skipped[name] = entry.load() if asked.everything else None
        elif (values := entry.load(found)) is not None:
            dated = (role in TIMES or cf.is_date(entry.attrs)) and not asked.everything
            inventory.coords[name] = decode_dates(values, inventory.attrs) if dated else values
            if found and found.guess and number:
                inventory.cells[name] = entry.field()
    inventory.roles = {name: found for name, found in roles.items() if name in needed}
    inventory.possible_ids = _possible_ids(inventory, outputs)
    return inventory


def _read_values(
    path: str, name: str, stored: Stored, known: Known, found: Found | None = None
) -> xr.Variable | None:
    """Read a coordinate. An axis that was never written gives None."""
    values = stored.values()
    content = values.tolist() if values.dtype == object else hashlib.sha1(values.tobytes()).digest()
    key = repr((name, found, stored.dims, stored.attrs, values.shape, values.dtype.str, content))
    if key not in known:
        if stored.dims == (name,) and values.dtype.str[1:] in DEFAULT_FILLS and values.size:
            unwritten = np.isnan(Packing.of(stored.attrs, values.dtype, netcdf=True).unpack(values))
            if unwritten.all():
                return None
            if unwritten.any():
                raise BadFileError(path, f"has only part of its {name!r} written")
        native = values.astype(values.dtype.newbyteorder("="))
        attrs = found.written(stored.attrs) if found else stored.attrs
        known[key] = _decode(name, xr.Variable(stored.dims, native, attrs))
    return known[key]


def describe_file(header: Header, asked: Asked, known: Known) -> Inventory:
    """Make the inventory of an open file."""
    variables, entries = header.variables, {}
    for variable in variables.values():  # The bounds of dates are dates, in the same units.
        if cf.is_date(variable.attrs):
            for name in variables.keys() & cf.linked_as({"": variable}, "bounds", "climatology"):
                attrs = variables[name].attrs
                kept = attrs.keys() if cf.is_date(attrs) else ()
                attrs |= {k: variable.attrs[k] for k in variable.attrs.keys() & CLOCK - {*kept}}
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
    return _sort(inventory, entries, declared, asked)


def _computed(variable: xr.Variable, found: Found | None = None) -> xr.Variable:
    values = variable.to_base_variable().compute(scheduler=dask.get)
    values.attrs = found.written(values.attrs) if found else values.attrs
    return values


def describe_dataset(
    dataset: xr.Dataset,
    name: str,
    growing: set[str],
    asked: Asked,
    original: Inventory | None = None,
) -> Inventory:
    """Make the inventory of a Dataset, lazy or not. It was made of the file ``original``."""
    entries, whole = {}, original.possible_ids if original else ()
    for key, variable in dataset.variables.items():
        number = as_number(variable)
        load = partial(_computed, variable)
        numbers = variable if number is None else number
        source = partial(InXarray, name, str(key), numbers)
        attrs = numbers.attrs | cf.links_of(variable)
        is_float = variable.dtype.kind == "f" and key not in whole
        is_number = number is not None and (variable.dtype.kind != "m" or key not in dataset.coords)
        entries[str(key)] = Entry(variable.dims, attrs, is_number, load, source, is_float)
    inventory = Inventory(name, attrs=dataset.attrs, growing=growing)
    guessed = {name for name, found in (original.roles if original else {}).items() if found.guess}
    declared = {str(key) for key in dataset.coords} - guessed
    return _sort(inventory, entries, declared, asked)


def read_inventory(path: PathLike) -> Inventory:
    """Describe a NetCDF file."""
    with open_header(path) as header:
        return describe_file(header, Asked(), {})
