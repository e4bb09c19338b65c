"""Arrange responses of any form like the runs of their design.

Labels say which run an entry is, where there are any, and else the order does.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError, quoted, warn
from ..blockwise.applying import apply_to_all, gather
from ..blockwise.blocks import Memory, float_type
from ..description.outputs import note_skipped
from ..schema import cf
from ..schema.designs import RUN_DIMS, tidy_design
from ..schema.names import MISSING_RUNS, POINTS, RESERVED, RUN_ERROR, RUN_STATUS, Extra, Missing
from .failed import LISTED, listed_errors, mask_listed, mask_unwritten
from .intake import as_runs_of
from .run_numbers import (
    check_copies,
    check_matching,
    check_runs,
    match_by_order,
    match_runs,
    record_runs,
    run_numbers,
    side_labels,
)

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


def _index_stacked(dataset: xr.Dataset, design: xr.Dataset, **matching: Any) -> np.ndarray:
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


def _index_flat(dataset: xr.Dataset, design: xr.Dataset, dim: str, **matching: Any) -> np.ndarray:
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
    for numbers in side_labels(dataset, [dim], runs + matching["first_run"]).values():
        # All the runs, with labels that rise, are matched by their order.
        if size != len(np.unique(runs)) or (np.diff(numbers) < 0).any():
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
    take = partial(_take, index=index, cores=len(dims))
    if variable.chunks is None:
        rows = variable.transpose(*dims, ...)
        arranged = xr.Variable((*RUN_DIMS, *rows.dims[len(dims) :]), *take(rows.values))
    else:
        dtype = float_type(variable.dtype) if (index < 0).any() else variable.dtype
        made = [(dict(zip(RUN_DIMS, index.shape, strict=True)), dtype)]
        ((arranged,),) = apply_to_all(take, [gather(variable, dims, memory)], dims, made)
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
    given: xr.Dataset, dims: Sequence[Hashable], runs: np.ndarray, index: np.ndarray
) -> dict[int, str]:
    """Say why runs failed, given the ``index`` of each of the design's runs in the responses."""
    if (listed := listed_errors(given, dims)) is not None:
        texts = listed.values.ravel()[index]
    else:
        texts = np.where(np.isin(runs, given.attrs.get(MISSING_RUNS, [])), LISTED, "")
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
    given, dims, lone = as_runs_of(design, responses, dim, first_run, extra, roles)

    # Which run each entry is.
    if "run" in given.coords and POINTS in given["run"].attrs:
        check_runs(given["run"].attrs[POINTS], design, "The responses")
    matching = {"first_run": first_run, "missing": missing, "extra": extra}
    if len(dims) == 1:
        index = _index_flat(given, design, dims[0], **matching)
    else:
        index = _index_stacked(given, design, **matching)

    # Which runs failed.
    errors = _errors(given, dims, design["run"].values, index)
    status, given = given.variables.get(RUN_STATUS), mask_unwritten(given)

    # The design's layout.
    labels = [name for name, coord in given.coords.items() if set(coord.dims) & set(dims)]
    # Arithmetic on `design.value.sel(parameter=...)` leaves labels that are no part of a grid.
    labels += [n for n, c in given.coords.items() if n in design["parameter"].coords and not c.ndim]
    given = free_reserved_names(given.drop_vars(labels), dims)
    outputs = {n: _arrange(a.variable, dims, index, memory) for n, a in given.data_vars.items()}
    matched = label_runs(xr.Dataset(outputs, given.coords, given.attrs), design, errors, record)
    matched = mask_listed(matched)
    if status is not None:
        matched.coords[RUN_STATUS] = _arrange(status, dims, index, None)
    if isinstance(responses, pd.DataFrame):
        matched = _without_parameters(matched, design, set(responses.columns))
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
