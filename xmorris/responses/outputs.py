"""Sort the variables of responses into outputs, their grid, and what is passed over."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import xarray as xr

from ..base.errors import ResponseError, quoted, warn
from ..schema import cf
from ..schema.names import RESERVED, SKIPPED
from .packing import PACKING_ATTRS, Packing

_DURATIONS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}


def note_skipped(attrs: dict[Hashable, object], names: Iterable[Hashable]) -> None:
    """Add to the attribute that lists the variables which were passed over."""
    listed = [*str(attrs.get(SKIPPED, "")).split(", "), *map(str, names)]
    if text := ", ".join(dict.fromkeys(filter(None, listed))):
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


def keep_outputs(dataset: xr.Dataset, run_dims: Sequence[Hashable]) -> xr.Dataset:
    """Leave as data variables only the numbers that belong to a run, and note the others."""
    grid = cf.grid_variables(dataset.variables)
    dataset = dataset.set_coords(grid)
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
    return dataset
