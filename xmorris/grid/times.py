"""Find the dimension that is time, and the bounds of its steps."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.formats import key
from ..blockwise.computing import loaded
from ..description.dates import dates_of, holds_dates
from ..schema import cf
from ..schema.names import RESERVED
from .models import habit_of

_TIME_WORD = re.compile(
    r"(?:model|sim|n|x)?(?:time(?:step|stamp)?|date(?:time)?"
    r"|year|yr|month|day|doy|hour|[it]?step)s?"
)
#: What `step_edges` adds to the name of a time axis.
STEP_EDGES = ("_step_start", "_step_end")


def names_time(column: str) -> bool:
    """Tell whether all of a name means time, as ``Time (s)`` does and ``travel_time`` does not."""
    unit = "(?:s|h|d|yr|sec|seconds|hours|days|years|utc)?"
    return column == "t" or re.fullmatch(_TIME_WORD.pattern + unit, key(column)) is not None


def has_time_name(name: Hashable) -> bool:
    """Tell whether a word of a name means time: ``ocean_time`` does, and ``centimeters`` not."""
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))]
    return name == "t" or any(map(_TIME_WORD.fullmatch, words))


def _sign_of_time(name: Hashable, variable: xr.Variable, dim: Hashable) -> int:
    """Grade how surely a variable along ``dim`` holds its times, from 0 for not at all."""
    if str(name).endswith(STEP_EDGES):
        return 0
    marked = variable.attrs.get("axis") == "T" or variable.attrs.get("standard_name") == "time"
    habit = habit_of(name)
    role = habit.role if habit else None
    if holds_dates(variable) and (name == dim or marked or role == "time"):
        return 5 + (name == dim)
    if role == "start" or (holds_dates(variable) and has_time_name(dim) and role != "end"):
        return 4
    if role == "time" and variable.dtype.kind in "OSU":
        return 4
    if marked or role == "time" or (name == dim and variable.dtype.kind == "m"):
        return 3
    return 2 if name == dim and has_time_name(dim) else 0


def time_coordinate(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> Hashable | None:
    """Name the coordinate that holds the times along a dimension, if one does."""
    along = {name: c for name, c in coords.items() if c.dims == (dim,)}
    grades = {name: _sign_of_time(name, coord, dim) for name, coord in along.items()}
    return max(filter(grades.get, grades), key=grades.__getitem__, default=None)


def is_time(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> bool:
    """Tell whether a dimension runs through time, by its coordinates or else by its name."""
    return has_time_name(dim) or time_coordinate(dim, coords) is not None


def time_dims(obj: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """List the dimensions of the outputs that run through time, the surest first."""
    coords, grades = obj.coords.variables, {}
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    for dim in dict.fromkeys(dim for array in arrays for dim in array.dims):
        if dim not in (*RESERVED, "run") and is_time(dim, coords):
            name = time_coordinate(dim, coords)
            grades[dim] = 1 if name is None else _sign_of_time(name, coords[name], dim)
    return sorted(grades, key=grades.__getitem__, reverse=True)


class TimeAxis(NamedTuple):
    """The steps along ``dim``, from the coordinate ``name``.

    If they are ``dated``, ``values`` and ``bounds`` hold cftime dates, and else what the coordinate
    holds. Without a coordinate the values count the steps. ``bounds`` is over ``(step, 2)``.
    """

    dim: Hashable
    name: Hashable | None
    values: np.ndarray
    bounds: np.ndarray | None
    dated: bool


def stamps(dates: xr.Variable) -> list[str]:
    """Write dates as text, which can be compared whatever their calendars."""
    return list(map(str, loaded(dates).values.ravel()))


def time_bounds(coord: xr.Variable, coords: Mapping[Any, xr.Variable]) -> xr.Variable | None:
    """Find where the steps of a time coordinate start and end, over ``(step, 2)``."""
    links, (dim,) = cf.links_of(coord), coord.dims
    edges = coords.get(links.get("bounds", links.get("climatology")))
    if edges is None and holds_dates(coord):  # NEMO links them to `time_centered` alone.
        times = (c for n, c in coords.items() if c.dims == (dim,) and _sign_of_time(n, c, dim) > 4)
        linked = (coords.get(cf.links_of(c).get("bounds")) for c in times)
        edges = next((e for e in linked if e is not None and holds_dates(e)), None)
    pair = [
        c for s in STEP_EDGES for n, c in coords.items() if str(n).endswith(s) and dim in c.dims
    ]
    # They no longer hold if the user has dated the steps anew.
    if edges is None and len(pair) == 2 and stamps(pair[1]) == stamps(coord):
        edges = xr.Variable.concat([loaded(edge) for edge in pair], " ends")
    if edges is None:
        ends = {h.role: c for n, c in coords.items() if c.dims == (dim,) and (h := habit_of(n))}
        if {"start", "end"} <= ends.keys():
            edges = xr.Variable.concat([ends["start"], ends["end"]], " ends")
    fits = edges is not None and dim in edges.dims and edges.size == 2 * coord.size
    return edges.transpose(dim, ...) if edges is not None and fits else None


def time_axis(obj: xr.Dataset | xr.DataArray, dim: Hashable | None = None) -> TimeAxis | None:
    """Describe the time along ``dim``, by default the first of `time_dims`. None if there is none.

    A DataArray cannot hold bounds, so pass the Dataset where there is one.
    """
    dim = next(iter(time_dims(obj)), None) if dim is None else dim
    if dim is None:
        return None
    coords = (cf.grid_as_coords(obj) if isinstance(obj, xr.Dataset) else obj).coords.variables
    if (name := time_coordinate(dim, coords)) is None:
        return TimeAxis(dim, None, np.arange(obj.sizes[dim]), None, False)
    coord = coords[name]
    dates, edges = dates_of(coord), time_bounds(coord, coords)
    if dates is None:
        return TimeAxis(dim, name, coord.values, None if edges is None else edges.values, False)
    bounds = None if edges is None else dates_of(edges, coord.attrs, coord.encoding)
    return TimeAxis(dim, name, dates, bounds, True)
