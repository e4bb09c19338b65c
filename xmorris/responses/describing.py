"""Show what each variable of the responses is taken for, and let the user say otherwise."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ..description.dates import dates_of
from ..description.deciding import Found, decide
from ..description.outputs import (
    PASSED_OVER,
)
from ..description.times import STEP_EDGES, time_bounds, time_coordinate, time_dims
from ..grid.areas import weights_text
from ..grid.means import grid_key
from .intake import ONE_RUN, as_runs, passed_over

_PLAIN = Found("output", "nothing says otherwise")
_OF_RUNS = Found("bookkeeping", "it numbers the runs, or says how they ended")


def with_roles(responses: Any, roles: Mapping[str, str]) -> Any:
    """Say what some variables of the responses are, whatever xmorris took them for.

    The roles last through reductions, `save` and opening again. A variable that was passed over
    when the files were opened is gone, so give its role to `open_ensemble`.

    Parameters
    ----------
    responses : Dataset or DataArray
        Responses that are open already. They are not changed.
    roles : dict
        A role for each name, from those that `describe` lists.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The outputs as data variables, and what places, dates and weighs them as coordinates.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> runs = xr.Dataset({"q": (("run", "n"), [[1.0, 5], [2, 6]]), "size": ("n", [3.0, 1])})
    >>> xm.reduce_area(xm.with_roles(runs, {"size": "area"})).q.values
    array([2., 3.])
    """
    dataset, _ = as_runs(responses, "with_roles", roles)
    dataset = dataset.isel({ONE_RUN: 0}) if ONE_RUN in dataset.dims else dataset
    if isinstance(responses, xr.Dataset):
        return dataset
    (array,) = dataset.data_vars.values()
    return array.rename(responses.name)


def _time_text(dataset: xr.Dataset, dim: Hashable) -> str:
    """Say how many steps a dimension has, from when to when, and whether they have bounds."""
    coords, count = dataset.coords.variables, dataset.sizes[dim]
    text = f"{count:,} along {dim}"
    if (name := time_coordinate(dim, coords)) is None or not count:
        return text
    bounds = time_bounds(coords[name], coords)
    ends = coords[name][[0, -1]] if bounds is None else bounds[[0, -1]]
    dates = dates_of(ends, coords[name].attrs, coords[name].encoding)
    values = (ends.values if dates is None else dates).ravel()[[0, -1]]
    span = " to ".join(dict.fromkeys(str(value)[:19].removesuffix(" 00:00:00") for value in values))
    return f"{text}, {span}" + " by its bounds" * (bounds is not None)


def _of_coordinate(name: Hashable, dataset: xr.Dataset, dims: list[Hashable]) -> Found:
    """Describe a coordinate that has no role of its own."""
    own = dataset.variables[name].dims
    if set(own) & set(dims):
        return _OF_RUNS
    if str(name).endswith(STEP_EDGES):
        return Found(str(name).rpartition("_")[2], "it repeats the bounds of the time steps")
    if len(own) == 1 and time_coordinate(own[0], dataset.coords.variables) == name:
        return Found("time", "it holds dates or durations")
    names_cells = own == (name,) or dataset.variables[name].dtype.kind in "OSU"
    return Found("label" if names_cells else "geometry", "it is a coordinate")


def describe(responses: Any) -> pd.DataFrame:
    """Show what xmorris takes each variable of the responses for, and why. No output is read.

    The first of these that speaks decides: the roles that you gave, CF and UGRID attributes, the
    profile of a model that is recognised, and a short list of exact, usual names.

    ============================================  ==================================================
    Roles                                         Meaning
    ============================================  ==================================================
    ``output``, ``direction``, ``accumulated``    A result; one that is compared round the circle; a
                                                  running total
    ``time``, ``start``, ``end``                  Dates. ``end`` says that each date ends its step
    ``label``, ``latitude``, ``longitude``,       What names or places a cell
    ``level``
    ``area``, ``thickness``, ``fraction``         What weighs it. A fraction or a mask multiplies
                                                  the areas
    ``geometry``, ``bookkeeping``                 Neither is analysed
    ``run``                                       The column or the dimension that counts the runs
    ============================================  ==================================================

    Parameters
    ----------
    responses : Dataset or DataArray
        From `open_ensemble`, `evaluate` or a reduction, or made by hand.

    Returns
    -------
    pandas.DataFrame
        A row for each variable and coordinate, and for what was passed over, indexed by name. The
        columns are ``role``, ``because``, and for outputs ``time`` and ``weights``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> runs = xr.Dataset({"tas": (("run", "lat"), [[1.0, 5], [2, 6]])}, {"lat": [0, 60]})
    >>> xm.describe(runs).role.to_dict()
    {'tas': 'output', 'lat': 'latitude'}
    """
    dataset, dims = as_runs(responses, "describe")
    decided = decide(dataset.variables, dataset.attrs, dataset.coords, dims)
    times = {dim: _time_text(dataset, dim) for dim in time_dims(dataset) if dim not in dims}
    weights: dict[Hashable, str] = {}
    rows = {}
    for name, output in dataset.data_vars.variables.items():
        if (key := grid_key(output)) not in weights:
            weights[key] = weights_text(dataset, name)
        time = "; ".join(text for dim, text in times.items() if dim in output.dims)
        rows[name] = (*decided.get(name, _PLAIN)[:2], time, weights[key])
    for name in dataset.coords:
        rows[name] = (*(decided.get(name) or _of_coordinate(name, dataset, dims))[:2], "", "")
    known = json.loads(dataset.attrs.get(PASSED_OVER, "{}"))
    for name in passed_over(dataset):
        role, because = known.get(name, ("bookkeeping", "it is not numbers for each run"))
        rows.setdefault(name, (role, f"{because} (passed over)", "", ""))
    columns = ["role", "because", "time", "weights"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("name")
