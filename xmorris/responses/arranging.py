"""Arrange responses like the runs of their design."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError
from ..blockwise.applying import apply_whole
from ..blockwise.blocks import Memory, float_type, gather
from ..schema import cf
from ..schema.cf import mark_coordinates
from ..schema.designs import RUN_DIMS, is_design, load_labels, restore_dims, tidy_design
from ..schema.names import MISSING_RUNS, POINTS, RUN_ERROR, Extra, Missing
from .failed import LISTED, listed_errors, mask_listed, mask_unwritten
from .matching import WHAT, index_flat, index_stacked, side_labels
from .outputs import free_reserved_names, keep_outputs, note_skipped
from .provenance import check_copies, check_runs, record_runs
from .run_numbers import check_matching
from .unlabelled import as_labelled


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
    given: xr.Dataset, dims: Sequence[str], runs: np.ndarray, index: np.ndarray
) -> dict[int, str]:
    """Say why runs failed, given the ``index`` of each of the design's runs in the responses."""
    if (listed := listed_errors(given, dims)) is not None:
        texts = listed.values.ravel()[index]
    else:
        texts = np.where(np.isin(runs, given.attrs.get(MISSING_RUNS, [])), LISTED, "")
    texts = np.where(index < 0, f"not in {WHAT}", texts)
    return dict(zip(runs[texts != ""].tolist(), texts[texts != ""].tolist(), strict=True))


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
) -> tuple[xr.Dataset, bool]:
    """Arrange any responses like a tidy design. Also tell whether they were one lone array."""
    check_matching(first_run, missing, extra)
    given = as_labelled(responses, design, dim)
    lone = isinstance(given, xr.DataArray)
    if isinstance(given, xr.DataArray):
        name = "y" if given.name is None or given.name in given.coords else str(given.name)
        given = given.to_dataset(name=name)
    elif is_design(given):
        raise ResponseError("The responses are a design. Check the order of the arguments.")
    dims: tuple[str, ...] = (dim,)
    if dim not in given.dims:
        dims, given = RUN_DIMS, restore_dims(cf.grid_as_coords(given), "trajectory")
    if not set(dims) <= set(given.dims):
        raise ResponseError(
            f"The responses are over {tuple(given.dims)}, but need either ('trajectory', 'step') "
            f"or {dim!r}. Name the dimension that counts the runs with `dim=`."
        )
    beside = side_labels(given, dim, design["run"].values + first_run)
    given = given.set_coords({*beside, "run"} & set(given.data_vars) if len(dims) == 1 else ())
    given = load_labels(given, *dims)
    if "run" in given.coords and set(given["run"].dims) > set(dims):  # xr.concat has spread it.
        spread = set(given["run"].dims) - set(dims)
        given = given.assign_coords(run=given.variables["run"].isel(dict.fromkeys(spread, 0)))
    if "run" in given.coords and POINTS in given["run"].attrs:
        check_runs(given["run"].attrs[POINTS], design, "The responses")
    matching = {"first_run": first_run, "missing": missing, "extra": extra}
    if len(dims) == 1:
        index = index_flat(given, design, dim, **matching)
    else:
        index = index_stacked(given, design, **matching)
    errors = _errors(given, dims, design["run"].values, index)
    columns, given = set(given.data_vars), given.drop_vars(RUN_ERROR, errors="ignore").copy()
    mark_coordinates(given)
    given = mask_unwritten(keep_outputs(given, dims))
    labels = [name for name, coord in given.coords.items() if set(coord.dims) & set(dims)]
    # Arithmetic on `design.value.sel(parameter=...)` leaves labels that are no part of a grid.
    labels += [n for n, c in given.coords.items() if n in design["parameter"].coords and not c.ndim]
    given = free_reserved_names(given.drop_vars(labels), dims)
    outputs = {n: _arrange(a.variable, dims, index, memory) for n, a in given.data_vars.items()}
    matched = mask_listed(
        label_runs(xr.Dataset(outputs, given.coords, given.attrs), design, errors, record)
    )
    if isinstance(responses, pd.DataFrame):
        matched = _without_parameters(matched, design, columns)
    return matched, lone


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
