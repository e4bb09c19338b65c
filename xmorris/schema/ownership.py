"""Remember which outputs a coordinate does not belong to.

xarray gives every variable all the coordinates that fit its dimensions. So the height of 2 m that
a file gives for the temperature would also be saved as the height of the wind.
"""

import json
from collections.abc import Hashable, Mapping

import xarray as xr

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
        both = {
            name: variables[name].encoding | variables[name].attrs for name in dataset.data_vars
        }
        named = {name: attrs.get("coordinates") or "" for name, attrs in both.items()}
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
            coordinate.attrs = coordinate.attrs | {NOT_OF: json.dumps(others)}
