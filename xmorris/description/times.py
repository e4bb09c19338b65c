"""Find the dimension that is time, and the bounds of its steps."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..blockwise.computing import loaded
from ..schema import cf
from ..schema.names import RESERVED
from .dates import DATE_PARTS, dates_of, holds_dates, join_parts, months_of
from .deciding import described
from .profiles import kind_of_dim
from .roles import TIMES, role_of

#: What `with_step_edges` adds to the name of a time axis.
STEP_EDGES = ("_step_start", "_step_end")
_LONG_NAMES = ("start of the time step", "end of the time step")
#: The attributes that turn numbers into dates.
CLOCK = {"units", "calendar"}


def is_time_name(name: Hashable) -> bool:
    """Tell whether all of a name means time, as ``Time (s)`` does and ``travel_time`` does not."""
    return kind_of_dim(name) == "time"


def _sign_of_time(name: Hashable, variable: xr.Variable, dim: Hashable) -> int:
    """Grade how surely a variable along ``dim`` holds its times, from 0 for not at all."""
    if str(name).endswith(STEP_EDGES):
        return 0
    role, dated = role_of(variable), holds_dates(variable)
    if role not in (None, *TIMES):
        return 0
    if dated and (name == dim or role == "time"):
        return 5 + (name == dim)
    if role == "start" or (dated and is_time_name(dim) and role != "end"):
        return 4
    if role == "time" and variable.dtype.kind in "OSU":
        return 4
    if role or (name == dim and variable.dtype.kind == "m"):
        return 3
    return 2 if name == dim and is_time_name(dim) else 0


def time_coordinate(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> Hashable | None:
    """Name the coordinate that holds the times along a dimension, if one does."""
    along = {name: c for name, c in coords.items() if c.dims == (dim,)}
    grades = {name: _sign_of_time(name, coord, dim) for name, coord in along.items()}
    best = [name for name, grade in grades.items() if grade and grade == max(grades.values())]
    if len(best) > 1:  # A day may stand beside the full times.
        best.sort(key=lambda name: not along[name].to_index().is_unique)
    return next(iter(best), None)


def is_time(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> bool:
    """Tell whether a dimension runs through time, by its coordinates or else by its name."""
    other = dim in coords and role_of(coords[dim]) not in (None, *TIMES)
    return (is_time_name(dim) and not other) or time_coordinate(dim, coords) is not None


def time_dims(obj: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """List the dimensions of the outputs that run through time, the surest first."""
    coords, grades = described(obj).coords.variables, {}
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
        ends = {role_of(c): c for c in coords.values() if c.dims == (dim,)}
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
    whole: Any = cf.grid_as_coords(obj) if isinstance(obj, xr.Dataset) else obj
    coords = described(whole).coords.variables
    if (name := time_coordinate(dim, coords)) is None:
        return TimeAxis(dim, None, np.arange(obj.sizes[dim]), None, False)
    coord = coords[name]
    dates, edges = dates_of(coord), time_bounds(coord, coords)
    if dates is None:
        return TimeAxis(dim, name, coord.values, None if edges is None else edges.values, False)
    bounds = None if edges is None else dates_of(edges, coord.attrs, coord.encoding)
    return TimeAxis(dim, name, dates, bounds, True)


def _dates_from_parts(dataset: xr.Dataset, dim: Hashable) -> np.ndarray | None:
    """Read whole numbers as dates: 20010131, or a year with a month, a day or a day of the year."""
    coords = dataset.coords.variables
    dates = join_parts({name: c.values for name, c in coords.items() if c.dims == (dim,)})
    return None if dates is None else dates_of(xr.Variable(dim, dates))


def time_dims_of(dataset: xr.Dataset) -> list[Hashable]:
    """List the `time_dims`, and the rows of a table if they have dates."""
    dims = time_dims(dataset)
    rows = "row" in dataset.dims and "row" not in dims
    return [*dims, "row"] if rows and _dates_from_parts(dataset, "row") is not None else dims


def dated_axis(dataset: xr.Dataset, dim: Hashable) -> TimeAxis:
    """Give the `time_axis`, with dates from coordinates such as year and month if it has none."""
    axis = time_axis(dataset, dim)
    assert axis is not None
    dates = None if axis.dated or not len(axis.values) else _dates_from_parts(dataset, dim)
    return axis if dates is None else axis._replace(values=dates, bounds=None, dated=True)


def counts_months(axis: TimeAxis) -> bool:
    """Tell whether the steps are the months 1 to 12 of no one year."""
    named = DATE_PARTS.get(str(axis.name).lower()) == "month" and not axis.dated
    return named and bool(np.isin(axis.values, range(1, 13)).all())


def _edges(coord: xr.Variable, dataset: xr.Dataset) -> np.ndarray | None:
    """Give the bounds of a time axis over ``(2, step)``, if it is dated at their ends."""
    if not holds_dates(coord) or cf.is_date(coord.attrs) or "climatology" in cf.links_of(coord):
        return None
    edges = time_bounds(coord, dataset.coords.variables)
    if edges is None or edges.chunks or edges.dtype != coord.dtype:
        return None
    start, end = edges.values.T
    # A first record of the initial state has no length.
    at_end = (end == coord.values).all() and (start <= end).all() and (start < end).any()
    return edges.values.T if at_end else None


def _as_coords(name: Hashable, coord: xr.Variable, edges: np.ndarray) -> dict[str, xr.Variable]:
    return {
        f"{name}{suffix}": xr.Variable(coord.dims, dates.reshape(coord.shape), {"long_name": text})
        for suffix, dates, text in zip(STEP_EDGES, edges, _LONG_NAMES, strict=True)
    }


def first_of_month(dates: np.ndarray) -> bool:
    """Tell whether all of some cftime dates are at the very start of a month."""
    return all((date.day, date.hour, date.minute) == (1, 0, 0) for date in dates)


def _first_start(name: Hashable, coord: xr.Variable) -> Any:
    """Find the start of the first step from the dates that end the steps. It is like the next."""
    ends, dates = coord.values, dates_of(coord)
    if dates is not None and ends.dtype.kind in "MO" and first_of_month(dates):
        months = months_of(dates[:2])
        year, month = divmod(int(months[0] - (np.ptp(months) or 1)), 12)
        length: timedelta = dates[0] - dates[0].replace(year=year, month=month + 1)
        return ends[0] - (length if ends.dtype == object else np.timedelta64(length))
    if len(ends) < 2 or ends.dtype.kind in "SU":
        raise InputError(
            f"{name!r} has the role 'end', but its values do not show where the first step starts. "
            "Give it bounds, or the role 'time'."
        )
    return ends[0] - (ends[1] - ends[0])


def _with_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Give bounds to dates that have the role ``end`` and nothing that says where steps start."""
    coords = dataset.coords.variables
    for name, coord in coords.items():
        ending = role_of(coord) == "end" and coord.ndim == 1 and coord.size
        if ending and time_bounds(coord, coords) is None:
            starts = np.roll(coord.values, 1)
            starts[0] = _first_start(name, coord)
            clock = {key: coord.encoding[key] for key in coord.encoding.keys() & CLOCK}
            edges = np.stack([starts, coord.values], axis=1)
            bounds = xr.Variable((*coord.dims, "step_edge"), edges, encoding=clock)
            linked = dataset[name].assign_attrs(bounds=f"{name}_bounds").variable
            dataset = dataset.assign_coords({name: linked, f"{name}_bounds": bounds})
    return dataset


