"""Sort the variables of responses into outputs, their grid, and what is passed over."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..base.errors import ResponseError, quoted, warn
from ..description.dates import decode_dates
from ..grid.comparing import changes_like_output, kinds_among, same_values, warn_of_outputs
from ..grid.geometry import complete_geometry
from ..grid.roles import ROLE, SIZES, TIMES, Found, find_roles
from ..schema import cf
from ..schema.names import RESERVED, SKIPPED
from .packing import PACKING_ATTRS, Packing
from .run_numbers import names_members

_DURATIONS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}


def note_skipped(attrs: dict[Hashable, object], names: Iterable[Hashable]) -> None:
    """Add to the attribute that lists the variables which were passed over."""
    listed = [str(attrs.get(SKIPPED, "")), *dict.fromkeys(map(str, names))]
    if text := ", ".join(filter(None, listed)):
        attrs[SKIPPED] = text


def free_reserved_names(dataset: xr.Dataset, own: Iterable[Hashable]) -> xr.Dataset:
    """Rename whatever uses one of xmorris's dimension names, unless it is among ``own``."""
    used = (set(dataset.dims) | set(dataset.variables)) - set(own)
    renamed = {name: f"output_{name}" for name in (*RESERVED, "run") if name in used}
    if taken := used & set(renamed.values()):
        raise ResponseError(
            f"The responses use {quoted(renamed)}, which xmorris needs for itself, and also "
            f"{quoted(taken)}. Rename one of them."
        )
    if renamed:
        changes = ", ".join(f"{old!r} to {new!r}" for old, new in renamed.items())
        warn(f"Renamed {changes} in the responses, because xmorris uses such names itself.")
    return dataset.rename(renamed)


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


def roles_in_runs(
    variables: Mapping[Any, Any], run_dims: Sequence[Hashable] = ()
) -> dict[Any, Found]:
    """Find the roles of variables, of which one such as ``member_id`` labels no cells."""
    return {
        name: found
        for name, found in find_roles(variables, run_dims).items()
        if found.role != "label" or not names_members(str(name), variables[name].attrs)
    }


def mark_outputs(
    dataset: xr.Dataset, names: Iterable[Hashable], run_dims: Sequence[Hashable]
) -> None:
    """Record that some variables are outputs, if their names or attributes suggest otherwise."""
    for name in roles_in_runs(dataset.variables, run_dims).keys() & names:
        dataset.variables[name].attrs = dataset.variables[name].attrs | {ROLE: "output"}


def _each_run(variable: xr.Variable, run_dims: Sequence[Hashable]) -> list[xr.Variable]:
    """Read a variable's values in each run that has any."""
    dims = [dim for dim in run_dims if dim in variable.dims]
    whole = variable.to_base_variable().compute(scheduler=dask.get).transpose(*dims, ...)
    runs = [whole[index] for index in np.ndindex(whole.shape[: len(dims)])]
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


def _apply_roles(dataset: xr.Dataset, run_dims: Sequence[Hashable]) -> xr.Dataset:
    """Make coordinates of times, labels and geometry, and drop the bookkeeping.

    One run alone cannot show whether a guess is right, so of it only times and text are taken.
    """
    alone = all(dataset.sizes[dim] == 1 for dim in run_dims)
    coords, dropped, outputs = {}, [], []
    for name, (role, guess) in roles_in_runs(dataset.variables, run_dims).items():
        variable = dataset.variables[name]
        labels = role == "label" or (role in TIMES and not guess)
        certain = labels and not (guess and variable.dtype.kind in "iuf")
        settled = name in dataset.coords and not (labels and set(variable.dims) > {*run_dims})
        if settled or (alone and not certain):
            continue
        if role == "bookkeeping":
            dropped.append(name)
        elif guess or labels:
            first, *others = _each_run(variable, run_dims)
            if all(same_values(other, first, name) for other in others):
                coords[name] = first
            elif (
                role == "label"
                and guess
                and changes_like_output(kinds_among([first, *others]), role)
            ):
                outputs.append(name)
            elif labels:
                raise ResponseError(
                    f"The runs differ in {name!r}, so their cells or times cannot be compared. "
                    f"Sort each run by it with sortby({name!r}) before you join the runs, or "
                    "rename it if it is an output."
                )
        elif (
            role in SIZES
            and variable.chunks is None
            and changes_like_output(kinds_among(_each_run(variable, run_dims)), role)
        ):
            outputs.append(name)
        else:
            coords[name] = _one_run(variable, run_dims)
    warn_of_outputs(outputs)
    for name in outputs:
        dataset = dataset.reset_coords([name] if name in dataset.coords else [])
        dataset = dataset.assign({name: dataset[name].assign_attrs({ROLE: "output"}).variable})
    if dataset.data_vars.keys() <= {*coords, *dropped}:  # Then these are what was asked about.
        return dataset
    if coords or dropped:
        dataset = dataset.drop_vars([*coords, *dropped])
        dataset = dataset.assign_coords(
            {n: decode_dates(c, dataset.attrs) for n, c in coords.items()}
        )
        dataset.attrs = dict(dataset.attrs)
        note_skipped(dataset.attrs, dropped)
    return dataset


def keep_outputs(dataset: xr.Dataset, run_dims: Sequence[Hashable]) -> xr.Dataset:
    """Leave as data variables only the outputs of the runs, and note what is passed over."""
    grid = cf.grid_variables(dataset.variables)
    dataset = _apply_roles(dataset.set_coords(grid), run_dims)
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
    return complete_geometry(dataset)
