"""Read observations from a file or a table, and give each to the output that it observes."""

import math
import os
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import MAX_TABLE_BYTES, check_limit
from ..base.errors import FileError, InputError, plural, quoted, warn
from ..base.files import PathLike
from ..base.formats import is_netcdf, is_zarr, key
from ..description.dates import DATE_PARTS, DateError, read_dates, without_zone
from ..description.deciding import decide, role_of_column
from ..description.labels import places_of
from ..description.roles import RESULTS
from ..reading.saved import open_saved
from ..reading.tables.cells import is_missing, to_numbers
from ..reading.tables.files import Sheet
from ..reading.tables.layout import UNITS_IN_NAME, names_time
from ..reading.tables.reading import read_table
from ..responses.failed import mask_unwritten
from ..schema import cf
from ..schema.designs import RUN_DIMS

#: What gauge records write for a gap.
_GAPS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)


def load_file(path: PathLike, what: str) -> xr.Dataset:
    """Read a NetCDF file or a Zarr store into memory."""
    with open_saved(path, what) as opened:
        return mask_unwritten(opened.load())


def _read_dates(cells: Sequence[str], source: str) -> np.ndarray | None:
    """Read dates such as 2001-01-31, 31.01.2001 or 31 Jan 2001. Other text gives None."""
    try:
        return read_dates(cells)
    except DateError as error:
        raise InputError(f"In {source}, {error}") from None


def _read_columns(path: PathLike, sheet: Sheet) -> pd.DataFrame:
    """Read a table. Columns that are mostly numbers become numbers, and the others stay text."""
    table = read_table(path, sheet=sheet).filled()
    if table.header is None:
        table = read_table(
            path, sheet=sheet, recognise=lambda names: any(map(names_time, names))
        ).filled()
    if table.header is None:
        raise InputError(f"{table.path!r} has no header. Add a first line such as: date,discharge")
    units, columns = dict(zip(table.header, table.units, strict=False)), dict[str, Any]()
    for name, written in table.columns():
        cells = [unicodedata.normalize("NFKC", cell) for cell in written]
        numbers, text = to_numbers(cells)
        if 2 * len(text) >= len(cells) - sum(map(is_missing, cells)) > 0:
            columns[name] = list(cells)
            continue
        table.check_marks([cells])
        if len(text):
            warn(
                f"In {table.path!r}, the column {name!r} has "
                f"{quoted({cells[i]: 0 for i in text}, 4)} in place of a number. "
                "These count as gaps."
            )
        unit = units.get(name, "").strip("()[]")
        columns[f"{name} [{unit}]" if unit and not is_missing(unit) else name] = numbers
    return pd.DataFrame(columns)


def _with_gaps(name: str, values: Any, source: str) -> np.ndarray:
    numbers = values.to_numpy(float, na_value=np.nan)
    if (marked := np.isin(numbers, _GAPS)).any():
        warn(
            f"In {source}, the column {name!r} has {plural(marked.sum(), 'value')} of "
            f"{numbers[marked][0]:g}. These count as gaps."
        )
    return np.where(marked, np.nan, numbers)


def _is_id(name: str) -> bool:
    return (found := role_of_column(name, {})) is not None and found.role == "label"


