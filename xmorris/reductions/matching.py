"""Put observations on the time steps and the cells of an output."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..description.dates import day_numbers, months_of
from ..description.doubts import giving
from ..description.labels import as_text
from ..grid.aligning import in_memory, on_grid, with_names_of
from ..grid.units import powers_of
from .calendar import Steps, month_start

#: Two stamps are the same moment within this many days, which is half a minute.
_MOMENT = 30 / 86400


def _within(starts: np.ndarray, ends: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Find the step that holds each day, or give -1."""
    order = np.argsort(starts)
    steps = order[(np.searchsorted(starts[order], days, "right") - 1).clip(0)]
    return np.where((starts[steps] <= days) & (days < ends[steps]), steps, -1)


def _exists(dates: np.ndarray, model: object) -> np.ndarray:
    """Tell which dates the calendar of the date ``model`` has. It may lack 29 February."""
    months, index = np.unique(months_of(dates), return_inverse=True)
    lengths = np.array([month_start(model, max(month, 12)).daysinmonth for month in months])
    return np.array([date.day for date in dates]) <= lengths[index]


def _steps_observed(ours: Steps, theirs: Steps) -> np.ndarray:
    """Give the time step of the runs that each observation falls in, or -1."""
    stamps, usual = day_numbers(ours.axis.values), np.median(ours.lengths)
    dates = theirs.axis.values if theirs.bounds is None else theirs.middles
    days = day_numbers(dates)
    by_stamp = _within(stamps - _MOMENT, stamps + _MOMENT, days)
    if ours.bounds is not None or ours.months_each:
        starts, ends = (day_numbers(edge) - _MOMENT for edge in ours.spans.T)
        steps = _within(starts, ends, days)
    else:
        steps = _within(stamps // 1, stamps // 1 + 1, days) if not 0 < usual < 0.99 else by_stamp
    if (steps < 0).all() and theirs.bounds is not None and ours.bounds is None and 0 < usual < 0.99:
        steps = _within(stamps - _MOMENT, stamps + _MOMENT, day_numbers(theirs.bounds[:, 0]))
        if (steps >= 0).any():
            warn(
                "The runs' times have no bounds, so each is compared with the observed step that "
                f"starts then. If they end their steps, say so: {giving(ours.axis.name, 'end')}."
            )
    if usual < 27:
        steps[~_exists(dates, ours.axis.values[0])] = -1
    # Runs may date a mean at its end. Observations that have just those dates may do so too.
    if theirs.bounds is None and (by_stamp >= 0).all() and (by_stamp != steps).any():
        if theirs.bounds_lost or len(by_stamp) == len(stamps):
            return by_stamp
        edge, steps = ("ends", by_stamp) if (steps < 0).any() else ("starts", steps)
        warn(
            f"The runs date each step at its end. The observation dated {dates[0]} is compared "
            f"with the step that {edge} then. If that is wrong, give the observations time bounds."
        )
    means = theirs.bounds is not None or theirs.months_each
    if means and np.median(theirs.lengths) > 1.5 * usual > 0:
        fault = (
            f"The observations have steps of {np.median(theirs.lengths):g} days, and the runs of "
            f"{usual:g}. If they are means, resample the runs to the same steps first."
        )
        if theirs.bounds is not None:
            raise InputError(fault)
        warn(fault)
    return steps


def _name_lost_sites(observed: xr.DataArray, dim: Hashable, used: np.ndarray) -> None:
    """Warn of the sites that have observations, but none on the ``used`` dates."""
    labelled = (d for d, index in observed.indexes.items() if index.dtype.kind in "iuOSU")
    for site in (d for d in labelled if d != dim and d in observed.dims):
        seen = observed.notnull().any([d for d in observed.dims if d not in (dim, site)])
        dates = seen.transpose(dim, site).values
        if (lost := dates.any(0) & ~dates[used].any(0)).any():
            warn(
                f"The observations for {site} = {quoted(map(as_text, seen[site].values[lost]))} "
                "are left out, because the runs have none of their dates. Correct or remove them."
            )


def _on_steps(observed: xr.DataArray, theirs: Steps, ours: Steps) -> xr.DataArray:
    """Put dated observations on the time steps of the runs, with NaN in the gaps."""
    dim, steps = theirs.axis.dim, _steps_observed(ours, theirs)
    steps[~observed.notnull().any([d for d in observed.dims if d != dim]).values] = -1
    if (steps < 0).all():
        ranges = [
            f"{str(s.axis.values.min())[:10]} to {str(s.axis.values.max())[:10]}"
            for s in (theirs, ours)
        ]
        raise InputError(
            f"The observations have no date in common with the runs. They go from {ranges[0]}, "
            f"and the runs from {ranges[1]}. Check the dates, and that the values are not all gaps."
        )
    counts = np.bincount(steps[steps >= 0])
    if counts.max() > 1:
        raise InputError(
            f"{counts.max()} observations fall in the one time step of the runs that is dated "
            f"{ours.axis.values[counts.argmax()]}. Average the observations to the steps of the "
            "runs first, for example with resample."
        )
    _name_lost_sites(observed, dim, steps >= 0)
    places = np.full(len(ours.axis.values), -1)
    places[steps[steps >= 0]] = np.flatnonzero(steps >= 0)
    bare = observed.drop_vars([name for name, c in observed.coords.items() if dim in c.dims])
    return (
        bare.isel({dim: places}).where(xr.Variable(dim, places >= 0)).rename({dim: ours.axis.dim})
    )


def _check_units(observed: xr.DataArray, output: xr.DataArray) -> None:
    ours, theirs = (str(array.attrs.get("units", "")).strip() for array in (output, observed))
    spelled_alike = ours.replace(" ", "") == theirs.replace(" ", "")
    if ours and theirs and not spelled_alike and powers_of(ours) != powers_of(theirs):
        raise InputError(
            f"The observations of {output.name!r} have the units {theirs!r}, but the runs have "
            f"{ours!r}. Convert them. If these mean the same, write them the same."
        )


def match_observations(
    observed: xr.DataArray,
    theirs: Steps | None,
    output: xr.DataArray,
    ours: Steps | None,
    cells: list[Hashable],
) -> xr.Variable:
    """Give the observations over the ``cells`` of an output, with NaN where there are none.

    ``theirs`` and ``ours`` are the time steps of the observations and of the runs.
    """
    _check_units(observed, output)
    observed = with_names_of(in_memory(observed), output)
    observed = observed.where(np.isfinite(observed))
    if ours is not None and theirs is not None:
        if ours.axis.dated and theirs.axis.dated:
            observed = _on_steps(observed, theirs, ours)
        elif ours.axis.dated or theirs.axis.dated:
            (theirs if ours.axis.dated else ours).need_dates("Matching observations to the runs")
        elif theirs.axis.dim != ours.axis.dim and ours.axis.dim not in observed.coords:
            observed = observed.rename({theirs.axis.dim: ours.axis.dim})
    for name in [n for n, c in observed.coords.items() if n in cells and not c.ndim]:
        observed = observed.expand_dims(str(name))
    extra = [dim for dim in observed.dims if dim not in (*cells, *output.coords)]
    lacking = [dim for dim in cells if dim not in observed.dims and output.sizes[dim] > 1]
    if lacking or any(observed.sizes[dim] > 1 for dim in extra):
        raise InputError(
            f"The observations of {output.name!r} are on another grid: they lie along "
            f"{quoted(observed.dims) or 'no dimension'}, and the output along "
            f"{quoted(cells) or 'none'}. Select or reduce one of them, so that both have the same."
        )
    matched = on_grid(observed.squeeze(extra, drop=True), output, "observations", partly=True)
    if not matched.notnull().any():
        raise InputError(f"The observations of {output.name!r} have only gaps where the runs are.")
    return matched.set_dims({dim: output.sizes[dim] for dim in cells})
