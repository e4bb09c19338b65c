"""Complete the geometry of responses, so that each output holds what places and weighs it."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..schema import cf
from .models import HABITS, habit_of
from .roles import NAMED_AREA, ROLE, place_of
from .step_edges import with_step_edges
from .times import is_time

#: The attribute of a map factor that holds the area of a cell on the map, in square metres.
AREA_FACTOR = "area_factor"


def reserved_areas(outputs: Mapping[Any, Any], areas: Mapping[Any, Any]) -> set[Hashable]:
    """Name the areas that lie under an output to which they do not belong.

    The area of the ocean's cells is missing on land, and would spoil the mean of the air above.
    """
    links = {name: cf.area_measures(output) for name, output in outputs.items()}
    claimed = {name for named in links.values() for name in named}
    return {
        name
        for name, area in areas.items()
        for output, named in links.items()
        if set(area.dims) <= set(outputs[output].dims) and name not in named
        if name in claimed or (named and name not in ("area", "cell_area"))
    }


def _at_one_time(coord: xr.Variable, coords: Mapping[Any, xr.Variable]) -> xr.Variable:
    """Drop the time of geometry that only repeats along it, as all of WRF's does."""
    for dim in coord.dims:
        if coord.ndim > 1 and coord.sizes[dim] and is_time(dim, coords):
            first = coord.isel({dim: 0}).compute()
            if coord.broadcast_equals(first):
                return first
    return coord


def _patch_geometry(coords: Mapping[Any, xr.Variable]) -> dict[str, xr.Variable]:
    """Give each of CLM's patches the area and the land fraction of the grid cell that holds it."""
    found = {}
    for name, column in coords.items():
        if (habit := habit_of(name)) and habit.role == "column" and column.ndim == 1:
            level = str(name).rpartition("_")[0]
            rows = [c for n, c in coords.items() if str(n).startswith(level) and _is(n, "row")]
            for key in {"area", "landfrac"} & coords.keys():
                whole, places = coords[key], [*rows, column][-coords[key].ndim :]
                index = [np.nan_to_num(place.values).astype(int) - 1 for place in places]
                pairs = zip(index, whole.shape, strict=False)
                if len(index) == whole.ndim and all(((i >= 0) & (i < n)).all() for i, n in pairs):
                    attrs = {k: v for k, v in whole.attrs.items() if k in ("units", "long_name")}
                    values = whole.values[tuple(index)]
                    found[f"{level}_{key}"] = xr.Variable(column.dims, values, attrs)
    return found


def _is(name: Hashable, role: str) -> bool:
    return (habit := habit_of(name)) is not None and habit.role == role


def complete_geometry(dataset: xr.Dataset) -> xr.Dataset:
    """Cut geometry that repeats along time, and state in attributes what a model leaves unsaid."""
    coords = {name: c for name, c in dataset.coords.variables.items() if name not in dataset.dims}
    areas = {
        name: coord
        for name, coord in coords.items()
        if _is(name, "area") or coord.attrs.get("standard_name") == "cell_area"
    }
    reserved = reserved_areas(dataset.data_vars.variables, areas)
    map_factors = {
        n for h in HABITS if (h.model, h.role) == ("WRF", "area") for n in h.names.split()
    }
    changed = {}
    for name, coord in coords.items():
        habit, place, added = habit_of(name), place_of(name, coord), dict[str, Any]()
        if place and habit and habit.units and not coord.attrs.get("units"):
            added["units"] = habit.units
        if name in reserved:
            added[ROLE] = NAMED_AREA
        if name in map_factors and {"DX", "DY"} <= dataset.attrs.keys():
            added[AREA_FACTOR] = float(dataset.attrs["DX"]) * float(dataset.attrs["DY"])
        fixed = place or name in areas or _is(name, "fraction")
        cut = _at_one_time(coord, dataset.coords.variables) if fixed else coord
        if added or cut is not coord:
            changed[name] = cut.copy(deep=False)
            changed[name].attrs = coord.attrs | added
    patches = {n: c for n, c in _patch_geometry(coords | changed).items() if n not in coords}
    return with_step_edges(
        dataset.assign_coords(changed | patches) if changed or patches else dataset
    )
