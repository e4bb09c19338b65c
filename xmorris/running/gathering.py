"""Turn what a Python model returns into Datasets, and collect those of all runs in memory."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError, plural, quoted
from ..blockwise.blocks import float_type
from ..description.deciding import decide, described
from ..description.labels import cell_orders, same_values, units_of
from ..description.outputs import keep_outputs
from ..responses.arranging import free_reserved_names, label_runs
from ..schema import cf
from ..schema.designs import RUN_DIMS, distinct_runs, run_places

#: Counts the runs in an output, under a name that no model uses.
BATCH = "xmorris_batch"


def _wrong_length(name: Hashable, shape: object, count: int) -> ResponseError:
    return ResponseError(
        f"The model was given {plural(count, 'run')}, but returned {name!r} with the shape "
        f"{shape}. With vectorized=True, the first axis of each output must be the run."
    )


def _from_array(value: Any, name: str, count: int | None) -> xr.Dataset:
    values = np.array(value, subok=np.ma.isMaskedArray(value))
    if count is None:
        values = values[None]
    elif values.shape[:1] != (count,):
        raise _wrong_length(name or "y", values.shape, count)
    prefix = f"{name}_" if name else ""
    dims = (BATCH, *(f"{prefix}dim_{axis}" for axis in range(values.ndim - 1)))
    return xr.Dataset({name or "y": xr.Variable(dims, values)})


def _from_dataset(dataset: xr.Dataset, count: int | None) -> xr.Dataset:
    dataset = cf.grid_as_coords(dataset).compute().copy(deep=True)
    if count is None:
        return dataset.expand_dims(BATCH)
    name, first = max(
        dataset.data_vars.items(),
        key=lambda item: (item[1].shape[:1] == (count,), item[1].ndim),
        default=("y", xr.DataArray()),
    )
    dim = "run" if "run" in dataset.dims else next(iter(first.dims), None)
    if dataset.sizes.get(dim) != count:
        raise _wrong_length(name, dict(first.sizes), count)
    labels = [name for name, coord in dataset.coords.items() if dim in coord.dims]
    return dataset.drop_vars(labels).rename_dims({dim: BATCH}).transpose(BATCH, ...)


def _from_mapping(value: Mapping[Any, Any], name: str, count: int | None) -> xr.Dataset:
    prefix = f"{name}_" if name else ""
    parts = [_convert(item, f"{prefix}{key}", count) for key, item in value.items()]
    names = pd.Index([name for part in parts for name in part.data_vars])
    if names.has_duplicates:
        raise ResponseError(
            f"The model returned two outputs named {quoted(names[names.duplicated()])}. "
            "Give each its own name."
        )
    try:
        return xr.merge(parts, compat="minimal", join="exact", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise ResponseError(
            f"The model returned {quoted(names)}, which differ along a dimension that they share "
            f"({error}). Give such dimensions different names."
        ) from error


def _name_of(array: xr.DataArray) -> str:
    """Pass over a name that only comes from a coordinate, or from dask's key for the data."""
    unnamed = array.name is None or array.name in array.coords
    return "y" if unnamed or re.search("-[0-9a-f]{32}$", str(array.name)) else str(array.name)


def _convert(value: Any, name: str, count: int | None) -> xr.Dataset:
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_xarray()
    if isinstance(value, xr.Variable):
        value = xr.DataArray(value)
    if isinstance(value, xr.DataArray):
        name = name or _name_of(value)
        return _from_dataset(value.drop_vars(name, errors="ignore").to_dataset(name=name), count)
    if isinstance(value, xr.Dataset):
        prefix = f"{name}_" if name else ""
        dataset = _from_dataset(value, count)
        return dataset.rename_vars({own: f"{prefix}{own}" for own in dataset.data_vars})
    if isinstance(value, Mapping):
        return _from_mapping(value, name, count)
    return _from_array(value, name, count)


def as_output(value: Any, count: int | None = None) -> xr.Dataset:
    """Copy what a model returned for one run, or for ``count`` of them at once."""
    output = _convert(value, "", count)
    variables = output.variables.values()
    numbers = [v for v in variables if v.dtype.kind in "biufm" and BATCH in v.dims]
    if not numbers:
        raise ResponseError(
            f"The model returned {value!r:.200}, which holds no real numbers. Return a number, "
            "an array, a DataArray, a Dataset or a dict of these."
        )
    bare = not any(v.attrs or v.encoding or v.dtype.kind == "m" for v in numbers)
    if not bare or len(numbers) < len(variables):  # Bare numbers are spared the cost of this.
        output = cf.mend_links(keep_outputs(output, [BATCH]))
    return output


