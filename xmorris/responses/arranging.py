"""Arrange responses of any form like the runs of their design.

Labels say which run an entry is, where there are any, and else the order does.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError, quoted, warn
from ..blockwise.applying import apply_whole, gather
from ..blockwise.blocks import Memory, float_type
from ..description.outputs import keep_outputs, note_arrival, note_skipped
from ..schema import cf
from ..schema.cf import mark_coordinates
from ..schema.designs import RUN_DIMS, is_design, is_minmax, load_labels, restore_dims, tidy_design
from ..schema.names import MISSING_RUNS, POINTS, RESERVED, RUN_ERROR, RUN_STATUS, Extra, Missing
from .failed import LISTED, listed_errors, mask_listed, mask_unwritten, take_status
from .run_numbers import (
    check_copies,
    check_matching,
    check_runs,
    label_names,
    match_by_order,
    match_runs,
    names_members,
    number_by_ends,
    record_runs,
    run_column,
    run_numbers,
)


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


def as_labelled(responses: Any, design: xr.Dataset, dim: str) -> xr.Dataset | xr.DataArray:
    """Turn any responses to a tidy design into an xarray object."""
    if isinstance(responses, xr.Dataset | xr.DataArray):
        return responses
    if isinstance(responses, pd.DataFrame | pd.Series):
        return _from_pandas(responses, dim)
    if isinstance(responses, Mapping):
        return xr.Dataset({n: as_labelled(v, design, dim) for n, v in responses.items()})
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


WHAT = "the responses"


def _match_labels(dataset: xr.Dataset, design: xr.Dataset, dim: str) -> np.ndarray:
    """Find each of the design's trajectories, or steps, among those of the responses."""
    wanted, size = design.indexes[dim], dataset.sizes[dim]
    remedy = (
        "Select the same trajectories, with all their steps, from the design and the responses."
    )
    if dim not in dataset.coords:
        if size != len(wanted):
            raise ResponseError(
                f"Along {dim!r} the design has {len(wanted)} entries, the responses {size}: "
                f"{abs(size - len(wanted))} {'missing' if size < len(wanted) else 'extra'}. "
                + remedy
            )
        return np.arange(size)
    found = pd.Index(dataset[dim].values)
    faults = {
        "missing": wanted[~wanted.isin(found)],
        "extra": found[~found.isin(wanted)],
        "repeated": found[found.duplicated()],
    }
    if listed := [f"{fault}: {quoted(labels)}" for fault, labels in faults.items() if len(labels)]:
        raise ResponseError(
            f"The {dim!r} labels of the responses do not fit the design ({'; '.join(listed)}). "
            + remedy
        )
    return found.get_indexer(wanted)


def _match_points(numbers: np.ndarray, runs: np.ndarray, **matching: Any) -> np.ndarray:
    """Match entries that stand for points, of which several may be one shared run."""
    if len(np.unique(runs)) == runs.size:
        return match_runs(numbers, runs, WHAT, **matching)
    distinct, first = np.unique(numbers, return_index=True)
    index = match_runs(distinct, runs, WHAT, **matching)
    return np.where(index < 0, -1, first[index])


def index_stacked(dataset: xr.Dataset, design: xr.Dataset, **matching: Any) -> np.ndarray:
    """Find the design's runs among responses over ``(trajectory, step)``, counted row by row."""
    runs = design["run"].values
    numbered = "run" in dataset.coords and set(dataset["run"].dims) == set(RUN_DIMS)
    numbers = dataset["run"].transpose(*RUN_DIMS).values.ravel() if numbered else None
    lenient = matching["missing"] == "nan" or matching["extra"] == "ignore"
    if numbers is not None and (lenient or not set(RUN_DIMS) <= set(dataset.coords)):
        return _match_points(run_numbers(numbers, WHAT), runs, **matching)
    trajectory, step = (_match_labels(dataset, design, dim) for dim in RUN_DIMS)
    index = trajectory[:, None] * len(step) + step
    if numbers is not None and (wrong := numbers[index] != runs + matching["first_run"]).any():
        raise ResponseError(
            f"The responses have run {numbers[index][wrong][0]} at the trajectory and step where "
            f"the design has run {runs[wrong][0]}. Check that this is their design, or drop the "
            "labels that are wrong."
        )
    return index