def with_step_edges(dataset: xr.Dataset) -> xr.Dataset:
    """Where steps are dated at their end, store each one's start and end as coordinates.

    xarray drops the bounds from ``responses.tas``, but keeps these. Without them, January's mean
    that is dated 1 February would count for February.
    """
    dataset = _with_bounds(dataset)
    coords, added = dataset.coords.variables, dict[str, xr.Variable]()
    carried = {dim for n, c in coords.items() if str(n).endswith(STEP_EDGES) for dim in c.dims}
    for dim in (coords.keys() & dataset.sizes.keys()) - carried:
        if (edges := _edges(coords[dim], dataset)) is not None:
            added |= _as_coords(dim, coords[dim], edges)
    return dataset.assign_coords(added) if added else dataset


def with_edges_of(original: xr.Dataset, changed: xr.Dataset) -> xr.Dataset:
    """Add them to what was made of a file, where it still has a stretch of the file's steps."""
    dated = {n: c for n, c in changed.coords.variables.items() if c.ndim < 2 and holds_dates(c)}
    dated = {n: c for n, c in dated.items() if c.size and c.dims in ((), (n,))}
    added: dict[str, xr.Variable] = {}
    for dim in original.xindexes if dated else ():
        if (edges := _edges(original.variables[dim], original)) is None:
            continue
        known = stamps(original.variables[dim])
        for name, coord in dated.items():
            own = stamps(coord)
            first = known.index(own[0]) if own[0] in known else len(known)
            stretch = slice(first, first + len(own))
            # One date out of many may be the label of their mean.
            if known[stretch] == own and (len(own) > 1 or len(known) == 1):
                added |= _as_coords(name, coord, edges[:, stretch])
    return changed.assign_coords(added) if added else changed
