"""A result as a tidy pandas table."""

import numpy as np
import pandas as pd
import xarray as xr

from ...schema.designs import restore_dims, run_table
from ...schema.results import Output, effect_outputs, is_effects
from .common import check_size, computed, outputs_of


def _failed_runs(report: xr.Dataset) -> pd.DataFrame:
    """Tabulate what `failures` returns: a row for each failed run, with its reason and values."""
    own = restore_dims(report[["value", "reason"]], "parameter", "failed_run")
    own = own.transpose("failed_run", ...).rename(failed_run="run")
    table = run_table(own).rename(
        columns=lambda n: f"parameter_{n}" if n in ("run", "reason") else n
    )
    table.insert(0, "reason", own["reason"].values)
    return table.reset_index()


def _frame(output: Output) -> tuple[pd.DataFrame, list[str]]:
    """Tabulate one output. Also name the columns that hold its statistics."""
    columns = {}
    for statistic, array in output.arrays.items():
        if "quantile" in array.dims:
            for i, level in enumerate(array["quantile"].values):
                columns[f"{statistic}_{level:.12g}"] = array.isel(quantile=i, drop=True)
        elif "flag_meanings" in array.attrs:  # Codes mean nothing without their attributes.
            words = zip(
                array.attrs["flag_values"], array.attrs["flag_meanings"].split(), strict=True
            )
            named = pd.Series(array.values.ravel()).map(dict(words)).to_numpy(object)
            columns[statistic] = array.copy(data=named.reshape(array.shape))
        else:
            columns[statistic] = array
    dims = dict.fromkeys(dim for array in columns.values() for dim in array.dims)
    order = sorted(dims, key=lambda dim: dim != "parameter")
    sizes = {
        dim: array.sizes[dim] for dim in order for array in columns.values() if dim in array.dims
    }
    labels = {dim: xr.Variable((dim,), np.arange(size)) for dim, size in sizes.items()}
    for array in columns.values():
        labels |= {
            name: coord.variable
            for name, coord in array.coords.items()
            if coord.ndim and not str(name).startswith("parameter_")
        }
    # A coordinate may have the name of one of the table's own columns.
    labels = {f"output_{n}" if n in (*columns, "output") else n: v for n, v in labels.items()}
    variables = labels | {name: array.variable for name, array in columns.items()}
    flat = {
        n: v.to_base_variable().set_dims(sizes).transpose(*order).values.ravel()
        for n, v in variables.items()
    }
    frame = pd.DataFrame(({"output": output.name} if output.name else {}) | flat)
    if (
        "effect_planned" in frame and "trajectory" in frame
    ):  # An effect that was never planned has no row.
        frame = frame[frame.pop("effect_planned").astype(bool)]
    return frame, list(columns)


def _joined(outputs: list[Output]) -> pd.DataFrame:
    """Compute outputs, and put their tables one below the other."""
    frames, figures = zip(*map(_frame, computed(outputs)), strict=True)
    last = dict.fromkeys(name for names in figures for name in names)
    shared = set.intersection(*(set(frame) for frame in frames))
    # Whole labels stay whole where another output has none.
    whole = [{n: "Int64" for n in set(f) - shared if f[n].dtype.kind in "iu"} for f in frames]
    table = pd.concat([f.astype(w) for f, w in zip(frames, whole, strict=True)], ignore_index=True)
    return table[[*(name for name in table if name not in last), *last]]


def tabulate(obj: xr.Dataset, form: str | None = None) -> pd.DataFrame:
    """Make the table of `to_pandas`. For a file of some ``form``, first check that it would fit."""
    names = set(obj.variables) if isinstance(obj, xr.Dataset) else set()
    if {"failed_run", "reason", "value"} <= names:
        return _failed_runs(obj)
    if is_effects(obj):
        outputs = effect_outputs(obj)
    elif "verdict" in names:  # A verdict belongs to no one output.
        arrays = restore_dims(obj, "parameter").data_vars
        outputs = [Output("", "", {str(name): array for name, array in arrays.items()})]
    else:
        outputs = outputs_of(obj)
    if form:
        check_size(outputs, form)
    return _joined(outputs)


def to_pandas(result: xr.Dataset) -> pd.DataFrame:
    """Make a tidy table of a result, with a row for each output, parameter and cell.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize`, `rank`, `screen`, `convergence` or `failures`; or effects.
        It is computed if it is lazy.

    Returns
    -------
    pandas.DataFrame
        The columns are ``output``, ``parameter``, the cells' coordinates, and the statistics. An
        interval has a column for each quantile, such as ``mu_star_ci_0.025``. From `screen` there
        is a row for each parameter, with its ``verdict``. From `failures` there is a row for each
        failed run, with its ``reason`` and its parameter values, the likeliest culprit first.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, levels=3, rng=0)
    >>> xm.to_pandas(xm.analyze(design, -2 * design.value.sel(parameter="a").rename("tas")))
      output parameter   mu  mu_star  sigma  n_effects
    0    tas         a -2.0      2.0    0.0         10
    1    tas         b  0.0      0.0    0.0         10
    """
    return tabulate(result)
