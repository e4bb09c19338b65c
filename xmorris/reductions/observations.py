"""Read observations, and put each on the time steps and cells of the output that it observes."""

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import is_number
from ..base.errors import FileError, InputError, plural, quoted, warn
from ..base.files import PathLike
from ..base.formats import is_netcdf, is_zarr, key
from ..description.dates import day_numbers, months_of, without_zone
from ..description.deciding import Found, check_roles, decide
from ..description.doubts import giving
from ..description.labels import as_text, places_of
from ..description.roles import GIVEN, PLACES, RESULTS, role_of
from ..description.times import time_dims_of
from ..grid.aligning import in_memory, on_grid, with_names_of
from ..grid.units import powers_of
from ..reading.saved import open_saved
from ..reading.tables.columns import (
    Column,
    Gaps,
    Roles,
    check_gaps,
    check_marks,
    columns_of,
    with_roles_found,
)
from ..reading.tables.keys import (
    KEY_ROLES,
    is_label,
    label_axis,
    spread,
    telling_rows,
    time_axis,
    time_columns,
)
from ..reading.tables.layout import names_time
from ..reading.tables.reading import Sheet, read_table
from ..reading.tables.table import Table, is_numeral
from ..responses.failed import mask_unwritten
from ..schema import cf
from ..schema.designs import RUN_DIMS
from .periods import Steps, month_start

#: Observations, and the names of the columns of their table that went unused.
Read = tuple[xr.Dataset, list[str]]

#: What gauge records write for a gap.
_GAPS = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -999999, -9999999)
#: The headings of text that remarks on a value, and so cannot say what or where it is.
_FLAGS = re.compile("flag|qual|q[ac]|_cd$|status|approv|grade|symbol|remark|comment|note", re.I)
#: Two stamps are the same moment within this many days, which is half a minute.
_MOMENT = 30 / 86400


def load_file(path: PathLike, what: str) -> xr.Dataset:
    """Read a NetCDF file or a Zarr store into memory."""
    with open_saved(path, what) as opened:
        return mask_unwritten(opened.load())


def _is_header(cells: list[str]) -> bool:
    timed = [names_time(cell) for cell in cells]
    return any(timed) and (timed[0] or not any(map(is_numeral, cells)))


def _file_columns(path: PathLike, sheet: Sheet, roles: Roles, gaps: Gaps | None) -> list[Column]:
    table = read_table(path, sheet=sheet, bulk=True)
    if table.header is None:
        table = read_table(path, sheet=sheet, recognise=_is_header)
    if table.header is None:
        raise InputError(
            f"{table.path!r} has no header. Just above line {table.lines[0]}, add a line that "
            "names each column, such as 'date,discharge' or 'year month day hour minute discharge'."
        )
    return columns_of(table.filled().without_totals(), roles, gaps)


def _frame_columns(frame: pd.DataFrame, roles: Roles, gaps: Gaps | None) -> list[Column]:
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    table, columns = Table("observations", None, [], list(range(1, len(frame) + 1)), ""), []
    for name, series in frame.items():
        if series.dtype.kind in "biuf":
            cells = series.to_numpy(float, na_value=np.nan)
        else:
            codes, distinct = pd.factorize(series)
            cells = np.array([*map(as_text, distinct), ""], object)[codes]
        columns.append(Column.of(table, str(name), cells))
    return with_roles_found(columns, roles, gaps)


def _name_and_units(column: Column, outputs: xr.Dataset) -> tuple[str, str]:
    return (column.name, column.units) if column.name in outputs.data_vars else column.stated


def _observed(column: Column, outputs: xr.Dataset) -> xr.Variable:
    """Read observed values. Words and the usual markers are gaps too, with a warning."""
    column, where = column.without_gaps(), f"In {column.table.path!r}, the column {column.name!r}"
    if column.words and np.isnan(column.numbers).all():
        raise InputError(f"{where} holds no numbers, only text such as {quoted(column.words, 4)}.")
    check_marks([column])
    marked = np.isin(column.numbers, _GAPS)
    if found := [*column.words, *(f"{gap:.10g}" for gap in np.unique(column.numbers[marked]))]:
        warn(
            f"{where} has {quoted(found, 4)} in {plural(np.sum(marked | column.wordy), 'row')}. "
            "These count as gaps. To say so yourself, name them in `gaps`."
        )
    numbers, units = np.where(marked, np.nan, column.numbers), _name_and_units(column, outputs)[1]
    return xr.Variable("row", numbers, {"units": units} if units else {})


def _cell_labels(outputs: xr.Dataset) -> dict[Hashable, Hashable]:
    """Give the dimension of each name under which the outputs know their cells or sites."""
    cells = [dim for dim in outputs.dims if dim not in (*RUN_DIMS, "run", *time_dims_of(outputs))]
    labels = {n: c.dims[0] for n, c in outputs.coords.items() if c.ndim == 1 and c.dims[0] in cells}
    return {dim: dim for dim in cells} | labels


