"""Complete the geometry of described responses, so that each output holds what weighs it."""

import math
from collections.abc import Hashable, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..schema import cf
from .deciding import habit_of, habits_for
from .profiles import COMMON_AREAS, HABITS, SHARES, kind_of_dim
from .roles import BECAUSE, GIVEN, NAMED_AREA, PLACES, ROLE, SIZES, TIMES, role_of, with_role

#: The attribute of a map factor that holds the area of a cell on the map, in square metres.
AREA_FACTOR = "area_factor"
#: The attribute of a level that names the bounds which it had, if they are gone.
LOST_BOUNDS = "xmorris_lost_bounds"
Variables = Mapping[Any, xr.Variable]


class Area(NamedTuple):
    """The areas of cells, as the product of some coordinates, each raised to ``power``.

    ``square_metres`` is the unit of a product, if it is known. One coordinate has its own units.
    """

    names: list[Hashable]
    power: int = 1
    square_metres: float | None = None


def area_of(output: Any, coords: Variables) -> Area | None:
    """Choose an output's areas: the user's, its own cell measure, or one that no output claims."""
    areas = {name: coords[name] for name in with_role(coords, "area") if coords[name].ndim}
    given = [name for name, area in areas.items() if area.attrs.get(BECAUSE) == GIVEN]
    measures = cf.area_measures(output)
    if given or measures:
        named: list[Hashable] = [name for name in measures if name in coords]
        chosen = [name for name in named if name in given] or given or named
        return Area(chosen[:1]) if chosen else None
    habits = {n: habit_of(n, a) for n, a in areas.items() if a.attrs.get(ROLE) != NAMED_AREA}
    plain = [name for name, habit in habits.items() if habit is None]
    if stated := [name for name in plain if "standard_name" in coords[name].attrs]:
        return Area(stated[:1])
    for habit in (habit for habit in HABITS if habit in habits.values()):
        words, names = habit.names.split(), [name for name in habits if habits[name] == habit]
        if habit.power == len(words) == 1:
            return Area(names[:1])
        if len(names) == len(words):
            factor = None if isinstance(habit.factor, str) else habit.factor
            return Area(names, habit.power, coords[names[0]].attrs.get(AREA_FACTOR, factor))
    return Area(plain[:1]) if plain else None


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
        if name in claimed or (named and name not in COMMON_AREAS)
    }


def _at_one_time(coord: xr.Variable, coords: Variables) -> xr.Variable:
    """Drop the time of geometry that only repeats along it, as all of WRF's does."""
    timed = {d for n in with_role(coords, *TIMES) for d in coords[n].dims if coords[n].ndim == 1}
    for dim in coord.dims:
        if coord.ndim > 1 and coord.sizes[dim] and (dim in timed or kind_of_dim(dim) == "time"):
            first = coord.isel({dim: 0}).compute()
            if coord.broadcast_equals(first):
                return first
    return coord


def _on_patches(coords: Variables) -> dict[Hashable, xr.Variable]:
    """Give each patch the area and the fraction of the grid cell that holds it."""
    habits = {name: habit_of(name, coord) for name, coord in coords.items()}
    roles = {name: habit.role for name, habit in habits.items() if habit}
    found: dict[Hashable, xr.Variable] = {}
    for column in (n for n in roles if roles[n] == "column" and coords[n].ndim == 1):
        patch = str(column).rpartition("_")[0]
        rows = [name for name in roles if roles[name] == "row" and str(name).startswith(patch)]
        for name in with_role(coords, "area", "fraction"):
            whole, new = coords[name], f"{patch}_{name}"
            places = [coords[place].values for place in [*rows, column][-whole.ndim :]]
            if (habit := habit_of(new, whole)) and habit.role == roles.get(name):
                index = [np.nan_to_num(place).astype(int) - 1 for place in places]
                pairs = zip(index, whole.shape, strict=False)
                if len(index) == whole.ndim and all(((i >= 0) & (i < n)).all() for i, n in pairs):
                    values = whole.values[tuple(index)]
                    found[new] = xr.Variable(coords[column].dims, values, whole.attrs)
    return found


