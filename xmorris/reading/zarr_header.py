"""List the variables of a Zarr store as those of a NetCDF file, so that both are read alike."""

import re
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import BadFileError, require
from ..responses.packing import Packing
from .netcdf import LINKS, Header, Stored, as_place, flat_names, linked_name
from .stored.sources import InXarray

#: With ``decode_cf=False`` alone, `xarray.open_groups` still takes ``coordinates`` away.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"),
    False,
)


def _values(path: str, variable: xr.Variable) -> np.ndarray:
    try:
        values = variable.values
    except (OSError, ValueError, RuntimeError) as error:
        raise BadFileError(path, f"is unreadable ({error})") from error
    return values.astype(object) if values.dtype.kind == "T" else values


def _source(path: str, name: str, variable: xr.Variable) -> InXarray:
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
    names, variables = flat_names(list(tree.values())), {}
    for place, node in tree.items():
        flat = partial(re.sub, r"\S+(?<!:)(?!\S)", partial(linked_name, names, node))
        for name, variable in node.variables.items():
            attrs = as_place(name, names[place, name]) | variable.attrs
            variables[names[place, name]] = Stored(
                tuple(map(flat, variable.dims)),
                attrs | {key: flat(str(attrs[key])) for key in attrs.keys() & LINKS},
                variable.dtype.kind in "biuf",
                partial(_values, path, variable),
                partial(_source, path, name, variable),
                variable.dtype.kind == "f",
            )
    return Header(path, dict(groups["/"].attrs), set(), variables)
