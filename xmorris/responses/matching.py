"""Find a design's runs among responses. Labels decide where there are any, and else order."""

from contextlib import suppress
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError, quoted
from ..schema.designs import RUN_DIMS
from .run_numbers import match_by_order, match_runs, names_members, run_numbers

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
    return match_by_order(size, runs, WHAT, **matching)