def side_labels(dataset: xr.Dataset, dim: str, runs: np.ndarray) -> dict[str, np.ndarray]:
    """Read the variables along ``dim``, such as ``member_id``, that mostly hold run numbers."""
    found = {}
    for name, variable in dataset.variables.items():
        output = list(dataset.data_vars) == [name]
        if not output and variable.dims == (dim,) and names_members(str(name), variable.attrs):
            with suppress(ResponseError):
                values = variable.to_base_variable().compute(scheduler=dask.get).values
                numbers = run_numbers(values, str(name))
                if len(set(numbers)) == len(numbers) <= 2 * np.isin(numbers, runs).sum():
                    found[str(name)] = numbers
    return found


def index_flat(dataset: xr.Dataset, design: xr.Dataset, dim: str, **matching: Any) -> np.ndarray:
    """Find the design's runs along one dimension."""
    runs = design["run"].values
    along = {name for name, coord in dataset.coords.items() if coord.dims == (dim,)}
    if set(RUN_DIMS) <= along:
        places = [design.indexes[name].get_indexer(dataset[name].values) for name in RUN_DIMS]
        known = (places[0] >= 0) & (places[1] >= 0)
        strangers = runs.max() + np.cumsum(~known)
        numbers = np.where(known, runs[places[0], places[1]], strangers)
        matching["first_run"] = 0
        return _match_points(numbers, runs, **matching)
    for name in ("run", dim):
        if name in along:
            return match_runs(run_numbers(dataset[name].values, repr(name)), runs, WHAT, **matching)
    size = dataset.sizes[dim]
    for numbers in side_labels(dataset, dim, runs + matching["first_run"]).values():
        if (
            size != len(np.unique(runs)) or (np.diff(numbers) < 0).any()
        ):  # Else they say what the order does.
            return match_runs(numbers, runs, WHAT, **matching)
    matching.pop("missing")
    return match_by_order(size, design, WHAT, **matching)


def _take(rows: np.ndarray, index: np.ndarray, cores: int) -> list[np.ndarray]:
    if np.array_equal(index.ravel(), np.arange(np.prod(rows.shape[:cores]))):
        taken = rows.reshape(index.shape + rows.shape[cores:])
    else:
        taken = rows[np.unravel_index(index.clip(0), rows.shape[:cores])]
    if (index < 0).any():
        taken = taken.astype(float_type(taken.dtype), copy=False)
        taken[index < 0] = np.nan
    return [taken]


def _arrange(
    variable: xr.Variable, dims: Sequence[Hashable], index: np.ndarray, memory: Memory
) -> xr.Variable:
    """Lay a variable out over ``(trajectory, step, ...)``, with NaN where ``index`` is negative."""
    in_place = index.shape == tuple(variable.sizes[dim] for dim in dims)
    if in_place and np.array_equal(index.ravel(), np.arange(index.size)):
        return variable.transpose(*RUN_DIMS, ...)
    dtype = float_type(variable.dtype) if (index < 0).any() else variable.dtype
    made = [(dict(zip(RUN_DIMS, index.shape, strict=True)), dtype)]
    take = partial(_take, index=index, cores=len(dims))
    (arranged,) = apply_whole(take, gather(variable, dims, memory), dims, made)
    arranged.attrs = variable.attrs | cf.links_of(variable)
    return arranged


