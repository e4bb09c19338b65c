"""Take in responses of any form: make a Dataset, find its runs, and describe its variables."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError, ResponseError, begin_study_of, quoted
from ..description.deciding import check_roles
from ..description.outputs import keep_outputs
from ..grid.means import run_dims
from ..schema import cf
from ..schema.designs import RUN_DIMS, is_design, is_minmax, load_labels, restore_dims
from ..schema.names import POINTS, RUN_ERROR, RUN_STATUS, SKIPPED
from .failed import with_one_status
from .run_numbers import label_names, names_members, number_by_ends, run_column, side_labels

#: Stands in for the dimension of runs where there is only one run.
ONE_RUN = " run"


def _from_pandas(table: pd.DataFrame | pd.Series, dim: str) -> xr.Dataset | xr.DataArray:
    def as_numpy(column: pd.Series) -> pd.Series:
        if not isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
            return column
        return column.astype(float if pd.api.types.is_numeric_dtype(column) else object)

    if isinstance(table, pd.Series):
        table = as_numpy(table)
    else:
        table = pd.DataFrame({name: as_numpy(column) for name, column in table.items()})
        if label := dim if dim in table.columns else run_column(map(str, table.columns)):
            table = table.set_index(label)
    index = table.index
    if index.nlevels == 2 and label_names(index.names):  # The two are one label of a run.
        return xr.DataArray(table) if isinstance(table, pd.Series) else xr.Dataset(table)
    if isinstance(index, pd.MultiIndex):
        return table.to_xarray()
    counted = index.name is None and index.equals(pd.RangeIndex(len(index)))
    labelled = table.rename_axis(dim).to_xarray()
    return labelled.drop_vars(dim) if counted else labelled


def _as_labelled(responses: Any, design: xr.Dataset, dim: str) -> xr.Dataset | xr.DataArray:
    """Turn any responses to a tidy design into an xarray object."""
    if isinstance(responses, xr.Dataset | xr.DataArray):
        return responses
    if isinstance(responses, pd.DataFrame | pd.Series):
        return _from_pandas(responses, dim)
    if isinstance(responses, Mapping):
        return xr.Dataset({n: _as_labelled(v, design, dim) for n, v in responses.items()})
    first = responses[0] if isinstance(responses, list | tuple) and responses else None
    try:
        if isinstance(first, xr.Dataset | xr.DataArray):
            return xr.concat(responses, dim, "all", "different", "equals", join="exact")
        array = responses if hasattr(responses, "shape") else np.asarray(responses)
    except (ValueError, TypeError) as error:
        raise ResponseError(
            f"The runs in the list do not fit together ({error}). Give every run the same "
            "variables and grid, with NaN where it failed."
        ) from error
    if not array.ndim:
        raise ResponseError(
            f"The responses are {responses!r:.200}, but must be a Dataset, a DataArray, a table "
            "or an array with an entry for each run. Open files with open_ensemble."
        )
    lead = RUN_DIMS if array.shape[:2] == design["run"].shape else (dim,)
    return xr.DataArray(array, dims=[*lead, *(f"dim_{i}" for i in range(array.ndim - len(lead)))])


def _note_arrival(responses: Any) -> None:
    """Let runs that xmorris has neither opened nor reduced begin a study, with its own warnings."""
    coords: Any = responses.coords if isinstance(responses, xr.Dataset | xr.DataArray) else {}
    if RUN_STATUS not in coords and not ("run" in coords and POINTS in coords["run"].attrs):
        begin_study_of(responses)


def passed_over(dataset: xr.Dataset) -> list[str]:
    """Name the variables that were left out of responses."""
    return list(filter(None, str(dataset.attrs.get(SKIPPED, "")).split(", ")))


def _labels_of_runs(
    dataset: xr.Dataset, dims: Sequence[Hashable], runs: np.ndarray | None
) -> set[Hashable]:
    """Name the data variables that number or name the runs. A lone variable is the output."""
    variables = dataset.data_vars.variables
    labels: set[Hashable] = {*side_labels(dataset, dims, runs)}
    for name, variable in variables.items():
        is_id = variable.dtype.kind in "OSU" or str(name).lower().endswith("id")
        if is_id and set(variable.dims) <= set(dims) and names_members(str(name), variable.attrs):
            labels.add(name)
    if len(dims) == 1:
        labels.add("run")
    return labels & variables.keys() if len(variables) > 1 else set()


def _described(
    dataset: xr.Dataset,
    dims: Sequence[Hashable],
    roles: Mapping[Any, str] | None,
    runs: np.ndarray | None = None,
) -> xr.Dataset:
    """Describe responses whose runs lie along ``dims``. All responses pass through here.

    What numbers the runs, or says how they ended, becomes coordinates. ``runs`` are the numbers
    that a design expects.
    """
    dataset = dataset.set_coords(_labels_of_runs(dataset, dims, runs) - set(roles or ()))
    if ONE_RUN not in dims:  # Else the runs may be stacked along any other dimension.
        dataset = with_one_status(load_labels(dataset, *dims), dims)
    return keep_outputs(dataset, dims, roles)


def _dims_of_runs(dataset: xr.Dataset) -> list[Hashable]:
    """Find the dimensions that count the runs. If one was renamed, the status shows it."""
    dims = run_dims(dataset)
    marks = [dataset.variables[name] for name in (RUN_ERROR, RUN_STATUS) if name in dataset.coords]
    if marks and len(dims) == 1 and dims[0] in RUN_DIMS and dims[0] in marks[0].dims:
        return list(marks[0].dims)
    members = [dim for dim in dataset.dims if names_members(str(dim), dataset[dim].attrs)]
    return dims or members[:1]


def as_runs(
    responses: Any, function: str, roles: Mapping[Any, str] | None = None
) -> tuple[xr.Dataset, list[Hashable]]:
    """Describe responses of any layout, or a single run. Also give the dimensions of the runs."""
    if not isinstance(responses, xr.Dataset | xr.DataArray) or is_design(responses):
        got = "design" if is_design(responses) else type(responses).__name__
        raise InputError(
            f"{function} takes responses, as a Dataset or a DataArray, but got a {got}. Get "
            "them from open_ensemble, evaluate or unstack_runs."
        )
    _note_arrival(responses)
    dataset: Any = responses
    if isinstance(dataset, xr.DataArray):
        name = dataset.name
        name = "output" if name is None or name in (*dataset.coords, *dataset.dims) else name
        dataset = dataset.to_dataset(name=name)
    roles, names = check_roles(roles), dict.fromkeys([*dataset.variables, *dataset.dims])
    if gone := [name for name in passed_over(dataset) if name in roles and name not in names]:
        raise InputError(
            f"{quoted(gone)} was passed over when the runs were opened. Open them again, and give "
            "its role there."
        )
    check_roles(roles, names)
    if not (dims := _dims_of_runs(dataset)):
        dims, dataset = [ONE_RUN], cf.grid_as_coords(dataset).expand_dims(ONE_RUN)
    return _described(dataset, dims, roles), dims


def as_runs_of(
    design: xr.Dataset,
    responses: Any,
    dim: str,
    first_run: int,
    extra: str,
    roles: Mapping[Any, str] | None,
) -> tuple[xr.Dataset, list[str], bool]:
    """Do as `as_runs`, for any responses to a tidy design. Also tell if they were a lone array."""
    _note_arrival(responses)
    given = _as_labelled(responses, design, dim)
    lone = isinstance(given, xr.DataArray)
    if isinstance(given, xr.DataArray):
        name = "y" if given.name is None or given.name in given.coords else str(given.name)
        given = given.to_dataset(name="output" if name in (*given.dims, *given.coords) else name)
    elif is_design(given):
        raise ResponseError("The responses are a design. Check the order of the arguments.")
    if is_minmax(design) and not set(RUN_DIMS) <= set(given.dims):
        given, dim = number_by_ends(given, design, dim, first_run, extra)
    dims = [dim]
    if dim not in given.dims:
        dims, given = list(RUN_DIMS), restore_dims(cf.grid_as_coords(given), "trajectory")
    if not set(dims) <= set(given.dims):
        raise ResponseError(
            f"The responses are over {tuple(given.dims)}, but need either ('trajectory', 'step') "
            f"or {dim!r}. Name the dimension that counts the runs with `dim=`."
        )
    if "run" in given.coords and set(given["run"].dims) > set(dims):  # xr.concat has spread it.
        spread = set(given["run"].dims) - set(dims)
        given = given.assign_coords(run=given.variables["run"].isel(dict.fromkeys(spread, 0)))
    given = given.copy()
    cf.mark_coordinates(given)
    return _described(given, dims, roles, design["run"].values + first_run), dims, lone
