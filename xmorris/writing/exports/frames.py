"""A result as a tidy pandas table."""

import numpy as np
import pandas as pd
import xarray as xr

from ...schema.results import Output, effect_outputs, is_effects
from .common import computed, outputs_of


def table_outputs(obj: xr.Dataset) -> list[Output]:
    """List what goes into a table. A verdict belongs to no one output."""
    if is_effects(obj):
        return effect_outputs(obj)
    if isinstance(obj, xr.Dataset) and "verdict" in obj.data_vars:
        return [Output("", "", {str(name): array for name, array in obj.data_vars.items()})]
    return outputs_of(obj)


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
    return pd.DataFrame(({"output": output.name} if output.name else {}) | flat), list(columns)


def tabulate(outputs: list[Output]) -> pd.DataFrame:
    """Compute outputs, and put their tables one below the other."""
    frames, figures = zip(*map(_frame, computed(outputs)), strict=True)
    last = dict.fromkeys(name for names in figures for name in names)
    shared = set.intersection(*(set(frame) for frame in frames))
    # Whole labels stay whole where another output has none.
    whole = [{n: "Int64" for n in set(f) - shared if f[n].dtype.kind in "iu"} for f in frames]
    table = pd.concat([f.astype(w) for f, w in zip(frames, whole, strict=True)], ignore_index=True)
    return table[[*(name for name in table if name not in last), *last]]


def to_pandas(result: xr.Dataset) -> pd.DataFrame:
    """Make a tidy table of a result, with a row for each output, parameter and cell.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize`, or a decision such as `rank`; or effects. It is computed.

    Returns
    -------
    pandas.DataFrame
        The columns are ``output``, ``parameter``, the cells' coordinates, and the statistics. An
        interval has a column for each quantile, such as ``mu_star_ci_0.025``.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, levels=3, rng=0)
    >>> xm.to_pandas(xm.analyze(design, -2 * design.value.sel(parameter="a").rename("tas")))
      output parameter   mu  mu_star  sigma  n_effects
    0    tas         a -2.0      2.0    0.0         10
    1    tas         b  0.0      0.0    0.0         10
    """
    return tabulate(table_outputs(result))
