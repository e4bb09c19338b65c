"""Describe a Dataset of responses: its outputs, the geometry that they need, and what is left."""

import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from ..base.errors import InputError, ResponseError, quoted, warn
from ..schema import cf
from ..schema.names import SKIPPED
from .dates import decode_dates
from .deciding import Found, decide, habit_of, habits_for
from .doubts import CHANGES, changing, lookalikes, sample_of
from .labels import same_values
from .packing import PACKING_ATTRS, Packing
from .profiles import BUCKETS, COMMON_AREAS, HABITS, SHARES, kind_of_dim
from .roles import (
    BECAUSE,
    GIVEN,
    NAMED_AREA,
    PLACES,
    RESULTS,
    ROLE,
    SIZES,
    TIMES,
    role_of,
    with_role,
)
from .times import with_step_edges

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


_DURATIONS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}


#: The attribute of responses that holds, as JSON, the role and the reason of what was passed over.
PASSED_OVER = "xmorris_passed_over"
CHOSEN = Found("output", "you chose it")
#: The attribute of a running total that says whether its full buckets have been added.
_BUCKETS = "xmorris_buckets"
#: A variable of up to so many numbers is compared among all runs, and a larger one among a few.
_FEW_NUMBERS = 1_000_000


def note_skipped(
    attrs: dict[Hashable, Any], names: Iterable[Hashable], roles: Mapping[Any, Found] | None = None
) -> None:
    """Add to the attribute that lists the variables which were passed over, with any ``roles``."""
    names = list(dict.fromkeys(names))
    if text := ", ".join(filter(None, [str(attrs.get(SKIPPED, "")), *map(str, names)])):
        attrs[SKIPPED] = text
    if known := {str(name): roles[name][:2] for name in names if roles and name in roles}:
        attrs[PASSED_OVER] = json.dumps(json.loads(attrs.get(PASSED_OVER, "{}")) | known)


def as_number(variable: xr.Variable) -> xr.Variable | None:
    """Decode an output that came packed or as a duration. Text and dates give None."""
    if variable.dtype.kind == "m":
        units = variable.encoding.get("units")
        units = units if units in _DURATIONS else "days"
        number = variable / np.timedelta64(1, _DURATIONS[units])  # type: ignore[call-overload]
        number.attrs = variable.attrs | cf.links_of(variable) | {"units": units}
        return number
    if variable.dtype.kind not in "biuf" or cf.is_date(variable.attrs):
        return None
    if not set(PACKING_ATTRS) & set(variable.attrs):
        return variable
    packing = Packing.of(variable.attrs, variable.dtype, netcdf=False)
    number = xr.apply_ufunc(
        packing.unpack, variable, dask="parallelized", output_dtypes=[packing.dtype]
    )
    attrs = variable.attrs | cf.links_of(variable)
    number.attrs = {key: value for key, value in attrs.items() if key not in PACKING_ATTRS}
    return number


def _write(dataset: xr.Dataset, decided: Mapping[Any, Found]) -> None:
    for name, found in decided.items():
        dataset.variables[name].attrs = found.written(dataset.variables[name].attrs)


def mark_outputs(
    dataset: xr.Dataset, names: Iterable[Hashable], run_dims: Sequence[Hashable]
) -> None:
    """Record that some variables are outputs, if their names or attributes suggest otherwise."""
    found = decide(dataset.variables, dataset.attrs, dataset.coords, run_dims)
    _write(dataset, {n: CHOSEN for n in found.keys() & names if found[n].role not in RESULTS})


def with_buckets(dataset: xr.Dataset) -> xr.Dataset:
    """Pour back into running totals what a model moved to counters, and set those to zero."""
    for counter, (name, attribute) in BUCKETS.items():
        total, size = dataset.variables.get(name), dataset.attrs.get(attribute, 0)
        if total is None or role_of(total) != "accumulated" or _BUCKETS in total.attrs or size <= 0:
            continue
        if (count := dataset.variables.get(counter)) is None:
            warn(
                f"{name!r} starts again each time that it reaches {attribute} = {size:g}, and "
                f"{counter!r}, which counts those buckets, was left out. Keep it among the "
                "variables, and it is added."
            )
            whole = {name: total.copy(deep=False)}
        else:
            whole = {name: total + float(size) * count.astype(float), counter: count * 0}
            whole[counter].attrs = count.attrs
        whole[name].attrs = total.attrs | {_BUCKETS: "left out" if count is None else "added"}
        dataset = dataset.assign(whole)
    return dataset