def _pair_labels(
    columns: Sequence[Column], series: Sequence[Column], outputs: xr.Dataset
) -> dict[Column, Hashable]:
    """Say which label of the outputs some columns hold: by their name, or else by their values.

    The values of those that look like a ``series`` of observations are not tried.
    """
    dims = _cell_labels(outputs)
    coords = {name: outputs[name] for name in dims if name in outputs.coords}
    places = {role_of(coord): name for name, coord in coords.items() if role_of(coord) in PLACES}
    names = {key(str(name)): name for name in dims}
    pairs = {c: name for c in columns if (name := names.get(key(c.name), places.get(c.role)))}
    ids = [c for c in columns if c.name and c not in series and c.role not in PLACES]
    shares = {
        (column, name): np.mean(places_of(pd.unique(coord.values), pd.unique(column.labels())) >= 0)
        for column in ids
        for name, coord in coords.items()
        if name not in places.values()
    }
    for column, name in sorted(filter(shares.get, shares), key=lambda pair: -shares[pair]):
        if column not in pairs and dims[name] not in map(dims.get, pairs.values()):
            pairs[column] = name
    return pairs


def _series_among(columns: Sequence[Column], left: Sequence[Column]) -> list[Column]:
    """Pick the columns that may hold observed values. ``left`` are those before the dates.

    Whole numbers there are ids or count the rows. A frozen gauge may have more words than numbers.
    """
    free = [c for c in columns if not (c.is_given or is_label(c) or c.role in PLACES)]
    free = [c for c in free if key(c.name) not in ("", "index")]
    numbers = [column for column in free if not column.is_text]
    likely = [column for column in numbers if not (column.is_whole and column in left)]
    return likely or [c for c in free if c.is_text and np.isfinite(c.numbers).any()] or numbers


def _sites_of(outputs: xr.Dataset) -> str:
    """Say in a sentence what labels the runs have."""
    dims = dict.fromkeys(_cell_labels(outputs).values())
    known = "; ".join(f"{dim} = {quoted(map(as_text, outputs[dim].values), 3)}" for dim in dims)
    return f"The runs have {known or 'no sites'}."


def _warn_of_labels(unused: Sequence[Column], outputs: xr.Dataset, wanted: bool) -> None:
    """Name unused labels. One that is the same in all rows matters only if one is ``wanted``."""
    for column in unused:
        ids = column.role == "label" and (wanted or 1 < column.count < column.rows)
        if ids or (column.is_text and len(column.words) > 1 and not _FLAGS.search(column.name)):
            warn(
                f"In {column.table.path!r}, the labels under {column.name!r} are not used, because "
                f"the runs have none of {quoted(pd.unique(column.labels()), 3)}. "
                f"{_sites_of(outputs)} Keep only the rows that observe the runs. If all do, give "
                "the column the role 'bookkeeping'."
            )


def _from_columns(columns: list[Column], outputs: xr.Dataset, zone: str | None) -> Read:
    """Lay out a table by its dates, and by its labels along the dimensions of the outputs."""
    told = telling_rows(columns)
    columns = [column.take(told) for column in columns]
    names = {key(str(name)) for name in outputs.data_vars}
    chosen = [c for c in columns if (c.role in RESULTS if c.is_given else key(c.name) in names)]
    free = [c for c in columns if c not in chosen and (c.role in KEY_ROLES or not c.is_given)]
    timed = time_dims_of(outputs)
    dated = {*time_columns(free), *(c for c in free if c.name in timed)}
    times = [column for column in free if column in dated]
    free = [column for column in free if column not in times]
    left = columns[: min(map(columns.index, times), default=0)]
    series = [c for c in _series_among(free, left) if not (chosen and (c.is_text or c in left))]
    pairs, dims = _pair_labels(free, series, outputs), _cell_labels(outputs)
    axes = [time_axis(times, zone, strict=True)] if times else []
    for dim in dict.fromkeys(dims[name] for name in pairs.values()):
        along = [replace(column, name=str(n)) for column, n in pairs.items() if dims[n] == dim]
        axes.append(label_axis(along, dim))
    if not any(column.is_given for column in chosen):
        chosen += [column for column in series if column not in pairs]
    unused = [column for column in free if column not in (*pairs, *chosen) and column.name]
    remedy = f"Give one row for each date and site. {_sites_of(outputs)}"
    if varied := [column.name for column in unused if column.count > 1]:
        remedy += f" No label under {quoted(varied)} is among theirs."
    values = {_name_and_units(c, outputs)[0]: _observed(c, outputs) for c in chosen}
    dataset = spread(values, axes, columns[0], remedy)
    _warn_of_labels(unused, outputs, wanted=bool(dims) and not pairs and len(chosen) == 1)
    return cf.grid_as_coords(dataset), [column.name for column in unused]


