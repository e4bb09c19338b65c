"""List the variables of a NetCDF file or a Zarr store as they are stored, without judging them."""

import io
import os
import posixpath
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import BadFileError, require
from ..base.files import PathLike
from ..base.formats import CLASSIC
from ..base.netcdf_lock import open_netcdf
from ..description.deciding import role_of_column
from ..description.packing import Packing
from ..description.roles import PLACES
from ..schema import cf
from .stored.classic import ClassicHeader
from .stored.files import File, read_bytes
from .stored.sources import InNetCDF, InXarray, Source

#: The name of each variable and dimension, by its group's path and its own name.
Names = dict[tuple[str, str], str]


class Stored(NamedTuple):
    """A variable of an open file. ``values`` reads it undecoded, and ``source`` is for numbers."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]
    is_number: bool
    values: Callable[[], np.ndarray]
    source: Callable[[], Source]
    is_float: bool


class Header(NamedTuple):
    """An open file. It grows along the dimensions ``growing`` as its run goes on.

    ``places`` has each variable's path within the file, and its shape.
    """

    path: str
    attrs: dict[str, Any]
    growing: set[str]
    variables: dict[str, Stored]
    file: File | None = None
    places: dict[str, tuple[str, tuple[int, ...]]] | None = None


def _values(stored: Any) -> np.ndarray:
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    values = np.asarray(stored[...])
    if stored.dtype is str or (values.dtype.kind not in "OV" and values.shape == stored.shape):
        return values
    # These are lists or records, which xarray cannot hold.
    texts = [str(value) for value in values.flat] if stored.shape else [str(values)]
    return np.resize(np.array(texts, object), stored.shape)


def _source(file: File, name: str, stored: Any, wanted: dict[str, tuple[int, ...]]) -> Source:
    packing, wanted[name] = Packing.of(stored.__dict__, stored.dtype, netcdf=True), stored.shape
    unit = tuple(stored.chunking()) if any((stored.filters() or {}).values()) else ()
    return InNetCDF(file, name, wanted[name], packing.dtype, unit, packing, wanted)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _groups(inner)


def _flat_names(groups: Sequence[Any]) -> Names:
    """Give each variable and dimension a name of its own.

    A name that several groups use gets the group in front, as ``atm_q`` for ``/atm/q``.
    """
    held = [(g.path, name) for g in groups for name in {**g.dimensions, **g.variables}]
    counts, names = Counter(name for _, name in held), {}
    for group, name in held:
        flat = name
        if group != "/" and counts[name] > 1:
            flat = f"{group[1:].replace('/', '_')}_{name}"
            while counts[flat]:
                flat += "_"
            counts[flat] += 1
        names[group, name] = flat
    return names


def _followed(names: Names, group: Any, word: str) -> str:
    """Follow a link as CF does: by its path, or else up from the group of the variable."""
    if "/" in word:
        folder, name = posixpath.split(posixpath.normpath(posixpath.join(group.path, word)))
        return names.get((folder, name), word)
    while group is not None and (group.path, word) not in names:
        group = group.parent
    return word if group is None else names[group.path, word]


def _flat_attrs(names: Names, group: Any, name: str, attrs: dict[str, Any]) -> dict[str, Any]:
    """Make a variable's links use the new names, and keep ``lat`` a latitude as ``atm_lat``."""
    found = role_of_column(name, {}) if names[group.path, name] != name else None
    place = {"standard_name": found.role} if found and found.role in PLACES else {}
    links = {
        key: re.sub(r"\S+(?<!:)(?!\S)", lambda word: _followed(names, group, word[0]), attrs[key])
        for key in ("coordinates", *cf.LINKS)
        if isinstance(attrs.get(key), str)
    }
    return place | attrs | links


def _header(path: str, file: File, opened: Any) -> Header:
    groups = list(_groups(opened))
    names, variables, places, growing = _flat_names(groups), {}, {}, set()
    wanted: dict[str, tuple[int, ...]] = {}
    for group in groups:
        growing |= {
            names[group.path, n] for n, dim in group.dimensions.items() if dim.isunlimited()
        }
        for name, v in group.variables.items():
            flat, place = names[group.path, name], f"{group.path}/{name}".lstrip("/")
            dims, attrs = v.dimensions, v.__dict__
            if len(groups) > 1:
                dims = tuple(names[dim.group().path, dim.name] for dim in v.get_dims())
                attrs = _flat_attrs(names, group, name, attrs)
            number = isinstance(v.datatype, np.dtype) and v.dtype.kind in "iuf"
            source = partial(_source, file, place, v, wanted)
            values, is_float = partial(_values, v), number and v.dtype.kind == "f"
            variables[flat] = Stored(dims, attrs, number, values, source, is_float)
            places[flat] = place, v.shape
    return Header(path, opened.__dict__, growing, variables, file, places)


@contextmanager
def open_header(path: PathLike) -> Iterator[Header]:
    """Open a file, or raise `BadFileError` if it is absent, empty, cut short or unreadable."""
    path = os.fspath(path)
    try:
        with io.FileIO(path) as raw:
            file = File.of(path, raw)
            if not file.stamp[0]:
                raise BadFileError(path, "is empty")
            if read_bytes(raw, 0, 3) == CLASSIC:
                found = ClassicHeader(raw, file.stamp[0]).variables({})
                file.layouts, file.shift = found.layouts, found.start
        with open_netcdf(file.path, header_only=True) as opened:
            yield _header(path, file, opened)
    except BadFileError:
        raise
    except FileNotFoundError:
        raise BadFileError(path, "is absent") from None
    except EOFError as error:
        raise BadFileError(path, f"is cut short: {error}") from None
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadFileError(path, f"is unreadable or cut short ({cause})") from error


#: With ``decode_cf=False`` alone, `xarray.open_groups` still takes ``coordinates`` away.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"),
    False,
)


def _zarr_values(path: str, variable: xr.Variable) -> np.ndarray:
    try:
        values = variable.values
    except (OSError, ValueError, RuntimeError) as error:
        raise BadFileError(path, f"is unreadable ({error})") from error
    return values.astype(object) if values.dtype.kind == "T" else values


def _zarr_source(path: str, name: str, variable: xr.Variable) -> InXarray:
    return InXarray(path, name, variable, Packing.of(variable.attrs, variable.dtype, netcdf=True))


def zarr_header(path: str) -> Header:
    """Open a store. The variables of its groups are named as those of a NetCDF file are."""
    require("zarr", "zarr", "Reading Zarr")
    try:
        groups = xr.open_groups(path, engine="zarr", consolidated=False, **_UNDECODED)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise BadFileError(path, f"is unreadable ({error})") from error
    tree: dict[str, SimpleNamespace] = {}
    for place, group in sorted(groups.items()):
        parent = tree.get(place.rpartition("/")[0] or "/")
        above = parent.sizes if parent else {}
        own = {dim: n for dim, n in group.sizes.items() if dim in group or above.get(dim) != n}
        parts = {"dimensions": own, "variables": group.variables, "sizes": above | own}
        tree[place] = SimpleNamespace(path=place, parent=parent, **parts)
    names, variables = _flat_names(list(tree.values())), {}
    for place, node in tree.items():
        for name, variable in node.variables.items():
            variables[names[place, name]] = Stored(
                tuple(_followed(names, node, dim) for dim in variable.dims),
                _flat_attrs(names, node, name, variable.attrs),
                variable.dtype.kind in "biuf",
                partial(_zarr_values, path, variable),
                partial(_zarr_source, path, name, variable),
                variable.dtype.kind == "f",
            )
    return Header(path, dict(groups["/"].attrs), set(), variables)