def label_runs(
    dataset: xr.Dataset, design: xr.Dataset, errors: Mapping[int, str], record: bool = True
) -> xr.Dataset:
    """Label responses over ``(trajectory, step)`` like a tidy design, and say why runs failed."""
    coords = {name: design.variables[name].to_base_variable() for name in (*RUN_DIMS, "run")}
    for coord in coords.values():
        coord.encoding = {}  # The design's file is not the source of the responses.
    if record:  # Where each run was made, so that another design is noticed.
        coords["run"] = coords["run"].copy()
        coords["run"].attrs[POINTS] = record_runs(design)
    dataset = dataset.assign_coords(coords)
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != MISSING_RUNS}
    if errors:
        runs = design["run"].values
        texts = np.array([errors.get(run, "") for run in runs.flat], object).reshape(runs.shape)
        dataset.coords[RUN_ERROR] = (RUN_DIMS, texts, {"long_name": "why the run failed"})
        dataset.attrs[MISSING_RUNS] = np.array(sorted(errors), np.int64)
    return dataset


def run_errors(responses: xr.Dataset) -> dict[int, str]:
    """Say why runs failed, for responses that `label_runs` has labelled."""
    if RUN_ERROR not in responses.coords:
        return {}
    pairs = zip(responses["run"].values.flat, responses[RUN_ERROR].values.flat, strict=True)
    return {int(run): text for run, text in pairs if text}


def _errors(
    listed: xr.Variable | None, attrs: Mapping[Any, Any], runs: np.ndarray, index: np.ndarray
) -> dict[int, str]:
    """Say why runs failed, given the ``index`` of each of the design's runs in the responses."""
    if listed is not None:
        texts = listed.values.ravel()[index]
    else:
        texts = np.where(np.isin(runs, attrs.get(MISSING_RUNS, [])), LISTED, "")
    texts = np.where(index < 0, f"not in {WHAT}", texts)
    return dict(zip(runs[texts != ""].tolist(), texts[texts != ""].tolist(), strict=True))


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


def _with_labels(
    given: xr.Dataset, design: xr.Dataset, dim: str, dims: Sequence[str], first_run: int
) -> xr.Dataset:
    """Make coordinates of what numbers the runs, and refuse runs that were made elsewhere."""
    beside = side_labels(given, dim, design["run"].values + first_run)
    given = given.set_coords({*beside, "run"} & set(given.data_vars) if len(dims) == 1 else ())
    given = load_labels(given, *dims)
    if "run" in given.coords and set(given["run"].dims) > set(dims):  # xr.concat has spread it.
        spread = set(given["run"].dims) - set(dims)
        given = given.assign_coords(run=given.variables["run"].isel(dict.fromkeys(spread, 0)))
    if "run" in given.coords and POINTS in given["run"].attrs:
        check_runs(given["run"].attrs[POINTS], design, "The responses")
    return given


def match_responses(
    responses: Any,
    design: xr.Dataset,
    *,
    dim: str = "run",
    first_run: int = 0,
    missing: str = "raise",
    extra: str = "raise",
    memory: Memory = None,
    record: bool = True,
    roles: Mapping[Any, str] | None = None,
) -> tuple[xr.Dataset, bool]:
    """Arrange any responses like a tidy design. Also tell whether they were one lone array."""
    check_matching(first_run, missing, extra)
    note_arrival(responses)
    given = as_labelled(responses, design, dim)
    lone = isinstance(given, xr.DataArray)
    if isinstance(given, xr.DataArray):
        name = "y" if given.name is None or given.name in given.coords else str(given.name)
        given = given.to_dataset(name="output" if name in (*given.dims, *given.coords) else name)
    elif is_design(given):
        raise ResponseError("The responses are a design. Check the order of the arguments.")
    if is_minmax(design) and not set(RUN_DIMS) <= set(given.dims):
        given, dim = number_by_ends(given, design, dim, first_run, extra)
    dims: tuple[str, ...] = (dim,)
    if dim not in given.dims:
        dims, given = RUN_DIMS, restore_dims(cf.grid_as_coords(given), "trajectory")
    if not set(dims) <= set(given.dims):
        raise ResponseError(
            f"The responses are over {tuple(given.dims)}, but need either ('trajectory', 'step') "
            f"or {dim!r}. Name the dimension that counts the runs with `dim=`."
        )
    given, status = take_status(given, dims)
    given = _with_labels(given, design, dim, dims, first_run)
    listed, columns = listed_errors(given, dims), set(given.data_vars)

    # What each variable is.
    given = given.drop_vars(RUN_ERROR, errors="ignore").copy()
    mark_coordinates(given)
    given = mask_unwritten(keep_outputs(given, dims, roles))

    # Which run each entry is.
    matching = {"first_run": first_run, "missing": missing, "extra": extra}
    if len(dims) == 1:
        index = index_flat(given, design, dim, **matching)
    else:
        index = index_stacked(given, design, **matching)
    labels = [name for name, coord in given.coords.items() if set(coord.dims) & set(dims)]
    # Arithmetic on `design.value.sel(parameter=...)` leaves labels that are no part of a grid.
    labels += [n for n, c in given.coords.items() if n in design["parameter"].coords and not c.ndim]
    given = free_reserved_names(given.drop_vars(labels), dims)
    outputs = {n: _arrange(a.variable, dims, index, memory) for n, a in given.data_vars.items()}

    # Which runs failed.
    errors = _errors(listed, given.attrs, design["run"].values, index)
    matched = label_runs(xr.Dataset(outputs, given.coords, given.attrs), design, errors, record)
    matched = mask_listed(matched)
    if status is not None:
        matched.coords[RUN_STATUS] = _arrange(status, dims, index, None)
    if isinstance(responses, pd.DataFrame):
        matched = _without_parameters(matched, design, columns)
    return matched, lone