def _each_run(
    dataset: xr.Dataset, run_dims: Sequence[Hashable], name: Hashable, every: bool = False
) -> list[xr.Variable]:
    """Read a variable's values in the runs that have any. Of a large one, a few runs will do."""
    variable = dataset.variables[name].to_base_variable()
    dims = [dim for dim in run_dims if dim in variable.dims]
    places = list(np.ndindex(*(variable.sizes[dim] for dim in dims)))
    if every or variable.size <= _FEW_NUMBERS:
        variable = variable.compute(scheduler=dask.get)
    else:
        places = sample_of(places)
    picked = (variable.isel(dict(zip(dims, place, strict=True))) for place in places)
    runs = [run.compute(scheduler=dask.get) for run in picked]
    return [run for run in runs if run.notnull().any()] or runs


def _one_run(variable: xr.Variable, run_dims: Sequence[Hashable]) -> xr.Variable:
    """Take a grid variable that was repeated for every run from the first run that has it."""
    for dim in set(run_dims) & set(variable.dims):
        first = 0
        if variable.chunks is None:
            first = int(
                variable.notnull().any([d for d in variable.dims if d != dim]).values.argmax()
            )
        variable = variable.isel({dim: first})
    return variable


def _names_cells(found: Found) -> bool:
    return found.role == "label" or (found.role in TIMES and not found.guess)


def _shared(
    dataset: xr.Dataset, run_dims: Sequence[Hashable], name: Hashable, found: Found
) -> xr.Variable | None:
    """Give the values that all runs share, or None if a guess at a variable's role was wrong."""
    names_cells = _names_cells(found)
    if not (names_cells or found.guess or found.role in SIZES):
        return _one_run(dataset.variables[name], run_dims)
    first, *others = _each_run(dataset, run_dims, name, every=names_cells)
    first.attrs = found.written(first.attrs)
    if found.role in SIZES or all(same_values(other, first, name) for other in others):
        return first
    if names_cells:
        raise ResponseError(
            f"The runs differ in {name!r}, so their cells or times cannot be compared. Sort each "
            f"run by it with sortby({name!r}) before you join the runs, or give it the role "
            "'output'."
        )
    return None


def _given_roles(
    dataset: xr.Dataset, run_dims: Sequence[Hashable], roles: Mapping[Any, str]
) -> xr.Dataset:
    """Make room for the user's roles: outputs are data variables, and axes have a coordinate."""
    for name, role in roles.items():
        if role == "run" or name in run_dims or (name in dataset.dims and role in RESULTS):
            raise InputError(
                f"{name!r} cannot have the role {role!r}. A dimension is no output, and only the "
                "one that counts the runs has the role 'run', when the runs are opened."
            )
        if name not in dataset.variables:
            dataset = dataset.assign_coords({name: np.arange(dataset.sizes[name])})
        elif role in RESULTS and not set(run_dims) <= set((own := dataset.variables[name]).dims):
            sizes = {dim: dataset.sizes[dim] for dim in run_dims} | dict(own.sizes)
            dataset = dataset.drop_vars([name]).assign({name: own.set_dims(sizes)})
        elif role in RESULTS and name in dataset.coords:
            dataset = dataset.reset_coords([name])
    return dataset


def _link_areas(dataset: xr.Dataset, roles: Mapping[Any, str]) -> xr.Dataset:
    """Make each output's ``cell_measures`` follow the user's roles."""
    marked = {n: role_of(v) for n, v in dataset.variables.items() if v.attrs.get(BECAUSE) == GIVEN}
    if not (given := marked | dict(roles)):
        return dataset
    dataset = dataset.copy(deep=False)
    areas = [name for name, role in given.items() if role == "area" and " " not in str(name)]
    for name, output in dataset.data_vars.variables.items():
        named = next(iter(cf.area_measures(output)), None)
        fitting = [a for a in areas if {*dataset[a].dims} <= {*output.dims} and name not in areas]
        fitting = [area for area in fitting if area in roles] or fitting  # The last word counts.
        if named not in fitting and (fitting or given.get(named, "area") != "area"):
            output.encoding.pop("cell_measures", None)
            output.attrs.pop("cell_measures", None)
            output.attrs |= {"cell_measures": f"area: {fitting[0]}"} if fitting else {}
    return dataset


def _to_move(dataset: xr.Dataset, run_dims: Sequence[Hashable], name: Hashable, own: Found) -> bool:
    """Tell whether a variable's role takes it out of the runs, to be shared by them or dropped."""
    if own.role in RESULTS:
        return False
    if name in dataset.coords:
        repeated = set(dataset.variables[name].dims) > set(run_dims)
        compared = _names_cells(own) or own.role in SIZES
        return (repeated and compared) or own[:2] == ("bookkeeping", GIVEN)
    return True