def _between_cells(outputs: Variables, coords: Variables) -> dict[Hashable, xr.Variable]:
    """Carry a model's mask to the points between its cells, which are open if both sides are."""
    masks = {n: coords[n] for n in with_role(coords, "fraction") if habit_of(n, coords[n])}
    found: dict[Hashable, xr.Variable] = {}
    for dims, shape in {(output.dims[-2:], output.shape[-2:]) for output in outputs.values()}:
        staggered = list(map(kind_of_dim, dims)) == ["axis", "axis"]
        if not staggered or any(set(mask.dims) <= set(dims) for mask in masks.values()):
            continue
        for name, mask in masks.items():
            if mask.ndim == 2 and {*np.subtract(mask.shape, shape)} in ({1}, {0, 1}):
                windows = np.lib.stride_tricks.sliding_window_view(mask.values, shape)
                values = windows.min(axis=(0, 1))
                found[f"{name}_on_{dims[0]}_{dims[1]}"] = xr.Variable(dims, values, mask.attrs)
                break
    return found


def _state_shares(dataset: xr.Dataset) -> None:
    """Say in CF's words which outputs of a model have an area or a surface of their own."""
    models = {h.model for h in habits_for({*dataset.variables, *dataset.dims}, dataset.attrs)}
    for share in (share for share in SHARES if share.model in models):
        key, _, pattern = share.outputs.partition("=")
        for name, output in dataset.data_vars.variables.items():
            said = {**output.encoding, **output.attrs, "name": name}
            if not fnmatchcase(str(said.get(key, "")), pattern):
                continue
            if not share.surface:
                if share.variable in dataset.coords and not cf.area_measures(output):
                    output.attrs = output.attrs | {"cell_measures": f"area: {share.variable}"}
            elif "where" not in (before := str(said.get("cell_methods", ""))):
                method = f"area: mean where {share.surface} (comment: mask={share.variable})"
                output.attrs = output.attrs | {"cell_methods": f"{method} {before}".strip()}
        if share.surface and share.variable in dataset.coords:
            fraction = dataset.variables[share.variable]
            fraction.attrs = fraction.attrs | {"standard_name": f"{share.surface}_area_fraction"}


def complete_geometry(dataset: xr.Dataset) -> xr.Dataset:
    """Cut geometry that repeats along time, and state what a model leaves unsaid."""
    dataset = dataset.copy(deep=False)
    _state_shares(dataset)
    for variable in dataset.variables.values():  # The Dataset has its coordinates now.
        variable.attrs.pop("coordinates", None)
    outputs, every = dataset.data_vars.variables, dataset.coords.variables
    coords = {name: coord for name, coord in every.items() if name not in dataset.dims}
    areas = {name: coords[name] for name in with_role(coords, "area")}
    reserved, changed = reserved_areas(outputs, areas), {}
    for name, area in areas.items():
        if name in reserved and area.attrs.get(BECAUSE) != GIVEN:
            area.attrs = area.attrs | {ROLE: NAMED_AREA}
        if (habit := habit_of(name, area)) and isinstance(habit.factor, str):
            sides = [dataset.attrs.get(key) for key in habit.factor.split()]
            if None not in sides:
                area.attrs = area.attrs | {AREA_FACTOR: math.prod(map(float, sides))}  # type: ignore[arg-type]
    for level in (every[name] for name in with_role(every, "level")):
        if (link := cf.links_of(level).get("bounds")) and link not in dataset.variables:
            level.attrs = level.attrs | {LOST_BOUNDS: link}
    for name, coord in coords.items():
        if role_of(coord) in (*PLACES, *SIZES) and (cut := _at_one_time(coord, every)) is not coord:
            changed[name] = cut
    added = _on_patches(coords | changed) | _between_cells(outputs, coords | changed)
    changed |= {name: coord for name, coord in added.items() if name not in coords}
    return dataset.assign_coords(changed) if changed else dataset