def responses_to(
    design: xr.Dataset, responses: Any, dim: str, missing: str, memory: Memory = None
) -> tuple[xr.Dataset, bool]:
    """Do as `match_responses`, for a function that has neither ``first_run`` nor ``extra``."""
    try:
        return match_responses(
            responses, design, dim=dim, missing=missing, memory=memory, record=False
        )
    except ResponseError as error:
        if "first_run" not in str(error) and "extra=" not in str(error):
            raise
        raise ResponseError(
            f"{error} For that, call unstack_runs on the responses first, and use what it returns."
        ) from None


def _without_parameters(table: xr.Dataset, design: xr.Dataset, columns: set[Any]) -> xr.Dataset:
    """If a table had ``columns`` for all the parameters, check them and leave only the outputs."""
    names = set(map(str, design["parameter"].values))
    if not names <= columns or set(table.data_vars) <= names:
        return table
    check_copies(table.data_vars, design)
    copies = sorted(names & set(table.data_vars))
    table = table.drop_vars(copies)
    note_skipped(table.attrs, copies)
    return table


def unstack_runs(
    responses: Any,
    design: xr.Dataset,
    *,
    dim: str = "run",
    first_run: int = 0,
    missing: Missing = "raise",
    extra: Extra = "raise",
) -> Any:
    """Lay responses along one run dimension out over the design's ``(trajectory, step)``.

    Parameters
    ----------
    responses : Dataset, DataArray, DataFrame or array
        Labels along ``dim``, such as ``17`` or ``"LHC0017"``, say which run each entry is.
        Without labels the entries are taken in order, and their count must be right.
    design : xarray.Dataset
        The design that was run.
    dim : str
        The dimension that counts the runs.
    first_run : int
        The label of the design's run 0.
    missing : {"raise", "nan"}
        What to do about runs that are absent. ``"nan"`` counts them as failed.
    extra : {"raise", "ignore"}
        What to do about entries that are not in the design, such as a control run.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Over ``(trajectory, step, ...)``, and lazy if the input was. Variables that are text or
        dates, or the same for all runs, are left out and listed in ``skipped_variables``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1)}, trajectories=2, rng=0)
    >>> y = xr.DataArray([40.0, 10.0, 20.0], coords={"member": [4, 1, 2]})
    >>> xm.unstack_runs(y, design, dim="member", first_run=1, missing="nan").values
    array([[10., 20.],
           [nan, 40.]])
    """
    dataset, lone = match_responses(
        responses, tidy_design(design), dim=dim, first_run=first_run, missing=missing, extra=extra
    )
    if not lone:
        return dataset
    (array,) = dataset.data_vars.values()
    return array.rename(getattr(responses, "name", None))