def _from_xarray(given: Any, roles: Roles, gaps: Gaps | None, zone: str | None) -> xr.Dataset:
    if isinstance(given, xr.DataArray):
        unnamed = given.name is None or given.name in given.coords
        given = given.to_dataset(name="observed" if unnamed else given.name)
    given = cf.grid_as_coords(mask_unwritten(given)).copy()
    for name, role in check_roles(roles, given.variables, "the observations").items():
        given = given if role in RESULTS else given.set_coords(name)
        given.variables[name].attrs = Found(role, GIVEN).written(given[name].attrs)
    for gap in (gap for gap in check_gaps(gaps) if not isinstance(gap, str)):
        given = given.assign(
            {n: a.where(a != gap) for n, a in given.items() if a.dtype.kind in "iuf"}
        )
    for name, coord in list(given.coords.variables.items()):
        zoned = getattr(given.indexes.get(name, coord.dtype), "tz", None)
        if zoned or (zone and coord.dtype.kind == "M"):
            dates = coord.to_index() if coord.ndim == 1 else pd.DatetimeIndex(coord.values.ravel())
            moved = without_zone(dates, zone).reshape(coord.shape)
            given.coords[name] = xr.Variable(coord.dims, moved, coord.attrs, coord.encoding)
    return given.isel(
        {dim: index.notna() for dim, index in given.indexes.items() if index.dtype.kind == "M"}
    )


def read_observations(
    observations: Any,
    outputs: xr.Dataset,
    sheet: Sheet,
    roles: Roles,
    gaps: Gaps | None,
    time_zone: str | None,
) -> Read:
    """Read observations in any of the forms that `skill` takes."""
    columns = None
    if time_zone is not None:  # Python's own zones are written as their names.
        time_zone = f"{time_zone:+g}" if is_number(time_zone) else str(time_zone)
    if isinstance(observations, str | os.PathLike):
        path = os.fspath(observations)
        if not os.path.exists(path):
            raise FileError(f"There is no file of observations {path!r}. Check the path.")
        if is_netcdf(path) or is_zarr(path):
            observations = load_file(path, "file of observations")
        else:
            columns = _file_columns(path, sheet, roles, gaps)
    elif isinstance(observations, pd.Series | pd.DataFrame) and len(observations):
        columns = _frame_columns(pd.DataFrame(observations), roles, gaps)
    if columns is not None:
        check_roles(roles, [column.name for column in columns], "the observations")
        return _from_columns(columns, outputs, time_zone)
    if not isinstance(observations, xr.DataArray | xr.Dataset):
        raise InputError(
            f"`observations` is a {type(observations).__name__}, but must be a Dataset, a "
            "DataArray, a DataFrame with rows, or the path of a NetCDF file or a table."
        )
    return _from_xarray(observations, roles, gaps, time_zone), []


def _by_site(arrays: dict[Hashable, xr.DataArray], outputs: xr.Dataset) -> xr.DataArray | None:
    """Join the observations that are each named after a site of the output."""
    for label in filter(outputs.coords.__contains__, _cell_labels(outputs)):
        coord = outputs[label]
        taken = any(label in array.coords for array in arrays.values())
        if coord.dtype.kind in "iuOSU" and not taken:
            names = list(map(str, arrays))
            if (places_of(coord, names) >= 0).any():
                joined = xr.concat(list(arrays.values()), coord.dims[0])
                return joined.assign_coords({label: (coord.dims, names)})
    return None


def pair_with_outputs(
    observed: xr.Dataset, outputs: xr.Dataset
) -> tuple[dict[Hashable, xr.DataArray], list[Hashable]]:
    """Give each output its observations by name, and list the rest. Lone ones need no name."""
    found = decide(observed.variables, observed.attrs, observed.coords)
    bookkeeping = [name for name in found if found[name].role not in RESULTS]
    observed = observed.set_coords([n for n in bookkeeping if n not in outputs.data_vars])
    arrays = {name: a for name, a in observed.data_vars.items() if a.dtype.kind in "biuf"}
    loosely = {key(str(name)): name for name in arrays}
    names = {n: n if n in arrays else loosely.get(key(str(n))) for n in outputs.data_vars}
    if pairs := {output: arrays[name] for output, name in names.items() if name is not None}:
        spare = [name for name in arrays if name not in names.values()]
        if spare and len(pairs) < len(names):
            warn(
                f"The observations of {quoted(spare)} match no output, and are left out. The "
                f"outputs {quoted(name for name in names if name not in pairs)} have none. If one "
                "of these is meant, give both the same name."
            )
        return pairs, spare
    if len(names) == 1 and arrays:
        (output,) = names
        if (sites := _by_site(arrays, outputs)) is not None:
            return {output: sites}, []
        if len(arrays) == 1:
            return {output: next(iter(arrays.values()))}, []
    raise InputError(
        f"The observations hold {quoted(arrays) or 'no numbers'}, but the outputs are "
        f"{quoted(names)}. Name them like the output that they observe. Or choose one output, and "
        "give the column that observes it the role 'output'."
    )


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