def _is_certain(own: Found, variable: xr.Variable) -> bool:
    """Tell whether one run is enough to settle a role."""
    numbers = own.guess and variable.dtype.kind in "iuf"
    return own.because == GIVEN or (_names_cells(own) and not numbers)


def _apply_roles(
    dataset: xr.Dataset, run_dims: Sequence[Hashable], roles: Mapping[Any, str]
) -> xr.Dataset:
    """Write down each role, make coordinates of times, labels and geometry, and drop the rest.

    One run alone cannot show whether a guess is right, so of it only times and text are taken.
    If no output would be left, the variables are what was asked about, and all stay outputs.
    """
    dataset = _given_roles(dataset, run_dims, roles).copy(deep=False)
    found = decide(dataset.variables, dataset.attrs, dataset.coords, run_dims, roles)
    moving = {name: own for name, own in found.items() if _to_move(dataset, run_dims, name, own)}
    _write(dataset, {name: own for name, own in found.items() if name not in moving})
    if len(dataset.data_vars) == 1 and not dataset.data_vars.keys() & roles:
        _write(dataset, {name: CHOSEN for name in dataset.data_vars if moving.pop(name, None)})
    if alone := all(dataset.sizes[dim] == 1 for dim in run_dims):
        moving = {n: own for n, own in moving.items() if _is_certain(own, dataset.variables[n])}
    for name in changing(moving, partial(_each_run, dataset, run_dims), dataset.coords):
        _write(dataset, {name: CHANGES})
        del moving[name]
    dropped = [name for name, own in moving.items() if own.role == "bookkeeping"]
    shared = {
        n: _shared(dataset, run_dims, n, own) for n, own in moving.items() if n not in dropped
    }
    coords = {name: values for name, values in shared.items() if values is not None}
    if dataset.data_vars.keys() <= {*coords, *dropped} and not roles:
        _write(dataset, dict.fromkeys(dataset.data_vars, CHOSEN))
        return dataset
    if moving:
        dataset = dataset.drop_vars([*coords, *dropped]).assign_coords(coords)
        _write(dataset, {name: moving[name] if name in coords else CHANGES for name in shared})
        dataset.attrs = dict(dataset.attrs)
        note_skipped(dataset.attrs, dropped, moving)
    times = {n: dataset.variables[n] for n in (*coords, *roles) if n in dataset.coords}
    dated = {n: decode_dates(c, dataset.attrs) for n, c in times.items() if role_of(c) in TIMES}
    if dated:
        dataset = dataset.assign_coords(dated)
    if not alone:
        _write(dataset, lookalikes(dataset, run_dims, partial(_each_run, dataset, run_dims)))
    return dataset


def keep_outputs(
    dataset: xr.Dataset, run_dims: Sequence[Hashable], roles: Mapping[Any, str] | None = None
) -> xr.Dataset:
    """Describe responses: leave only the outputs as data variables, and note what is passed over.

    ``roles`` are the user's. Responses that have been described stay as they are.
    """
    dataset = _link_areas(dataset, roles or {})
    grid = cf.grid_variables(dataset.variables)
    dataset = _apply_roles(dataset.set_coords(grid), run_dims, roles or {})
    for name, coord in list(dataset.coords.items()):
        dims = set(coord.dims)
        if dims & set(run_dims) and (name in grid or dims - set(run_dims)):
            dataset = dataset.assign_coords({name: _one_run(coord.variable, run_dims)})
    outputs, skipped = {}, []
    for name, array in dataset.data_vars.items():
        shared = [dim for dim in run_dims if dim in array.dims]
        if array.dtype.kind == "c" or 0 < len(shared) < len(run_dims):
            raise ResponseError(
                f"{name!r} holds {array.dtype} over {array.dims}, but an output holds real "
                f"numbers over {tuple(run_dims)} and any further dimensions. Convert or drop it."
            )
        square = len(set(array.dims)) < array.ndim  # xarray cannot work with a repeated dimension.
        number = as_number(array.variable) if shared and not square else None
        if number is None:
            skipped.append(name)
        else:
            outputs[name] = number
    if not outputs:
        found = [f"{name}: {dataset[name].dtype} over {dataset[name].dims}" for name in skipped]
        raise ResponseError(
            f"The responses hold no numbers over {tuple(run_dims)}. They have: "
            f"{quoted(found) or 'nothing'}. Give numbers for each run, with NaN where one failed."
        )
    dataset = dataset.drop_vars(skipped).assign(outputs)
    note_skipped(dataset.attrs, skipped)
    return with_step_edges(complete_geometry(with_buckets(dataset)))