def _from_frame(frame: pd.DataFrame, outputs: xr.Dataset, source: str) -> xr.Dataset:
    """Lay out a table by its columns of dates and of labels, such as the names of sites."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    labelled = {key(str(n)): n for n, c in outputs.coords.items() if c.ndim == 1}
    labelled |= {key(str(dim)): dim for dim in outputs.dims}
    times: dict[Hashable, Any] = {}
    labels: dict[Hashable, Any] = {}
    values: dict[Hashable, xr.Variable] = {}
    texts = {}
    for heading, column in frame.items():
        split = None if heading in outputs.data_vars else UNITS_IN_NAME.fullmatch(str(heading))
        name, numeric = split[1] if split else str(heading), column.dtype.kind in "biuf"
        dates = None
        if column.dtype.kind == "M" or hasattr(column.iloc[0], "calendar"):
            dates = without_zone(pd.Index(column))
        elif not numeric and not times:
            dates = _read_dates([str(cell) for cell in column], source)
        whole = numeric and (column % 1 == 0).all()
        if dates is not None:
            times.setdefault("time", dates)
        elif whole and name not in outputs.data_vars and key(name) not in labelled and _is_id(name):
            texts[name] = column.to_numpy(int)
        elif name in outputs.data_vars or (
            numeric and not (key(name) in (*labelled, *DATE_PARTS, "", "index") or names_time(name))
        ):
            if not numeric:
                raise InputError(f"In {source}, the column {name!r} holds text, not numbers.")
            attrs = {"units": split[2]} if split else {}
            values[name] = xr.Variable("row", _with_gaps(name, column, source), attrs)
        elif numeric and (key(name) in DATE_PARTS or names_time(name)):
            times[key(name)] = column.to_numpy()
        elif key(name) in labelled:
            labels[labelled[key(name)]] = column.to_numpy(int if whole else None)
        elif not numeric:
            texts[name] = column.to_numpy()
    for column in texts.values():  # A column `station` may label the dimension `site`.
        for label in labelled.values():
            if (
                label not in labels
                and label in outputs.coords
                and (places_of(outputs[label], column) >= 0).any()
            ):
                labels[label] = column
    return _spread(values, times, labels, outputs, source)


def _spread(
    values: dict[Hashable, xr.Variable],
    times: dict[Hashable, Any],
    labels: dict[Hashable, Any],
    outputs: xr.Dataset,
    source: str,
) -> xr.Dataset:
    """Give rows a dimension for time, and one for each dimension that their labels lie along."""
    axes: dict[Hashable, dict[Hashable, Any]] = {}
    if times:
        axes["time" if "time" in times else next(iter(times)) if len(times) == 1 else "row"] = times
    for name, column in labels.items():
        axes.setdefault(outputs[name].dims[0], {})[name] = column
    places, coords = [], dict[Hashable, Any]()
    for dim, columns in axes.items():
        place = pd.MultiIndex.from_arrays(list(columns.values())).factorize()[0]
        first = np.unique(place, return_index=True)[1]
        places.append(place)
        coords |= {name: (dim, column[first]) for name, column in columns.items()}
    shape = tuple(place.max() + 1 for place in places)
    check_limit(
        "The table of observations, laid out by its labels,",
        math.prod(shape),
        MAX_TABLE_BYTES // 8,
        "Use a NetCDF file.",
    )
    spread = {}
    for name, variable in values.items():
        rows = np.flatnonzero(np.isfinite(variable.values))
        cells = np.ravel_multi_index([p[rows] for p in places], shape) if axes else 0 * rows
        if (repeated := pd.Index(cells).duplicated()).any():
            row = rows[repeated.argmax()]
            where = ", ".join(f"{n} = {c[row]}" for axis in axes.values() for n, c in axis.items())
            raise InputError(
                f"In {source}, {name!r} has more than one value{' for ' * bool(where)}{where}. "
                f"Give one row for each date and site, in columns named as in the runs: "
                f"{quoted(dim for dim in outputs.dims if dim not in (*RUN_DIMS, 'run'))}."
            )
        array = np.full(shape, np.nan)
        array.flat[cells] = variable.values[rows]
        spread[name] = xr.Variable(tuple(axes), array, variable.attrs)
    return xr.Dataset(spread, coords)


def read_observations(observations: Any, outputs: xr.Dataset, sheet: Sheet) -> xr.Dataset:
    """Read observations in any of the forms that `skill` takes."""
    if isinstance(observations, str | os.PathLike):
        path = os.fspath(observations)
        if not os.path.exists(path):
            raise FileError(f"There is no file of observations {path!r}. Check the path.")
        if not (is_netcdf(path) or is_zarr(path)):
            return _from_frame(_read_columns(path, sheet), outputs, repr(path))
        observations = load_file(path, "file of observations")
    elif isinstance(observations, pd.Series | pd.DataFrame) and len(observations):
        return _from_frame(pd.DataFrame(observations), outputs, "the observations")
    elif isinstance(observations, xr.DataArray | xr.Dataset):
        given: Any = observations
        dates = {n: without_zone(i) for n, i in given.indexes.items() if getattr(i, "tz", None)}
        observations = mask_unwritten(given).assign_coords(dates)
    if isinstance(observations, xr.DataArray):
        unnamed = observations.name is None or observations.name in observations.coords
        observations = observations.to_dataset(name="observed" if unnamed else observations.name)
    if not isinstance(observations, xr.Dataset):
        raise InputError(
            f"`observations` is a {type(observations).__name__}, but must be a Dataset, a "
            "DataArray, a DataFrame with rows, or the path of a NetCDF file or a table."
        )
    return cf.grid_as_coords(observations)


def pair_with_outputs(observed: xr.Dataset, outputs: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """Give each output its observations, by name. A lone output takes a lone variable."""
    found = decide(observed.variables, observed.attrs, observed.coords)
    bookkeeping = [name for name in found if found[name].role not in RESULTS]
    observed = observed.set_coords([n for n in bookkeeping if n not in outputs.data_vars])
    arrays = {name: a for name, a in observed.data_vars.items() if a.dtype.kind in "biuf"}
    loosely = {key(str(name)): name for name in arrays}
    names = {n: n if n in arrays else loosely.get(key(str(n))) for n in outputs.data_vars}
    if pairs := {output: arrays[name] for output, name in names.items() if name is not None}:
        return pairs
    if len(names) == 1:
        (output,) = names
        for label, coord in outputs[output].coords.items():  # A column for each site.
            sites = [
                n
                for n in arrays
                if coord.ndim == 1
                and coord.dtype.kind in "iuOSU"
                and label not in observed.coords
                and places_of(coord, [str(n)])[0] >= 0
            ]
            if sites:
                joined = xr.concat([arrays[site] for site in sites], coord.dims[0])
                return {output: joined.assign_coords({label: (coord.dims, sites)})}
        if len(arrays) == 1:
            return {output: next(iter(arrays.values()))}
    raise InputError(
        f"The observations hold {quoted(arrays) or 'no numbers'}, but the outputs are "
        f"{quoted(names)}. Name them like the output that they observe, or choose one output."
    )
