"""The variables that describe a grid under the CF and UGRID conventions, and links to them."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

#: Attributes whose words name other variables.
LINKS = (
    "bounds",
    "climatology",
    "cell_measures",
    "grid_mapping",
    "formula_terms",
    "geometry",
    "node_count",
    "part_node_count",
    "interior_ring",
    "mesh",
    "location_index_set",
    *(f"{part}_coordinates" for part in ("node", "edge", "face", "volume")),
    *(
        f"{pair}_connectivity"
        for pair in (
            *("edge_node", "edge_face", "boundary_node"),
            *("face_node", "face_edge", "face_face"),
            *("volume_node", "volume_edge", "volume_face", "volume_volume"),
        )
    ),
)
_LINK_SET = frozenset(LINKS)


def linked_names(attrs: Mapping[Any, Any]) -> dict[str, list[str]]:
    """List the variables that each link names. In ``area: areacella`` the first word is a role."""
    links = {}
    for key in attrs:
        if key in _LINK_SET and isinstance(attrs[key], str):
            words = attrs[key].replace(":", ": ").split()
            links[key] = [
                word.rstrip(":") for word in words if key == "grid_mapping" or word[-1] != ":"
            ]
    return links


def _described(variable: Any) -> dict[Any, Any]:
    """Give a variable's attributes, also those that xarray has moved to its encoding."""
    return {**getattr(variable, "encoding", {}), **variable.attrs}


def links_of(variable: xr.Variable | xr.DataArray) -> dict[str, str]:
    """Collect a variable's links."""
    both = _described(variable)
    kept = {key: both[key] for key in linked_names(both)}
    return kept | ({"location": both["location"]} if "mesh" in kept and "location" in both else {})


def area_measures(variable: Any) -> list[str]:
    """Name the area in a variable's ``cell_measures``, if it has one."""
    return re.findall(r"area\s*:\s*(\S+)", str(_described(variable).get("cell_measures", "")))


def grid_variables(variables: Mapping[Any, Any]) -> set[Any]:
    """Name the variables that describe the grid, given the ``dims`` and ``attrs`` of all.

    A term of a vertical formula that varies horizontally, such as surface pressure, is an output.
    """
    named = set()
    for name, variable in variables.items():
        attrs = _described(variable)
        for key, targets in linked_names(attrs).items():
            for target in variables.keys() & targets:
                if key != "formula_terms" or set(variables[target].dims) <= set(variable.dims):
                    named.add(target)
        if "grid_mapping_name" in attrs or "cf_role" in attrs:
            named.add(name)
    return named


def linked_as(variables: Mapping[Any, Any], *keys: str) -> set[str]:
    """Name the targets of some kinds of link."""
    links = [linked_names(_described(variable)) for variable in variables.values()]
    return {name for link in links for key in keys for name in link.get(key, ())}


def beside_coordinates(dataset: xr.Dataset) -> set[Hashable]:
    """Name the grid variables that a file reaches by their own links, not by ``coordinates``."""
    variables = dataset.variables
    places = linked_as(variables, *(key for key in LINKS if key.endswith("_coordinates")))
    mapped = linked_as(variables, "grid_mapping")
    places |= {name for name in mapped & variables.keys() if variables[name].ndim}
    places |= {str(n) for n, v in variables.items() if str(v.attrs.get("cf_role")).endswith("_id")}
    return grid_variables(variables) - places - set(dataset.dims)


def grid_as_coords(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that describe the grid."""
    grid = grid_variables(dataset.variables) - dataset.coords.keys()
    return dataset.set_coords(grid) if grid else dataset.copy()


def is_date(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether numbers stand for dates, as ``days since 2000-01-01`` do."""
    units = str(attrs.get("units", ""))
    return " since " in units or units.startswith("day as %Y")


def flag_attrs(long_name: str, meanings: str) -> dict[str, Any]:
    """Describe a variable whose values 0, 1, ... stand for the words in ``meanings``."""
    values = np.arange(len(meanings.split()), dtype=np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": meanings}


def mend_links(dataset: xr.Dataset) -> xr.Dataset:
    """Keep every link as an attribute, less those that lead to an absent variable."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        links = links_of(variable)
        for key, names in linked_names(links).items():
            variable.encoding.pop(key, None)
            variable.attrs.pop(key, None)
            present = [name for name in names if name in dataset.variables]
            if present == names:
                variable.attrs[key] = links[key]
            elif key == "cell_measures" and present:
                words = links[key].replace(":", ": ").split()
                pairs = zip(words[::2], words[1::2], strict=False)
                variable.attrs[key] = " ".join(f"{a} {b}" for a, b in pairs if b in present)
        if "mesh" in links and "mesh" not in variable.attrs:
            variable.attrs.pop("location", None)
    return dataset


#: The attribute of a coordinate that lists, as JSON, the outputs that it does not belong to.
NOT_OF = "xmorris_not_of"


def foreign_outputs(coordinate: xr.Variable) -> list[str]:
    """List the outputs that a coordinate does not belong to, though their dimensions fit it."""
    return json.loads(coordinate.attrs.get(NOT_OF, "[]"))


def mark_coordinates(dataset: xr.Dataset, named: Mapping[Hashable, str] | None = None) -> None:
    """Mark, in place, the coordinates that some outputs name and others do not.

    ``named`` has each output's ``coordinates`` attribute. By default xarray's record is used.
    """
    variables = dataset.variables
    if named is None:
        named = {n: _described(variables[n]).get("coordinates") or "" for n in dataset.data_vars}
    own = {name: set(str(text).split()) for name, text in named.items() if name in variables}
    for key in set().union(*own.values()) & set(dataset.coords) - set(dataset.dims):
        coordinate = variables[key]
        # An output that names no coordinates at all shares those that lie along its dimensions.
        others = [
            str(name)
            for name, names in own.items()
            if key not in names
            and (names or not coordinate.ndim)
            and set(coordinate.dims) <= set(variables[name].dims)
        ]
        if others and NOT_OF not in coordinate.attrs:
            coordinate.attrs = coordinate.attrs | {NOT_OF: json.dumps(sorted(others))}
