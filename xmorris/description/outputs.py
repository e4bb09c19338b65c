"""Sort the variables of responses into outputs, their grid, and what is passed over."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..base.errors import InputError, ResponseError, begin_study_of, quoted, warn
from ..schema import cf
from ..schema.names import POINTS, RUN_STATUS, SKIPPED
from .comparing import same_values
from .deciding import Found, decide
from .derived import complete_geometry
from .doubts import CHANGES, changing, lookalikes, sample_of
from .packing import PACKING_ATTRS, Packing
from .profiles import BUCKETS
from .roles import BECAUSE, GIVEN, RESULTS, SIZES, TIMES, role_of
from .times import as_dates, with_step_edges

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


def note_arrival(responses: Any) -> None:
    """Let runs that xmorris has neither opened nor reduced begin a study, with its own warnings."""
    coords: Any = responses.coords if isinstance(responses, xr.Dataset | xr.DataArray) else {}
    if RUN_STATUS not in coords and not ("run" in coords and POINTS in coords["run"].attrs):
        begin_study_of(responses)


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
    if dated := {n: as_dates(c, dataset.attrs) for n, c in times.items() if role_of(c) in TIMES}:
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
