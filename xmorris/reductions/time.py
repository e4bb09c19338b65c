"""Reduce each run over time, or over each year, season or month."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, remedy, warn
from ..blockwise.blocks import by_run, excess_bytes
from ..blockwise.reducing import reduce_runs
from ..description.roles import role_of, with_role
from ..description.times import time_dims_of
from ..grid.units import product_of
from ..schema import cf
from .calendar import Steps
from .outputs import Outputs, Runs, as_plain_output, described
from .periods import INCOMPLETE, Periods, Sorted
from .statistics import Statistic, Sum, statistic_named


def own_time(variable: xr.Variable, dims: Sequence[Hashable]) -> Hashable | None:
    """Pick the time axis of one output."""
    return next((dim for dim in dims if dim in variable.dims), None)


def no_time(runs: Runs) -> str:
    """Say that there is no time axis, and what to do."""
    return (
        f"No output has a time axis. {runs.listing} If one of these is time, give its coordinate "
        "the role 'time'."
    )


def time_steps(runs: Runs) -> dict[Hashable, Steps]:
    """Read each time axis that an output lies along."""
    dims = [dim for dim in time_dims_of(runs.dataset) if dim not in runs.dims]
    used = {own_time(variable, dims) for variable in runs.outputs.values()}
    return {dim: Steps.along(runs.dataset, dim) for dim in dims if dim in used}


def steady_geometry(dataset: xr.Dataset, steps: Steps, periods: Sorted | None = None) -> Outputs:
    """Average the coordinates that lie along time and space. Fractions keep the ``periods``."""
    bounds, dim = cf.linked_as(dataset.variables, "bounds", "climatology"), steps.axis.dim
    steady, whole = {}, Sorted({}, {dim: None})
    for name, coord in dataset.coords.variables.items():
        if {dim} < set(coord.dims) and coord.dtype.kind in "biuf" and name not in bounds:
            own = periods if periods and role_of(coord) in ("fraction", "thickness") else whole
            run, mean = coord.set_dims([" run", *coord.dims]), Sum(steps.weights, True, skipna=True)
            (result,) = reduce_runs([run], [" run"], [dim], mean, own.by[dim])
            steady[name] = own.unfolded(result)[0]
            steady[name].attrs = coord.attrs
    return steady


def _warn_of_roles(outputs: Outputs, statistic: Statistic) -> None:
    """Name the outputs for which a statistic is hardly what the user wants."""
    if statistic.method != "maximum" and (totals := with_role(outputs, "accumulated")):
        warn(
            f"{quoted(totals)} holds a running total, so early steps count more in its "
            f"{statistic.noun} over time than late ones. Take the amounts per step first, with "
            f"{remedy('deaccumulate', '--deaccumulate')}."
        )
    if statistic.directions == "warn" and (directions := with_role(outputs, "direction")):
        warn(
            f"{quoted(directions)} is a direction, but its {statistic.noun} takes it as a plain "
            "number, so from 359° to 1° is 358°. Use its sine and cosine instead."
        )


def _with_all_steps(outputs: Outputs, dim: Hashable) -> Outputs:
    """Give blocks that hold all time steps, and warn if those do not fit the memory budget."""
    if held := {name: size for name, v in outputs.items() if (size := excess_bytes(v, dim))}:
        warn(
            f"The percentile of {quoted(held)} holds at least {max(held.values()) / 1e9:.2g} GB at "
            "once, beyond the memory budget, because its values were changed after reading. Make "
            f"such changes with {remedy('`preprocess`', '--preprocess')}. For WRF's buckets, a "
            "function that returns its Dataset unchanged is enough."
        )
    return {name: by_run(variable, dim) for name, variable in outputs.items()}


def _described(
    name: Hashable, old: xr.Variable, new: xr.Variable, statistic: Statistic, periods: Periods
) -> xr.Variable:
    what = f"{periods.adjective} {statistic.noun}"
    new = described(name, old, new, what, f"time: {statistic.method}")
    if statistic.units not in (None, "1"):
        new.attrs.pop("standard_name", None)
        if "units" in new.attrs:
            new.attrs["units"] = product_of(new.attrs["units"], statistic.units)
    spent = role_of(new) == "accumulated" and not periods.by
    return as_plain_output(new) if spent or (statistic.units and role_of(new)) else new


def reduce_time(
    responses: Any,
    how: str = "mean",
    *,
    by: str | Sequence[str] | None = None,
    skipna: bool = False,
    year_start: int = 1,
    seasons: Sequence[str] | None = None,
) -> Any:
    """Reduce each run over time, or over each year, season or calendar month.

    In a mean, a time step weighs as much as its bounds are long. It belongs to the period in which
    the middle of its bounds lies. Monthly data without bounds use the lengths of the months, and so
    do months 1 to 12. Other steps without bounds count equally.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs, with their time bounds if they have any. Outputs without time pass through.
    how : {"mean", "sum", "min", "max", "std", "trend", "p95"}
        ``"sum"`` adds the values as they are, in their units. ``"std"`` divides by n, and is
        weighted like the mean. The others have no weights. ``"trend"`` is the least-squares slope,
        per year of the calendar. ``"p95"`` stands for any percentile, by NumPy's method ``linear``.
        ``"median"`` is ``"p50"``.

        A percentile needs all steps of a cell at once. It keeps to the `memory` of `open_ensemble`
        if the responses come straight from files. After arithmetic, it warns if it cannot.
    by : {"year", "season", "month"}, optional
        Keep a dimension of this name, labelled 2001, ``"DJF"`` or 1 to 12. Seasons and months pool
        all years. A period that the runs cover only partly gives a warning. Periods need dates, for
        which coordinates such as ``year`` and ``doy`` serve too.

        ``("year", "season")`` and ``("year", "month")`` keep both. A season then is one piece, and
        belongs to the year in which it ends. One that the runs cover only partly is missing.
    skipna : bool
        Leave out missing steps. By default, a cell with a missing step is missing.
    year_start : int
        The month in which a year starts. A year is labelled by the one in which it ends.
    seasons : sequence of str, optional
        Seasons of your own, as the first letters of their months: ``["JJAS", "NDJF"]``. They may
        overlap.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if the input was. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> months = xr.date_range("2001-01-01", periods=2, freq="MS")
    >>> rain = xr.DataArray([[0.0, 59.0]], {"run": [0], "time": months}, name="rain")
    >>> mean = xm.reduce_time(rain)
    >>> mean.values, mean.long_name
    (array([28.]), 'time mean of rain')
    """
    statistic, periods = statistic_named(how), Periods.of(by, year_start, seasons)
    runs = Runs.of(responses, "reduce_time")
    if not (axes := time_steps(runs)):
        if periods.by:
            raise InputError(no_time(runs))
        warn(no_time(runs))
        return responses
    for kept in periods.by:
        runs.check_new_dim(kept, axes)
    found = periods.sort(axes)
    coords, outputs, reduced = dict(found.coords), runs.outputs, Outputs()
    for dim, steps in axes.items():
        coords |= steady_geometry(runs.dataset, steps, found)
        if INCOMPLETE in runs.dataset[dim].attrs and not skipna:
            warn(
                "Some years lack a whole season or month, which is then missing in the result. To "
                "use the years that have it, pass skipna=True."
            )
    for group in runs.groups(lambda variable: variable.dims):
        if (dim := own_time(next(iter(group.values())), list(axes))) is None:
            continue
        reduction, circle = statistic.build(axes[dim], skipna), statistic.directions == "circle"
        read = _with_all_steps(group, dim) if statistic.all_steps else group
        for name, new in runs.reduce(read, [dim], reduction, found.by[dim], mean=circle).items():
            outputs[name] = _described(name, group[name], found.unfolded(new), statistic, periods)
        reduced |= group
    _warn_of_roles(reduced, statistic)
    sentence = f"The {statistic.noun} over time was taken of {runs.which(reduced)}{periods.phrase}"
    if statistic.weighted and any(np.ptp(steps.weights) for steps in axes.values()):
        sentence += ", with time steps weighted by their length"
    return runs.finish(outputs, sentence + ".", coords)