def is_crash_mark(output: xr.Dataset) -> bool:
    """Tell whether an output is a bare NaN or an empty array, as drivers return after a crash."""
    arrays = [output.variables[name].values for name in output.data_vars]
    return all(not a.size or (a.shape == (1,) and np.isnan(a[0])) for a in arrays)


def _sizes(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != BATCH}


def _difference(output: xr.Dataset, first: xr.Dataset) -> str:
    """Say how one run's output fails to fit another's, if it does."""
    for kind, own, other in (
        ("variables", output.data_vars, first.data_vars),
        ("coordinates", output.coords, first.coords),
    ):
        if set(own) != set(other):
            return f"the {kind} {quoted(own) or 'none'} against {quoted(other) or 'none'}"
    for name, a in output.variables.items():
        b = first.variables[name]
        if _sizes(a) != _sizes(b):
            return f"{name!r} with the sizes {_sizes(a)} against {_sizes(b)}"
        if name in output.data_vars and units_of(a.attrs) != units_of(b.attrs):
            return f"{name!r} in {a.attrs.get('units')!r} against {b.attrs.get('units')!r}"
    for name in output.coords:
        a, b = output.variables[name], first.variables[name]
        if not same_values(a, b, name):
            return f"different values of the coordinate {name!r}"
    return ""


class Gathering:
    """The responses to a tidy design, filled in as its runs end."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self.filled = np.zeros(0, bool)
        self.arrays: dict[Hashable, np.ndarray] = {}
        self.first: tuple[int, xr.Dataset] | None = None
        self.roles: dict[Hashable, str] = {}

    def extend(self, design: xr.Dataset) -> list[int]:
        """Make room for the runs of a tidy design that extends the last, and list the new ones."""
        runs = distinct_runs(design).tolist()
        new = [run for run in runs if run not in self.rows]
        self.rows = {run: row for row, run in enumerate(runs)}
        self.filled = np.pad(self.filled, (0, len(new)))
        for name, values in self.arrays.items():
            self.arrays[name] = np.pad(values, [(0, len(new))] + [(0, 0)] * (values.ndim - 1))
        return new

    def _labels(self, output: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """Give the coordinates of one run, and its variables that may be the ids of its cells."""
        labels = dict(described(output).coords.variables)
        if output.sizes[BATCH] == 1:
            ids = [name for name in output.data_vars if self.roles.get(name) == "label"]
            labels |= {name: output.variables[name].squeeze(BATCH) for name in ids}
        return labels

    def add(self, runs: Sequence[int], output: xr.Dataset) -> None:
        """Take in the output of some runs, unless it differs in kind from the first one."""
        if self.first is None:
            found = decide(output.variables, output.attrs, output.coords, [BATCH])
            self.roles = {name: found[name].role for name in found.keys() & output.data_vars}
        output = keep_outputs(output, [BATCH]) if self.roles else output
        self.first = self.first or (runs[0], output)
        first_run, first = self.first
        if orders := cell_orders(*map(self._labels, (output, first))):
            output = output.isel(orders)
        if difference := _difference(output, first):
            raise ResponseError(
                f"It does not fit run {first_run}, having {difference}. Every run must return the "
                "same variables on the same grid. For a run that fails, raise or return None."
            )
        rows = [self.rows[run] for run in runs]
        for name in output.data_vars:
            variable, dims = output.variables[name], first.variables[name].dims
            values = (variable if variable.dims == dims else variable.transpose(*dims)).values
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.rows), *values.shape[1:]), values.dtype)
            common = np.promote_types(self.arrays[name].dtype, values.dtype)
            self.arrays[name] = self.arrays[name].astype(common, copy=False)
            self.arrays[name][rows] = values
        self.filled[rows] = True

    def responses(self, design: xr.Dataset, errors: Mapping[int, str]) -> xr.Dataset | None:
        """Lay the runs out over ``(trajectory, step, ...)``, if there are any."""
        if self.first is None:
            return None
        first, outputs = self.first[1], {}
        for name, values in self.arrays.items():
            if not self.filled.all():
                values = values.astype(float_type(values.dtype), copy=False)
                values[~self.filled] = np.nan
            outputs[name] = (first[name].dims, values, first[name].attrs)
        flat = xr.Dataset(outputs, first.coords, first.attrs)
        flat = cf.mend_links(keep_outputs(flat, [BATCH]))
        flat = free_reserved_names(flat, ())
        among = run_places(design)[1]

        def spread(values: np.ndarray) -> np.ndarray:
            shared = len(values) < among.size
            return values[among] if shared else values.reshape(among.shape + values.shape[1:])

        stacked = {
            name: ((*RUN_DIMS, *a.dims[1:]), spread(a.values), a.attrs)
            for name, a in flat.data_vars.items()
        }
        return label_runs(xr.Dataset(stacked, flat.coords, flat.attrs), design, errors)
